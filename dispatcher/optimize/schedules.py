"""When a committable unit may start and stop, given how it stands, its orders and its last plan.

Orders come first, then least times, then notice. A run or a rest that an order would cut short is
never begun by choice.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dispatcher.arrays import Bools, Floats
from dispatcher.case import Case
from dispatcher.case.behaviour import Behaviour, Order
from dispatcher.case.devices.base import Scheduled
from dispatcher.optimize.ranges import ordered_off, ordered_on
from dispatcher.timegrid import TimeGrid

_ROUNDING_H = 1e-6


@dataclass(frozen=True)
class UnitState:
    """How a unit stands as the horizon begins. Arrays are [step]."""

    is_on: bool
    hours: float = math.inf
    """For how long it has been so."""
    announced: Bools | None = None
    """The last plan's schedule, moved on."""
    firmness: Floats | None = None
    """The hysteresis on that: the share of the unit's worth that a change must gain."""
    decided: Bools | None = None
    """Its schedule, once that is settled."""


def counts_starts(case: Case) -> list[Scheduled]:
    """The units of which it matters whether they were on before the horizon."""
    scheduled = (device for device in case.devices if isinstance(device, Scheduled))
    return [unit for unit in scheduled if unit.committable or unit.start_cost or unit.stop_cost]


def initial_states(case: Case, clock_s: float = 0.0) -> dict[str, UnitState]:
    """As the case states them, with `running` read at this time of the profile clock."""
    states = {}
    for unit in counts_starts(case):
        is_on = bool(case.sample(unit.running, np.array([clock_s]))[0] >= 0.5)
        if unit.initial_h is None:
            states[unit.id] = UnitState(is_on)
        else:
            is_on = unit.initial_h > 0 if unit.initial_h else is_on
            states[unit.id] = UnitState(is_on, abs(unit.initial_h))
    return states


def decided(states: Mapping[str, UnitState], on: Mapping[str, Bools]) -> dict[str, UnitState]:
    """The states, with these schedules settled."""
    return {name: replace(state, decided=on.get(name)) for name, state in states.items()}


@dataclass(frozen=True)
class Rules:
    """The schedules that a unit may be given. Arrays are [step] unless they say otherwise."""

    must_run: Bools
    may_run: Bools
    may_start: Bools
    may_stop: Bools
    up_after: Bools
    """[step, step of a start]: whether that start keeps it on."""
    down_after: Bools
    """[step, step of a stop]: whether that stop keeps it off."""
    standing: Bools
    """One such schedule: the announced one, changed only as far as these rules require."""


def rules_for(
    behaviour: Behaviour, grid: TimeGrid, orders: Sequence[Order], state: UnitState
) -> Rules:
    commitment = behaviour.commitment
    assert commitment is not None
    times_h = (np.maximum(grid.starts_s, grid.elapsed_s) - grid.elapsed_s) / 3600
    off, on = ordered_off(behaviour, orders, grid.steps), ordered_on(behaviour, orders, grid.steps)
    up_after, is_run_cut = _kept_after(times_h, commitment.min_up_h, off)
    down_after, is_rest_cut = _kept_after(times_h, commitment.min_down_h, on)

    least_h, against = (commitment.min_up_h, off) if state.is_on else (commitment.min_down_h, on)
    is_held = (times_h < least_h - state.hours - _ROUNDING_H) & ~np.logical_or.accumulate(against)
    must_run = on | (is_held & state.is_on)
    may_run = ~off & ~(is_held & (not state.is_on))

    wish = np.full(grid.steps, state.is_on) if state.announced is None else state.announced
    is_present_run = np.logical_and.accumulate(wish) & state.is_on
    is_short_notice = times_h < commitment.start_notice_h - _ROUNDING_H
    # An announced start may come late, if something has held it up.
    may_start = (~is_short_notice | (wish & ~is_present_run)) & ~is_run_cut
    rules = Rules(must_run, may_run, may_start, ~is_rest_cut, up_after, down_after, wish)

    standing = nearest_schedule(rules, wish, state.is_on)
    change = np.diff(1 * standing, prepend=int(state.is_on))
    is_promised = (change > 0) & is_short_notice & wish
    return replace(
        rules,
        must_run=must_run | is_promised,
        may_run=may_run & ~np.append(is_promised[1:], False),
        may_start=(may_start & ~is_short_notice) | (change > 0),
        may_stop=rules.may_stop | (change < 0),
        standing=standing,
    )


def _kept_after(times_h: Floats, least_h: float, against: Bools) -> tuple[Bools, Bools]:
    """[step, step of a switch] within its least time, up to the first step that is `against` it.

    Also, for each switch [step], whether such a step cuts its least time short.
    """
    since_h = times_h[:, None] - times_h
    within = (since_h == 0) | ((since_h > 0) & (since_h < least_h - _ROUNDING_H))
    is_cut = np.logical_or.accumulate(within & against[:, None], axis=0)
    return within & ~is_cut, is_cut[-1]


def nearest_schedule(rules: Rules, wish: Bools, is_on: bool) -> Bools:
    """Follow the wish, step by step, as soon as the rules allow."""
    schedule, is_kept = np.zeros((2, len(wish)), dtype=bool)
    for step in range(len(wish)):
        may_switch = (rules.may_stop if is_on else rules.may_start)[step] and not is_kept[step]
        wanted = wish[step] if may_switch else is_on
        schedule[step] = (wanted or rules.must_run[step]) and rules.may_run[step]
        if schedule[step] != is_on:
            is_on = not is_on
            is_kept = (rules.up_after if is_on else rules.down_after)[:, step]
    return np.asarray(schedule)
