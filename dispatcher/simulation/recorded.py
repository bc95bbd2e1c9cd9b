"""A scenario from a daemon's records: what was measured, and what had been forecast at the time."""

from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Self

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.case import Case
from dispatcher.case.devices import Renewable, Storage
from dispatcher.case.tags import catalogue, default_series, setpoint_tags
from dispatcher.errors import NoDataError
from dispatcher.inputs.forecasts import bridged
from dispatcher.inputs.series import known_or
from dispatcher.inputs.staircase import Staircase
from dispatcher.simulation.imperfections import Imperfections
from dispatcher.simulation.loop import Command
from dispatcher.simulation.plant import Plant
from dispatcher.simulation.scenario import Scenario
from dispatcher.simulation.unmetered import share_plants_heat
from dispatcher.snapshot import Snapshot

_NOTHING_DRAWN = ("load_error", "renewable_error", "day_to_day", "weather_k", "weekend")
_IDLE = 0.02
"""A unit without a measured `.running` is off below this share of its maximum."""
_MOST_NAMED = 4


class Recording:
    """The snapshots of a period on one time axis, with a history before and after it.

    Arrays are [interval], and NaN where nothing is known.
    """

    def __init__(self, case: Case, start: datetime, steps: int) -> None:
        timing = case.timing
        self.case, self.start = case, start
        self.period = slice(timing.history_steps, timing.history_steps + steps)
        self.first = start - timing.history_steps * timing.interval
        self.length = self.period.stop + max(timing.history_steps, timing.horizon_steps)
        self.measured: dict[str, Floats] = {}
        self.expected: dict[str, Floats] = {}
        """The newest forecast for each interval."""
        self.vintages: dict[int, dict[str, Floats]] = {}
        """By a cycle's interval: the forecasts that it had."""
        self.charges: dict[str, float] = {}
        """By tag, as the period begins."""

    def add(self, snapshot: Snapshot) -> None:
        """Snapshots come oldest first, so that a late sample corrects an interval's mean."""
        at = (snapshot.start - self.first) // self.case.timing.interval
        self._overlay(self.measured, snapshot.history, at - snapshot.case.timing.history_steps)
        self._overlay(self.expected, snapshot.forecasts, at)
        if at < self.period.stop:
            self.vintages[at] = {tag: values.copy() for tag, values in snapshot.forecasts.items()}
        if at == self.period.start:
            self.charges = {t: v for t, v in snapshot.latest.items() if t.endswith(".charge")}

    def during(self, tag: str) -> Floats:
        """A tag's measurements over the period."""
        return self.measured.get(tag, np.full(self.length, np.nan))[self.period]

    def longest_gap(self, values: Floats) -> tuple[datetime, timedelta]:
        """When the longest run of NaN in values over the period begins, and how long it is."""
        edges = np.flatnonzero(np.diff(np.isnan(values), prepend=False, append=False))
        gaps = [(int(end - begin), int(begin)) for begin, end in edges.reshape(-1, 2)]
        steps, begin = max(gaps, key=lambda gap: gap[0], default=(0, 0))
        interval = self.case.timing.interval
        return self.start + begin * interval, steps * interval

    def _overlay(self, series: dict[str, Floats], newer: Mapping[str, Floats], at: int) -> None:
        for tag, values in newer.items():
            if tag not in series:
                series[tag] = np.full(self.length, np.nan)
            old = series[tag][max(at, 0) : max(at + len(values), 0)]
            old[:] = known_or(values[max(-at, 0) :][: len(old)], old)


class RecordedScenario(Scenario):
    """Nothing in it is drawn. Raises `NoDataError` at a gap longer than `longest_gap`.

    A series is as measured, or else as last forecast, or else as its profile.
    """

    def __init__(
        self, recording: Recording, imperfections: Imperfections, longest_gap: timedelta
    ) -> None:
        case = recording.case
        self.recording, self._longest_gap = recording, longest_gap
        self.notes: list[str] = []
        """What the reader of a result must know about these series."""
        self._cycles = sorted(recording.vintages)
        had_cycle = np.isin(np.arange(recording.length), self._cycles)
        self._require("no cycle is stored", np.where(had_cycle, 0.0, np.nan)[recording.period])
        first_s, interval_s = recording.first.timestamp(), case.timing.interval_s
        actuals = {
            tag: Staircase.regular(first_s, interval_s, values)
            for tag, values in self._actual_series().items()
        }
        super().__init__(
            case, imperfections.model_copy(update=dict.fromkeys(_NOTHING_DRAWN, 0.0)), actuals
        )
        self.outputs = self._outputs()
        """By setpoint key, over the period: what the units gave. Empty unless all is known."""

    def __deepcopy__(self, _: object) -> Self:
        """Copies of a plant share it, since it is large and never changes."""
        return self

    def forecast(self, start: datetime, steps: int) -> dict[str, Floats]:
        """What had arrived for the last cycle up to `start`; NaN where that does not reach."""
        at = (start - self.recording.first) // self.case.timing.interval
        if not (count := bisect_right(self._cycles, at)):
            return {}
        cycle, unknown = self._cycles[count - 1], np.full(steps, np.nan)
        return {
            tag: np.append(values[at - cycle :], unknown)[:steps]
            for tag, values in self.recording.vintages[cycle].items()
        }

    def _require(self, lack: str, values: Floats) -> None:
        begin, length = self.recording.longest_gap(values)
        if length > self._longest_gap:
            raise NoDataError(f"{lack} from {begin:%F %H:%M} to {begin + length:%F %H:%M} UTC")

    def _actual_series(self) -> dict[str, Floats]:
        recording, case, period = self.recording, self.recording.case, self.recording.period
        tags, unknown = catalogue(case), np.full(recording.length, np.nan)
        profiles = default_series(case, case.profile_clock(recording.first, recording.length))
        measured = dict(recording.measured)
        for device in case.devices:
            # Without a meter of what was available, the plant is taken to have given it all.
            if isinstance(device, Renewable) and f"{device.id}.power" in measured:
                measured.setdefault(f"{device.id}.available", measured[f"{device.id}.power"])

        series, filled, unmeasured = {}, [], []
        for name, profile in profiles.items():
            tag, expected = tags[name], recording.expected.get(name, unknown)
            values, guide = measured.get(name, unknown), known_or(expected, profile)
            is_metered = tag.kind in ("load", "availability")
            if not is_metered:
                # A price, limit or schedule is what was announced.
                values = known_or(values, expected)
            if np.isnan(values[period]).all():
                values = known_or(values, guide)
                if is_metered or (tag.kind == "price" and isinstance(tag.default, str)):
                    unmeasured.append(name)
                elif name not in measured and name not in recording.expected:
                    continue
            elif is_metered or tag.kind == "price":
                self._require(f"{name} is unknown", values[period])
                filled += [name] * bool(np.isnan(values[period]).any())
                values = bridged(values, guide)
            else:
                values = known_or(values, profile)
            series[name] = np.clip(values, tag.lowest, tag.highest)

        shared = share_plants_heat(case, measured, profiles | series, unmeasured)
        self._note(filled, "had short gaps, which were bridged")
        self._note([*shared], "had no meter, and shared the plants' measured heat less the losses")
        left = [name for name in unmeasured if name not in shared]
        self._note(left, "had no measurement, so the forecast or else the profile stood in")
        return series | shared

    def _outputs(self) -> dict[str, Floats]:
        case, recording, outputs, lacking = self.case, self.recording, {}, []
        plants = {plant.id for plant in case.heat.plants}
        self_acting = {device.id for device in case.devices if device.self_acting} - plants
        for key, name in setpoint_tags(case).items():
            tag, values = self.tags[name], recording.during(name)
            if np.isfinite(values).any() and recording.longest_gap(values)[1] <= self._longest_gap:
                outputs[key] = bridged(values, np.zeros(len(values)))
            elif tag.quantity == "running" and tag.element in outputs:
                most = self.tags[setpoint_tags(case)[tag.element]].highest
                idle = _IDLE * (most if np.isfinite(most) else outputs[tag.element].max())
                outputs[key] = (outputs[tag.element] > idle).astype(np.float64)
            elif tag.element in self_acting and tag.quantity != "pressure":
                outputs[key] = np.full(len(values), np.inf)
            elif tag.quantity != "running":
                lacking.append(name)
        self._note(lacking, "had no whole record, so the site's own dispatch cannot be costed")
        return {} if lacking else outputs

    def _note(self, names: list[str], text: str) -> None:
        more = f" and {len(names) - _MOST_NAMED} more" if names[_MOST_NAMED:] else ""
        if names:
            self.notes.append(f"{', '.join(names[:_MOST_NAMED])}{more} {text}.")


@dataclass
class AsRun:
    """Gives the simulated plant the outputs that the site's units really had."""

    plant: Plant

    def __post_init__(self) -> None:
        """The stores begin as full as the site's were, or they could not follow its flows."""
        case, charges = self.plant.case, self._scenario.recording.charges
        for store in (device for device in case.devices if isinstance(device, Storage)):
            tag = self._scenario.tags[f"{store.id}.charge"]
            if tag.name in charges:
                self.plant.set_charge(store, min(max(charges[tag.name], tag.lowest), tag.highest))

    def __call__(self, snapshot: Snapshot) -> Command:
        step = (snapshot.start - self._scenario.recording.start) // snapshot.case.timing.interval
        return Command({key: float(each[step]) for key, each in self._scenario.outputs.items()})

    @property
    def _scenario(self) -> RecordedScenario:
        assert isinstance(self.plant.scenario, RecordedScenario)
        return self.plant.scenario
