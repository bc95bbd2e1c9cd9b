"""Where each decision may lie (eqs. 37 and 38), given schedules, orders and the present output.

The result always admits a path. Where a bound and a ramp cannot both hold, the bound wins and the
ramp widens by just enough.
"""

from collections.abc import Sequence

import numpy as np

from dispatcher.arrays import Bools, Floats
from dispatcher.case.behaviour import Behaviour, Order, Schedule
from dispatcher.case.decisions import table
from dispatcher.timegrid import TimeGrid

_NO_ROOM = 1e-7
"""A range narrower than this is one value."""


def device_bounds(
    behaviour: Behaviour, grid: TimeGrid, orders: Sequence[Order], initial: Floats, on: Bools
) -> tuple[Floats, Floats, Bools]:
    """Lower and upper bounds [decision, step], and the steps in which the unit runs normally.

    `initial` [decision] are the present values, NaN where unknown. `on` [step] is its schedule,
    less the steps in which an order stops it.
    """
    decisions = behaviour.decisions
    lower, upper = running_bounds(behaviour, grid, orders, initial)
    schedule = behaviour.schedule or Schedule(np.ones(grid.steps), None, None)
    if on.all() and not orders and schedule.start_ramp_per_h is None:
        return np.minimum(lower, upper), upper, on

    minimum = float(np.min(decisions[0].lower))
    hours = grid.hours * grid.fraction
    starting = _start_cap(on, schedule.start_ramp_per_h, hours, minimum, initial[0])
    stopping = _start_cap(on[::-1], schedule.stop_ramp_per_h, grid.hours[::-1], minimum, np.nan)
    cap = np.minimum(starting, stopping[::-1])
    running = on & (cap >= minimum)
    upper[0] = np.minimum(upper[0], cap)
    lower[0] = np.minimum(lower[0], upper[0])
    stopped = np.tile(~running, (len(decisions), 1))
    stopped[0] = ~on
    lower[stopped] = upper[stopped] = 0.0
    return lower, upper, running


def running_bounds(
    behaviour: Behaviour, grid: TimeGrid, orders: Sequence[Order], initial: Floats
) -> tuple[Floats, Floats]:
    """Lower and upper bounds [decision, step] while the unit runs, under its caps and fixes."""
    lower = table([decision.lower for decision in behaviour.decisions], grid.steps)
    upper = table([decision.upper for decision in behaviour.decisions], grid.steps)
    # Each order narrows what is left: caps come first, and of two fixes the later one wins.
    caps = [order for order in orders if order.action in ("out", "derate")]
    fixes = [order for order in reversed(orders) if order.action == "fix"]
    for order in (*caps, *fixes):
        if not _stops(order, behaviour):
            _narrow(lower, upper, order, behaviour, initial, np.cumsum(grid.ramp_hours))
    for order in (order for order in orders if order.action in ("at_most", "at_least")):
        _bound_one_side(lower, upper, order, behaviour)
    return lower, upper


def ordered_off(behaviour: Behaviour, orders: Sequence[Order], steps: int) -> Bools:
    """[step]: whether an order stops the unit."""
    off = np.zeros(steps, dtype=bool)
    for order in orders:
        if _stops(order, behaviour):
            off |= order.during
    return off


def ordered_on(behaviour: Behaviour, orders: Sequence[Order], steps: int) -> Bools:
    """[step]: whether an order fixes a setpoint at what only a running unit gives."""
    on = np.zeros(steps, dtype=bool)
    for order in orders:
        if order.action == "fix" and order.value != 0:
            on |= order.during
    return on & ~ordered_off(behaviour, orders, steps)


def _stops(order: Order, behaviour: Behaviour) -> bool:
    """A unit can obey a cap below its minimum, or an order for zero, only by stopping."""
    if (
        behaviour.is_level
        or order.quantity == "pressure"
        or order.action in ("at_most", "at_least")
    ):
        return False
    if order.action == "out":
        return True
    if order.quantity == "running":
        return order.value < 1
    main = behaviour.decisions[0]
    if order.quantity != main.quantity:
        return False
    minimum = float(np.min(main.lower))
    return order.value < minimum if order.action == "derate" else order.value == 0 < minimum


def _narrow(
    lower: Floats, upper: Floats, order: Order, behaviour: Behaviour, initial: Floats, hours: Floats
) -> None:
    """Write an order into the bounds. A cap holds at once, and a fixed value is ramped to."""
    for row, decision in enumerate(behaviour.decisions):
        if decision.quantity != order.quantity or order.action == "out":
            continue
        value: float | Floats = order.value
        if order.action == "fix":
            value = order.value * decision.sign
            if np.isfinite(initial[row]):
                down, up = hours * decision.ramp_down_per_h, hours * decision.ramp_up_per_h
                value = np.clip(value, initial[row] - down, initial[row] + up)
        allowed = np.clip(value, lower[row], upper[row])
        upper[row] = np.where(order.during, allowed, upper[row])
        if order.action == "fix":
            lower[row] = np.where(order.during, allowed, lower[row])


def _bound_one_side(lower: Floats, upper: Floats, order: Order, behaviour: Behaviour) -> None:
    for row, decision in enumerate(behaviour.decisions):
        if decision.quantity == order.quantity:
            side = upper if (order.action == "at_most") == (decision.sign > 0) else lower
            allowed = np.clip(order.value * decision.sign, lower[row], upper[row])
            side[row] = np.where(order.during, allowed, side[row])


def _start_cap(
    on: Bools, ramp_per_h: float | None, hours: Floats, minimum: float, initial: float
) -> Floats:
    """The cap [step] on a unit that climbs from zero to its minimum whenever it is switched on."""
    cap = np.full(len(on), np.inf)
    if ramp_per_h is None:
        return cap
    level = max(initial, 0.0) if initial < minimum else np.inf
    for step, (is_on, step_h) in enumerate(zip(on, hours, strict=True)):
        if not is_on:
            level = 0.0
        else:
            cap[step] = level + ramp_per_h * step_h
            level = cap[step] if cap[step] < minimum else np.inf
    return cap


def reconcile(
    lower: Floats, upper: Floats, rise: Floats, fall: Floats, initial: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Bounds and ramps [series, step] that admit a path from `initial` [series] (NaN: any).

    The ramp into the first step becomes part of its bounds.
    """
    low, high, rise, fall = (values.T.copy() for values in (lower, upper, rise, fall))
    before_low = np.where(np.isnan(initial), -np.inf, initial)
    before_high = np.where(np.isnan(initial), np.inf, initial)
    for least, most, up, down in zip(low, high, rise, fall, strict=True):
        np.maximum(up, least - before_high, out=up)
        np.maximum(down, before_low - most, out=down)
        before_low = np.maximum(least, before_low - down, out=least)
        before_high = np.minimum(most, before_high + up, out=most)
    rise, fall = rise.T.copy(), fall.T.copy()
    low, high = _viable(low.T, high.T, rise, fall)

    # An interior point needs room, so a value that ramps leave no choice over is fixed outright.
    forced = high - low < _NO_ROOM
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
