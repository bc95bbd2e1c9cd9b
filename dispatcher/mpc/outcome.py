"""From a candidate to a cycle's outcome: the plan, the estimate, and the next cycle's memory."""

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.estimation.window import Window
from dispatcher.memory import EstimatorState, LastSolution, Memory, TighteningState
from dispatcher.mpc.linearisation import Candidate, Effort
from dispatcher.mpc.parameters import TIGHTENING
from dispatcher.mpc.problem import ControlProblem
from dispatcher.mpc.violations import declared_violations
from dispatcher.mpc.warm_start import remembered_duals
from dispatcher.optimize.report import beginning_of, by_network, make_plan
from dispatcher.plan import Plan
from dispatcher.snapshot import Estimate, Outcome


def outcome_of(
    problem: ControlProblem, window: Window, candidate: Candidate, effort: Effort
) -> Outcome:
    plan = _plan(problem, window, candidate).with_statistics(
        passes=effort.passes,
        rounds=effort.rounds,
        seeded=by_network(effort.seeded),
        added=by_network(effort.added),
    )
    memory = _memory(problem, window, candidate, plan)
    return Outcome(plan=plan, estimate=_estimate(problem, window), memory=memory)


def _plan(problem: ControlProblem, window: Window, candidate: Candidate) -> Plan:
    expected: dict[str, Floats] = {}
    notices = list(window.notices())
    for network, trajectory in zip(problem.networks, candidate.simulated.trajectories, strict=True):
        expected |= zip(network.estimate.points, trajectory.mean, strict=True)
        expected |= trajectory.others
        notices += network.estimate.notices()
    plan = make_plan(
        candidate.model,
        candidate.optimum,
        problem.inputs.snapshot.start,
        expected,
        declared_violations(problem, candidate),
        [*notices, *problem.inputs.notices],
    )
    grid, published = problem.inputs.grid, problem.inputs.published
    if published < plan.steps:
        plan = beginning_of(plan, problem.variables, candidate.simulated.x, published)
    running = sum(trajectory.cost for trajectory in candidate.simulated.trajectories)
    cost = plan.cost + grid.held(running / grid.counts)[:published].sum()
    return plan.model_copy(update={"cost": float(cost)})


def _estimate(problem: ControlProblem, window: Window) -> Estimate:
    past: dict[str, Floats] = {}
    margins: dict[str, float] = {}
    parameters: dict[str, float] = {}
    for network, tightening in zip(problem.networks, problem.tightenings, strict=True):
        estimate = network.estimate
        past |= zip(estimate.points, window.padded(estimate.values), strict=True)
        past |= zip(estimate.reservoirs, window.padded(estimate.stored[:, 1:]), strict=True)
        for point in np.flatnonzero(np.isfinite(network.band).any(axis=0)):
            margins[estimate.points[point]] = float(tightening.backed_off[point])
        parameters |= estimate.summary
    margins |= problem.power_margins
    return Estimate(coverage=window.coverage, past=past, margins=margins, parameters=parameters)


def _memory(problem: ControlProblem, window: Window, candidate: Candidate, plan: Plan) -> Memory:
    inputs = problem.inputs
    return Memory(
        start=inputs.snapshot.start,
        step_s=plan.step_s,
        elapsed_s=inputs.snapshot.elapsed_s,
        forecasts=inputs.series.state,
        sampling=inputs.sampling,
        health=inputs.health,
        runs=inputs.runs.records,
        meters=inputs.meters,
        charges=inputs.charge_states,
        switching=inputs.switching,
        estimator=_estimator_state(problem, window),
        tightening=_tightening_state(problem, plan),
        solution=_last_solution(problem, candidate, plan),
    )


def _estimator_state(problem: ControlProblem, window: Window) -> EstimatorState:
    parameters: dict[str, float] = {}
    levels: dict[str, Floats] = {}
    profiles: dict[str, Floats] = {}
    for estimate in (network.estimate for network in problem.networks):
        parameters |= estimate.parameters
        means = window.padded(estimate.stored / estimate.capacity[:, None])
        levels |= zip(estimate.reservoirs, means, strict=True)
        profiles |= estimate.profiles
    return EstimatorState(
        tracked_s=window.tracked_s,
        outputs=window.unmeasured,
        parameters=parameters,
        levels=levels,
        profiles=profiles,
    )


def _tightening_state(problem: ControlProblem, plan: Plan) -> TighteningState:
    judged = problem.inputs.grid.steps_within(TIGHTENING.judged_s)
    variances: dict[str, float] = {}
    for network, tightening in zip(problem.networks, problem.tightenings, strict=True):
        variances |= zip(network.estimate.points, tightening.variances.tolist(), strict=True)
    predicted = {tag: plan.expected[tag][:judged] for tag in variances}
    return TighteningState(predicted=predicted, variances=variances)


def _last_solution(problem: ControlProblem, candidate: Candidate, plan: Plan) -> LastSolution:
    variables = problem.variables
    setpoints = variables.setpoints(candidate.simulated.x)
    return LastSolution(
        setpoints={key: variables.grid.held(values) for key, values in setpoints.items()},
        charges={
            f"{store}.charge": np.concatenate([[charge], plan.expected[f"{store}.charge"]])
            for store, charge in problem.inputs.charges.items()
        },
        compressors={
            name: variables.grid.held(candidate.simulated.x[series])
            for each in variables.pressures
            for name, series in each.helpers.items()
        },
        duals=remembered_duals(candidate.model, candidate.optimum),
        base_point={k: v for each in candidate.linearisations for k, v in each.base_point.items()},
        worths=problem.worths,
    )
