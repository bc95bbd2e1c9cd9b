"""Networks that pandapower and pandapipes have saved with `to_json`."""

from pathlib import Path

from adapters.errors import InputError
from adapters.files.draft import Draft
from adapters.files.importers.common import make_one_hour
from adapters.files.importers.panda.gas import read_gas
from adapters.files.importers.panda.heat import read_heat
from adapters.files.importers.panda.net import Net
from adapters.files.importers.panda.power import read_power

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
            read_heat(net, draft)
    except ArithmeticError:
        raise InputError(f"{path}: holds numbers too large or small to use; mend them") from None
    draft.note("left out, being out of service or on something that is", net.out_of_service)
    draft.note("left out the tables", net.unread())
    draft.note("named each element after its table and index, not its name")
