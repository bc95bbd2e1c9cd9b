"""Carrying a solution's active constraints, and their duals, into the next cycle."""

from collections.abc import Iterator, Mapping

import numpy as np

from dispatcher.arrays import Bools, Floats
from dispatcher.mpc.parameters import SEEDING
from dispatcher.optimize.generation import Optimum, Start
from dispatcher.optimize.limits import SIGNS, Limits, Rank, excess
from dispatcher.optimize.model import Model
from dispatcher.optimize.selection import regional_worst, widened


def _key(family: Limits, point: int) -> str:
    name = family.names[point]
    return name if family.lazy else f"{name}:{family.rank.name.lower()}:{point}"


def _ramps(model: Model) -> Iterator[tuple[str, int]]:
    return ((f"{key}:ramp", members[0]) for key, members in model.variables.members.items())


def remembered_duals(model: Model, optimum: Optimum) -> dict[str, Floats]:
    """[interval] by constraint, for those that were active at all."""
    duals = {key: optimum.ramp_duals[series] for key, series in _ramps(model)}
    for family, own in zip(model.families, optimum.duals, strict=True):
        for point in np.flatnonzero(own.any(axis=1)).tolist():
            duals[_key(family, point)] = own[point]
    return {key: model.variables.grid.held(values) for key, values in duals.items()}


def seeded_start(
    model: Model, x: Floats, duals: Mapping[str, Floats], age: int
) -> tuple[list[Bools], Start]:
    """The rows to begin with and the point to begin at, from a solution `age` intervals old.

    A limit's duals move on with the clock. Those of the terminal conditions stay with the
    horizon's end, and the rows of its last hours are seeded both ways.
    """
    grid = model.variables.grid
    usable = {key: values for key, values in duals.items() if len(values) == grid.intervals}
    is_last = grid.starts_s + grid.seconds > grid.intervals * grid.interval_s - SEEDING.end_s
    at_ends = (grid.starts_s < SEEDING.end_s) | widened(is_last, grid.steps_within(SEEDING.end_s))
    seeds, starts = [], []
    for family in model.families:
        old = np.zeros((len(family.names), grid.intervals))
        for point in range(len(family.names)):
            if (key := _key(family, point)) in usable:
                old[point] = usable[key]
        moved, stayed = grid.moved_on(old, age), grid.means(old)
        starts.append(stayed if family.rank <= Rank.TERMINAL else moved)
        rows = np.zeros(family.bounds.shape, dtype=bool)
        if family.lazy and family.names:
            active = SIGNS[:, None, None] * moved > 0
            active |= (SIGNS[:, None, None] * stayed > 0) & is_last
            beyond = excess(family.values(x), family.targets)
            nearness = (beyond + family.near) / family.tolerance
            nearly = regional_worst(nearness)
            nearly[:, :, at_ends] |= regional_worst(nearness[:, :, at_ends], SEEDING.rows_at_ends)
            rows = (widened(active, SEEDING.widening) | nearly) & np.isfinite(family.targets)
        seeds.append(rows)
    ramp_duals = np.zeros_like(x)
    for key, series in _ramps(model):
        if key in usable:
            ramp_duals[series] = grid.moved_on(usable[key], age)
    return seeds, Start(x, starts, ramp_duals)
