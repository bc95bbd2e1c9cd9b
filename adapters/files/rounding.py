"""Mends what rounding has made impossible in a case of any format, and says so."""

import math
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from adapters.files.draft import Draft

__all__ = ["NOISE", "mend_rounding"]

NOISE = 1e-3
"""A fault up to this share of a quantity's largest value is taken for rounding. That is the last
of four figures, and below the error of any meter."""

_Point: TypeAlias = tuple[float, float]


def mend_rounding(draft: Draft) -> None:
    """Larger faults, and values that are no numbers, are left for the draft's own check."""
    profiles = draft.data.get("profiles")
    raised, straightened = [], []
    for table, device in draft.elements():
        if table != "devices":
            continue
        if _mend_availability(device, profiles if isinstance(profiles, dict) else {}):
            raised.append(str(device.get("id")))
        for cost in map(device.get, ("cost", "heat_cost")):
            if isinstance(cost, dict) and _mend_points(cost):
                straightened.append(str(device.get("id")))
    draft.note("rounded a slightly impossible availability to its limit at", raised)
    draft.note("took the rounding out of the cost points, to make them convex, at", straightened)


def _are_numbers(values: Any) -> bool:
    return isinstance(values, list | tuple) and all(
        isinstance(value, int | float) and math.isfinite(value) for value in values
    )


def _mend_availability(device: dict[str, Any], profiles: dict[str, Any]) -> bool:
    """Bring what wind or sun offers within 0 and the installed capacity."""
    available, installed = device.get("available_mw"), device.get("max_mw")
    installed = installed if _are_numbers([installed]) else None
    if not isinstance(available, str):
        if clipped := _clipped([available], installed):
            device["available_mw"] = clipped[0]
        return bool(clipped)
    profile = profiles.get(available)
    if not isinstance(profile, dict):
        return False
    parts = {part: _clipped(profile.get(part), installed) for part in ("values", "history")}
    profile.update({part: clipped for part, clipped in parts.items() if clipped})
    return any(parts.values())


def _clipped(values: Any, highest: float | None) -> list[float]:
    """The values within their limits, or nothing unless they are beyond them by noise alone."""
    if not values or not _are_numbers(values):
        return []
    clipped = np.clip(values, 0.0, highest)
    excess = np.abs(clipped - values).max()
    return clipped.tolist() if 0 < excess <= NOISE * (highest or clipped.max()) else []


def _mend_points(cost: dict[str, Any]) -> bool:
    """Replace a cost's points by their convex hull, if no point lies further above than noise."""
    given = cost.get("points")
    if not given or not isinstance(given, list | tuple):
        return False
    if not all(_are_numbers(point) and len(point) == 2 for point in given):
        return False
    points = [(float(output), float(price)) for output, price in given]
    if any(later[0] < earlier[0] for earlier, later in pairwise(points)):
        return False
    hull = _lower_hull(points)
    outputs, costs = np.transpose(points)
    excess = (costs - np.interp(outputs, *np.transpose(hull))).max()
    has_repeats = len(set(outputs)) < len(outputs)
    # Points on a straight line miss it by the last bit of a float, which needs no mending.
    if excess > NOISE * np.ptp(costs) or not (has_repeats or excess > 1e-14 * np.ptp(costs)):
        return False
    # A unit with one output has a cost that does not change with it.
    cost["points"] = hull if len(hull) > 1 else [hull[0], (hull[0][0] + 1, hull[0][1])]
    return True


def _lower_hull(points: list[_Point]) -> list[_Point]:
    """The corners of the highest convex curve below the points (Andrew's monotone chain)."""

    def slope(left: _Point, right: _Point) -> float:
        return (right[1] - left[1]) / (right[0] - left[0])

    hull: list[_Point] = []
    for point in sorted(points):
        if hull and hull[-1][0] == point[0]:
            continue
        while len(hull) > 1 and slope(hull[-2], hull[-1]) > slope(hull[-1], point):
            hull.pop()
        hull.append(point)
    return hull
