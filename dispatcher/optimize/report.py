"""From an optimum to a plan: setpoints, violations, binding limits and prices."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from itertools import compress

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.case.fields import Carrier
from dispatcher.case.tags import setpoint_tags
from dispatcher.networks.graph import numbered, numbers
from dispatcher.networks.power import power_grid
from dispatcher.optimize.constraints.devices import stores
from dispatcher.optimize.constraints.power import unsecured_outages
from dispatcher.optimize.fleet import Fleet
from dispatcher.optimize.generation import Optimum
from dispatcher.optimize.limits import SIDES, SIGNS, Limits, Rank, excess
from dispatcher.optimize.model import Model
from dispatcher.optimize.responses import Response
from dispatcher.plan import Binding, Network, Notice, Plan, Setpoint, Statistics, Violation

_UNREPORTED = (Rank.PULL, Rank.DEFINITION)


def find_violations(families: Sequence[Limits], x: Floats) -> list[Violation]:
    """Every limit that these decisions pass by more than its allowance, the firmest first."""
    found: dict[tuple[str, int], Violation] = {}
    reported = sorted(
        (f for f in families if f.rank not in _UNREPORTED), key=lambda f: -f.rank.value
    )
    for family in reported:
        beyond = excess(family.values(x), family.bounds)
        passed = beyond > family.allowance + family.tolerance
        sides, points = np.nonzero(passed.any(axis=2))
        for which in np.argsort(-beyond[sides, points].max(axis=1), kind="stable"):
            side, point = sides[which], points[which]
            steps = np.flatnonzero(passed[side, point])
            worst = int(steps[beyond[side, point, steps].argmax()])
            found.setdefault(
                (family.names[point], side),
                Violation(
                    limit=family.names[point],
                    network=family.network,
                    side=SIDES[side],
                    amount=beyond[side, point, worst],
                    unit=family.unit,
                    step=worst,
                    first_step=int(steps[0]) - family.span + 1,
                    last_step=int(steps[-1]),
                ),
            )
    return list(found.values())


def binding_limits(model: Model, optimum: Optimum) -> Iterator[Binding]:
    for family, duals in zip(model.families, optimum.duals, strict=True):
        if family.rank in (*_UNREPORTED, Rank.BALANCE):
            continue
        # A standing row keeps a trace of a dual when it is slack.
        least = 0.0 if family.lazy else 1e-4 * model.pricing.typical * family.mwh_per_unit
        for point, step in np.argwhere(np.abs(duals) > least).tolist():
            side = int(duals[point, step] > 0)
            yield Binding(
                limit=family.names[point],
                network=family.network,
                side=SIDES[side],
                step=step,
                bound=SIGNS[side] * family.targets[side, point, step],
                unit=family.unit,
                price=abs(duals[point, step]),
            )


def marginal_prices(model: Model, optimum: Optimum) -> dict[Carrier, dict[str, Floats]]:
    """The cost of one more MWh at each place: the duals, passed backwards through the networks."""
    fleet = model.fleet
    weights: dict[Response, Floats] = {}
    for family, duals in zip(model.families, optimum.duals, strict=True):
        if family.response.exposure and duals.any():
            total = weights.setdefault(
                family.response, np.zeros((family.response.points, fleet.steps))
            )
            total[family.points] += family.averaged(duals[:, ::-1])[:, ::-1]
    carriers: tuple[Carrier, ...] = ("power", "gas", "heat")
    index = {carrier: numbered(fleet.case.places(carrier)) for carrier in carriers}
    costs = {carrier: np.zeros((len(index[carrier]), fleet.steps)) for carrier in carriers}
    for response, total in weights.items():
        exposure = response.exposure
        assert exposure is not None
        costs[exposure.carrier][numbers(exposure.places, index[exposure.carrier])] -= (
            exposure.sensitivity(total)
        )
    costs["power"] /= fleet.acting
    costs["gas"] /= fleet.conditions.heating_value_mj_per_kg
    return {
        carrier: dict(zip(index[carrier], costs[carrier] / fleet.conditions.step_h, strict=True))
        for carrier in carriers
        if index[carrier]
    }


def _is_penalised(model: Model, optimum: Optimum) -> bool:
    return model.soft and any(
        excess(family.values(optimum.x), family.targets).max(initial=0) > 10 * family.tolerance
        for family in model.families
        if family.rank not in _UNREPORTED
    )


def setpoints_of(fleet: Fleet, x: Floats) -> dict[str, Setpoint]:
    """What is published. A gate's nomination stays in its range even where its flow will not."""
    x = x.copy()
    for follower in fleet.followers:
        x[follower.series] = np.clip(x[follower.series], follower.lower, follower.upper)
    units = {
        f"{d.id}.{output.quantity}": output.unit
        for d in fleet.case.devices
        for output in d.outputs()
    }
    tags = setpoint_tags(fleet.case)
    setpoints = {}
    for key, values in fleet.setpoints(x).items():
        device, _, quantity = tags[key].partition(".")
        setpoints[key] = Setpoint(
            device=device, quantity=quantity, unit=units[tags[key]], values=values + 0.0
        )
    return setpoints


def statistics_of(model: Model, optimum: Optimum, binding: Sequence[Binding]) -> Statistics:
    sparse = optimum.program.sparse
    return Statistics(
        solver=optimum.solver,
        rounds=optimum.rounds,
        variables=int(np.count_nonzero(sparse.upper > sparse.lower)),
        constraints=sparse.matrix.shape[0],
        nonzeros=sparse.matrix.nnz,
        objective=optimum.objective,
        added=by_network(optimum.added),
        active=by_network(Counter(limit.network for limit in binding)),
    )


def by_network(counts: Mapping[Network, int]) -> dict[Network, int]:
    networks: tuple[Network, ...] = ("power", "gas", "heat", "device")
    return {network: counts.get(network, 0) for network in networks}


def _fixed_flows(fleet: Fleet) -> set[str]:
    """The tags of water flows that are as the case fixes them, which a plan need not repeat."""
    given = {
        f"{pipe.id}.flow": pipe.flow_kg_s
        for pipe in fleet.case.heat.pipes
        if not isinstance(pipe.flow_kg_s, str)
    }
    flows = np.reshape([fleet.conditions.values[tag] for tag in given], (-1, fleet.steps))
    return set(compress(given, np.equal(flows.T, [*given.values()]).all(axis=0)))


def make_plan(
    model: Model,
    optimum: Optimum,
    start: datetime | None,
    piped: Mapping[str, Floats],
    violations: Sequence[Violation],
    notices: Sequence[Notice],
) -> Plan:
    """`piped` holds what the caller expects of the gas and heat networks, by tag."""
    fleet, case = model.fleet, model.fleet.case
    x = fleet.decisions_for(fleet.setpoints(optimum.x))
    fixed = _fixed_flows(fleet)
    expected = {tag: values for tag, values in fleet.conditions.values.items() if tag not in fixed}
    expected |= piped
    if case.power.lines:
        grid = power_grid(case.power)
        flows = grid.flows(fleet.injection("power", optimum.x))
        expected |= {f"{line.id}.power": flow for line, flow in zip(grid.lines, flows, strict=True)}
    charges = {f"{unit.id}.charge" for unit, _ in stores(fleet)}
    expected |= {
        family.names[0]: family.values(x)[0]
        for family in model.families
        if family.rank is Rank.UNIT and family.names[0] in charges
    }
    binding = tuple(binding_limits(model, optimum))
    return Plan(
        start=start,
        step_s=case.timing.interval_s,
        quality="relaxed" if violations else "optimal",
        cost=fleet.cost(x).sum(),
        emissions_t=fleet.emissions_t(x).sum(),
        setpoints=setpoints_of(fleet, optimum.x),
        expected=expected,
        prices=marginal_prices(model, optimum),
        prices_penalised=_is_penalised(model, optimum),
        binding=binding,
        violations=tuple(violations),
        notices=(*notices, *unsecured_outages(fleet)),
        statistics=statistics_of(model, optimum, binding),
    )
