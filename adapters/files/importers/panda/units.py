"""A pandapower net's loads, generators and stores.

What the net does not call controllable keeps its power, as in a power flow. Only wind and sun
may be curtailed.
"""

import re
from typing import Any

from adapters.files.draft import Draft
from adapters.files.importers.panda.buses import Buses
from adapters.files.importers.panda.costs import read_costs
from adapters.files.importers.panda.net import Net, Record
from adapters.files.importers.panda.profiles import Profiles
from adapters.files.importers.panda.slacks import read_slacks
from adapters.files.rounding import NOISE

__all__ = ["read_units"]

_RENEWABLES = {"pv": "solar", "solar": "solar", "wp": "wind", "wt": "wind", "wind": "wind"}
"""By the first word of a generator's type, as in `PV_MV` or `wind onshore`."""
_LARGEST_UNIT_MW = 10_000.0
"""For pandapower's 10⁹ MW, which stands for no limit."""


def read_units(net: Net, buses: Buses, draft: Draft) -> None:
    costs, profiles = read_costs(net), Profiles(net)
    fixed, free, curtailable, batteries = [], [], [], []

    def add(row: Record, kind: str, **fields: Any) -> None:
        draft.add("devices", row.place, id=row.id, kind=kind, bus=buses.name(row), **fields)

    def add_load(row: Record, sign: int) -> None:
        power_mw = profiles.series(row, sign * row.scaled("p_mw"))
        draft.add("power.loads", row.place, id=row.id, bus=buses.name(row), power_mw=power_mw)

    for row in buses.live("load"):
        add_load(row, 1)
        fixed += [row.id] * bool(row.values.get("controllable"))
    generators = buses.live("gen") + buses.live("sgen")
    slacks = buses.live("ext_grid") + [row for row in generators if row.values.get("slack")]
    read_slacks(slacks, costs, buses, draft)
    for row in generators:
        if row.values.get("slack"):
            continue
        # Without a cost to go by, a profile says more about a unit than its limits do.
        if _is_controllable(row) and (row.id in costs or profiles.factors(row) is None):
            free += [row.id] * (row.id not in costs)
            add(row, "thermal_unit", **_limits(row), cost=costs.pop(row.id, {}))
        elif kind := _renewable_kind(row, profiles):
            add(row, kind, available_mw=profiles.series(row, row.scaled("p_mw")))
            curtailable.append(row.id)
        else:
            add_load(row, -1)
            fixed.append(row.id)
    for row in buses.live("storage"):
        is_idle = not row.scaled("p_mw") and row.values.get("controllable") is None
        if (is_idle or row.values.get("controllable")) and (fields := _battery(row)):
            add(row, "battery", **fields)
            batteries.append(row.id)
        else:
            add_load(row, 1)
            fixed.append(row.id)
    profiles.add_to(draft)
    draft.note("took as fixed loads, negative where they generate", fixed)
    draft.note("took as wind or sun, which may be curtailed", curtailable)
    draft.note("took as lossless batteries, which must end as full as they began", batteries)
    draft.note("found no cost, and so runs for free", free)
    draft.note("left out the costs of", list(costs))


def _is_controllable(row: Record) -> bool:
    """pandapower's default is yes for a `gen` and no for an `sgen`."""
    stated = row.values.get("controllable")
    is_allowed = row.table == "gen" if stated is None else bool(stated)
    return is_allowed and row.optional("max_p_mw") is not None


def _limits(row: Record) -> dict[str, float]:
    lowest, highest = row.number("min_p_mw", 0), row.number("max_p_mw")
    return {
        "min_mw": lowest if lowest > -1e6 else -_LARGEST_UNIT_MW,
        "max_mw": highest if highest < 1e6 else _LARGEST_UNIT_MW,
    }


def _renewable_kind(row: Record, profiles: Profiles) -> str | None:
    """Wind or solar, unless it is something else or at times draws more power than noise."""
    factors = profiles.factors(row)
    if row.scaled("p_mw") < 0 or (factors is not None and factors.min() < -NOISE * factors.max()):
        return None
    return _RENEWABLES.get(re.split("[^a-z]", str(row.values.get("type")).lower())[0])


def _battery(row: Record) -> dict[str, float]:
    """Its fields, if the net says enough. pandapower counts charging as positive."""
    capacity_mwh = row.number("max_e_mwh", 0)
    lowest, highest = row.optional("min_p_mw"), row.optional("max_p_mw")
    if capacity_mwh <= 0 or lowest is None or highest is None:
        return {}
    min_level = row.number("min_e_mwh", 0) / capacity_mwh
    return {
        "capacity_mwh": capacity_mwh,
        "max_charge_mw": max(highest, 0),
        "max_discharge_mw": max(-lowest, 0),
        "min_level": min_level,
        "initial_level": max(row.number("soc_percent", 50) / 100, min_level),
    }
