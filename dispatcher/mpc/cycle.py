"""One cycle: estimate the state, simulate the last plan, optimise around it, and verify."""

from collections.abc import Sequence

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.estimation.gas import estimate_gas
from dispatcher.estimation.heat import estimate_heat
from dispatcher.estimation.window import Window, require_data
from dispatcher.inputs.cycle_inputs import Outlook
from dispatcher.inputs.realignment import realign
from dispatcher.memory import Memory
from dispatcher.mpc.linearisation import Refined, refine
from dispatcher.mpc.tightening import PREDICTED_STEPS
from dispatcher.mpc.warm_start import remembered_duals
from dispatcher.optimize.report import by_network, make_plan
from dispatcher.optimize.solvers import solver_chain
from dispatcher.optimize.steady import first_guess
from dispatcher.plan import Plan, Violation
from dispatcher.prediction.gas import GasPipes
from dispatcher.prediction.heat import HeatPipes
from dispatcher.prediction.network import PipedNetwork
from dispatcher.snapshot import Estimate, Outcome, Snapshot
from dispatcher.stopwatch import Stopwatch


def run_cycle(snapshot: Snapshot) -> Outcome:
    """Plan the horizon from a snapshot. Limits give way, in their ranks, rather than fail.

    Raises `NoDataError` if nothing has been measured lately, and `SolverError` if no solver's
    answer passes the checks.
    """
    stopwatch = Stopwatch()
    with stopwatch.stage("forecast"):
        realigned = realign(snapshot, snapshot.memory)
        outlook = Outlook(realigned.snapshot)
        require_data(outlook)
    with stopwatch.stage("baseline"):
        baseline = _baseline_decisions(outlook)
    with stopwatch.stage("estimate"):
        window = Window(outlook, baseline[:, 0])
        gas = estimate_gas(window) if outlook.case.gas.nodes else None
        heat = estimate_heat(window) if outlook.case.heat.pipes else None
    with stopwatch.stage("baseline"):
        networks: list[PipedNetwork] = []
        networks += [GasPipes(outlook, gas, window.coldness, baseline)] if gas else []
        networks += [HeatPipes(outlook, heat, window.coldness, baseline)] if heat else []
    with stopwatch.stage("model"):
        refined = refine(outlook, networks, baseline, stopwatch)
    with stopwatch.stage("report"):
        plan = _plan(outlook, window, networks, refined)
        estimate, memory = (
            _estimate(window, networks),
            _memory(outlook, window, networks, refined, plan),
        )
    update = {"seeded": by_network(refined.seeded), "stage_seconds": dict(stopwatch.seconds)}
    plan = plan.model_copy(update={"statistics": plan.statistics.model_copy(update=update)})
    memory = memory.model_copy(
        update={"boundary": realigned.boundary, "held_steps": realigned.held_steps}
    )
    return Outcome(plan=plan, estimate=estimate, memory=memory)


def _baseline_decisions(outlook: Outlook) -> Floats:
    """The last plan moved on or, without a recent one, a dispatch that ignores the pipes."""
    fleet, memory = outlook.fleet, outlook.memory
    if (
        memory
        and outlook.age <= fleet.steps // 4
        and fleet.members.keys() <= memory.setpoints.keys()
    ):
        return fleet.feasible(fleet.decisions_for(outlook.shifted(memory.setpoints, outlook.age)))
    if not outlook.case.gas.nodes and not outlook.case.heat.pipes:
        return fleet.feasible(fleet.lower)
    return first_guess(fleet, solver_chain(outlook.snapshot.tuning.solver))


def _plan(
    outlook: Outlook, window: Window, networks: Sequence[PipedNetwork], refined: Refined
) -> Plan:
    expected: dict[str, Floats] = {}
    for network, prediction in zip(networks, refined.predictions, strict=True):
        expected |= (
            dict(zip(network.belief.points, prediction.trajectory.mean, strict=True))
            | prediction.others
        )
    violations: dict[tuple[str, str], Violation] = {}
    for violation in (
        *outlook.served.violations,
        *outlook.ramp_violations(),
        *(
            v
            for network in networks
            for v in network.shortfalls(refined.optimum.x, refined.violations)
        ),
        *refined.violations,
        *outlook.charge_violations(),
        *(violation for network in networks for violation in network.present_violations()),
    ):
        violations.setdefault((violation.limit, violation.side), violation)
    notices = [
        *window.notices(),
        *(n for network in networks for n in network.belief.notices()),
        *outlook.notices(),
    ]
    return make_plan(
        refined.model,
        refined.optimum,
        outlook.snapshot.start,
        expected,
        list(violations.values()),
        notices,
    )


def _estimate(window: Window, networks: Sequence[PipedNetwork]) -> Estimate:
    past: dict[str, Floats] = {}
    margins: dict[str, float] = {}
    parameters: dict[str, float] = {}
    for network in networks:
        belief = network.belief
        past |= dict(
            zip(
                belief.points + belief.reservoirs,
                window.padded(np.vstack([belief.values, belief.stored[:, 1:]])),
                strict=True,
            )
        )
        limited = np.flatnonzero(np.isfinite(network.band).any(axis=0))
        margins |= {belief.points[point]: float(network.backed_off[point]) for point in limited}
        parameters |= belief.summary
    return Estimate(coverage=window.coverage, past=past, margins=margins, parameters=parameters)


def _memory(
    outlook: Outlook, window: Window, networks: Sequence[PipedNetwork], refined: Refined, plan: Plan
) -> Memory:
    beliefs = [network.belief for network in networks]
    predicted = {
        tag: plan.expected[tag][:PREDICTED_STEPS] for belief in beliefs for tag in belief.points
    }
    for store, charge in outlook.charges.items():
        predicted[f"{store}.charge"] = np.concatenate([[charge], plan.expected[f"{store}.charge"]])
    return Memory(
        start=outlook.snapshot.start,
        step_s=plan.step_s,
        elapsed_s=outlook.snapshot.elapsed_s,
        setpoints={key: setpoint.values for key, setpoint in plan.setpoints.items()},
        duals=remembered_duals(refined.model, refined.optimum),
        forecast_errors=outlook.series.errors,
        outputs=window.unmeasured,
        predicted=predicted,
        variances={
            tag: v
            for n in networks
            for tag, v in zip(n.belief.points, n.variances.tolist(), strict=True)
        },
        parameters={key: value for belief in beliefs for key, value in belief.parameters.items()},
        base_point={
            key: value for network in networks for key, value in network.base_point.items()
        },
        levels={
            tag: v
            for b in beliefs
            for tag, v in zip(
                b.reservoirs, window.padded(b.stored / b.capacity[:, None]), strict=True
            )
        },
        profiles={key: v for belief in beliefs for key, v in belief.profiles.items()},
        health=outlook.health,
        out_of_service=window.out_of_service,
        switched_at=window.switched_at,
    )
