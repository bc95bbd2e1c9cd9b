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
    """Means over spans of a staircase that repeats without end in both directions."""
    period_s = step_s * len(values)
    starts_s = starts_s % period_s
    if length_s <= step_s and not step_s % length_s and not (starts_s % length_s).any():
        return values[(starts_s // step_s).astype(int)]
    area = np.concatenate([[0.0], np.cumsum(values) * step_s])
    edges = np.arange(len(values) + 1) * step_s
    laps, ends_s = np.divmod(starts_s + length_s, period_s)
    total = laps * area[-1] + np.interp(ends_s, edges, area) - np.interp(starts_s, edges, area)
    return np.asarray(total / length_s)
