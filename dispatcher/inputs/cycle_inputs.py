"""What a snapshot means for the devices: their conditions, their orders and where they stand."""

from collections.abc import Iterator, Mapping
from datetime import timedelta

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.case.tags import setpoint_tags
from dispatcher.inputs.forecasts import fill_series, measured
from dispatcher.inputs.health import STOPPED, health_notices, health_orders, judge_devices
from dispatcher.inputs.switching import as_operated
from dispatcher.memory import Memory
from dispatcher.optimize.constraints.devices import stores
from dispatcher.optimize.fleet import Fleet
from dispatcher.optimize.ranges import Order
from dispatcher.optimize.reach import serve, water_flows
from dispatcher.plan import Notice, Violation
from dispatcher.snapshot import Snapshot


def _usable(snapshot: Snapshot) -> Memory | None:
    """The memory, or what outlasts a change of interval or a clock that went back."""
    memory, step_s = snapshot.memory, snapshot.case.timing.interval_s
    if memory is None or (memory.step_s == step_s and memory.start <= snapshot.start):
        return memory
    lasting = {
        name: getattr(memory, name)
        for name in ("health", "parameters", "variances", "out_of_service")
    }
    return Memory(start=snapshot.start, step_s=step_s, **lasting)


class Outlook:
    """The part of a cycle that needs no estimate and no solver, which the guard shares."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot, timing = snapshot, snapshot.case.timing
        self.case, self._bypassed = as_operated(snapshot)
        self.memory = memory = _usable(snapshot)
        self.age = memory.steps_until(snapshot.start) if memory else 0
        """How many steps ago the memory was made."""
        self.tags = setpoint_tags(self.case)

        self.series = fill_series(snapshot, memory)
        self.metered = frozenset(
            snapshot.history.keys() | snapshot.forecasts.keys() | snapshot.latest.keys()
        )
        self.flows = water_flows(self.case, self.series.future, self.metered)
        self.served = serve(self.case, self.series.future, self.flows)
        self.health = judge_devices(snapshot, memory, self.served.conditions)
        self.orders = (
            *self.served.orders,
            *health_orders(self.health, self.tags, timing.horizon_steps),
            *self._controls(),
        )
        remaining = 1 - snapshot.elapsed_s / timing.interval_s
        controlled = {control.device for control in snapshot.controls}
        stuck = {
            k: h.output
            for k, h in self.health.items()
            if h.state == "not_following" and k not in controlled
        }
        self.fleet = Fleet(
            self.case, self.served.conditions, self.orders, self._origins(), (), remaining, stuck
        )
        self._guessed: list[str] = []
        self.charges = dict(self._charges())

    def _controls(self) -> Iterator[Order]:
        snapshot, timing = self.snapshot, self.case.timing
        ends_s = timing.interval_s * np.arange(1, timing.horizon_steps + 1)
        starts_s = np.maximum(ends_s - timing.interval_s, snapshot.elapsed_s)
        for control in (control for control in snapshot.controls if control.device in self.tags):
            first, last = (
                (time - snapshot.start) / timedelta(seconds=1) if time else default
                for time, default in ((control.start, -np.inf), (control.end, np.inf))
            )
            device, _, quantity = self.tags[control.device].partition(".")
            yield Order(
                device,
                quantity,
                control.action,
                control.value or 0.0,
                (ends_s > first) & (starts_s < last),
            )

    def _origins(self) -> dict[str, float]:
        """Each output now: as measured, or else as commanded, or else as in the last interval."""
        snapshot = self.snapshot
        last = {
            key: snapshot.history[tag][-1]
            for key, tag in self.tags.items()
            if tag in snapshot.history
        }
        now = {
            key: snapshot.latest[tag] for key, tag in self.tags.items() if tag in snapshot.latest
        }
        return last | snapshot.commanded | now

    def _charges(self) -> Iterator[tuple[str, float]]:
        snapshot, fleet = self.snapshot, self.fleet
        for unit, store in stores(fleet):
            tag = f"{unit.id}.charge"
            gains = [decision.stored_per_h for decision in unit.behaviour.decisions]
            per_s = np.nan_to_num(fleet.origins[unit.series]) @ gains / 3600
            history = measured(snapshot, tag)
            if history is not None and not np.isnan(history[-1]):
                charge = snapshot.latest.get(tag, history[-1])
                # A newest value that is the last interval's mean is half an interval old.
                is_mean = tag in snapshot.history and np.isclose(
                    charge, snapshot.history[tag][-1], rtol=1e-12
                )
                age_s = is_mean * (fleet.conditions.step_s / 2 + snapshot.elapsed_s)
            elif self.memory and (planned := self.memory.predicted.get(tag)) is not None:
                self._guessed.append(tag)
                charge = planned[min(self.age, len(planned) - 1)]
                age_s = snapshot.elapsed_s - self.memory.elapsed_s * (self.age == 0)
            else:
                self._guessed.append(tag)
                charge, age_s = (
                    store.initial if history is None else history[~np.isnan(history)][-1],
                    0.0,
                )
            yield unit.id, float(charge + per_s * age_s)

    def shifted(self, series: Mapping[str, Floats], age: int) -> dict[str, Floats]:
        """Series from so many steps ago, moved on to now; their last values fill the end."""
        steps = np.arange(self.fleet.steps) + age
        return {key: values[np.minimum(steps, len(values) - 1)] for key, values in series.items()}

    def notices(self) -> Iterator[Notice]:
        silent = [tag for tag in self.tags.values() if tag not in self.snapshot.latest]
        yield from self.series.notices
        if silent or self._guessed:
            text = "not measured now, so taken to be as planned"
            yield Notice(kind="estimated", subjects=(*silent, *self._guessed), text=text)
        yield from self.served.notices
        if self._bypassed:
            text = "bypassed, or working against another station; taken as out of service"
            yield Notice(kind="cut_off", subjects=self._bypassed, text=text)
        yield from health_notices(self.health)

    def charge_violations(self) -> Iterator[Violation]:
        """Stores that are outside their band now, whether or not the plan recovers."""
        for unit, store in stores(self.fleet):
            charge = self.charges[unit.id]
            if (
                amount := max(store.lowest - charge, charge - store.highest)
            ) > 0.01 * store.highest:
                yield Violation(
                    limit=f"{unit.id}.charge",
                    network="device",
                    side="min" if charge < store.lowest else "max",
                    amount=amount,
                    unit="kg" if store.carrier == "gas" else "MWh",
                )

    def ramp_violations(self) -> Iterator[Violation]:
        """Units so far outside their range, or over their cap, that one ramp does not reach it."""
        fleet = self.fleet
        ordered = {
            order.device for order in self.orders if order.during[0] and order.action == "fix"
        }
        for unit in (unit for unit in fleet.units if unit.running[0] and unit.id not in ordered):
            series = unit.series[0]
            origin, share = fleet.origins[series], fleet.acting[0]
            rise = fleet.lower[series, 0] - origin - share * fleet.ramp_up[series, 0]
            fall = origin - fleet.upper[series, 0] - share * fleet.ramp_down[series, 0]
            is_starting = origin < STOPPED * fleet.nominal_upper[series, 0]
            if max(rise, fall) > 1e-6 and not is_starting:
                is_gas = fleet.decisions[series].quantity == "gas"
                yield Violation(
                    limit=f"{unit.id}.ramp",
                    network="device",
                    side="max" if rise > fall else "min",
                    amount=max(rise, fall),
                    unit="kg/s" if is_gas else "MW",
                )
