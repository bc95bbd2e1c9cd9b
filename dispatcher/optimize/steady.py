"""A dispatch that ignores the pipes, as a first guess for models that must linearise them."""

from collections.abc import Iterator, Sequence

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.case.fields import CARRIER_UNITS, Carrier
from dispatcher.case.gas_links import gates
from dispatcher.networks.gas import gas_grid
from dispatcher.networks.heat import heat_grid
from dispatcher.optimize.constraints.devices import charge_limits, device_limits, stores
from dispatcher.optimize.constraints.power import power_limits, through
from dispatcher.optimize.fleet import Fleet
from dispatcher.optimize.generation import Strategy, generate
from dispatcher.optimize.limits import Limits, Rank
from dispatcher.optimize.model import Model
from dispatcher.optimize.pricing import move_weights, pricing_of
from dispatcher.optimize.responses import Instant
from dispatcher.stopwatch import Stopwatch


def first_guess(fleet: Fleet, solvers: Sequence[str]) -> Floats:
    """Decisions [series, step] that balance every carrier in every step, at least cost."""
    families = [family for family in power_limits(fleet) if family.rank is Rank.BALANCE]
    families += [*device_limits(fleet), *_balances(fleet)]
    families += [charge_limits(fleet, unit, store, {}) for unit, store in stores(fleet)]
    pricing = pricing_of(fleet)
    model = Model(fleet, families, pricing, True, move_weights(fleet, pricing))
    return generate(model, Strategy(solvers), Stopwatch()).x


def _balances(fleet: Fleet) -> Iterator[Limits]:
    case, zero = fleet.case, np.zeros(1)
    carriers: tuple[Carrier, ...] = ("gas", "heat")
    for carrier in filter(case.places, carriers):
        island = gas_grid(case).island if carrier == "gas" else heat_grid(case.heat).zone
        members = 1.0 * (island == np.arange(island.max() + 1)[:, None])
        response, energy = through(fleet, carrier, members), fleet.conditions.step_h
        if carrier == "gas":
            response = _with_gates(fleet, response, members)
            energy *= fleet.conditions.heating_value_mj_per_kg
        offset = members @ fleet.injection(carrier, np.zeros_like(fleet.lower))
        # A family for each island keeps its rows to its own series, which is far quicker to solve.
        for point, weights in enumerate(response.matrix):
            own = np.flatnonzero(weights)
            yield Limits(
                network=carrier,
                names=[f"{carrier}{point}.balance"],
                unit=CARRIER_UNITS[carrier],
                response=Instant(response.series[own], weights[None, own], response.factor[own]),
                points=np.zeros(1, dtype=np.intp),
                offset=offset[[point]],
                lower=zero,
                upper=zero,
                rank=Rank.HORIZON_END,
                mwh_per_unit=5 * energy,
                lazy=False,
            )


def _with_gates(fleet: Fleet, response: Instant, members: Floats) -> Instant:
    """Count each gate as a source of its island."""
    grid = gas_grid(fleet.case)
    feeding = [(fleet.members[gate.id][0], grid.nodes[gate.gas_node]) for gate in gates(fleet.case)]
    series, nodes = np.array(feeding, dtype=np.intp).reshape(-1, 2).T
    return Instant(
        np.concatenate([response.series, series]),
        np.hstack([response.matrix, members[:, nodes]]),
        np.vstack([response.factor, np.ones((len(series), fleet.steps))]),
    )
