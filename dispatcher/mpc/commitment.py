"""Deciding a cycle's starts and stops, before its setpoints."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.inputs.cycle_inputs import CycleInputs
from dispatcher.mpc.linearisation import Problem
from dispatcher.mpc.problem import ControlProblem
from dispatcher.optimize.generation import Strategy
from dispatcher.optimize.integers import IntegerStage
from dispatcher.optimize.model import Model
from dispatcher.optimize.solvers import integer_solver, solver_chain
from dispatcher.stopwatch import Stopwatch
from dispatcher.tuning import Tuning

_FLOW_STEPS = 2.0
"""In the integer stage a flow may move by so many of its first step limits, which for gas is all
that is traded. With less, a large unit could never get the fuel to start."""


def cycle_strategy(tuning: Tuning) -> Strategy:
    solvers = solver_chain(tuning.solver)
    stage = IntegerStage(integer_solver(solvers), tuning.integer_time_limit_s, tuning.integer_gap)
    return Strategy(solvers, integers=stage)


def with_best_schedule(
    problem: ControlProblem,
    pose: Callable[[CycleInputs, Floats], ControlProblem],
    strategy: Strategy,
    stopwatch: Stopwatch,
) -> ControlProblem:
    """The problem itself if its schedule stands, or else posed anew around the better one."""
    if not problem.variables.committed:
        return problem

    from dispatcher.optimize.commitment import choose_schedule

    with stopwatch.stage("model"):
        model = trusted_model(problem)
        seeds, _ = problem.first_seeds(model)
    with stopwatch.stage("integers"):
        assert strategy.integers is not None
        choice = choose_schedule(model, strategy.integers, seeds, problem.baseline.x)
    if choice.is_that_of(problem.variables):
        return problem
    inputs = problem.inputs.scheduled(choice.on)
    return pose(inputs, inputs.variables.feasible(choice.x))


def trusted_model(problem: Problem) -> Model:
    """The linear model around the baseline, with the step limits that the integer stage keeps."""
    variables, baseline = problem.variables, problem.baseline
    room = _FLOW_STEPS * problem.step_sizes()[:, None]
    for unit in variables.units:
        if unit.behaviour.is_level:
            room[unit.series] /= _FLOW_STEPS
    lower = np.maximum(variables.lower, baseline.x - room)
    upper = np.minimum(variables.upper, baseline.x + room)
    return replace(problem.model(problem.linearise(baseline), baseline), step_limit=(lower, upper))
