"""Mean rates from the readings of a counter, across its roll-overs, resets and glitches."""

import math
from typing import NamedTuple

import numpy as np

from dispatcher.arrays import Floats

__all__ = ["Meter", "Span", "never_falls"]

_SPANS_PER_INTERVAL = 15
"""Over a shorter span, the counter's last digit and the jitter of its times would be the rate."""
_REGISTERS = (1, 2**15, 2**16, 2**24, 2**31, 2**32)
"""A counter rolls over at one of these, times a power of ten."""
_NEARLY_FULL = 0.75
_RATE_CHANGE = 2
"""A fall is a roll-over only if the rate across it is within this factor of the one before."""
_RISES_PER_RESET = 20


class Span(NamedTuple):
    """The mean rate, in the tag's unit, over `duration_s` from `start_s`."""

    start_s: float
    rate: float
    duration_s: float


class _Count(NamedTuple):
    time_s: float
    total: float


class Meter:
    """One counter, read in the order of time: rate = scale × Δcount / Δt.

    A reading that gives no plausible rate is set aside. If a later one continues the old count, it
    was a glitch and the span bridges it. If a later one continues the new count, the counter was
    reset, and no span covers the time in which that happened.
    """

    def __init__(self, scale: float, plausible: tuple[float, float], interval_s: float) -> None:
        self.doubt: str | None = None
        """Why the last reading was set aside, if it was."""
        self._scale, self._plausible, self._interval_s = scale, plausible, interval_s
        self._anchor: _Count | None = None
        self._suspect: _Count | None = None
        self._last = _Count(-math.inf, math.nan)
        self._rate: float | None = None

    @property
    def newest_s(self) -> float:
        return self._last.time_s

    def read(self, time_s: float, count: float) -> Span | None:
        """The span that this reading ends, if it ends one."""
        self.doubt = None
        if time_s <= self._last.time_s:
            return None
        has_changed, now = count != self._last.total, _Count(time_s, count)
        self._last = now
        if self._anchor is None:
            self._anchor = now
        waited_s = time_s - self._anchor.time_s
        # A coarse counter is exact from one change to the next, so wait a while for one.
        if waited_s < self._interval_s / (_SPANS_PER_INTERVAL if has_changed else 1):
            return None
        span = self._span(self._anchor, now)
        if span is None and self._suspect and count != self._suspect.total:
            span = self._span(self._suspect, now)
        if span is None:
            self.doubt = (
                f"the counter went from {self._anchor.total:.10g} to {count:.10g} in "
                f"{waited_s:g} s; unless it was reset, check its unit"
            )
            self._suspect = now
            return None
        self._anchor, self._suspect, self._rate = now, None, span.rate
        return span

    def _span(self, before: _Count, after: _Count) -> Span | None:
        # A tag map's sign of -1 turns a counter upside down.
        sign = -1 if max(before.total, after.total) <= 0 else 1
        old, new, duration_s = sign * before.total, sign * after.total, after.time_s - before.time_s
        per_count = sign * self._scale / duration_s
        if new >= old:
            rates = [(new - old) * per_count]
        else:
            rates = [(full - old + new) * per_count for full in _full_counts(old) if new < full / 2]
            rates = [rate for rate in rates if self._is_like_last(rate)]
        lowest, highest = self._plausible
        rate = next((rate for rate in rates if lowest <= rate <= highest), None)
        return None if rate is None else Span(before.time_s, rate, duration_s)

    def _is_like_last(self, rate: float) -> bool:
        if self._rate is None:
            return True
        return abs(self._rate) / _RATE_CHANGE <= abs(rate) <= abs(self._rate) * _RATE_CHANGE


def _full_counts(count: float) -> list[float]:
    """Where a counter that stands here may be about to roll over, nearest first."""
    if not 1 <= count < 1e20:
        return []
    above = (size * 10.0 ** (math.floor(math.log10(count / size)) + 1) for size in _REGISTERS)
    return sorted(full for full in above if count >= _NEARLY_FULL * full)


def never_falls(values: Floats) -> bool:
    """Whether values in the order of time only rise, but for a counter's deep and rare falls."""
    known = values[np.isfinite(values)]
    steps = np.diff(known)
    rises, falls = int((steps > 0).sum()), steps < 0
    is_deep = known[1:][falls] < known[:-1][falls] / 2
    most_falls = min(rises - 1, 1 + rises // _RISES_PER_RESET)
    return bool(is_deep.all()) and len(is_deep) <= most_falls
