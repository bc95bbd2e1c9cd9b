"""From samples at any times to the interval means and newest values that a snapshot holds.

All tags share one table, sorted by a key that packs the tag's number above the time in
milliseconds. One search or sum then serves every tag at once.
"""

from array import array
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dispatcher.arrays import Bools, Floats
from dispatcher.case import Timing

_Keys: TypeAlias = NDArray[np.int64]

_TAG_SHIFT = 44
_FOREVER_MS = (1 << _TAG_SHIFT) - 1
_BRIDGED_MS = 3_600_000
"""Hourly samples hold until the next, even where a live tag would have gone stale by then."""
_CROWDED_SLOT = 4


class Sample(NamedTuple):
    """A value from `time_s` on, in seconds since 1970. NaN says that it is no longer known."""

    time_s: float
    value: float
    duration_s: float = 0.0
    """If positive, the value is the mean over this long, and overrides other samples there."""
    hold_s: float = 0.0
    """How long it is known to have held, where that is longer than a tag stays fresh."""


class Rows(NamedTuple):
    """Samples of many tags. `table` is [sample, (index into `tags`, *Sample)]."""

    tags: tuple[str, ...]
    table: Floats


class SampleLog:
    """Collects samples cheaply, one message at a time."""

    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}
        self._cells = array("d")

    def __len__(self) -> int:
        return len(self._cells) // 5

    def add(self, tag: str, samples: Iterable[Sample]) -> None:
        number = self._numbers.setdefault(tag, len(self._numbers))
        for sample in samples:
            self._cells.extend((number, *sample))

    def rows(self) -> Rows:
        return Rows(tuple(self._numbers), np.array(self._cells).reshape(-1, 5))

    def take(self) -> Rows:
        """All that was added, leaving the log empty."""
        rows = self.rows()
        self._numbers, self._cells = {}, array("d")
        return rows


@dataclass(frozen=True)
class Ageing:
    """When samples are judged, and how long they last. Tags without a maximum age are ignored."""

    now_s: float
    max_age_s: Mapping[str, float]
    confirmed_s: Mapping[str, float] = field(default_factory=dict)
    """For tags that report only on change: when their source was last known to be alive."""
    skew_s: float = 0.0
    """How far ahead of now a sample may be and still count."""


class Latest(NamedTuple):
    """A tag's newest sample."""

    value: float
    age_s: float
    fresh: bool


class _Layer(NamedTuple):
    """Samples of one kind in key order, each with its duration or hold."""

    keys: _Keys
    values: Floats
    reach_ms: _Keys

    @property
    def tags(self) -> _Keys:
        return self.keys >> _TAG_SHIFT

    @property
    def times_ms(self) -> _Keys:
        return self.keys & _FOREVER_MS

    def where(self, chosen: Bools | _Keys) -> "_Layer":
        if chosen.dtype == bool and chosen.all():
            return self
        return _Layer(self.keys[chosen], self.values[chosen], self.reach_ms[chosen])

    def merged(self, newer: "_Layer") -> "_Layer":
        if not len(newer.keys):
            return self
        both = _Layer(*(np.concatenate(columns) for columns in zip(self, newer, strict=True)))
        order = np.argsort(both.keys, kind="stable")
        return both.where(order[_last_of_each(both.keys[order])])

    def at(self, keys: _Keys, ends: _Keys) -> Floats:
        """The value in force at each key, given where each sample ends; NaN where none is."""
        if not len(self.keys):
            return np.full(len(keys), np.nan)
        row = np.searchsorted(self.keys, keys, side="right") - 1
        return np.where(keys < np.append(ends, 0)[row], np.append(self.values, np.nan)[row], np.nan)


def _last_of_each(groups: _Keys) -> Bools:
    return np.asarray(np.diff(groups, append=-1) != 0)


def _ms(seconds: float | Floats) -> _Keys:
    return np.asarray(np.rint(np.clip(np.multiply(seconds, 1e3), 0, _FOREVER_MS)), np.int64)


class History:
    """The samples of a site. Their order of arrival, and repeats, make no difference."""

    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}
        self._points = self._means = _Layer(_ms(np.empty(0)), np.empty(0), _ms(np.empty(0)))

    def __len__(self) -> int:
        return len(self._points.keys) + len(self._means.keys)

    def extend(self, rows: Rows) -> None:
        """Add samples. One of the same tag, kind and time as an earlier one corrects it."""
        known = [self._numbers.setdefault(tag, len(self._numbers)) for tag in rows.tags]
        tags, times_s, values, durations_s, holds_s = rows.table.T
        keys = np.array(known, dtype=np.int64)[tags.astype(int)] << _TAG_SHIFT | _ms(times_s)
        is_mean = durations_s > 0
        new = _Layer(keys, values, _ms(np.where(is_mean, np.maximum(durations_s, 1e-3), holds_s)))
        self._points = self._points.merged(new.where(~is_mean))
        self._means = self._means.merged(new.where(is_mean))

    def rows(self) -> Rows:
        """Everything, in the form that `extend` takes."""

        def table(layer: _Layer, is_mean: bool) -> Floats:
            reach_s = layer.reach_ms / 1e3
            spans = reach_s * is_mean, reach_s * (not is_mean)
            return np.column_stack([layer.tags, layer.times_ms / 1e3, layer.values, *spans])

        tables = table(self._points, False), table(self._means, True)
        return Rows(tuple(self._numbers), np.concatenate(tables))

    def latest(self, ageing: Ageing) -> dict[str, Latest]:
        """The newest sample of each tag that has one. A mean is as old as its end."""
        values, _, ends_ms = self._newest(ageing)
        found = {}
        for tag, value, end_ms in zip(
            self._numbers, values.tolist(), ends_ms.tolist(), strict=True
        ):
            if end_ms >= 0 and tag in ageing.max_age_s:
                age_s = max(ageing.now_s - max(end_ms / 1e3, ageing.confirmed_s.get(tag, 0)), 0)
                found[tag] = Latest(value, age_s, value == value and age_s <= ageing.max_age_s[tag])
        return found

    def ages_s(self, at_s: float, ageing: Ageing) -> dict[str, float]:
        """How long before a time each tag's newest value was true. A mean was so at its middle."""
        values, middles_ms, _ = self._newest(ageing)
        return {
            tag: max(at_s - max(middle_ms / 1e3, ageing.confirmed_s.get(tag, 0)), 0.0)
            for tag, middle_ms, is_known in zip(
                self._numbers, middles_ms.tolist(), np.isfinite(values), strict=True
            )
            if is_known and tag in ageing.max_age_s
        }

    def means(self, start_s: float, timing: Timing, ageing: Ageing) -> dict[str, Floats]:
        """By tag, the mean over each interval of the history before `start_s` [step].

        An interval is NaN unless at least half of it, or of what has passed of it, is known.
        """
        first_s, steps = start_s - timing.history_s, timing.history_steps
        table = self._slot_means(first_s, timing.interval_s, steps, ageing)
        measured = np.isfinite(table).sum(axis=1) > 0
        return {
            tag: table[number]
            for tag, number in self._numbers.items()
            if measured[number] and tag in ageing.max_age_s
        }

    def prune(self, before_s: float, tags: Collection[str]) -> None:
        """Forget other tags, and all that was superseded before a time."""
        wanted = np.array([tag in tags for tag in self._numbers], dtype=bool)

        def pruned(layer: _Layer) -> _Layer:
            needed = _last_of_each(layer.tags) | (np.roll(layer.times_ms, -1) > _ms(before_s))
            return layer.where(needed & wanted[layer.tags])

        self._points, self._means = pruned(self._points), pruned(self._means)

    def fold(self, first_s: float, slot_s: float, slots: int, ageing: Ageing) -> None:
        """Replace the samples of each crowded slot by their mean, which bounds the table.

        No mean over whole slots changes, but samples that come later for a folded slot are moot.
        """
        means = self._slot_means(first_s, slot_s, slots, ageing).ravel()
        first_ms, slot_ms = _ms(first_s), _ms(slot_s)

        def cells(layer: _Layer) -> _Keys:
            slot = (layer.times_ms - first_ms) // slot_ms
            return np.where((slot >= 0) & (slot < slots), layer.tags * slots + slot, len(means))

        of_points, of_means = cells(self._points), cells(self._means)
        counts = np.bincount(np.concatenate([of_points, of_means]), minlength=len(means) + 1)
        crowded = counts > _CROWDED_SLOT
        crowded[-1] = False
        # A slot's last point stays, since it holds on into the next slot.
        self._points = self._points.where(~crowded[of_points] | _last_of_each(of_points))
        (folded,) = np.nonzero(crowded[:-1] & ~np.isnan(means))
        keys = (folded // slots) << _TAG_SHIFT | (first_ms + folded % slots * slot_ms)
        new = _Layer(keys, means[folded], np.full(len(keys), slot_ms))
        self._means = self._means.where(~crowded[of_means]).merged(new)

    def _newest(self, ageing: Ageing) -> tuple[Floats, Floats, Floats]:
        """[tag]: the newest sample's value, middle and end; -inf where there is none."""
        values, middles_ms, ends_ms = np.full((3, len(self._numbers)), -np.inf)
        for layer, is_mean in zip(self._until(ageing), (True, False), strict=True):
            last = layer.where(_last_of_each(layer.tags))
            last = last.where(last.times_ms >= middles_ms[last.tags])
            values[last.tags] = last.values
            middles_ms[last.tags] = last.times_ms + is_mean * last.reach_ms / 2
            ends_ms[last.tags] = last.times_ms + is_mean * last.reach_ms
        return values, middles_ms, ends_ms

    def _until(self, ageing: Ageing) -> tuple[_Layer, _Layer]:
        last_ms = _ms(ageing.now_s + ageing.skew_s)
        means, points = self._means, self._points
        return means.where(means.times_ms <= last_ms), points.where(points.times_ms <= last_ms)

    def _point_ends(self, points: _Layer, ageing: Ageing) -> _Keys:
        def by_row(seconds: Mapping[str, float]) -> _Keys:
            return _ms(np.array([seconds.get(tag, 0.0) for tag in self._numbers]))[points.tags]

        max_age_ms, confirmed_ms = by_row(ageing.max_age_s), by_row(ageing.confirmed_s)
        gaps_ms = np.diff(points.keys, append=0)
        is_last = _last_of_each(points.tags)
        bridged = ~is_last & ((gaps_ms <= _BRIDGED_MS) | (confirmed_ms > 0))
        lasts_ms = np.maximum(confirmed_ms - points.times_ms, 0) + max_age_ms
        reach_ms = np.where(bridged, gaps_ms, np.maximum(lasts_ms, points.reach_ms))
        return points.keys + np.minimum(reach_ms, _FOREVER_MS - points.times_ms)

    def _slot_means(self, first_s: float, slot_s: float, slots: int, ageing: Ageing) -> Floats:
        """[tag, slot]. Time is cut wherever anything changes, and the pieces are summed."""
        means, points = self._until(ageing)
        mean_ends, point_ends = means.keys + means.reach_ms, self._point_ends(points, ageing)
        edges_ms = _ms(np.minimum(first_s + slot_s * np.arange(slots + 1), ageing.now_s))
        count = len(self._numbers)
        edges = (np.arange(count)[:, None] << _TAG_SHIFT | edges_ms).ravel()
        cuts = np.concatenate([edges, means.keys, mean_ends, points.keys, point_ends])
        cuts.sort(kind="stable")
        cuts = cuts[_last_of_each(cuts)]
        begins, lengths_ms = cuts[:-1], np.diff(cuts)

        values = means.at(begins, mean_ends)
        values = np.where(np.isnan(values), points.at(begins, point_ends), values)
        times_ms = begins & _FOREVER_MS
        known = ~np.isnan(values) & (times_ms >= edges_ms[0]) & (times_ms < edges_ms[-1])
        cells = (begins >> _TAG_SHIFT) * slots + (times_ms - edges_ms[0]) // _ms(slot_s)

        def total(weights: Floats | _Keys) -> Floats:
            sums = np.bincount(cells[known], weights[known], minlength=count * slots)
            return sums.reshape(count, slots).astype(np.float64)

        covered_ms = total(lengths_ms)
        enough = (covered_ms > 0) & (2 * covered_ms >= np.diff(edges_ms))
        return total(values * lengths_ms) / np.where(enough, covered_ms, np.nan)
