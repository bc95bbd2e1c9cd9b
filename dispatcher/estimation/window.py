"""The stretch of history that is replayed, with its boundary data made whole."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from zlib import crc32

import numpy as np

from dispatcher.arrays import Bools, Floats
from dispatcher.case.decisions import Decisions
from dispatcher.case.devices import Device
from dispatcher.case.fields import Carrier
from dispatcher.case.pressures import UNTOLD_MPA
from dispatcher.case.tags import conditions_from, setpoint_tags
from dispatcher.estimation.parameters import ESTIMATION
from dispatcher.inputs.belief import Carried
from dispatcher.inputs.cycle_inputs import CycleInputs
from dispatcher.inputs.forecasts import bridged, measured
from dispatcher.memory import Table
from dispatcher.networks.gas_stations import Settings
from dispatcher.networks.topology import find_supplied, water_flows
from dispatcher.optimize.pressures import told_settings
from dispatcher.plan import Notice


class Window:
    """The history from the first measurement, or from the last switching of a pipe, up to now.

    `planned`, by setpoint key, stands in for an output that has never been measured or commanded.
    """

    def __init__(self, inputs: CycleInputs, planned: Mapping[str, float]) -> None:
        self._inputs, self._last = inputs, inputs.memory.estimator
        self.case = case = inputs.case
        self.accuracy = inputs.snapshot.tuning.sensors
        self.step_s, self.parameters = case.timing.interval_s, self._last.parameters
        self.learning_s = min(inputs.age * self.step_s, ESTIMATION.learning_s)
        """How long the parameters have had to follow their fits since the last cycle."""
        self.is_just_switched = inputs.switching.switched_at == inputs.snapshot.start

        seen = self._seen()
        self.coverage = float(seen.mean())
        self._begin = int(seen.argmax()) if seen.any() else len(seen) - 1
        self.steps = len(seen) - self._begin
        self.is_whole = self._begin == 0
        self.start = inputs.snapshot.start - self.steps * case.timing.interval
        switched_at = inputs.switching.switched_at
        self.begins_unsettled = switched_at is not None and self.start <= switched_at
        """Whether its first step may have passed, wholly or in part, on the earlier topology."""
        self.tracked_s = self.coverage * case.timing.history_s
        if self.is_whole and inputs.age <= 1:
            self.tracked_s = max(self.tracked_s, self._last.tracked_s + inputs.age * self.step_s)
        self.cold_start = max(0.0, 1 - self.tracked_s / ESTIMATION.settled_s)
        """1 without any history, and 0 once the pipes' first state has stopped mattering."""

        # What a plan would tell a compressor says nothing of where it has been.
        untold = {f"{each.id}.pressure": UNTOLD_MPA for each in case.gas.compressors}
        planned = {**planned, **untold}
        self.unmeasured: dict[str, Floats] = {}
        """Outputs with gaps, as they were filled."""
        self.outputs = {
            key: self._output(key, tag, planned[key])[self._begin :]
            for key, tag in setpoint_tags(case).items()
        }
        """[step] by setpoint key."""
        series = {tag: values[self._begin :] for tag, values in inputs.series.past.items()}
        self.water_flows = water_flows(case, series, inputs.metered)
        self.conditions = conditions_from(case, series)
        if inputs.switching.out_of_service:
            supplied = find_supplied(case, series, self.water_flows)
            self.conditions = supplied.conditions
            for order in supplied.orders:
                for key in (key for key in self.outputs if key.partition(".")[0] == order.device):
                    self.outputs[key] = self.outputs[key] * ~order.during
        self._decisions = Decisions(case, self.conditions)
        self._x = self._decisions.from_setpoints(self.outputs)

    def steps_in(self, seconds: float) -> int:
        """So long in whole steps, and at least one."""
        return max(round(seconds / self.step_s), 1)

    def injection(self, carrier: Carrier) -> Floats:
        """[place, step]"""
        return self._decisions.injection(carrier, self._x)

    def gas_settings(self) -> Settings:
        return told_settings(self._decisions, self._x)

    def sensors(self, tags: Iterable[str]) -> Floats:
        """[tag, step], NaN where not measured."""
        nothing = np.full(self.steps, np.nan)
        values = (measured(self._inputs.snapshot, tag) for tag in tags)
        rows = [nothing if row is None else row[self._begin :] for row in values]
        return np.reshape(rows, (len(rows), self.steps))

    def is_unmeasured(self, tags: Iterable[str]) -> Bools:
        """[tag]: whether the last step has no measurement."""
        return np.asarray(np.isnan(self.sensors(tags)[:, -1]))

    def outputs_measured(self, devices: Iterable[Device]) -> Bools:
        """[step]: whether every output of these devices was measured."""
        tags = (f"{each.id}.{output.quantity}" for each in devices for output in each.outputs())
        flows = (tag for tag in tags if not tag.endswith(".running"))
        return np.asarray(np.isfinite(self.sensors(flows)).all(axis=0))

    def forecast_over_past(self, tag: str) -> float | None:
        """A forecast's first value over the series' last, if it has a forecast and both count."""
        first = self._inputs.snapshot.forecasts.get(tag, [np.nan])[0]
        last = self.conditions.values[tag][-1]
        return float(first / last) if first > 0 and last > 0 else None

    def levels_at_first(self, reservoirs: Iterable[str]) -> Floats:
        """The last cycle's mean pressure or temperature of each zone when the window begins."""
        at, length = self._begin + self._inputs.age, self.case.timing.history_steps + 1
        series = (self._last.levels.get(tag, ()) for tag in reservoirs)
        return np.array([values[at] if at < length == len(values) else np.nan for values in series])

    def last_expected(self, tags: Iterable[str]) -> Floats:
        """What the last plan expected of each tag in its first step; NaN if nothing."""
        predicted = self._inputs.memory.tightening.predicted
        return np.array([predicted[tag][0] if tag in predicted else np.nan for tag in tags])

    def last_believed(self, tags: Sequence[str]) -> Floats:
        """What a recent last cycle took each series to be in its first step; NaN if nothing."""
        carried = self._inputs.memory.forecasts.carried if self._inputs.age <= 1 else Table()
        return Carried(*carried.rows(tags, len(Carried._fields)).T).believed

    def remembered(self, mesh: str, parts: Sequence[str]) -> list[Floats] | None:
        """The parts of the state at the window's start, if the last replay on this mesh left it."""
        keys = [self._key(mesh, 0, part) for part in parts]
        profiles = self._last.profiles
        return [profiles[key] for key in keys] if keys[0] in profiles else None

    def to_remember(self, mesh: str, states: Sequence[Mapping[str, Floats]]) -> dict[str, Floats]:
        """The states at which the next window can begin: this one's start, or a step later."""
        return {
            self._key(mesh, step, part): values
            for step, state in enumerate(states[:2])
            for part, values in state.items()
        }

    def padded(self, values: Floats) -> Floats:
        """[..., step] with NaN for the history before the window."""
        return np.concatenate([np.full((*values.shape[:-1], self._begin), np.nan), values], axis=-1)

    def notices(self) -> Iterator[Notice]:
        if self.coverage < ESTIMATION.warm_coverage:
            text = f"warming up: {self.coverage:.0%} of the history is known"
            text += ", so margins are wider" if self.cold_start else ""
            yield Notice(kind="warming_up", subjects=(), text=text)

    def _key(self, mesh: str, step: int, part: str) -> str:
        """A name that holds only for this mesh at this time."""
        time = self.start + step * self.case.timing.interval
        return f"{crc32(mesh.encode()):08x} {time.isoformat()} {part}"

    def _seen(self) -> Bools:
        """[interval]: whether most of the metered flows are known, on today's topology."""
        snapshot, timing = self._inputs.snapshot, self.case.timing
        tags = [*setpoint_tags(self.case).values(), *(tag for _, tag, _ in self.case.loads())]
        known = [~np.isnan(v) for tag in tags if (v := measured(snapshot, tag)) is not None]
        seen = np.mean(known, axis=0) >= 0.5 if known else np.zeros(timing.history_steps, bool)
        if switched_at := self._inputs.switching.switched_at:
            since = (snapshot.start - switched_at) // timing.interval
            seen[: max(timing.history_steps - max(since, 1), 0)] = False
        return np.asarray(seen)

    def _output(self, key: str, tag: str, planned: float) -> Floats:
        """As measured, or else as commanded then, or else as in the nearest known interval."""
        snapshot, age, total = (
            self._inputs.snapshot,
            self._inputs.age,
            self.case.timing.history_steps,
        )
        values = measured(snapshot, tag)
        if values is not None and not np.isnan(values).any():
            return values
        assumed = np.full(total, np.nan)
        earlier = self._last.outputs.get(key)
        if earlier is not None and len(earlier) == total and age < total:
            assumed[: total - age] = earlier[age:]
        assumed[-1] = snapshot.commanded.get(key, assumed[-1])
        values = assumed if values is None else np.where(np.isnan(values), assumed, values)
        if np.isnan(values).all():
            values = np.full(total, planned)
        self.unmeasured[key] = bridged(values, np.zeros(total))
        return self.unmeasured[key]
