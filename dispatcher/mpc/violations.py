"""What a cycle's plan declares that it cannot keep, judged by its simulation."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.case.fields import CARRIER_UNITS
from dispatcher.inputs.cycle_inputs import CycleInputs
from dispatcher.mpc.linearisation import Candidate, Simulated
from dispatcher.mpc.problem import ControlProblem
from dispatcher.optimize.limits import SIDES, SIGNS, Limits, Rank, excess
from dispatcher.optimize.report import find_violations, ramp_violations, unserved_loads
from dispatcher.optimize.variables import Variables
from dispatcher.plan import Violation
from dispatcher.prediction.network import Predictor, Trajectory

_CHARGE_NOISE = 0.01
"""Of a store's capacity: a measured charge that is further outside its band is reported."""


def declared_violations(problem: ControlProblem, candidate: Candidate) -> list[Violation]:
    """One for each limit and side: first what is not served, then the firmest limits."""
    variables, x = problem.variables, candidate.simulated.x
    limits = find_violations(list(_judged_families(problem, candidate)), x)
    found = [*problem.inputs.violations, *ramp_violations(variables)]
    for network, trajectory in zip(problem.networks, candidate.simulated.trajectories, strict=True):
        found += _short_zones(variables, network, trajectory, limits)
        found += unserved_loads(variables, network.carrier, network.places, trajectory.unserved)
    found += [*limits, *_present_charges(problem.inputs)]
    found += [each for network in problem.networks for each in _present_states(network)]
    first: dict[tuple[str, str], Violation] = {}
    for violation in found:
        first.setdefault((violation.limit, violation.side), violation)
    return list(first.values())


def _judged_families(problem: ControlProblem, candidate: Candidate) -> Iterator[Limits]:
    """The limits on the values as simulated.

    Far ahead the simulation may differ more, but what gave way in the model too is no such error.
    """
    simulated, checked = candidate.simulated, candidate.checked
    if any(trajectory.unserved.any() for trajectory in simulated.trajectories):
        physical = [replace(trajectory, shortage=0.0) for trajectory in simulated.trajectories]
        checked = problem.model(candidate.linearisations, Simulated(simulated.x, physical))
    for solved, family in zip(candidate.model.families, checked.families, strict=True):
        is_priced = family.rank <= Rank.TERMINAL or family.price is not None
        if solved is family or is_priced or not family.names:
            yield family
            continue
        allowance = np.broadcast_to(family.allowance, family.shape)
        gave_way = replace(solved, allowance=allowance[:, :1]).passed(simulated.x).any(axis=0)
        yield replace(family, allowance=np.where(gave_way, 0.0, allowance))


def _short_zones(
    variables: Variables, network: Predictor, trajectory: Trajectory, limits: Sequence[Violation]
) -> Iterator[Violation]:
    """By how much demand exceeds supply, in each zone that runs out or lacks the capacity."""
    carrier, zone_of = network.carrier, network.zone_of_place
    first = variables.case.places(carrier).index(network.places[0])
    rows = slice(first, first + len(zone_of))

    def surplus(x: Floats) -> Floats:
        by_zone = zone_of == np.arange(len(network.is_closed))[:, None]
        return np.asarray(by_zone @ variables.injection(carrier, x)[rows])

    feeds, utmost = variables.feeds(carrier), trajectory.x.copy()
    for series, factor in zip(feeds.series, feeds.factor, strict=True):
        if not variables.decisions[series].stored_per_h:
            utmost[series] = np.where(factor > 0, variables.upper[series], variables.lower[series])
    lacks_capacity = network.is_closed & (surplus(utmost) @ variables.grid.hours < -1e-6)
    ran_out = {violation.limit for violation in limits}
    for zone, name in enumerate(network.estimate.reservoirs):
        if (name in ran_out or lacks_capacity[zone]) and (
            short := -surplus(trajectory.x)[zone]
        ).max() > 0:
            limit = f"{name.partition('.')[0]}.supply"
            yield Violation.over(short, limit, carrier, "min", CARRIER_UNITS[carrier])


def _present_states(network: Predictor) -> Iterator[Violation]:
    """Limits that were passed in the interval just ended, whether or not the plan recovers."""
    bounds = (SIGNS[:, None] * network.band)[:, :, None]
    beyond = excess(network.estimate.values[:, -1:], bounds)[:, :, 0]
    for side, point in np.argwhere(beyond > network.errors.first):
        yield Violation(
            limit=network.estimate.points[point],
            network=network.carrier,
            side=SIDES[side],
            amount=beyond[side, point],
            unit=network.units[point],
        )


def _present_charges(inputs: CycleInputs) -> Iterator[Violation]:
    """Stores that are outside their band now, whether or not the plan recovers."""
    for unit, store in inputs.variables.stores():
        charge = inputs.charges[unit.id]
        amount = max(store.lowest - charge, charge - store.highest)
        if amount > _CHARGE_NOISE * store.highest:
            yield Violation(
                limit=f"{unit.id}.charge",
                network="device",
                side="min" if charge < store.lowest else "max",
                amount=amount,
                unit="kg" if store.carrier == "gas" else "MWh",
            )
