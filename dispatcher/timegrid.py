"""How a span of whole intervals is cut into the steps that a plan is optimised over."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from dispatcher.arrays import Bools, Floats, Ints

_MOST_EVEN_STEPS = 192
"""A horizon of up to so many intervals has a step for each."""
_EVEN_STEPS_FIRST = 96
"""A longer horizon has that for so many, and longer steps after them."""
_LONG_STEPS_S = ((3600, 2 * 86_400), (4 * 3600, float("inf")))
"""(length, how far ahead it is used): hours tell the second day's peaks apart, and four hours
still tell day from night."""


@dataclass(frozen=True)
class TimeGrid:
    """Steps that are each one or more intervals long.

    Measurements, forecasts and published plans are [interval]. The optimisation is [step].
    """

    interval_s: int
    lengths: tuple[int, ...]
    """[step], in intervals."""
    elapsed_s: float = 0.0
    """How much of the first step has passed, in a redispatch for the rest of it."""

    @classmethod
    def even(cls, interval_s: int, intervals: int, elapsed_s: float = 0.0) -> Self:
        return cls(interval_s, (1,) * intervals, elapsed_s)

    @classmethod
    def growing(
        cls, interval_s: int, intervals: int, elapsed_s: float = 0.0, clock_s: float = 0.0
    ) -> Self:
        """Steps that grow with distance, where even ones would be too many.

        Long steps end on round times of a clock that reads `clock_s` at the start, so that they
        stay where they are from one cycle to the next.
        """
        if intervals <= _MOST_EVEN_STEPS:
            return cls.even(interval_s, intervals, elapsed_s)
        lengths, done = [1] * _EVEN_STEPS_FIRST, _EVEN_STEPS_FIRST
        while done < intervals:
            step_s = next(length for length, until in _LONG_STEPS_S if done * interval_s < until)
            usual = max(step_s // interval_s, 1)
            to_round_time = usual - (int(clock_s // interval_s) + done) % usual
            lengths.append(min(to_round_time, intervals - done))
            done += lengths[-1]
        return cls(interval_s, tuple(lengths), elapsed_s)

    @property
    def steps(self) -> int:
        return len(self.lengths)

    @property
    def intervals(self) -> int:
        return int(self.edges[-1])

    @property
    def is_even(self) -> bool:
        return self.steps == self.intervals

    @property
    def interval_h(self) -> float:
        return self.interval_s / 3600

    @cached_property
    def counts(self) -> Ints:
        """[step]: `lengths` as an array."""
        return np.array(self.lengths, dtype=np.intp)

    @cached_property
    def edges(self) -> Ints:
        """The first interval of each step, and then the number of intervals."""
        return np.concatenate([[0], np.cumsum(self.counts)]).astype(np.intp)

    @cached_property
    def starts_s(self) -> Floats:
        """[step], from the start of the first."""
        return self.interval_s * self.edges[:-1].astype(np.float64)

    @cached_property
    def seconds(self) -> Floats:
        """[step]"""
        return self.interval_s * self.counts.astype(np.float64)

    @cached_property
    def hours(self) -> Floats:
        """[step]"""
        return self.seconds / 3600

    @cached_property
    def fraction(self) -> Floats:
        """[step]: the share of it that is still to come, in which its setpoints act."""
        fraction = np.ones(self.steps)
        fraction[0] -= self.elapsed_s / self.seconds[0]
        return fraction

    @cached_property
    def ramp_hours(self) -> Floats:
        """[step]: the time there is to ramp into it, from the middle of the step before."""
        between = (self.hours[:-1] + self.hours[1:]) / 2
        return np.concatenate([self.hours[:1] * self.fraction[0], between])

    def steps_within(self, seconds: float) -> int:
        """How many steps begin within this time, and at least one."""
        return max(int(np.searchsorted(self.starts_s, seconds)), 1)

    def means(self, values: Floats) -> Floats:
        """[..., step] from [..., interval]."""
        if self.is_even:
            return values
        return np.asarray(np.add.reduceat(values, self.edges[:-1], axis=-1) / self.counts)

    def touched(self, during: Bools) -> Bools:
        """[step]: whether any of its intervals is among these [interval]."""
        return np.asarray(np.logical_or.reduceat(during, self.edges[:-1], axis=-1))

    def held(self, values: Floats) -> Floats:
        """[..., interval] from [..., step], each value holding through its step."""
        return values if self.is_even else np.repeat(values, self.counts, axis=-1)

    def interpolated(self, values: Floats, jumps: Bools) -> Floats:
        """[..., interval] from [..., step], running straight between the steps' middles.

        That keeps every ramp and every linear balance that the steps keep. Into a step that is
        marked in `jumps` [step], as when a unit starts, values jump instead.
        """
        if self.is_even:
            return values
        middles = (self.edges[:-1] + self.edges[1:] - 1) / 2
        place = np.interp(np.arange(self.intervals), middles, np.arange(self.steps))
        before = np.minimum(place.astype(np.intp), self.steps - 2)
        own = np.repeat(np.arange(self.steps), self.counts)
        share = np.where(jumps[before + 1], own - before, place - before)
        return np.asarray(values[..., before] + share * np.diff(values)[..., before])

    def moved_on(self, values: Floats, age: int) -> Floats:
        """[..., step] from values [..., interval] that begin `age` intervals earlier.

        The last value fills the end.
        """
        earlier = np.minimum(np.arange(self.intervals) + age, values.shape[-1] - 1)
        return self.means(values[..., earlier])
