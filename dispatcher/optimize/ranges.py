"""Where each decision may lie (eqs. 37 and 38), given schedules, orders and the present output.

The result always admits a path. Where a bound and a ramp cannot both hold, the bound wins and the
ramp widens by just enough.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from dispatcher.arrays import Bools, Floats
from dispatcher.case.behaviour import Behaviour, Conditions, Schedule

_TINY = 1e-7


@dataclass(frozen=True)
class Order:
    """A restriction on one of a device's setpoints in some steps."""

    device: str
    quantity: str
    action: Literal["out", "derate", "fix"]
    value: float
    during: Bools


def device_bounds(
    behaviour: Behaviour,
    conditions: Conditions,
    orders: Sequence[Order],
    origins: Floats,
    remaining: float,
) -> tuple[Floats, Floats, Bools]:
    """Lower and upper bounds [decision, step], and the steps in which the unit runs normally.

    `origins` [decision] are the present values, NaN where unknown. `remaining` is the share of
    the first step that is left to ramp in.
    """
    decisions, steps = behaviour.decisions, conditions.steps
    lower, upper = np.empty((2, len(decisions), steps))
    for row, decision in enumerate(decisions):
        lower[row], upper[row] = decision.lower, decision.upper
    schedule = behaviour.schedule or Schedule(np.ones(steps), None, None)
    on = schedule.on > 0
    if on.all() and not orders and schedule.start_ramp_per_h is None:
        return np.minimum(lower, upper), upper, on
    minimum = float(lower[0].min())

    hours: np.ndarray = conditions.step_h * (np.arange(steps) + remaining)
    # Each order narrows what is left: caps come first, and of two fixes the later one wins.
    for order in [
        *(o for o in orders if o.action != "fix"),
        *(o for o in reversed(orders) if o.action == "fix"),
    ]:
        is_main = order.quantity == decisions[0].quantity
        # A unit can only obey a cap below its minimum, or an order for zero, by stopping.
        stops = order.value < minimum if order.action == "derate" else order.value == 0 < minimum
        if order.action == "out" or (is_main and stops):
            on = on & ~order.during
            continue
        for row, decision in enumerate(decisions):
            if decision.quantity == order.quantity:
                value: float | Floats = order.value * (
                    decision.sign if order.action == "fix" else 1
                )
                if order.action == "fix" and np.isfinite(origins[row]):
                    down, up = hours * decision.ramp_down_per_h, hours * decision.ramp_up_per_h
                    value = np.clip(value, origins[row] - down, origins[row] + up)
                allowed = np.clip(value, lower[row], upper[row])
                upper[row] = np.where(order.during, allowed, upper[row])
                if order.action == "fix":
                    lower[row] = np.where(order.during, allowed, lower[row])

    cap = np.minimum(
        _passage(on, schedule.start_ramp_per_h, hours, minimum, origins[0]),
        _passage(
            on[::-1],
            schedule.stop_ramp_per_h,
            hours - hours[0] + conditions.step_h,
            minimum,
            np.nan,
        )[::-1],
    )
    running = on & (cap >= minimum)
    upper[0] = np.minimum(upper[0], cap)
    lower[0] = np.minimum(lower[0], upper[0])
    stopped = np.tile(~running, (len(decisions), 1))
    stopped[0] = ~on
    lower[stopped] = upper[stopped] = 0.0
    return lower, upper, running


def _passage(
    on: Bools, ramp_per_h: float | None, hours: Floats, minimum: float, origin: float
) -> Floats:
    """The cap [step] on a unit that climbs from zero to its minimum whenever it is switched on."""
    cap = np.full(len(on), np.inf)
    if ramp_per_h is None:
        return cap
    level = max(origin, 0.0) if origin < minimum else np.inf
    for step, (is_on, step_h) in enumerate(zip(on, np.diff(hours, prepend=0), strict=True)):
        if not is_on:
            level = 0.0
        else:
            cap[step] = level + ramp_per_h * step_h
            level = cap[step] if cap[step] < minimum else np.inf
    return cap


def reconcile(
    lower: Floats, upper: Floats, rise: Floats, fall: Floats, origins: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Bounds and ramps [series, step] that admit a path from `origins` [series] (NaN: any).

    The ramp into the first step becomes part of its bounds.
    """
    low, high, rise, fall = (values.T.copy() for values in (lower, upper, rise, fall))
    before_low = np.where(np.isnan(origins), -np.inf, origins)
    before_high = np.where(np.isnan(origins), np.inf, origins)
    for least, most, up, down in zip(low, high, rise, fall, strict=True):
        np.maximum(up, least - before_high, out=up)
        np.maximum(down, before_low - most, out=down)
        before_low = np.maximum(least, before_low - down, out=least)
        before_high = np.minimum(most, before_high + up, out=most)
    rise, fall = rise.T.copy(), fall.T.copy()
    low, high = _viable(low.T, high.T, rise, fall)

    # An interior point needs room, so a value that ramps leave no choice over is fixed outright.
    forced = high - low < _TINY
    low = np.where(forced, np.clip(low, lower, upper), low)
    high = np.where(forced, low, high)
    forced[:, 0] = True
    rise[:, 0] = fall[:, 0] = np.inf
    return np.where(forced, low, lower), np.where(forced, high, upper), rise, fall


def _viable(lower: Floats, upper: Floats, rise: Floats, fall: Floats) -> tuple[Floats, Floats]:
    """The part of each step's range from which all later ranges can be reached."""
    # With the upper bound negated, both ends of a step's range move by one maximum.
    ends, ramps = np.vstack([lower, -upper]).T.copy(), np.vstack([rise, fall]).T.copy()
    for before, here, ramp in zip(ends[-2::-1], ends[::-1], ramps[::-1], strict=False):
        np.maximum(before, here - ramp, out=before)
    low, high = np.split(ends.T.copy(), 2)
    return low, -high


def nearest_path(x: Floats, lower: Floats, upper: Floats, rise: Floats, fall: Floats) -> Floats:
    """`x` moved, step by step, just far enough to keep reconciled bounds and ramps."""
    low, high = _viable(lower, upper, rise, fall)
    path = np.clip(x, low, high).T.copy()
    for before, here, up, down in zip(path, path[1:], rise.T[1:], fall.T[1:], strict=False):
        np.minimum(np.maximum(here, before - down), before + up, out=here)
    return np.clip(path.T.copy(), lower, upper)
