"""Carrying a solution's active constraints, and their duals, into the next cycle."""

from collections.abc import Iterator, Mapping

import numpy as np

from dispatcher.arrays import Bools, Floats
from dispatcher.optimize.generation import Optimum, Start
from dispatcher.optimize.limits import SIGNS, Limits, Rank, excess
from dispatcher.optimize.model import Model
from dispatcher.optimize.selection import regional_worst, widened

_END_STEPS = 8
"""The horizon's last steps are shaped by its end more than by the time of day."""
_NEARLY = 200.0
"""A limit within so many tolerances of the baseline is as good as active."""


def _key(family: Limits, point: int) -> str:
    name = family.names[point]
    return name if family.lazy else f"{name}:{family.rank.name.lower()}:{point}"


def _ramps(model: Model) -> Iterator[tuple[str, int]]:
    return ((f"{key}:ramp", members[0]) for key, members in model.fleet.members.items())


def remembered_duals(model: Model, optimum: Optimum) -> dict[str, Floats]:
    duals = {key: optimum.ramp_duals[series] for key, series in _ramps(model)}
    for family, own in zip(model.families, optimum.duals, strict=True):
        duals |= {
            _key(family, point): own[point] for point in np.flatnonzero(own.any(axis=1)).tolist()
        }
    return duals


def seeded_start(
    model: Model, x: Floats, duals: Mapping[str, Floats], age: int
) -> tuple[list[Bools], Start]:
    """The rows to begin with and the point to begin at, from a solution `age` steps old."""
    steps = np.arange(model.fleet.steps)
    usable = {key: values for key, values in duals.items() if len(values) == len(steps)}
    earlier = np.minimum(steps + age, steps[-1])
    seeds, starts = [], []
    for family in model.families:
        old = np.zeros(family.offset.shape)
        for point in range(len(family.names)):
            if (key := _key(family, point)) in usable:
                old[point] = usable[key]
        starts.append(old if family.rank in (Rank.PULL, Rank.HORIZON_END) else old[:, earlier])
        active = SIGNS[:, None, None] * old > 0
        rows = active[:, :, earlier]
        rows[:, :, -_END_STEPS:] |= active[:, :, -_END_STEPS:]
        # A stretch of active rows grows or moves a little more often than it appears anew.
        rows = widened(rows, 2)
        if family.lazy and family.names:
            beyond = excess(family.values(x), family.targets)
            rows |= regional_worst(beyond + _NEARLY * family.tolerance)
        seeds.append(rows & np.isfinite(family.targets) & family.lazy)
    ramp_duals = np.zeros_like(x)
    for key, series in _ramps(model):
        ramp_duals[series] = usable[key][earlier] if key in usable else 0.0
    return seeds, Start(x, starts, ramp_duals)
