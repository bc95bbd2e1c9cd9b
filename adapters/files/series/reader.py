"""A series file, whatever it is for, as one series for each target that it holds."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from adapters.errors import InputError
from adapters.files.series.axis import Axis, out_of_order, place, strays, written
from adapters.files.series.binding import Binder, Bound
from adapters.files.series.judging import as_rates, is_counter, plausible_part
from adapters.files.series.layout import Channel, lay_out
from adapters.files.series.request import Indices, Request, Series, Target, counted, listed
from adapters.files.series.sheet import read_sheet
from adapters.files.series.stamps import Stamps, TimeColumns, read_stamps
from adapters.files.series.values import Values
from adapters.files.spelling import quoted
from dispatcher.arrays import Bools, Floats

__all__ = ["Found", "read_series"]

_MOST_PROBLEMS = 20


@dataclass(frozen=True)
class Found:
    series: dict[str, Series]
    """By target."""
    unbound: list[str]
    """The names in the file that are no target's."""
    spare: dict[str, Series]
    """For a profile: the unbound columns that are all numbers."""
    header_row: int


def read_series(request: Request) -> Found:
    """Adds to the request's notes, or raises an InputError with each column's first problem."""
    return _Reader(request).read()


class _Reader:
    def __init__(self, request: Request) -> None:
        self._request, self._binder = request, Binder(request)
        self._layout = lay_out(read_sheet(request), request, self._binder.is_series)
        self._numbers = self._layout.sheet.numbers
        self._values = Values(self._layout, request)
        self._bound = self._binder.bind(self._layout)
        self._stamps = cache(self._read_stamps)
        self._axes: dict[tuple[TimeColumns, int], Axis] = {}

    def read(self) -> Found:
        request, layout = self._request, self._layout
        parts, problems = defaultdict(list), []
        for bound in self._bound:
            try:
                if one := self._series(bound):
                    parts[bound.target.name].append(one)
            except InputError as error:
                problems.append(str(error))
        if problems:
            raise InputError("\n".join(list(dict.fromkeys(problems))[:_MOST_PROBLEMS]))
        read = [bound.channel for bound in self._bound]
        labels = {channel.label for channel in read}
        unbound = [channel for channel in layout.channels if channel.label not in labels]
        if layout.names and unbound:
            names = sorted(channel.label for channel in unbound)
            request.note(f"passed over {counted(len(names), 'name')} of no tag: {listed(names)}")
        if read and (spare := [column.name for column in layout.spare(read)]):
            request.note(f"passed over {counted(len(spare), 'column')}: {listed(spare)}")
        series = {name: self._merged(name, each) for name, each in parts.items()}
        names = [channel.label for channel in unbound]
        return Found(series, names, self._spare(unbound), layout.sheet.header_row)

    def _spare(self, unbound: Sequence[Channel]) -> dict[str, Series]:
        if self._request.use != "profile" or self._layout.names:
            return {}
        numeric = (each for each in unbound if self._values.is_all_numbers(each.values))
        found = (self._series(Bound(each, Target(each.label), "")) for each in numeric)
        return {series.label: series for series in found if series}

    def _read_stamps(self, columns: TimeColumns) -> tuple[Stamps, Bools]:
        """The times as written, and which of them are strays [row]."""
        marks = self._values.marks
        is_continental = self._layout.sheet.separator == ";" and marks.proven == ","
        stamps = read_stamps(columns, self._request, is_continental)
        return stamps, strays(stamps.written_s)

    def _axis(self, channel: Channel) -> Axis:
        # The channels of a wide file share one array of rows.
        key = channel.times, id(channel.rows)
        if key not in self._axes:
            stamps, _ = self._stamps(channel.times)
            self._axes[key] = place(stamps, channel.rows, self._numbers, self._request)
        return self._axes[key]

    def _series(self, bound: Bound) -> Series | None:
        request, (channel, target, _) = self._request, bound
        cells = self._values.read(bound, self._binder.units.get(target.name, ""))
        if cells.is_blank.all() and request.use == "history":
            request.note(f"the column {quoted(channel.label)} is empty")
            return None
        axis, (stamps, _) = self._axis(channel), self._stamps(channel.times)
        kept = np.flatnonzero(self._is_kept(channel, axis, cells.values, cells.is_blank))
        kept = kept[np.argsort(axis.times_s[kept], kind="stable")]
        kept, times_s = self._without_repeats(channel, kept, axis.times_s, cells.values)
        if not len(kept):
            return None
        rows = channel.rows[kept]
        spans_s = _stated_spans_s(times_s, stamps.spans_s[rows], axis.step_s)
        series = Series(
            channel.label, times_s, cells.values[kept], spans_s, self._numbers[rows], axis.is_local
        )
        if request.use != "profile" and (unknown := int(np.isnan(series.values).sum())):
            first = series.rows[np.isnan(series.values)].min()
            request.note(
                f"took {counted(unknown, 'value')} of {target.name} as unknown, from row {first}: "
                "marked as bad, or no number"
            )
        if is_counter(series, cells, axis.step_s, target, request):
            return as_rates(series, cells.scale, target, request)
        are_means = axis.is_end or cells.kind == "amount" or request.options.values != "samples"
        if are_means and not spans_s.any():
            if not axis.step_s:
                raise InputError(
                    f"{request.path}: has one time only, so the step of its means is unknown"
                )
            spans_s = np.full(len(kept), axis.step_s)
            series = replace(series, times_s=times_s - axis.is_end * spans_s, spans_s=spans_s)
        if cells.kind == "amount":
            series = replace(series, values=series.values * cells.scale / spans_s)
        return plausible_part(series, cells.unit, target, request)

    def _is_kept(self, channel: Channel, axis: Axis, values: Floats, is_blank: Bools) -> Bools:
        """The rows whose time is sound. In a history a blank is no sample; elsewhere, unknown."""
        request, (stamps, is_stray) = self._request, self._stamps(channel.times)
        is_history, name = request.use == "history", channel.times.stamp.name
        is_stray = is_stray[channel.rows] & ~is_blank
        is_skipped = axis.is_skipped & ~np.isnan(values)

        def first(chosen: Bools) -> tuple[int, int]:
            row = int(channel.rows[chosen.argmax()])
            return row, int(self._numbers[row])

        if (is_unread := np.isnan(axis.times_s) & ~is_blank).any():
            row, number = first(is_unread)
            raise request.error(number, name, stamps.problem(row))
        for chosen, why in (
            (is_stray, "is far from all the other times"),
            (is_skipped, "is skipped when the clocks change; check the file's zone"),
        ):
            if chosen.any():
                row, number = first(chosen)
                problem = f"{written(stamps.written_s[row])} {why}"
                if not is_history:
                    raise request.error(number, name, f"{problem}; mend it, or remove the row")
                request.note(
                    f"left out {counted(chosen.sum(), 'row')}, from row {number}: {problem}"
                )
        if (is_doubtful := axis.is_doubtful & ~is_blank).any():
            rows = f"{counted(is_doubtful.sum(), 'row')} without an offset"
            fate = f"left out {rows} in" if is_history else f"took {rows} for the first pass of"
            request.note(f"{fate} the hour that comes twice")
        if is_history and (is_odd := out_of_order(axis) & ~is_stray).any():
            row, number = first(is_odd)
            request.note(
                f"row {number}, at {written(stamps.written_s[row])}, is out of order with the rows "
                "around it; check its time"
            )
        is_dropped = np.isnan(axis.times_s) | is_stray | axis.is_skipped
        return ~(is_dropped | ((is_blank | is_doubtful) & is_history))

    def _without_repeats(
        self, channel: Channel, kept: Indices, all_times_s: Floats, values: Floats
    ) -> tuple[Indices, Floats]:
        """The rows, which are in the order of time, and a time for each that no other has."""
        request, (stamps, _) = self._request, self._stamps(channel.times)
        times_s, is_history = all_times_s[kept], request.use == "history"
        is_repeat = np.diff(times_s, prepend=np.nan) == 0
        if is_history:
            is_same = np.diff(np.nan_to_num(values[kept], nan=1e300), prepend=np.nan) == 0
            kept = kept[~(is_repeat & is_same)]
            times_s = all_times_s[kept]
            is_repeat = np.diff(times_s, prepend=np.nan) == 0
        if not is_repeat.any():
            return kept, times_s
        at = int(is_repeat.argmax())
        earlier, later = channel.rows[kept[at - 1 : at + 1]]
        choice = self._choice(earlier, later)
        # Neighbours in the file, with no offset: a spreadsheet has cut their seconds off.
        is_cut = np.isnan(stamps.offsets_s[later]) and not choice
        is_dense = is_history or 0 < self._axis(channel).step_s <= stamps.resolution_s
        if not (is_cut and is_dense and _are_neighbours(all_times_s, kept, is_repeat)):
            both = ", so there are two different values" if is_history else ""
            raise request.error(
                self._numbers[later],
                "time",
                f"{quoted(channel.times.stamp.text(later))} is also in row "
                f"{self._numbers[earlier]}{both}; {choice or 'keep one'}",
            )
        unit = "minute" if stamps.resolution_s > 1 else "second"
        request.note(f"rows that share a {unit} were spread evenly over it, in the file's order")
        firsts = np.flatnonzero(~is_repeat)
        group = np.cumsum(~is_repeat) - 1
        rank, size = np.arange(len(kept)) - firsts[group], np.bincount(group)[group]
        if kept[0] > kept[-1] and len(firsts) > 1:
            kept = kept[firsts[group] + size - 1 - rank]
        return kept, times_s + stamps.resolution_s * rank / size

    def _choice(self, one: int, other: int) -> str:
        """How to choose between two rows, if a spare column such as a price area parts them."""
        for column in self._layout.spare([bound.channel for bound in self._bound]):
            texts = column.text(one), column.text(other)
            is_label = any(re.match(r"[^\W\d]", text) for text in texts) or "equence" in column.name
            if is_label and texts[0] != texts[1] and len(column.texts) <= len(column.codes) / 2 + 2:
                how = self._request.how("where", texts[0], column.name)
                return f"choose among {listed(sorted(column.texts))}, as with {how}"
        return ""

    def _merged(self, name: str, parts: Sequence[Series]) -> Series:
        """A tag may go by two names in turn, but not by both at once."""
        if len(parts) == 1:
            return parts[0]
        times_s, values, spans_s, rows = (
            np.concatenate([getattr(part, field) for part in parts])
            for field in ("times_s", "values", "spans_s", "rows")
        )
        order = np.argsort(times_s, kind="stable")
        is_repeat = np.diff(times_s[order], prepend=np.nan) == 0
        if (is_repeat & (np.diff(values[order], prepend=np.nan) != 0)).any():
            how = self._request.how("columns", parts[0].label, name)
            raise InputError(
                f"{self._request.path}: {listed([part.label for part in parts])} all give {name}, "
                f"with different values; remove one, or choose with {how}"
            )
        order = order[~is_repeat]
        return replace(
            parts[0],
            times_s=times_s[order],
            values=values[order],
            spans_s=spans_s[order],
            rows=rows[order],
        )


def _are_neighbours(all_times_s: Floats, kept: Indices, is_repeat: Bools) -> bool:
    """Whether no row of another time stands between two rows of the same time."""
    runs = np.cumsum(np.diff(all_times_s, prepend=np.nan) != 0)
    return bool((np.diff(runs[kept], prepend=0)[is_repeat] == 0).all())


def _stated_spans_s(times_s: Floats, written_s: Floats, step_s: float) -> Floats:
    """How long each row says it lasts. Across a clock change, its end as written is an hour off."""
    if not written_s.any():
        return written_s
    until_next_s = np.diff(times_s, append=np.inf)
    spans_s = np.where(written_s > 0, written_s, step_s or np.inf)
    return np.asarray(np.nan_to_num(np.minimum(spans_s, until_next_s), posinf=3600))
