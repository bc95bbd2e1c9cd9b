"""Networks that pandapower and pandapipes have saved with `to_json`."""

from pathlib import Path

from adapters.errors import InputError
from adapters.files.draft import Draft
from adapters.files.importers.common import make_one_hour
from adapters.files.importers.panda.gas import read_gas
from adapters.files.importers.panda.heat import read_heat
from adapters.files.importers.panda.mains import read_mains
from adapters.files.importers.panda.net import Net
from adapters.files.importers.panda.power import read_power
from adapters.files.importers.panda.sides import UnpairedError

__all__ = ["read"]


def read(path: Path, draft: Draft) -> None:
    net = Net(path)
    make_one_hour(draft)
    try:
        if net.is_power:
            read_power(net, draft)
        elif net.fluid().get("is_gas"):
            read_gas(net, draft)
        else:
            _read_water(net, draft)
    except ArithmeticError:
        raise InputError(f"{path}: holds numbers too large or small to use; mend them") from None
    draft.note("left out, being out of service or on something that is", net.out_of_service)
    draft.note("left out the tables", net.unread())
    draft.note("named each element after its table and index, not its name")


def _read_water(net: Net, draft: Draft) -> None:
    if draft.heat_form == "mains":
        try:
            return read_mains(net, draft)
        except UnpairedError as error:
            draft.note(f"kept single pipes with fixed flows, and made no mains, since {error}")
    return read_heat(net, draft)
