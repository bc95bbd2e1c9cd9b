"""A dispatch that ignores the pipes: a first guess, and what gas and heat are worth."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.case.fields import CARRIER_UNITS, Carrier
from dispatcher.case.gas_links import gates
from dispatcher.networks.gas import gas_grid
from dispatcher.networks.mains import heat_zones
from dispatcher.optimize.constraints.devices import charge_limits, device_limits
from dispatcher.optimize.constraints.power import power_balance, through
from dispatcher.optimize.generation import Strategy, generate
from dispatcher.optimize.limits import Limits, Rank
from dispatcher.optimize.model import Model
from dispatcher.optimize.penalties import Penalties, penalties_for
from dispatcher.optimize.responses import Instant
from dispatcher.optimize.solvers import Solver
from dispatcher.optimize.variables import Variables
from dispatcher.stopwatch import Stopwatch

_IMBALANCE = 25.0
"""Times the highest price. Pipes can take up an imbalance, so it ranks below every limit."""


@dataclass(frozen=True)
class SteadyDispatch:
    x: Floats
    """[series, step]"""
    prices: Mapping[Carrier, Floats]
    """[gas island or heat zone]: what one more MWh costs, on average over the horizon."""


def steady_dispatch(
    variables: Variables, solvers: Sequence[Solver], *, is_smooth: bool = True
) -> SteadyDispatch:
    """The least cost at which every carrier balances in every step.

    With `is_smooth` moves are penalised, as in a cycle, which biases the prices.
    """
    penalties, grid = penalties_for(variables), variables.grid
    carriers: tuple[Carrier, ...] = ("gas", "heat")
    balances = [each for c in carriers for each in _balances(variables, c, penalties)]
    families = [*balances, *device_limits(variables)]
    families += power_balance(variables)
    families += [charge_limits(variables, unit, store, {}) for unit, store in variables.stores()]
    moves = penalties.move_weights(variables) if is_smooth else None
    model = Model(variables, families, penalties, True, moves, step_limit=variables.at_rest())
    optimum = generate(model, Strategy(solvers), Stopwatch())
    prices = {}
    # Of a step that has begun, a gate is paid for the whole and a well for the rest.
    whole = slice(int(grid.elapsed_s > 0 and grid.steps > 1), None)
    for carrier in carriers:
        mwh = variables.conditions.mw_per_unit(carrier) * grid.hours[whole] @ grid.fraction[whole]
        duals = (d for f, d in zip(balances, optimum.duals, strict=False) if f.network == carrier)
        prices[carrier] = np.array([-d[:, whole].sum() / mwh for d in duals])
    return SteadyDispatch(optimum.x, prices)


def _balances(variables: Variables, carrier: Carrier, penalties: Penalties) -> Iterator[Limits]:
    """Σ injections = 0 for each island. A family each keeps its rows to the island's series."""
    case = variables.case
    if not case.places(carrier):
        return
    island = gas_grid(case).island if carrier == "gas" else heat_zones(case)
    members = 1.0 * (island == np.arange(island.max() + 1)[:, None])
    response = through(variables, carrier, members)
    if carrier == "gas":
        response = _with_gates(variables, response, members)
    idle = members @ variables.idle_injection(carrier)
    mwh = variables.conditions.mw_per_unit(carrier) * variables.grid.interval_h
    for point, weights in enumerate(response.matrix):
        own = np.flatnonzero(weights)
        yield Limits(
            network=carrier,
            names=[f"{carrier}{point}.balance"],
            unit=CARRIER_UNITS[carrier],
            response=Instant(response.series[own], weights[None, own], response.factor[own]),
            points=np.zeros(1, dtype=np.intp),
            base=idle[[point]],
            lower=0.0,
            upper=0.0,
            rank=Rank.TERMINAL,
            mwh_per_unit=mwh,
            price=_IMBALANCE * penalties.highest * mwh * variables.grid.counts.astype(np.float64),
            lazy=False,
        )


def _with_gates(variables: Variables, response: Instant, members: Floats) -> Instant:
    """Count each gate as a source of its island."""
    grid, city_gates = gas_grid(variables.case), gates(variables.case)
    series = np.array([variables.members[gate.id][0] for gate in city_gates], dtype=np.intp)
    nodes = [grid.nodes[gate.gas_node] for gate in city_gates]
    return Instant(
        np.concatenate([response.series, series]),
        np.hstack([response.matrix, members[:, nodes]]),
        np.vstack([response.factor, np.ones((len(series), variables.steps))]),
    )
