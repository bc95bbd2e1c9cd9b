"""A pandapower net's loads, generators, stores and external grids, with their costs."""

from collections.abc import Callable, Collection
from typing import Any

from adapters.errors import InputError
from adapters.files.draft import Draft
from adapters.files.importers.panda.net import Net, Record

__all__ = ["read_units"]

_GRID_LIMIT_MW = 10_000.0
_GRID_PRICE_PER_MWH = 80.0
_RENEWABLES = {"pv": "solar", "solar": "solar", "wp": "wind", "wt": "wind", "wind": "wind"}


def read_units(net: Net, draft: Draft, dead: Collection[int], bus: Callable[[Record], str]) -> None:
    costs = _costs(net)
    fixed, free, assumed = [], [], []

    def add(row: Record, kind: str, **fields: Any) -> None:
        draft.add("devices", row.place, id=row.id, kind=kind, bus=bus(row), **fields)

    def add_load(row: Record, power_mw: float) -> None:
        draft.add("power.loads", row.place, id=row.id, bus=bus(row), power_mw=power_mw)

    for row in net.live("load", "bus", dead):
        add_load(row, row.scaled("p_mw"))
        fixed += [row.id] * bool(row.values.get("controllable"))
    for row in net.live("ext_grid", "bus", dead):
        cost = costs.pop(row.id, {"linear": _GRID_PRICE_PER_MWH, "assumed": True})
        lowest, highest = _range(row)
        if cost.pop("assumed", False) or _GRID_LIMIT_MW in (-lowest, highest):
            assumed.append(row.id)
        if set(cost) <= {"linear"} and lowest <= 0 <= highest:
            limits = {"max_import_mw": highest, "max_export_mw": -lowest}
            add(row, "grid_connection", price_per_mwh=cost.get("linear", 0.0), **limits)
        else:
            add(row, "thermal_unit", min_mw=lowest, max_mw=highest, cost=cost)
    for row in net.live("gen", "bus", dead) + net.live("sgen", "bus", dead):
        kind = _RENEWABLES.get(str(row.values.get("type")).lower())
        controllable = row.values.get("controllable")
        if row.values.get("slack") or (
            (controllable or (controllable is None and row.table == "gen"))
            and row.optional("max_p_mw") is not None
        ):
            free += [row.id] * (row.id not in costs)
            lowest, highest = row.number("min_p_mw", 0), _range(row)[1]
            add(row, "thermal_unit", min_mw=lowest, max_mw=highest, cost=costs.pop(row.id, {}))
        elif kind and row.scaled("p_mw") >= 0:
            add(row, kind, available_mw=row.scaled("p_mw"))
        else:
            add_load(row, -row.scaled("p_mw"))
            fixed.append(row.id)
    for row in net.live("storage", "bus", dead):
        if fields := _battery(row):
            add(row, "battery", **fields)
        else:
            add_load(row, row.scaled("p_mw"))
            fixed.append(row.id)
    draft.note("took as fixed loads, negative where they generate", fixed)
    draft.note("found no cost, and so runs for free", free)
    draft.note("left out the costs of", list(costs))
    draft.note(
        f"assumed {_GRID_PRICE_PER_MWH:g} per MWh and {_GRID_LIMIT_MW:g} MW either way, "
        "where the net gives no price or limit, at",
        assumed,
    )


def _range(row: Record) -> tuple[float, float]:
    """Its limits, for which pandapower writes 10⁹ MW where there are none."""
    lowest, highest = row.number("min_p_mw", -1e9), row.number("max_p_mw", 1e9)
    return (
        lowest if lowest > -1e6 else -_GRID_LIMIT_MW,
        highest if highest < 1e6 else _GRID_LIMIT_MW,
    )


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


def _costs(net: Net) -> dict[str, dict[str, Any]]:
    """The cost of active power, by the id of its element."""
    costs: dict[str, dict[str, Any]] = {}
    terms = {"constant": "cp0_eur", "linear": "cp1_eur_per_mw", "quadratic": "cp2_eur_per_mw2"}
    for row in net.rows("poly_cost"):
        costs[f"{row.values.get('et')}{row.key('element')}"] = {
            term: value for term, column in terms.items() if (value := row.number(column, 0))
        }
    for row in net.rows("pwl_cost"):
        if row.values.get("power_type", "p") == "p":
            costs[f"{row.values.get('et')}{row.key('element')}"] = {"points": _points(row)}
    return costs


def _points(row: Record) -> list[tuple[float, float]]:
    """Corners from pandapower's [from, to, price] segments, the first of which aims at zero."""
    try:
        segments = [tuple(map(float, segment)) for segment in row.values["points"]]
        points = [(segments[0][0], segments[0][0] * segments[0][2])]
        for start, end, price in segments:
            points.append((end, points[-1][1] + (end - start) * price))
    except (KeyError, IndexError, TypeError, ValueError):
        raise InputError(f"{row.place}, points: give a list of [from, to, price]") from None
    return points
