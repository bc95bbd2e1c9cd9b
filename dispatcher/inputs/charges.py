"""How much each store holds now: its charge meter, checked against the flows in and out."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from dispatcher.case.behaviour import STOPPED, Behaviour, Conditions, Order
from dispatcher.case.devices import Storage
from dispatcher.inputs.ages import carried, flows_since, seconds_since
from dispatcher.inputs.meter_parameters import METERS
from dispatcher.memory import ChargeState, Memory
from dispatcher.plan import Notice
from dispatcher.snapshot import Snapshot


@dataclass(frozen=True)
class Charges:
    now: dict[str, float] = field(default_factory=dict)
    """By store."""
    states: dict[str, ChargeState] = field(default_factory=dict)
    """By store, for the next cycle's memory."""
    guessed: list[str] = field(default_factory=list)
    """The tags of those whose charge is not measured."""
    orders: list[Order] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)


def present_charges(
    snapshot: Snapshot, memory: Memory, conditions: Conditions, outputs: Mapping[str, float]
) -> Charges:
    """Each store's last known charge, carried from its own time to now by the flows since."""
    charges = Charges()
    for device in (device for device in snapshot.case.devices if isinstance(device, Storage)):
        store = _StoreMeters(snapshot, memory, device, device.under(conditions), outputs)
        reading = store.reading()
        if reading is None:
            charges.guessed.append(store.tag)
            charges.now[device.id] = store.unmeasured()
            continue
        measured = store.after(reading, store.age_s(reading))
        state = charges.states[device.id] = store.checked(reading, measured)
        charges.now[device.id] = state.expected if state.fault else measured
        if state.fault:
            charges.notices.append(store.notice(state))
        if state.fault == "jump":
            charges.orders.extend(store.within_both(measured, state.expected, conditions))
    return charges


class _StoreMeters:
    """What is known of one store."""

    def __init__(
        self,
        snapshot: Snapshot,
        memory: Memory,
        device: Storage,
        behaviour: Behaviour,
        outputs: Mapping[str, float],
    ) -> None:
        assert behaviour.store
        self._snapshot, self._memory, self._outputs = snapshot, memory, outputs
        self._device, self._behaviour, self._store = device, behaviour, behaviour.store
        self.tag, self._flow_tag = f"{device.id}.charge", f"{device.id}.{device.carrier}"
        self._history = snapshot.history.get(self.tag, np.full(1, np.nan))
        self._since_s = seconds_since(memory, snapshot)

    def reading(self) -> float | None:
        reading = self._snapshot.latest.get(self.tag, self._history[-1])
        return None if np.isnan(reading) else float(reading)

    def age_s(self, reading: float) -> float:
        """Where no age is given, the last interval's mean is as old as that interval's middle."""
        snapshot = self._snapshot
        is_mean = np.isclose(reading, self._history[-1], 1e-12)
        middle_s = snapshot.case.timing.interval_s / 2 + snapshot.elapsed_s
        return snapshot.ages_s.get(self.tag, middle_s if is_mean else 0.0)

    def after(self, charge: float, age_s: float) -> float:
        spans = flows_since(self._snapshot, self._flow_tag, age_s, self._outputs)
        return carried(self._behaviour, charge, *spans)

    def unmeasured(self) -> float:
        """From the last cycle's belief, or else the last in the history, or else the case's."""
        snapshot, planned = self._snapshot, self._memory.solution.charges.get(self.tag)
        timing, known = snapshot.case.timing, np.flatnonzero(~np.isnan(self._history))
        if planned is not None and self._since_s <= timing.history_s:
            return self.after(planned[0], self._since_s)
        if not len(known):
            return self._store.initial if planned is None else float(planned[-1])
        middle_s = (len(self._history) - known[-1] - 0.5) * timing.interval_s + snapshot.elapsed_s
        return self.after(self._history[known[-1]], snapshot.ages_s.get(self.tag, middle_s))

    def checked(self, reading: float, measured: float) -> ChargeState:
        """The reading, carried to now as `measured`, against the last belief and the flows since.

        A reading that repeats is no news, so the flows add up until they show that it is frozen.
        """
        capacity, before = self._store.highest, self._memory.charges.get(self._device.id)
        is_impossible = abs(reading - capacity / 2) > (0.5 + METERS.beyond_range) * capacity
        believed = ChargeState(reading=reading, expected=measured)
        if before is None or self._since_s > METERS.charge_followed_s:
            if not is_impossible:
                return believed
            expected = float(np.clip(self.unmeasured(), self._store.lowest, capacity))
            return ChargeState(reading=reading, expected=expected, fault="dead")

        flows, hours = flows_since(self._snapshot, self._flow_tag, self._since_s, self._outputs)
        # An idle store's meter shows its auxiliaries, which do not add up to a charge.
        flows = flows * (np.abs(flows) > STOPPED * max(self._device.sizes[1:]))
        expected = carried(self._behaviour, before.expected, flows, hours)
        commanded = np.full(len(hours), self._snapshot.commanded.get(self._device.id, np.nan))
        if not np.isnan(commanded).any() and reading != before.reading:
            # The charge and the setpoint together outvote the flow's meter.
            as_told = carried(self._behaviour, before.expected, commanded, hours)
            expected = as_told if self._agree(measured, as_told, before.expected) else expected

        repeats = reading == before.reading
        if self._agree(measured, expected, before.expected):
            return ChargeState(reading=reading, expected=expected) if repeats else believed
        is_frozen = repeats and (flows.any() or before.fault == "dead")
        if is_impossible or is_frozen or abs(reading) < METERS.zero_share * capacity:
            return ChargeState(reading=reading, expected=expected, fault="dead")
        doubted_s = before.doubted_s + self._since_s if before.fault == "jump" else 0.0
        if doubted_s >= METERS.doubted_s:
            return believed
        return ChargeState(reading=reading, expected=expected, fault="jump", doubted_s=doubted_s)

    def _agree(self, measured: float, expected: float, before: float) -> bool:
        accuracy = self._snapshot.tuning.sensors.meter_share * self._store.highest
        allowed = METERS.sigmas * accuracy + METERS.charge_flow_share * abs(expected - before)
        return abs(measured - expected) <= allowed

    def within_both(self, one: float, other: float, conditions: Conditions) -> Iterator[Order]:
        """For this interval, only flows that the store could keep up from either charge."""
        discharging, charging = self._behaviour.decisions
        grid, store = conditions.grid, self._store
        hours, first = grid.hours[0] * grid.fraction[0], np.arange(grid.steps) == 0
        out = max(min(one, other) - store.lowest, 0.0) / hours / -discharging.stored_per_h
        into = max(store.highest - max(one, other), 0.0) / hours / charging.stored_per_h
        yield Order(self._device.id, store.carrier, "at_most", out, first)
        yield Order(self._device.id, store.carrier, "at_least", -into, first)

    def notice(self, state: ChargeState) -> Notice:
        unit = "kg" if self._store.carrier == "gas" else "MWh"
        return Notice(
            kind="outlier",
            subjects=(self.tag,),
            text=f"reads {state.reading:.4g} {unit}, but the flows in and out leave "
            f"{state.expected:.4g} {unit}, which is used instead",
            value=state.reading,
            estimate=state.expected,
            unit=unit,
        )
