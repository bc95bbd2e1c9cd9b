"""A case's own series, and how they map onto time."""

from typing import Annotated

import numpy as np
from pydantic import Field

from dispatcher.arrays import Floats
from dispatcher.case.fields import Part

DAY_S = 86_400


class Profile(Part):
    """Values that each hold for `step_s`, from midnight on, and then repeat.

    A profile of several days counts from a Monday, so that seven days make a week.
    """

    values: Annotated[tuple[float, ...], Field(min_length=1)]
    step_s: Annotated[int, Field(gt=0)] = 900
    history: tuple[float, ...] | None = None
    """What went before the first value, for the day-ahead model; `values` again if not given."""

    def means(self, starts_s: Floats, length_s: float) -> Floats:
        """The mean over each span that begins so many seconds after the profile does."""
        return repeating_means(np.array(self.values), self.step_s, starts_s, length_s)


def repeating_means(values: Floats, step_s: float, starts_s: Floats, length_s: float) -> Floats:
    """Means over spans of staircases [..., step] that repeat without end in both directions."""
    count = values.shape[-1]
    if count == 1 or (not step_s % length_s and not (starts_s % length_s).any()):
        return np.asarray(values.take((starts_s // step_s).astype(int) % count, axis=-1))
    before = np.cumsum(values, axis=-1) - values
    total = values.sum(axis=-1, keepdims=True)

    def area(times_s: Floats) -> Floats:
        steps, part = np.divmod(times_s / step_s, 1.0)
        laps, step = np.divmod(steps.astype(int), count)
        return np.asarray(laps * total + before[..., step] + part * values[..., step])

    starts_s = starts_s % (step_s * count)
    return (area(starts_s + length_s) - area(starts_s)) * step_s / length_s
