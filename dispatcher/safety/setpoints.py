"""The guard's checks of each unit by itself: range, orders, ramps, polygon and charge."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import ConvexHull

from dispatcher.arrays import Bools, Floats
from dispatcher.case import ExtractionChp, GridConnection, HeatPlant, SheddableLoad
from dispatcher.case.devices import Device, Renewable, Storage
from dispatcher.case.devices.base import Scheduled
from dispatcher.case.pressures import HeldPressure
from dispatcher.safety.charge import beyond_charge
from dispatcher.safety.reading import Nameplate, Reading, nameplate

_ROUNDING = 1e-6
"""Of a setpoint's size."""
_POLYGON_MW = 0.01
_IDLE = 0.02
"""Of an output: less is a meter's noise."""
_ALL_THERE_IS = 2e-3
"""Of what is available, or of 1 MW: leaving less than this is not curtailing."""


def unit_faults(reading: Reading, device: Device) -> Iterator[str]:
    if isinstance(device, HeldPressure):
        yield from _pressure_faults(reading, device)
        return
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
        wrong = _as_far_as_it_holds(reading, beyond_charge(reading, device))
        yield from in_words(wrong, f"{device.id} runs over or dry")
    if isinstance(device, Renewable):
        yield from in_words(_not_held_back(reading, device), f"{device.id} is not told to curtail")


def _pressure_faults(reading: Reading, held: HeldPressure) -> Iterator[str]:
    """It never leaves its range, not even for an order. A cap wins over a fixed value."""
    key = f"{held.id}.pressure"
    values, slack = reading.setpoint(key), _ROUNDING * held.max_mpa
    outside = (values < held.min_mpa - slack) | (values > held.max_mpa + slack)
    yield from in_words(outside, f"{key} is outside its range")
    cap, fixed = np.full(reading.steps, held.max_mpa), values.copy()
    for order, during in reading.orders(held):
        if order.action == "derate":
            cap[during] = np.minimum(cap[during], max(order.value or 0.0, held.min_mpa))
        elif order.action == "fix":
            fixed[during] = order.value
    wrong = np.abs(values - np.clip(fixed, held.min_mpa, cap)) > slack
    yield from in_words(wrong & ~outside, f"{key} disobeys an order")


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
        is_passing = self._is_passing() & (self._values >= -self._slack) & (self._values <= least)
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
        has_forecast_limit = isinstance(self._device, GridConnection | Renewable | SheddableLoad)
        if has_forecast_limit and reading.plan.quality == "fallback":
            # What is available may be less than is fixed, and a fallback does not say how much.
            return np.asarray(wrong)
        if isinstance(self._device, GridConnection):
            most = np.fmin(most, reading.expected(f"{self._key}.max_import").clip(0))
            least = np.fmax(least, -reading.expected(f"{self._key}.max_export").clip(0))
        fixed = np.full(reading.steps, np.nan)
        for order, during in self._orders:
            if order.action == "fix":
                fixed[during] = order.value
        now, hours = reading.output_now(self._key), np.cumsum(reading.hours)
        if np.isfinite(now):
            down, up = hours * (plate.down_per_h or np.inf), hours * (plate.up_per_h or np.inf)
            fixed = np.clip(fixed, now - down, now + up)
        fixed = np.minimum(np.clip(fixed, np.maximum(least, -self._cap(0.0)), most), self._cap())
        wrong |= (np.abs(values - fixed) > self._slack) & ~self._is_in_passage()
        return np.asarray(wrong & ~(self._is_zero & self._may_stop))

    def too_fast(self) -> Bools:
        """Where a range, an order or a stop leaves no choice, it wins over the ramp."""
        values, plate, reading, slack = self._values, self._plate, self._reading, self._slack
        moves = np.diff(values, prepend=reading.output_now(self._key))
        rises = moves > reading.hours * (plate.up_per_h or np.inf) + slack
        falls = -moves > reading.hours * (plate.down_per_h or np.inf) + slack
        if not (rises.any() or falls.any()):
            return self._starts_too_fast()
        is_forced = self._is_zero & (self._may_stop | self._may_pass())
        if reading.is_not_following(self._key) and not isinstance(self._device, HeatPlant):
            is_forced |= self._may_jump_to_bound(moves)
        for order, during in self._orders:
            is_forced |= during & (order.action == "fix")
        rises &= values > plate.least + slack
        if isinstance(self._device, ExtractionChp) and self._device.committable:
            # It begins at the corner of least power, with whatever heat that has.
            entry = min(self._device.corners_mw)[self._key != self._device.id]
            rises &= (values - moves > _IDLE * entry) | (moves > entry + slack)
        falls &= values < np.minimum(plate.most, self._cap()) - slack
        falls &= ~self._is_in_passage()
        # Whatever it was last told, a unit that has stopped by itself comes from zero.
        falls[0] &= not reading.is_named(self._device, "dipped", "tripped")
        return np.asarray((rises | falls) & ~is_forced | self._starts_too_fast())

    def _before(self) -> Floats:
        """[step]: the value from which each is reached."""
        return np.append(self._reading.output_now(self._key), self._values[:-1])

    def _starts_too_fast(self) -> Bools:
        """From below its minimum, a unit rises by no more than its start ramp."""
        ramp_per_h = getattr(self._device, "start_ramp_mw_per_h", None)
        if ramp_per_h is None or self._key != self._device.id:
            return np.zeros(self._reading.steps, dtype=bool)
        before = self._before()
        most = before.clip(0) + ramp_per_h * self._reading.hours + self._slack
        return np.asarray((before < self._plate.least - self._slack) & (self._values > most))

    def _may_jump_to_bound(self, moves: Floats) -> Bools:
        """A unit that does not follow is bounded where it was seen, and goes there at once: after a
        stop or an order, or now by as much as the plan declares."""
        reading, plate = self._reading, self._plate
        may_jump = self._before() <= max(plate.least, _IDLE * plate.most) + self._slack
        may_jump[1:] |= self._is_in_passage()[:-1]
        for _, during in reading.orders(self._device):
            may_jump[1:] |= during[:-1]
        ramp_per_h = plate.up_per_h if moves[0] > 0 else plate.down_per_h
        declared = reading.declared(f"{self._key}.ramp", "max" if moves[0] > 0 else "min")[0]
        allowed = reading.hours[0] * (ramp_per_h or np.inf) + declared + self._slack
        # A plan declares the ramps of main setpoints alone.
        may_jump[0] |= abs(moves[0]) <= allowed or self._key != self._device.id
        return np.asarray(may_jump)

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

    def _is_in_passage(self) -> Bools:
        """Whether a start or stop ramp may be what holds it so low."""
        highest = self._plate.least + self._passage_mw() + self._slack
        return np.asarray(self._may_pass() & (self._values <= highest))

    def _is_passing(self) -> Bools:
        """Whether it is rising from zero or falling to it, if it is below its minimum."""
        may_pass = self._may_pass()
        if not may_pass.any() or self._key != self._device.id:
            return may_pass
        stays_or_falls = self._values <= self._before().clip(0)
        stays_or_rises = np.append(self._values[1:] >= self._values[:-1], False)
        return np.asarray(may_pass & ~(stays_or_falls & stays_or_rises))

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


def _not_held_back(reading: Reading, plant: Renewable) -> Bools:
    """A plant that is not told to curtail gives all there is, whatever its setpoint's value."""
    curtailed = reading.plan.setpoints[plant.id].curtailed
    if curtailed is None:
        return np.zeros(reading.steps, dtype=bool)
    must = np.zeros(reading.steps, dtype=bool)
    if reading.plan.quality != "fallback":
        available = reading.expected(f"{plant.id}.available")
        must = available - reading.setpoint(plant.id) > _ALL_THERE_IS * np.maximum(available, 1.0)
    for _, during in reading.orders(plant):
        must |= during
    return np.asarray(must & ~np.array(curtailed[: reading.steps]))


def _outside_polygon(reading: Reading, plant: ExtractionChp) -> Bools:
    """A running plant keeps a·(power, heat) + b ≤ 0 for each edge of its corners' convex hull."""
    power, heat = reading.setpoint(plant.id), reading.setpoint(f"{plant.id}.heat")
    edges = ConvexHull(plant.corners_mw).equations
    outside_mw = (edges @ [power, heat, np.ones(reading.steps)]).max(axis=0)
    is_running = (power >= min(p for p, _ in plant.corners_mw) - _POLYGON_MW) | (heat > _POLYGON_MW)
    is_off = np.hypot(power, heat) <= _POLYGON_MW
    declared_mw = reading.declared(f"{plant.id}.region", "max")
    wrong = is_running & ~is_off & (outside_mw > declared_mw + _POLYGON_MW)
    return _as_far_as_it_holds(reading, wrong)


def _as_far_as_it_holds(reading: Reading, wrong: Bools) -> Bools:
    """A fallback is made anew for every interval, and vouches for its first step alone."""
    return wrong[:1] if reading.plan.quality == "fallback" else wrong
