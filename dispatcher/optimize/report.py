"""From an optimum to a plan: setpoints, violations, binding limits and prices."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from itertools import compress

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.case.behaviour import STOPPED
from dispatcher.case.devices import Renewable
from dispatcher.case.fields import CARRIER_UNITS, Carrier
from dispatcher.case.pressures import outlet_of
from dispatcher.case.tags import catalogue, setpoint_tags
from dispatcher.networks.graph import numbered, numbers
from dispatcher.networks.power import power_grid
from dispatcher.optimize.constraints.power import unsecured_outages
from dispatcher.optimize.generation import Optimum
from dispatcher.optimize.limits import SIDES, SIGNS, Limits, Rank, excess
from dispatcher.optimize.model import Model
from dispatcher.optimize.responses import Response
from dispatcher.optimize.variables import Variables
from dispatcher.plan import Binding, Network, Notice, Plan, Setpoint, Statistics, Violation
from dispatcher.timegrid import TimeGrid

_UNREPORTED = (Rank.TRACKING, Rank.DEFINITION)
_NOISE = 1e-6
"""Of a flow: what rounding leaves."""
_ALL_THERE_IS = 1e-3
"""Of what is available, or of 1 MW: a plan that leaves less than this does not curtail."""


def find_violations(families: Sequence[Limits], x: Floats) -> list[Violation]:
    """Every limit that these decisions pass by more than its allowance, the firmest first."""
    found: dict[tuple[str, int], Violation] = {}
    for family in sorted(families, key=lambda family: -family.rank):
        if family.rank in _UNREPORTED:
            continue
        beyond = family.passed(x)
        sides, points = np.nonzero(beyond.any(axis=2))
        for which in np.argsort(-beyond[sides, points].max(axis=1), kind="stable"):
            side, point = sides[which], points[which]
            name = family.names[point]
            one = Violation.over(
                beyond[side, point],
                name,
                family.network,
                SIDES[side],
                family.unit,
                unserved=side == 0 and name.endswith(".supply"),
            )
            first_step = one.first_step - family.span + 1
            found.setdefault((name, side), one.model_copy(update={"first_step": first_step}))
    return list(found.values())


def unserved_loads(
    variables: Variables, carrier: Carrier, places: Sequence[str], unserved: Floats
) -> Iterator[Violation]:
    """What cannot be served at these places [place, step], shared among the loads there.

    What is left, such as a unit's fuel or supply that cannot be taken, is the place's own.
    """
    if not unserved.any():
        return
    unit, demand = CARRIER_UNITS[carrier], variables.demand(carrier)
    unserved = np.where(np.abs(unserved) > _NOISE * np.abs(demand).sum(axis=0), unserved, 0.0)
    rows = numbered(variables.case.places(carrier))
    used = {*variables.feeds(carrier).places, *(at for _, _, at in variables.case.loads())}
    for number in np.flatnonzero(unserved.any(axis=1)).tolist():
        place, short = places[number], unserved[number]
        if place not in used:
            continue
        total = np.maximum(demand[rows[place]], 1e-300)
        share = np.clip(short / total, 0.0, 1.0)
        for load_carrier, tag, at in variables.case.loads():
            own = share * variables.conditions.values[tag]
            if (load_carrier, at) == (carrier, place) and (own > 0).any():
                yield Violation.over(own, tag, carrier, "min", unit, unserved=True)
        rest = short - share * total
        for side, amounts in zip(SIDES, (rest, -rest), strict=True):
            if amounts.max() > _NOISE * np.abs(short).max():
                yield Violation.over(
                    amounts, f"{place}.supply", carrier, side, unit, unserved=side == "min"
                )


def ramp_violations(variables: Variables) -> Iterator[Violation]:
    """Units so far outside their range, or over their cap, that one ramp does not reach it."""
    fixed = {o.device for o in variables.orders if o.during[0] and o.action == "fix"}
    for unit in variables.units:
        series = unit.series[0]
        initial = variables.initial[series]
        rise = variables.lower[series, 0] - initial - variables.ramp_up[series, 0]
        fall = initial - variables.upper[series, 0] - variables.ramp_down[series, 0]
        is_starting = initial < STOPPED * variables.nominal_upper[series, 0]
        if own := variables.case.devices_at(unit.id) if unit.behaviour.is_level else ():
            # The water at a heat plant that stands by may be as cold as it likes.
            heaters = [variables.members[device.id][0] for device in own]
            idle = STOPPED * variables.sizes[heaters]
            is_starting |= rise > 0 and (variables.initial[heaters] < idle).all()
        is_free = variables.running[unit.id][0] and unit.id not in fixed
        if max(rise, fall) > 1e-6 and is_free and not is_starting:
            yield Violation(
                limit=f"{unit.id}.ramp",
                network="device",
                side="max" if rise > fall else "min",
                amount=max(rise, fall),
                unit=catalogue(variables.case)[setpoint_tags(variables.case)[unit.id]].unit,
            )


def in_intervals(violation: Violation, grid: TimeGrid) -> Violation:
    """The violation with its steps counted as a published plan counts them."""
    steps = {
        "step": int(grid.edges[violation.step]),
        "first_step": int(grid.edges[violation.first_step]),
        "last_step": int(grid.edges[violation.last_step + 1]) - 1,
    }
    return violation.model_copy(update=steps)


def binding_limits(model: Model, optimum: Optimum) -> Iterator[Binding]:
    first_interval = model.variables.grid.edges.tolist()
    for family, duals in zip(model.families, optimum.duals, strict=True):
        if family.rank in (*_UNREPORTED, Rank.BALANCE) or family.price is not None:
            continue
        # A standing row keeps a trace of a dual when it is slack.
        least = 1e-4 * model.penalties.typical * family.mwh_per_unit * (not family.lazy)
        for point, step in np.argwhere(np.abs(duals) > least).tolist():
            side = int(duals[point, step] > 0)
            yield Binding(
                limit=family.names[point],
                network=family.network,
                side=SIDES[side],
                step=first_interval[step],
                bound=SIGNS[side] * family.targets[side, point, step],
                unit=family.unit,
                price=abs(duals[point, step]),
            )


def marginal_prices(model: Model, optimum: Optimum) -> dict[Carrier, dict[str, Floats]]:
    """The cost of one more MWh at each place: the duals, passed backwards through the networks."""
    variables = model.variables
    weights: dict[Response, Floats] = {}
    for family, duals in zip(model.families, optimum.duals, strict=True):
        if family.response.adjoint and duals.any():
            total = weights.setdefault(
                family.response, np.zeros((family.response.points, variables.steps))
            )
            total[family.points] += family.averaged(duals[:, ::-1])[:, ::-1]
    carriers: tuple[Carrier, ...] = ("power", "gas", "heat")
    index = {carrier: numbered(variables.case.places(carrier)) for carrier in carriers}
    costs = {carrier: np.zeros((len(index[carrier]), variables.steps)) for carrier in carriers}
    for response, total in weights.items():
        adjoint = response.adjoint
        assert adjoint is not None
        costs[adjoint.carrier][numbers(adjoint.places, index[adjoint.carrier])] -= (
            adjoint.sensitivity(total)
        )
    costs["power"] /= variables.grid.fraction
    costs["gas"] /= variables.conditions.heating_value_mj_per_kg
    prices = {
        carrier: dict(
            zip(
                index[carrier],
                variables.grid.held(costs[carrier] / variables.grid.hours),
                strict=True,
            )
        )
        for carrier in carriers
        if index[carrier]
    }
    # Heat in mains is priced at the plants, where it is traded.
    for substation in variables.case.heat.substations:
        del prices["heat"][substation.id]
    return prices


def _is_penalised(model: Model, optimum: Optimum) -> bool:
    return model.soft and any(
        (excess(family.values(optimum.x), family.targets) > 10 * family.tolerance).any()
        for family in model.families
        if family.rank not in _UNREPORTED and family.price is None
    )


def setpoints_of(variables: Variables, x: Floats) -> dict[str, Setpoint]:
    """What is published. A gate's nomination stays in its range even where its flow will not."""
    x = x.copy()
    for follower in variables.followers:
        x[follower.series] = np.clip(x[follower.series], follower.lower, follower.upper)
    units = {
        f"{d.id}.{output.quantity}": output.unit
        for d in variables.case.dispatched()
        for output in d.outputs()
    }
    tags = setpoint_tags(variables.case)
    renewables = {d.id for d in variables.case.devices if isinstance(d, Renewable)}
    setpoints = {}
    for key, steps in variables.setpoints(x).items():
        values = variables.grid.interpolated(steps, variables.jumps)
        device, _, quantity = tags[key].partition(".")
        setpoints[key] = Setpoint(
            device=device,
            quantity=quantity,
            unit=units.get(tags[key], "1"),
            values=values + 0.0,
            curtailed=_curtailed(variables, key, steps) if key in renewables else None,
        )
    return setpoints


def _curtailed(variables: Variables, plant: str, output: Floats) -> tuple[bool, ...]:
    """[interval]. Under an order the value is always a cap, since more wind might break it."""
    available = variables.conditions.of(plant, "available")
    is_short = output < available - _ALL_THERE_IS * np.maximum(available, 1.0)
    orders = (order.during for order in variables.orders if order.device == plant)
    return tuple(np.repeat(np.any([is_short, *orders], axis=0), variables.grid.counts).tolist())


def statistics_of(model: Model, optimum: Optimum, binding: Sequence[Binding]) -> Statistics:
    program, rest = optimum.program, optimum.program.without_blocks
    return Statistics(
        solver=optimum.solver,
        rounds=optimum.rounds,
        variables=int(np.count_nonzero(rest.upper > rest.lower)),
        constraints=rest.matrix.shape[0],
        nonzeros=rest.matrix.nnz + sum(block.nonzeros() for block in program.blocks),
        objective=optimum.objective,
        added=by_network(optimum.added),
        active=by_network(Counter(limit.network for limit in binding)),
    )


def by_network(counts: Mapping[Network, int]) -> dict[Network, int]:
    networks: tuple[Network, ...] = ("power", "gas", "heat", "device")
    return {network: counts.get(network, 0) for network in networks}


def _fixed_flows(variables: Variables) -> set[str]:
    """The tags of water flows that are as the case fixes them, which a plan need not repeat."""
    given = {
        f"{pipe.id}.flow": pipe.flow_kg_s
        for pipe in variables.case.heat.pipes
        if not isinstance(pipe.flow_kg_s, str)
    }
    flows = np.reshape([variables.conditions.values[tag] for tag in given], (-1, variables.steps))
    return set(compress(given, np.equal(flows.T, [*given.values()]).all(axis=0)))


def _unpublished_power(variables: Variables, x: Floats) -> dict[str, Floats]:
    """By tag: what enters the balances without being a setpoint."""
    tags = setpoint_tags(variables.case)
    found = {tags[key]: np.full(variables.steps, output) for key, output in variables.stuck.items()}
    for follower in variables.followers:
        for draw in variables.decisions[follower.series].injections:
            found[f"{follower.station}.power"] = -draw.factor * x[follower.series]
    for each in variables.pressures:
        for draw in variables.decisions[each.work].injections if each.work else ():
            if draw.carrier == "power":
                found[f"{each.station.id}.power"] -= draw.factor * x[each.work]
    return found


def make_plan(
    model: Model,
    optimum: Optimum,
    start: datetime | None,
    piped: Mapping[str, Floats],
    violations: Sequence[Violation],
    notices: Sequence[Notice],
) -> Plan:
    """`piped` holds what the caller expects of the gas and heat networks, by tag."""
    variables, case = model.variables, model.variables.case
    x = variables.from_setpoints(variables.setpoints(optimum.x))
    x[variables.work] = optimum.x[variables.work]
    fixed = _fixed_flows(variables)
    expected = {
        tag: values for tag, values in variables.conditions.values.items() if tag not in fixed
    }
    expected |= piped
    for station in case.gas_stations():
        expected[f"{station.id}.pressure"] = piped[f"{outlet_of(station)}.pressure"]
    if case.power.lines:
        grid = power_grid(case.power)
        flows = grid.flows(variables.injection("power", optimum.x))
        expected |= zip(grid.tags, flows, strict=True)
    expected |= _unpublished_power(variables, optimum.x)
    for unit, _ in variables.deviations:
        expected[f"{unit.id}.deviation"] = variables.deviation_mw(unit, x)
    charges = {f"{unit.id}.charge" for unit, _ in variables.stores()}
    expected |= {
        family.names[0]: family.values(x)[0]
        for family in model.families
        if family.rank is Rank.UNIT and family.names[0] in charges
    }
    if not variables.grid.is_even:
        spread = variables.grid.interpolated(np.array([*expected.values()]), variables.jumps)
        expected = dict(zip(expected, spread, strict=True))
    binding = tuple(binding_limits(model, optimum))
    return Plan(
        start=start,
        step_s=case.timing.interval_s,
        quality="relaxed" if violations else "optimal",
        cost=variables.cost(x).sum(),
        emissions_t=variables.emissions_t(x).sum(),
        setpoints=setpoints_of(variables, optimum.x),
        expected=expected,
        prices=marginal_prices(model, optimum),
        prices_penalised=_is_penalised(model, optimum),
        binding=binding,
        violations=tuple(in_intervals(each, variables.grid) for each in violations),
        notices=(*notices, *unsecured_outages(variables)),
        statistics=statistics_of(model, optimum, binding),
    )


def beginning_of(plan: Plan, variables: Variables, x: Floats, intervals: int) -> Plan:
    """The plan of these decisions, cut to its first intervals."""
    grid, last = variables.grid, intervals - 1
    violations = tuple(
        each.model_copy(
            update={"step": min(each.step, last), "last_step": min(each.last_step, last)}
        )
        for each in plan.violations
        if each.first_step <= last
    )
    cut = {
        "quality": "optimal" if plan.quality == "relaxed" and not violations else plan.quality,
        "cost": float(grid.held(variables.cost(x) / grid.counts)[:intervals].sum()),
        "emissions_t": float(grid.held(variables.emissions_t(x) / grid.counts)[:intervals].sum()),
        "setpoints": {key: setpoint.first(intervals) for key, setpoint in plan.setpoints.items()},
        "expected": {tag: values[:intervals] for tag, values in plan.expected.items()},
        "prices": {
            carrier: {place: values[:intervals] for place, values in places.items()}
            for carrier, places in plan.prices.items()
        },
        "binding": tuple(each for each in plan.binding if each.step <= last),
        "violations": violations,
    }
    return plan.model_copy(update=cut)
