"""The guard's checks of a committable unit's schedule.

That its outputs agree with the schedule is part of their range, through `Reading.stopped`.
"""

from collections.abc import Iterator

import numpy as np

from dispatcher.arrays import Bools, Floats
from dispatcher.case.devices.base import Scheduled
from dispatcher.safety.reading import Reading, nameplate
from dispatcher.safety.setpoints import in_words

_ROUNDING_H = 1e-4
_NOISE = 0.01
"""Of an interval, or of a unit's maximum."""
_READ_BACK = 0.05
"""Of its maximum: how far above its last setpoint a unit may be measured and still stop."""


def schedule_faults(reading: Reading, unit: Scheduled) -> Iterator[str]:
    key = f"{unit.id}.running"
    values = reading.setpoint(key)
    yield from in_words((values != 0) & (values != 1), f"{key} is neither 0 nor 1")
    on, off_by_order = values > 0.5, reading.ordered_off(unit)
    on_by_order = np.zeros(reading.steps, dtype=bool)
    for order, during in reading.orders(unit):
        on_by_order |= during & (order.action == "fix") & bool(order.value)
    is_unfit = reading.is_named(unit, "tripped", "not_following", "cut_off", "failed_start")
    disobeys = np.where(on, off_by_order, on_by_order & ~off_by_order & (not is_unfit))
    yield from in_words(disobeys, f"{key} disobeys an order")
    if not is_unfit:
        is_early = _early_switches(reading, unit, on)
        yield from in_words(is_early & ~on & ~off_by_order, f"{unit.id} stops before min_up_h")
        yield from in_words(is_early & on & ~on_by_order, f"{unit.id} starts before min_down_h")
    if not (on[0] or is_unfit or reading.orders(unit) or _is_low_enough_to_stop(reading, unit)):
        yield f"{unit.id} stops from too high in step 0"


def _is_low_enough_to_stop(reading: Reading, unit: Scheduled) -> bool:
    """A unit stops from no more than its minimum or one interval's ramp."""
    plate = nameplate(unit, unit.outputs()[0].quantity)
    ramp_mw = (plate.down_per_h or np.inf) * reading.plan.step_s / 3600
    return not reading.output_now(unit.id) > max(plate.least, ramp_mw) + _READ_BACK * plate.most


def _early_switches(reading: Reading, unit: Scheduled, on: Bools) -> Bools:
    """[step]: whether a start or stop ends a rest or a run that is certainly too short."""
    is_on, hours = _present_state(reading, unit) or (bool(on[0]), np.inf)
    is_early = np.zeros(reading.steps, dtype=bool)
    for step, step_h in enumerate(reading.hours):
        if on[step] != is_on:
            is_early[step] = hours < (unit.min_up_h if is_on else unit.min_down_h) - _ROUNDING_H
            is_on, hours = not is_on, 0.0
        hours += step_h
    return is_early


def _present_state(reading: Reading, unit: Scheduled) -> tuple[bool, float] | None:
    """Whether it is on, and for how many hours at the most; None if no measurement tells."""
    snapshot, tags = reading.snapshot, (f"{unit.id}.running", reading.tags[unit.id])
    nothing = np.full(snapshot.case.timing.history_steps, np.nan)
    flag, output = (
        np.append(snapshot.history.get(tag, nothing), snapshot.latest.get(tag, np.nan))
        for tag in tags
    )
    on, off = _certainly(unit, flag, np.abs(output))
    is_starting = off[-1] and snapshot.commanded.get(tags[0], 0.0) > 0.5
    if is_starting or reading.is_named(unit, "outlier") or not (on[-1] or off[-1]):
        return None
    others = np.flatnonzero((off if on[-1] else on)[:-1])
    # One interval more, since a tag that is sampled once an interval shows a change that late.
    intervals = len(nothing) - others[-1] if len(others) else np.inf
    return bool(on[-1]), (intervals * reading.plan.step_s + snapshot.elapsed_s) / 3600


def _certainly(unit: Scheduled, flag: Floats, output: Floats) -> tuple[Bools, Bools]:
    """Where these readings leave no doubt that it is on, and where that it is off."""
    plate = nameplate(unit, unit.outputs()[0].quantity)
    is_zero = output <= _NOISE * plate.least
    is_giving = output > max(plate.least, 5 * _NOISE * (plate.most - min(plate.least, 0)))
    on = (flag > 1 - _NOISE) | (np.isnan(flag) & is_giving)
    off = np.where(np.isnan(flag), is_zero & (plate.least > 0), flag < _NOISE)
    return on, off & ~(output > _NOISE * max(plate.least, plate.most))
