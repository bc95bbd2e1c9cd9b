"""The guard's checks of each unit by itself: range, orders, ramps, polygon and charge."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import ConvexHull

from dispatcher.arrays import Bools, Floats
from dispatcher.case import ExtractionChp, GridConnection, HeatPlant, SheddableLoad
from dispatcher.case.devices import Device, Renewable, Storage
from dispatcher.case.devices.base import Scheduled
from dispatcher.safety.reading import Nameplate, Reading, nameplate

_ROUNDING = 1e-6
"""Of a setpoint's size."""
_POLYGON_MW = 0.01
_IDLE = 0.02
"""Of an output: less is a meter's noise."""
_CHARGE = 2e-3
"""Of the capacity."""


def unit_faults(reading: Reading, device: Device) -> Iterator[str]:
    for rank, output in enumerate(device.outputs()):
        key = f"{device.id}.{output.quantity}" if rank else device.id
        check = _SetpointCheck(reading, device, key, nameplate(device, output.quantity))
        yield from in_words(check.outside_range(), f"{key} is outside its range")
        yield from in_words(check.against_orders(), f"{key} disobeys an order")
        yield from in_words(check.too_fast(), f"{key} is outside its ramp")
    if isinstance(device, ExtractionChp):
        yield from in_words(
            _outside_polygon(reading, device), f"{device.id} is outside its polygon"
        )
    if isinstance(device, Storage):
        yield from in_words(_beyond_charge(reading, device), f"{device.id} runs over or dry")


def in_words(wrong: Bools, fault: str) -> Iterator[str]:
    if wrong.any():
        yield f"{fault} in step {int(wrong.argmax())}"


class _SetpointCheck:
    """Each check gives the steps [step] that fail it."""

    def __init__(self, reading: Reading, device: Device, key: str, plate: Nameplate) -> None:
        self._reading, self._device, self._key, self._plate = reading, device, key, plate
        self._values = reading.setpoint(key)
        self._slack = _ROUNDING * (1 + np.abs(self._values).max())
        self._must_stop, self._may_stop = reading.stopped(device)
        self._is_zero = np.abs(self._values) <= self._slack
        self._orders = [pair for pair in reading.orders(device) if pair[0].device == key]

    def outside_range(self) -> Bools:
        least, most = self._range()
        is_inside = (self._values >= least - self._slack) & (self._values <= most + self._slack)
        is_passing = self._may_pass() & (self._values >= -self._slack) & (self._values <= least)
        is_running = ~self._must_stop & (is_inside | is_passing)
        return np.asarray(~(is_running | (self._may_stop & self._is_zero)))

    def against_orders(self) -> Bools:
        """A cap holds at once. A fixed value is approached at the full ramp."""
        if not self._orders:
            return np.zeros(self._reading.steps, dtype=bool)
        values, plate, reading = self._values, self._plate, self._reading
        least, most = self._range()
        size = np.abs(values) if isinstance(self._device, Storage | GridConnection) else values
        wrong = size > self._cap() + self._slack
        is_nomination = self._device.self_acting and not isinstance(self._device, HeatPlant)
        if is_nomination or reading.is_named(self._device, "not_following"):
            return np.asarray(wrong & ~self._is_zero)
        fixed = np.full(reading.steps, np.nan)
        for order, during in self._orders:
            if order.action == "fix":
                fixed[during] = order.value
        now, hours = reading.output_now(self._key), np.cumsum(reading.hours)
        if np.isfinite(now):
            down, up = hours * (plate.down_per_h or np.inf), hours * (plate.up_per_h or np.inf)
            fixed = np.clip(fixed, now - down, now + up)
        fixed = np.minimum(np.clip(fixed, np.maximum(least, -self._cap(0.0)), most), self._cap())
        wrong |= (np.abs(values - fixed) > self._slack) & ~self._may_pass()
        return np.asarray(wrong & ~(self._is_zero & self._may_stop))

    def too_fast(self) -> Bools:
        """Where a range, an order or a stop leaves no choice, it wins over the ramp."""
        values, plate, reading, slack = self._values, self._plate, self._reading, self._slack
        moves = np.diff(values, prepend=reading.output_now(self._key))
        rises = moves > reading.hours * (plate.up_per_h or np.inf) + slack
        falls = -moves > reading.hours * (plate.down_per_h or np.inf) + slack
        if not (rises.any() or falls.any()):
            return np.zeros(reading.steps, dtype=bool)
        is_forced = self._is_zero & (self._may_stop | self._may_pass())
        is_forced |= reading.is_named(self._device, "not_following")
        for order, during in self._orders:
            is_forced |= during & (order.action == "fix")
        rises &= values > plate.least + slack
        if isinstance(self._device, ExtractionChp) and self._device.committable:
            # It begins at the corner of least power, with whatever heat that has.
            entry = min(self._device.corners_mw)[self._key != self._device.id]
            rises &= (values - moves > _IDLE * entry) | (moves > entry + slack)
        falls &= values < np.minimum(plate.most, self._cap()) - slack
        falls &= ~(self._may_pass() & (values <= plate.least + self._passage_mw() + slack))
        return np.asarray((rises | falls) & ~is_forced)

    def _range(self) -> tuple[Floats, Floats]:
        reading, device = self._reading, self._device
        least = np.full(reading.steps, self._plate.least)
        most = np.full(reading.steps, self._plate.most)
        if isinstance(device, GridConnection):
            imports, exports = (f"{device.id}.{way}" for way in ("max_import", "max_export"))
            most = np.minimum(most, reading.limit(imports))
            least = np.maximum(least, -reading.limit(exports))
        elif isinstance(device, Renewable | SheddableLoad) and reading.plan.quality != "fallback":
            series = "available" if isinstance(device, Renewable) else "demand"
            most = np.minimum(most, reading.expected(f"{device.id}.{series}").clip(0))
        return least, most

    def _cap(self, at_least: float | None = None) -> Floats:
        """The lowest `derate` in each step. None can take a running unit below its minimum."""
        is_two_way = isinstance(self._device, Storage | GridConnection)
        floor = 0.0 if is_two_way else self._plate.least
        cap = np.full(self._reading.steps, np.inf)
        if at_least is None or is_two_way:
            for order, during in self._orders:
                if order.action == "derate":
                    cap[during] = np.minimum(cap[during], max(order.value or 0.0, floor))
        return cap

    def _passage_mw(self) -> float:
        """How far it can move in a step between zero and its minimum."""
        if not isinstance(self._device, Scheduled):
            return 0.0
        ramps = self._device.start_ramp_mw_per_h, self._device.stop_ramp_mw_per_h
        return max(ramp or 0.0 for ramp in ramps) * self._reading.plan.step_s / 3600

    def _may_pass(self) -> Bools:
        """Whether it may be on its way between zero and its minimum."""
        device, reading = self._device, self._reading
        if not isinstance(device, Scheduled) or (
            device.start_ramp_mw_per_h is None and device.stop_ramp_mw_per_h is None
        ):
            return np.zeros(reading.steps, dtype=bool)
        least = nameplate(device, device.outputs()[0].quantity).least
        was_off = np.logical_or.accumulate(self._may_stop) | (reading.output_now(device.id) < least)
        will_stop = np.logical_or.accumulate(self._may_stop[::-1])[::-1]
        will_stop |= reading.steps < reading.snapshot.case.timing.horizon_steps
        starting = was_off & (device.start_ramp_mw_per_h is not None)
        return np.asarray(starting | (will_stop & (device.stop_ramp_mw_per_h is not None)))


def _outside_polygon(reading: Reading, plant: ExtractionChp) -> Bools:
    """A running plant keeps a·(power, heat) + b ≤ 0 for each edge of its corners' convex hull."""
    power, heat = reading.setpoint(plant.id), reading.setpoint(f"{plant.id}.heat")
    edges = ConvexHull(plant.corners_mw).equations
    outside_mw = (edges @ [power, heat, np.ones(reading.steps)]).max(axis=0)
    is_running = (power >= min(p for p, _ in plant.corners_mw) - _POLYGON_MW) | (heat > _POLYGON_MW)
    is_off = np.hypot(power, heat) <= _POLYGON_MW
    wrong = (
        is_running & ~is_off & (outside_mw > reading.declared(f"{plant.id}.region") + _POLYGON_MW)
    )
    return _as_far_as_it_holds(reading, wrong)


def _beyond_charge(reading: Reading, store: Storage) -> Bools:
    """eₜ = (1 − loss)^Δt·eₜ₋₁ + Δt·(η·charging − discharging/η) is never driven out of its band."""
    capacity, flow, tag = store.sizes[0], reading.setpoint(store.id), f"{store.id}.charge"
    gains = _gain_per_h(store, flow) * reading.hours
    lowest, highest = _charge_now(reading, store, gains[0])
    wrong, declared = np.zeros(reading.steps, dtype=bool), reading.declared(tag)
    for step, (gain, hours) in enumerate(zip(gains, reading.hours, strict=True)):
        lowest, highest = (e * (1 - store.loss_per_h) ** hours + gain for e in (lowest, highest))
        beyond = lowest - capacity if gain > 0 else store.min_level * capacity - highest
        wrong[step] = min(beyond, abs(gain)) > _CHARGE * capacity + declared[step]
    return _as_far_as_it_holds(reading, wrong)


def _gain_per_h(store: Storage, flow: Floats) -> Floats:
    gain = np.where(flow > 0, -flow / store.discharge_efficiency, -flow * store.charge_efficiency)
    return gain * (3600 if store.carrier == "gas" else 1)


def _charge_now(reading: Reading, store: Storage, first_gain: float) -> tuple[float, float]:
    """The least and the most that it may hold, after the flows since its charge was measured."""
    snapshot, tag, flow_tag = reading.snapshot, f"{store.id}.charge", reading.tags[store.id]
    if tag in reading.stand_ins:
        return reading.stand_ins[tag], reading.stand_ins[tag]
    last = snapshot.history[tag][-1] if tag in snapshot.history else np.nan
    charge, step_s = snapshot.latest.get(tag, last), reading.plan.step_s
    is_mean = np.isclose(charge, last, rtol=1e-12)
    age_s = snapshot.ages_s.get(tag, is_mean * (step_s / 2 + snapshot.elapsed_s))
    meters = snapshot.memory.meters if snapshot.memory else None
    was_outvoted = flow_tag in reading.outvoted or (meters and flow_tag in meters.replaced)
    if np.isnan(charge) or (was_outvoted and age_s):
        kept = (1 - store.loss_per_h) ** reading.hours[0]
        charge = (reading.expected(tag)[0] - first_gain) / kept
        return charge, charge

    now = np.nan_to_num(reading.output_now(store.id))
    past = snapshot.history.get(flow_tag, np.full(snapshot.case.timing.history_steps, now))
    gains = _gain_per_h(store, np.append(np.where(np.isnan(past), now, past), [now, now]))
    ends_s = np.append(step_s * np.arange(len(past))[::-1] + snapshot.elapsed_s, 0.0)
    hours = np.clip(age_s - ends_s, 0.0, [*[step_s] * len(past), snapshot.elapsed_s]) / 3600
    capacity, ends = store.sizes[0], np.array([charge, charge])
    for span in np.flatnonzero(hours):
        # A flow that is sampled once an interval shows in the history an interval late.
        gained = np.sort(gains[span : span + 2]) * hours[span]
        kept = ends * (1 - store.loss_per_h) ** hours[span]
        band = np.minimum(kept, store.min_level * capacity), np.maximum(kept, capacity)
        ends = np.clip(kept + gained, *band)
    return ends[0], ends[1]


def _as_far_as_it_holds(reading: Reading, wrong: Bools) -> Bools:
    """A fallback is made anew for every interval, and vouches for its first step alone."""
    return wrong[:1] if reading.plan.quality == "fallback" else wrong
