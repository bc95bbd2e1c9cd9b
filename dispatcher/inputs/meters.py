"""A site's flow meters as one table, with what each is expected to read.

Arrays are [meter] or [meter, column]. The columns are the history's intervals, and then now.
"""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.case import Case, CityGate, GridConnection
from dispatcher.case.devices import Storage
from dispatcher.case.tags import catalogue, setpoint_keys
from dispatcher.inputs.ages import seconds_since
from dispatcher.inputs.meter_parameters import METERS
from dispatcher.memory import Memory, MeterState
from dispatcher.snapshot import Snapshot

SMALLEST = 1e-6
"""MW or kg/s. It keeps spreads above zero."""


def median(values: Floats) -> Floats:
    """[row]: the median of each row's numbers; NaN for a row without any."""
    ordered, count = np.sort(values, axis=1), np.isfinite(values).sum(axis=1)
    rows = np.arange(len(values))
    return np.asarray(
        (ordered[rows, np.maximum(count - 1, 0) // 2] + ordered[rows, count // 2]) / 2
    )


def scatter(errors: Floats) -> Floats:
    """[row]: a standard deviation about zero that outliers do not move; 0 without any errors."""
    return np.nan_to_num(1.4826 * median(np.abs(errors)))


def table_of(snapshot: Snapshot, tags: Sequence[str]) -> Floats:
    """[tag, column] as measured; NaN where not."""
    steps = snapshot.case.timing.history_steps
    nothing = np.full(steps, np.nan)
    past = np.reshape([snapshot.history.get(tag, nothing) for tag in tags], (len(tags), steps))
    return np.column_stack([past, [snapshot.latest.get(tag, np.nan) for tag in tags]])


class Meters:
    """Every load and output, measured or not, and the measured flows of lines and heat plants."""

    def __init__(self, snapshot: Snapshot, case: Case, memory: Memory) -> None:
        self._snapshot, self._memory = snapshot, memory
        self.last = memory.meters or MeterState()
        self.age = memory.steps_until(snapshot.start)
        arrived = snapshot.history.keys() | snapshot.latest.keys()
        loads = [tag for _, tag, _ in case.loads()]
        owners = {f"{d.id}.{out.quantity}": d for d in snapshot.case.devices for out in d.outputs()}
        owners = {tag: d for tag, d in owners.items() if tag.endswith(("power", "gas", "heat"))}
        lines = sorted(case.power.lines, key=lambda line: -(line.max_mw or 0.0))
        branches = [f"{line.id}.power" for line in lines if line.in_service]
        branches = [tag for tag in branches if tag in arrived][: METERS.most_lines]
        branches += [f"{plant.id}.heat" for plant in case.heat.plants]
        self.tags = [*loads, *owners, *(tag for tag in branches if tag in arrived)]
        self.number = {tag: number for number, tag in enumerate(self.tags)}

        def among(tags: Iterable[str]) -> np.ndarray:
            return np.isin(np.arange(len(self.tags)), [self.number[tag] for tag in tags])

        self.is_load = among(loads)
        self.is_unit = among(tag for tag, d in owners.items() if not d.self_acting)
        """Whether it is to follow a setpoint."""
        self.is_tie = among(
            t for t, d in owners.items() if isinstance(d, GridConnection | CityGate)
        )
        """Whether it takes up what the others leave."""
        self.is_free = among(owners) & ~self.is_unit & ~self.is_tie
        """Wind, sun, and loads that may be shed."""

        self.readings: Floats = table_of(snapshot, self.tags)
        self.ages_s = np.nan_to_num(self.by_tag(snapshot.ages_s))
        key_of = setpoint_keys(snapshot.case)
        self.asked = np.array(
            [snapshot.commanded.get(key_of.get(t, ""), np.nan) for t in self.tags]
        )
        known = catalogue(snapshot.case)
        self.units = [known[tag].unit for tag in self.tags]
        limits = np.reshape([(known[t].lowest, known[t].highest) for t in self.tags], (-1, 2)).T
        self.lowest, self.highest = np.where(
            self.is_unit | self.is_free, limits, [[-np.inf], [np.inf]]
        )

        steps, timing = self.readings.shape[1], snapshot.case.timing
        clock_s = snapshot.case.profile_clock(snapshot.start - (steps - 1) * timing.interval, steps)
        series = {tag: default for tag in loads if (default := known[tag].default) is not None}
        self.profile = np.full(self.readings.shape, np.nan)
        """For loads. The last column is the interval that is to be dispatched."""
        self.profile[: len(loads)] = np.reshape(
            list(snapshot.case.sample_all(series, clock_s).values()), (-1, steps)
        )
        self.forecast: Floats = np.full(self.readings.shape, np.nan)
        """The same as forecast, for the last three columns."""
        self._fill_forecast(loads)
        # A load that neither the case nor most of its history has negative is never so.
        is_positive = ~(self.profile < 0).any(axis=1) & ~(self.forecast < 0).any(axis=1)
        self.is_consumer = self.is_load & is_positive & (self.profile > 0).any(axis=1)
        self.by_charge = np.full(len(self.tags), np.nan)
        """A store's mean flow since the last cycle, as the change of its charge has it."""
        for store in (device for device in snapshot.case.devices if isinstance(device, Storage)):
            self.by_charge[self.number[f"{store.id}.{store.carrier}"]] = self._flow_by_charge(store)

    def by_tag(self, values: Mapping[str, float]) -> Floats:
        return np.array([values.get(tag, np.nan) for tag in self.tags])

    def remembered(self) -> Floats:
        """[meter, column]: what earlier cycles put in place of the history's readings, or NaN."""
        replaced: Floats = np.full(self.readings.shape, np.nan)
        kept = replaced.shape[1] - 1 - self.age
        for tag, values in self.last.replaced.items():
            if tag in self.number and len(values) == replaced.shape[1] and kept > 0:
                replaced[self.number[tag], :kept] = values[self.age : -1]
        return replaced

    def _fill_forecast(self, loads: Sequence[str]) -> None:
        forecasts = self._snapshot.forecasts
        known = [
            self.last.earlier_forecasts,
            self.last.forecasts,
            {tag: forecasts[tag][0] for tag in loads if tag in forecasts},
        ]
        columns = [-2 - self.age, -1 - self.age, -1]
        for column, values in zip(columns, known, strict=True):
            if values and -column <= self.forecast.shape[1]:
                self.forecast[:, column] = self.by_tag(values)

    def _flow_by_charge(self, store: Storage) -> float:
        snapshot, tag = self._snapshot, f"{store.id}.charge"
        before, seconds = self._memory.charges.get(store.id), seconds_since(self._memory, snapshot)
        is_recent = 0 < seconds <= snapshot.case.timing.interval_s
        if not (before and is_recent and tag in snapshot.latest) or before.fault:
            return np.nan
        if snapshot.ages_s.get(tag, 0.0) > seconds / 2:
            return np.nan
        per_s = (before.reading - snapshot.latest[tag]) / seconds
        drawn = per_s if store.carrier == "gas" else 3600 * per_s
        return drawn * store.discharge_efficiency if drawn > 0 else drawn / store.charge_efficiency
