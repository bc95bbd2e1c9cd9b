"""The year of profiles that a SimBench grid carries, each a factor on an element's `p_mw`."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np

from adapters.errors import InputError
from adapters.files.draft import Draft
from adapters.files.entry import Entry
from adapters.files.importers.panda.net import Net, Record
from adapters.files.spelling import quoted
from dispatcher.arrays import Floats
from dispatcher.case.profile import DAY_S

__all__ = ["Profiles"]

_TABLES = {
    "load": ("load",),
    "sgen": ("renewables", "powerplants"),
    "gen": ("renewables", "powerplants"),
    "storage": ("storage",),
}
"""The tables of profiles in which each kind of element finds its own."""
_TIME_FORMAT = "%d.%m.%Y %H:%M"
_MOST_VALUES = 2_000_000
"""Over all of a case's profiles. As CSV that is some 20 MB, well within what is read back."""


class Profiles:
    """Turns elements' factors into the case's profiles. Elements alike in size share one."""

    def __init__(self, net: Net) -> None:
        self._source, self._tables = net.source, net.profiles()
        self._columns: dict[tuple[str, str], Floats] = {}
        self._used: dict[tuple[str, str, float], Record] = {}

    def factors(self, row: Record) -> Floats | None:
        """[step], if the element has a profile."""
        found = self._find(row)
        if found and found not in self._columns:
            table, column = found
            values = self._tables[table][column]
            if not all(isinstance(value, int | float) for value in values):
                raise InputError(
                    f"{self._source}, profiles, {table}, {column}: has steps without a number; "
                    "fill them in"
                )
            self._columns[found] = np.array(values, dtype=float)
        return self._columns[found] if found else None

    def series(self, row: Record, power_mw: float) -> float | str:
        """The name of the element's profile at this size, or the size if it has no profile."""
        if not power_mw or self.factors(row) is None or not (found := self._find(row)):
            return power_mw
        return self._used.setdefault((*found, power_mw), row).id

    def _find(self, row: Record) -> tuple[str, str] | None:
        name = row.values.get("profile")
        if not self._tables or not isinstance(name, str) or row.table not in _TABLES:
            return None
        column = f"{name}_pload" if row.table == "load" else name
        for table in _TABLES[row.table]:
            if self._tables.get(table, {}).get(column):
                return table, column
        raise InputError(
            f"{row.place}, profile: the net's profiles have no {quoted(column)}; "
            "add it, or clear the cell"
        )

    def add_to(self, draft: Draft) -> None:
        """Add the profiles that `series` has named, and make the case a day in their steps."""
        if not self._used:
            return
        times = self._tables[next(iter(self._used))[0]].get("time", ())
        step_s, steps = self._step_s(times), min(map(len, self._columns.values()))
        per_day = DAY_S // step_s
        kept = min(steps, max(_MOST_VALUES // len(self._used) // per_day, 1) * per_day)
        for (table, column, power_mw), row in self._used.items():
            values = (power_mw * self._columns[table, column][:kept]).round(9).tolist()
            draft.part("profiles")[row.id] = Entry(row.place, {"values": values, "step_s": step_s})
        span_s = min(kept, per_day) * step_s
        draft.part("timing").update(interval_s=step_s, history_s=span_s, horizon_s=span_s)
        draft.note(
            f"took {kept / per_day:g} days of its profiles from {times[0]}, where solve begins; "
            "they repeat, and keep no dates"
        )
        if kept < steps:
            draft.note(
                f"left out the other {(steps - kept) / per_day:g} days, as too many for "
                f"{len(self._used)} profiles; cut net.profiles to the days that you want"
            )

    def _step_s(self, times: Sequence[str]) -> int:
        try:
            # The times are on the local clock, and only their distance is used.
            first, second = (datetime.strptime(time, _TIME_FORMAT) for time in times[:2])  # noqa: DTZ007
            step_s = int((second - first).total_seconds())
        except (TypeError, ValueError):
            step_s = 0
        if step_s <= 0 or DAY_S % step_s:
            raise InputError(
                f"{self._source}, profiles, time: gives no step that divides a day; "
                "give two or more times like '01.01.2016 00:15', as SimBench does"
            )
        return step_s
