"""A pandapower net's polynomial and piecewise costs."""

from typing import Any, TypeAlias

from adapters.errors import InputError
from adapters.files.importers.panda.net import Net, Record

__all__ = ["Cost", "read_costs"]

Cost: TypeAlias = dict[str, Any]
"""The fields of a device's `cost`."""


def read_costs(net: Net) -> dict[str, Cost]:
    """The cost of active power, by the id of its element."""
    costs: dict[str, Cost] = {}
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
