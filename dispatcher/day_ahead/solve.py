"""The day-ahead dispatch, from case to plan."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from dispatcher.case import Case
from dispatcher.case.checks import require_valid
from dispatcher.case.profile import DAY_S
from dispatcher.day_ahead import friction, pressures
from dispatcher.day_ahead.commitment import scheduled_optimum, with_integers
from dispatcher.day_ahead.day import Day, DayOptimum
from dispatcher.day_ahead.periodic import PeriodicModel
from dispatcher.day_ahead.unserved import as_unserved
from dispatcher.errors import InfeasibleError, SolverError
from dispatcher.networks.gas import PA_PER_MPA
from dispatcher.optimize.generation import Strategy, generate
from dispatcher.optimize.model import Model
from dispatcher.optimize.report import find_violations, in_intervals, make_plan
from dispatcher.optimize.steady import steady_dispatch
from dispatcher.plan import Plan
from dispatcher.stopwatch import Stopwatch

_MOST_LINEARISATIONS = 25
_EVEN_UP_TO_S = 2 * DAY_S
"""No later cycle refines this plan, so up to here each interval has its step, however short."""


def solve_with(
    case: Case,
    strategy: Strategy,
    smoothing: float,
    on_stage: Callable[[str], object] | None = None,
) -> Plan:
    """The day-ahead plan by constraint generation under a given strategy."""
    stopwatch, strategy = Stopwatch(on_stage), with_integers(strategy)
    with stopwatch.stage("model"):
        require_valid(case)
        day = Day(case, is_even=case.timing.horizon_s <= _EVEN_UP_TO_S)
        periodic, best = linearised_optimum(day, strategy, smoothing, stopwatch)
    model, optimum = best.model, best.optimum
    if violations := [*day.supplied.violations, *find_violations(model.families, optimum.x)]:
        violations = as_unserved(day, optimum.x, periodic.expected(optimum.x), violations)
        raise InfeasibleError([in_intervals(each, day.grid) for each in violations])
    with stopwatch.stage("report"):
        expected = {**periodic.expected(optimum.x), **best.in_mains}
        plan = make_plan(model, optimum, None, expected, (), list(day.notices()))
    plan = plan.model_copy(update={"cost": plan.cost + best.pump_cost})
    return strategy.reported(plan).with_statistics(stage_seconds=dict(stopwatch.seconds))


def linearised_optimum(
    day: Day, strategy: Strategy, smoothing: float, stopwatch: Stopwatch
) -> tuple[PeriodicModel, DayOptimum]:
    """Solve, and where the case gives no base velocities, repeat until they match the flows."""
    is_known = not day.case.gas.nodes or (friction.is_given(day) and not day.variables.work)
    guess = day.variables.lower if is_known else steady_dispatch(day.variables, strategy.solvers).x
    base = friction.base_for(day, guess) if day.case.gas.nodes else None
    best, rounds, anchor = None, 0, pressures.first_anchor(day, guess)
    for attempt in range(_MOST_LINEARISATIONS):
        pose = partial(PeriodicModel, day, base, smoothing, anchor)
        periodic, best = scheduled_optimum(pose, _optimum, strategy, stopwatch, best)
        while day.outages.screen(day.variables, best.optimum.x):
            rounds += best.optimum.rounds
            periodic, best = scheduled_optimum(pose, _optimum, strategy, stopwatch, None)
        model, optimum = best.model, best.optimum
        rounds += optimum.rounds
        if is_known or base is None:
            break
        expected = periodic.expected(optimum.x)
        pressure = np.array([expected[f"{node.id}.pressure"].mean() for node in day.case.gas.nodes])
        x = anchor.towards(day, optimum.x, PA_PER_MPA * pressure) if anchor else optimum.x
        found = friction.base_for(day, x, PA_PER_MPA * pressure)
        is_true = x is optimum.x and friction.agrees(day, found, PA_PER_MPA * pressure)
        anchor = anchor and anchor.moved_to(day, x, expected)
        is_settled = friction.has_settled(base, found) and (not anchor or anchor.has_settled)
        if is_settled and (is_true or model.soft):
            break
        # Ever shorter steps end any see-saw between two supplies.
        base = friction.partway(base, found, min(1.0, 3 / (attempt + 1)))
    else:
        if not is_true and not model.soft:
            raise SolverError(
                "the gas pressures do not settle under the full friction law, as when pipes are "
                "far too small for their flow; check the diameters, or give base_velocity_m_s"
            )
    assert best is not None
    return periodic, replace(best, optimum=replace(optimum, rounds=rounds))


def _optimum(
    model: Model, strategy: Strategy, stopwatch: Stopwatch, earlier: DayOptimum | None
) -> DayOptimum:
    if model.variables.case.heat.plants:
        # Imported on demand, so that other sites do not wait for the estimators to load.
        from dispatcher.day_ahead.mains import with_mains

        return with_mains(model, strategy, stopwatch, earlier)
    near = (earlier.optimum.chosen, earlier.optimum.as_start()) if earlier else (None, None)
    try:
        first_solver = replace(strategy, solvers=strategy.solvers[:1])
        return DayOptimum(model, generate(model, first_solver, stopwatch, *near))
    except SolverError:
        # Solvers are slow to prove infeasibility and cannot say where it lies. Soft limits give
        # the same optimum if there is one, and otherwise show what has to give way.
        soft = replace(model, soft=True)
        return DayOptimum(soft, generate(soft, strategy, stopwatch, *near))
