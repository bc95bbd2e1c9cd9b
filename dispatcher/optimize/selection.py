"""Which security rows to add and which to drop. Masks and amounts are [side, point, step]."""

import math

import numpy as np

from dispatcher.arrays import Bools, Floats
from dispatcher.optimize.limits import Limits
from dispatcher.optimize.model import Rows, is_equality

_CROWD = 4
"""With so many rows giving way in one step, only worse violations than theirs are added."""
_REGION_POINTS, _MOST_REGIONS = 190, 12
_FEW = 20
_EARLY_ROUNDS = 6
_LEAST_ROOM = 1e-3


def standing_rows(family: Limits) -> Bools:
    """The rows that a family has in every round."""
    if family.lazy:
        return np.zeros(family.bounds.shape, dtype=bool)
    rows = np.isfinite(family.targets)
    points, steps = np.nonzero(rows[0])
    rows[0, points, steps] = ~is_equality(family, points, steps)
    return rows


def widened(values: np.ndarray, steps: int) -> np.ndarray:
    """The greatest value within so many steps either way."""
    result = values.copy()
    for shift in range(1, steps + 1):
        np.maximum(result[..., shift:], values[..., :-shift], out=result[..., shift:])
        np.maximum(result[..., :-shift], values[..., shift:], out=result[..., :-shift])
    return result


def worst_rows(beyond: Floats, count: int) -> Bools:
    """The violation filter: on each side and in each step, the worst few positive amounts."""
    if beyond.shape[1] <= count:
        return beyond > 0
    sides, steps = np.nonzero(beyond.max(axis=1) > 0)
    worst = np.argpartition(beyond[sides, :, steps], -count, axis=1)[:, -count:]
    rows = np.zeros(beyond.shape, dtype=bool)
    rows[sides[:, None], worst, steps[:, None]] = True
    return rows & (beyond > 0)


def regions(beyond: Floats) -> int:
    """Into how many stretches of points a large network is cut; nearby points are listed nearby."""
    return min(math.ceil(int(beyond.shape[1]) / _REGION_POINTS), _MOST_REGIONS)


def regional_worst(beyond: Floats, count: int = 1) -> Bools:
    """The worst row of each region, so that distant trouble spots are all met in one round."""
    parts = np.array_split(beyond, max(regions(beyond), 1), axis=1)
    return np.concatenate([worst_rows(part, count) for part in parts], axis=1)


def worst_points(beyond: Floats) -> Bools:
    """On each side, the positive amounts of the point in each region that has the most of them."""
    totals = np.maximum(beyond, 0.0).sum(axis=2, keepdims=True)
    return regional_worst(totals) & (beyond > 0)


def missing_rows(
    beyond: Floats, chosen: Bools, count: int | None, tolerance: float | Floats, *, soft: bool
) -> Bools:
    """Violated rows that the program lacks (eq. 58), filtered to the worst few or by region."""
    if not (beyond > tolerance).any():
        return np.zeros_like(chosen)
    if soft:
        # When a whole network is out of its band, its worst points speak for the rest.
        giving = np.where(chosen & (beyond > tolerance), beyond, 0.0)
        crowded = np.count_nonzero(giving, axis=1, keepdims=True) >= _CROWD
        beyond = beyond - 1.2 * crowded * giving.max(axis=1, keepdims=True)
    beyond = np.where(chosen, 0.0, beyond / tolerance - 1)
    return regional_worst(beyond) if count is None else worst_rows(beyond, count)


def anticipated(family: Limits, missing: Bools, beyond: Floats, round_number: int) -> Bools:
    """The rows worth adding, given that neighbouring steps are much alike.

    Of many missing rows a sample will do, since the first solutions are wild and pressures are
    smooth in time. Temperatures bind at the same few outlets for hours, so at first the worst
    outlet speaks for all. A few missing rows bring their neighbours, which would be next.
    """
    count = np.count_nonzero(missing) / max(regions(beyond), 1)
    if count > _FEW and family.network == "heat" and round_number < _EARLY_ROUNDS:
        return widened(worst_points(beyond - family.tolerance), 3) & np.isfinite(beyond)
    spacing = 3 if family.network == "gas" else int(round_number < 3)
    if count > _FEW and spacing:
        worst = np.where(missing, beyond, 0.0).max(axis=1, keepdims=True)
        sampled = (np.arange(beyond.shape[2]) + 3 * round_number) % (2 * spacing + 2) == 0
        return np.asarray(missing & ((worst >= widened(worst, spacing)) | sampled))
    if not 0 < count <= _FEW or family.network == "gas":
        return missing
    around = widened(missing.max(axis=1, keepdims=True), 3)
    tightest = worst_rows(beyond + family.near / 10, 1)
    return np.asarray((widened(missing, 1) | (around & tightest)) & np.isfinite(beyond))


def slack_rows(rows: Rows, beyond: Floats, duals: Floats) -> Bools:
    """Rows with more room than dual, in the program's own scale."""
    where = rows.sides, rows.points, rows.steps
    slack = np.zeros(beyond.shape, dtype=bool)
    slack[where] = -beyond[where] / rows.scale > np.maximum(_LEAST_ROOM, duals[rows.position])
    return slack
