"""A pandapower net's external grids and slack generators.

Each holds its bus's voltage angle. Where several feed one island, its reactances therefore share
the power out among them, and no dispatcher can. They become one supply at a bus upstream, which
lines of negligible reactance join to theirs.
"""

from collections import defaultdict
from typing import Any

from adapters.files.draft import Draft
from adapters.files.importers.common import negligible_reactance_pu
from adapters.files.importers.panda.buses import Buses
from adapters.files.importers.panda.costs import Cost
from adapters.files.importers.panda.net import Record

__all__ = ["read_slacks"]

_LIMIT_MW = 10_000.0
_PRICE_PER_MWH = 80.0
_UNLIMITED_MW = 1e6
"""pandapower writes 10⁹ MW where there is no limit."""


def read_slacks(rows: list[Record], costs: dict[str, Cost], buses: Buses, draft: Draft) -> None:
    """Add the slacks as devices, and take their costs out of `costs`."""
    assumed = [
        row.id
        for row in rows
        if (row.table == "ext_grid" and row.id not in costs)
        or _LIMIT_MW in map(abs, _range_mw(row))
    ]
    free = [row.id for row in rows if row.table == "gen" and row.id not in costs]
    draft.note("found no cost for the slack generators", free)
    island = buses.islands()
    groups: dict[int, list[tuple[Record, Cost]]] = defaultdict(list)
    for row in rows:
        default = {"linear": _PRICE_PER_MWH} if row.table == "ext_grid" else {}
        groups[island[buses.name(row)]].append((row, costs.pop(row.id, default)))
    for group in groups.values():
        slacks, prices = [row for row, _ in group], [cost for _, cost in group]
        is_spread = len({buses.name(row) for row in slacks}) > 1
        stated = [cost for row, cost in group if row.id not in free]
        if is_spread and all(cost == stated[0] and set(cost) <= {"linear"} for cost in stated):
            _join_upstream(slacks, (stated or prices)[0], buses, draft)
            continue
        for row, cost in group:
            _add_supply([row], row.id, buses.name(row), cost, draft)
        if is_spread:
            draft.note(
                "freed the voltage angles that pandapower holds, so that their costs and not the "
                "grid share the power out among",
                [row.id for row in slacks],
            )
    draft.note(
        f"assumed {_PRICE_PER_MWH:g} per MWh and {_LIMIT_MW:g} MW either way, "
        "where the net gives no price or limit, at",
        assumed,
    )


def _range_mw(row: Record) -> tuple[float, float]:
    lowest, highest = row.number("min_p_mw", -_UNLIMITED_MW), row.number("max_p_mw", _UNLIMITED_MW)
    return (
        lowest if lowest > -_UNLIMITED_MW else -_LIMIT_MW,
        highest if highest < _UNLIMITED_MW else _LIMIT_MW,
    )


def _add_supply(rows: list[Record], name: str, bus: str, cost: Cost, draft: Draft) -> None:
    lowest, highest = (sum(limits) for limits in zip(*map(_range_mw, rows), strict=True))
    fields: dict[str, Any]
    if rows[0].table == "ext_grid" and set(cost) <= {"linear"} and lowest <= 0 <= highest:
        fields = {"kind": "grid_connection", "price_per_mwh": cost.get("linear", 0.0)}
        fields |= {"max_import_mw": highest, "max_export_mw": -lowest}
    else:
        fields = {"kind": "thermal_unit", "min_mw": lowest, "max_mw": highest, "cost": cost}
    draft.add("devices", rows[0].place, id=name, bus=bus, **fields)


def _join_upstream(rows: list[Record], cost: Cost, buses: Buses, draft: Draft) -> None:
    first, lines = rows[0], draft.part("power")["lines"]
    upstream, supply = f"{first.id}_upstream", f"{first.id}_joint"
    reactance_pu = negligible_reactance_pu(lines)
    draft.add("power.buses", first.place, id=upstream)
    for bus, row in {buses.name(row): row for row in rows}.items():
        # A bus that leads by some angle drives its lines as a phase shift in each of them would.
        lead_deg = row.number("va_degree", 0) - first.number("va_degree", 0)
        for line in lines:
            if sign := (line["to"] == bus) - (line["from"] == bus):
                line["shift_deg"] = line.get("shift_deg", 0.0) + sign * lead_deg
        tie = {"from": upstream, "to": bus, "reactance_pu": reactance_pu}
        draft.add("power.lines", row.place, id=row.id, **tie)
    _add_supply(rows, supply, upstream, cost, draft)
    draft.note(
        f"made one supply, {supply}, with the sum of their limits and a line to each, of the "
        "slacks whose shares the grid decides",
        [row.id for row in rows],
    )
