"""Which security rows to add and which to drop. Masks and amounts are [side, point, step]."""

import math

import numpy as np

from dispatcher.arrays import Bools, Floats
from dispatcher.optimize.limits import Limits
from dispatcher.optimize.model import Rows, is_equality
from dispatcher.optimize.parameters import GENERATION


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
    return max(math.ceil(int(beyond.shape[1]) / GENERATION.region_points), 1)


def regional_worst(beyond: Floats, count: int = 1) -> Bools:
    """The worst row of each region, so that distant trouble spots are all met in one round."""
    parts = np.array_split(beyond, regions(beyond), axis=1)
    return np.concatenate([worst_rows(part, count) for part in parts], axis=1)


def missing_rows(
    beyond: Floats, chosen: Bools, count: int | None, tolerance: float | Floats, *, soft: bool
) -> Bools:
    """Violated rows that the program lacks (eq. 58), filtered to the worst few or by region."""
    if not (beyond > tolerance).any():
        return np.zeros_like(chosen)
    if soft:
        # When a whole network is out of its band, its worst points speak for the rest.
        giving = np.where(chosen & (beyond > tolerance), beyond, 0.0)
        crowded = np.count_nonzero(giving, axis=1, keepdims=True) >= GENERATION.crowd
        beyond = beyond - 1.2 * crowded * giving.max(axis=1, keepdims=True)
    beyond = np.where(chosen, 0.0, beyond / tolerance - 1)
    return regional_worst(beyond) if count is None else worst_rows(beyond, count)


def anticipated(family: Limits, missing: Bools, beyond: Floats, wild_round: int | None) -> Bools:
    """The rows worth adding, given that neighbouring steps are much alike.

    Without seeds the first solutions are wild, and `wild_round` counts them. Of many missing rows
    a sample will then do. A few missing rows bring their neighbours, which would be next.
    """
    if np.count_nonzero(missing) > GENERATION.few_rows * regions(beyond):
        if wild_round is None:
            return missing
        worst = np.where(missing, beyond, 0.0).max(axis=1, keepdims=True)
        sampled = (np.arange(beyond.shape[2]) - wild_round) % GENERATION.sampled_steps == 0
        return np.asarray(missing & ((worst >= widened(worst, 1)) | sampled))
    if not missing.any():
        return missing
    around = widened(missing.max(axis=1, keepdims=True), GENERATION.nearby_steps)
    tightest = worst_rows(beyond + family.near / 10, 1)
    return np.asarray((widened(missing, 1) | (around & tightest)) & np.isfinite(beyond))


def slack_rows(rows: Rows, beyond: Floats, duals: Floats) -> Bools:
    """Rows with more room than dual, in the program's own scale."""
    where = rows.sides, rows.points, rows.steps
    slack = np.zeros(beyond.shape, dtype=bool)
    room = -beyond[where] / rows.scale
    slack[where] = room > np.maximum(GENERATION.least_room, duals[rows.position])
    return slack
