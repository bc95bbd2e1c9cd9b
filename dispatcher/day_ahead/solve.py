"""The day-ahead dispatch, from case to plan."""

import math
from dataclasses import replace
from typing import Literal, TypeAlias, get_args

import numpy as np

from dispatcher.case import Case
from dispatcher.case.checks import require_valid
from dispatcher.day_ahead import friction
from dispatcher.day_ahead.periodic import Day, PeriodicModel
from dispatcher.errors import InfeasibleError, SolverError
from dispatcher.networks.gas import PA_PER_MPA
from dispatcher.optimize.generation import Optimum, Strategy, generate
from dispatcher.optimize.model import Model
from dispatcher.optimize.report import find_violations, make_plan
from dispatcher.optimize.solvers import solver_chain
from dispatcher.optimize.steady import first_guess
from dispatcher.plan import Plan
from dispatcher.stopwatch import Stopwatch

Formulation: TypeAlias = Literal["fdm", "ecm", "ecm-vsp", "ecm-vsp-cga"]
FORMULATIONS: tuple[Formulation, ...] = get_args(Formulation)
DEFAULT_SMOOTHING = 0.001

_MOST_LINEARISATIONS = 25


def solve(
    case: Case,
    *,
    formulation: Formulation = "ecm-vsp-cga",
    solver: str = "auto",
    smoothing: float = DEFAULT_SMOOTHING,
) -> Plan:
    """Dispatch a case's own day at least cost. `smoothing` is ε of eq. 49.

    Raises `InvalidCaseError`, `InfeasibleError` with the limits that cannot be met, or
    `SolverError`.
    """
    if formulation not in FORMULATIONS:
        raise ValueError(f"formulation is {formulation!r}; use one of {', '.join(FORMULATIONS)}")
    if not 0 <= smoothing < math.inf:
        raise ValueError(f"smoothing is {smoothing}; give 0 or more")
    strategy = Strategy(solver_chain(solver))
    if formulation == "ecm-vsp-cga":
        return solve_with(case, strategy, smoothing)

    from dispatcher.paper import solve_as_in_paper

    return solve_as_in_paper(case, formulation, strategy.solvers, smoothing)


def solve_with(case: Case, strategy: Strategy, smoothing: float) -> Plan:
    """The day-ahead plan by constraint generation under a given strategy."""
    stopwatch = Stopwatch()
    with stopwatch.stage("model"):
        require_valid(case)
        day = Day(case)
        periodic, model, optimum = linearised_optimum(day, strategy, smoothing, stopwatch)
    if violations := [*day.served.violations, *find_violations(model.families, optimum.x)]:
        raise InfeasibleError(violations)
    with stopwatch.stage("report"):
        plan = make_plan(
            model, optimum, None, periodic.expected(optimum.x), (), list(day.notices())
        )
    statistics = plan.statistics.model_copy(update={"stage_seconds": dict(stopwatch.seconds)})
    return plan.model_copy(update={"statistics": statistics})


def linearised_optimum(
    day: Day, strategy: Strategy, smoothing: float, stopwatch: Stopwatch
) -> tuple[PeriodicModel, Model, Optimum]:
    """Solve, and where the case gives no base velocities, repeat until they match the flows."""
    is_known = not day.case.gas.nodes or friction.is_given(day)
    guess = day.fleet.lower if is_known else first_guess(day.fleet, strategy.solvers)
    base = friction.base_for(day, guess) if day.case.gas.nodes else None
    optimum, rounds = None, 0
    for attempt in range(_MOST_LINEARISATIONS):
        periodic = PeriodicModel(day, base, smoothing)
        model, optimum = _optimum(periodic.model, strategy, stopwatch, optimum)
        rounds += optimum.rounds
        if is_known or base is None:
            break
        expected = periodic.expected(optimum.x)
        pressure = np.array([expected[f"{node.id}.pressure"].mean() for node in day.case.gas.nodes])
        found = friction.base_for(day, optimum.x, PA_PER_MPA * pressure)
        is_true = friction.agrees(day, found, PA_PER_MPA * pressure)
        if friction.has_settled(base, found) and (is_true or model.soft):
            break
        # Ever shorter steps end any see-saw between two supplies.
        base = friction.partway(base, found, min(1.0, 3 / (attempt + 1)))
    else:
        if not is_true and not model.soft:
            raise SolverError(
                "the gas pressures do not settle under the full friction law, as when pipes are "
                "far too small for their flow; check the diameters, or give base_velocity_m_s"
            )
    assert optimum is not None
    return periodic, model, replace(optimum, rounds=rounds)


def _optimum(
    model: Model, strategy: Strategy, stopwatch: Stopwatch, earlier: Optimum | None
) -> tuple[Model, Optimum]:
    near = (earlier.chosen, earlier.as_start()) if earlier else (None, None)
    try:
        return model, generate(
            model, replace(strategy, solvers=strategy.solvers[:1]), stopwatch, *near
        )
    except SolverError:
        # Solvers are slow to prove infeasibility and cannot say where it lies. Soft limits give
        # the same optimum if there is one, and otherwise show what has to give way.
        soft = replace(model, soft=True)
        return soft, generate(soft, strategy, stopwatch, *near)
