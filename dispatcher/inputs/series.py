"""What a snapshot and its case say of the series of one kind, side by side."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dispatcher.arrays import Bools, Floats
from dispatcher.case.tags import Tag


@dataclass(frozen=True, eq=False)
class Evidence:
    """Arrays are [tag, interval] in each tag's unit, with NaN where nothing has arrived."""

    tags: Sequence[Tag]
    history: Floats
    latest: Floats
    """[tag]: the newest measurement, if it is still fresh."""
    forecast: Floats
    past_profile: Floats
    profile: Floats
    """The case's profile or constant over the horizon, as `past_profile` is over the history."""
    interval_s: int
    elapsed_s: float

    @property
    def names(self) -> list[str]:
        return [tag.name for tag in self.tags]

    @property
    def has_profile(self) -> Bools:
        """[tag]: whether the case gives it a shape, and not only a constant."""
        return np.array([isinstance(tag.default, str) for tag in self.tags], dtype=bool)

    @property
    def is_forecast(self) -> Bools:
        return ~np.isnan(self.forecast)

    @property
    def newest(self) -> Floats:
        """[tag]: the fresh measurement, or else the last interval's mean."""
        return known_or(self.latest, self.history[:, -1])

    @property
    def profile_from_last(self) -> Floats:
        """The profile over the last interval and the horizon [tag, 1 + interval]."""
        return np.hstack([self.past_profile[:, -1:], self.profile])


def known_or(values: Floats, otherwise: float | Floats) -> Floats:
    return np.where(np.isnan(values), otherwise, values)


def stacked(rows: Sequence[Floats | None], width: int) -> Floats:
    """[row, column], with NaN for the rows that are missing."""
    nothing = np.full(width, np.nan)
    return np.array([nothing if row is None else row for row in rows]).reshape(-1, width)
