"""Deciding a day's starts and stops, before its setpoints."""

from collections.abc import Callable
from dataclasses import replace

from dispatcher.arrays import Floats
from dispatcher.day_ahead.day import Day, DayOptimum
from dispatcher.day_ahead.periodic import PeriodicModel
from dispatcher.optimize.generation import Strategy
from dispatcher.optimize.integers import IntegerStage
from dispatcher.optimize.model import Model
from dispatcher.optimize.schedules import decided
from dispatcher.optimize.solvers import integer_solver
from dispatcher.optimize.steady import steady_dispatch
from dispatcher.stopwatch import Stopwatch

DEFAULT_TIME_LIMIT_S, DEFAULT_GAP = 60.0, 1e-4
"""Nobody waits on a day's plan as a plant does on a cycle, so both are more than a cycle's."""
_MOST_TURNS = 3
"""Of choosing a schedule for mains, and linearising them anew at its optimum."""


def with_integers(
    strategy: Strategy, time_limit_s: float = DEFAULT_TIME_LIMIT_S, gap: float = DEFAULT_GAP
) -> Strategy:
    """The strategy with an integer stage, unless it has one."""
    stage = IntegerStage(integer_solver(strategy.solvers), time_limit_s, gap)
    return strategy if strategy.integers else replace(strategy, integers=stage)


def scheduled_optimum(
    pose: Callable[[], PeriodicModel],
    optimise: Callable[[Model, Strategy, Stopwatch, DayOptimum | None], DayOptimum],
    strategy: Strategy,
    stopwatch: Stopwatch,
    earlier: DayOptimum | None,
) -> tuple[PeriodicModel, DayOptimum]:
    """The model that `pose` gives under the best schedule, and its optimum."""
    periodic = pose()
    day = periodic.day
    if not (day.variables.committed and day.case.heat.plants):
        if reschedule(day, periodic.model, strategy, stopwatch) is not None:
            periodic = pose()
        return periodic, optimise(periodic.model, strategy, stopwatch, earlier)

    from dispatcher.day_ahead.mains import MainsDay
    from dispatcher.mpc.commitment import trusted_model

    best = earlier
    for turn in range(_MOST_TURNS):
        x = best.optimum.x if best else steady_dispatch(day.variables, strategy.solvers).x
        model = trusted_model(MainsDay(periodic.model, day.variables.feasible(x)))
        if (found := reschedule(day, model, strategy, stopwatch)) is not None:
            periodic = pose()
            best = best and replace(best, optimum=replace(best.optimum, x=found))
        elif turn:
            break
        best = optimise(periodic.model, strategy, stopwatch, best)
    assert best is not None
    return periodic, best


def reschedule(day: Day, model: Model, strategy: Strategy, stopwatch: Stopwatch) -> Floats | None:
    """Give the day the model's best schedule. If that is a change, returns a dispatch for it."""
    variables = day.variables
    if not variables.committed:
        return None

    from dispatcher.optimize.commitment import choose_schedule

    stage = with_integers(strategy).integers
    assert stage is not None
    with stopwatch.stage("integers"):
        x = variables.lower if stage.last is None else stage.last
        choice = choose_schedule(model, stage, None, x)
    if choice.is_that_of(variables):
        return None
    day.variables = variables.with_states(decided(variables.states, choice.on))
    return choice.x
