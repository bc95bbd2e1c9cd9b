"""Keeping loads clear of an empty pipe, where their pressure limits would let them come close."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.estimation.gas_errors import LEAST_PRESSURE
from dispatcher.estimation.state import StateEstimate
from dispatcher.networks.gas import PA_PER_MPA, GasGrid
from dispatcher.optimize.limits import Limits, Rank
from dispatcher.optimize.pressures import gas_price_per_mwh
from dispatcher.optimize.variables import Variables
from dispatcher.prediction.parameters import GAS


def clear_of_empty(
    variables: Variables, grid: GasGrid, estimate: StateEstimate, limits: Limits, mean_mpa: Floats
) -> Iterator[Limits]:
    """p² ≥ empty² + k·σ at each load, where σ is the standard error of p².

    An error in friction is one of p², so in p it is largest just where a load is about to starve.
    The rows hold p²/2p̄, which follows the kernels at the mean pressure p̄ where p itself does not.
    A wide margin is cheap to give up. A narrow one is dearer, and is declared if it cannot be kept.
    `limits` are those of all nodes, whose simulated pressures [node, step] are `mean_mpa`.
    """
    empty, nominal, gauge = (
        pa / PA_PER_MPA for pa in (grid.possible_pa[0], grid.nominal_pa, grid.gauge_pa)
    )
    now = np.maximum(estimate.values[:, -1], LEAST_PRESSURE * nominal)
    error = 2 * np.hypot(now * estimate.standard_error, nominal * GAS.least_drop_error * gauge)
    (wide, _), _ = GAS.empty_margins
    is_near = np.sqrt(empty**2 + wide * error) > grid.band_mpa[0] + GAS.errors.most * gauge
    nodes = np.flatnonzero(is_near & variables.demand("gas").any(axis=1))
    if not len(nodes):
        return

    pressure, shortage = mean_mpa[nodes], (mean_mpa - limits.base)[nodes]
    slope = 2 * np.maximum(pressure.mean(axis=1), LEAST_PRESSURE * nominal[nodes])[:, None]
    mwh_per_mpa = np.broadcast_to(limits.mwh_per_unit, (len(empty), 1))[nodes]
    for sigmas, firmness in GAS.empty_margins:
        least_square = (empty**2 + sigmas * error)[nodes, None]
        price = firmness * gas_price_per_mwh(variables) * mwh_per_mpa * variables.grid.counts
        quantity = "wide_margin" if sigmas == wide else "margin"
        yield replace(
            limits,
            names=[f"{grid.network.nodes[node].id}.{quantity}" for node in nodes],
            points=nodes,
            base=(pressure**2 - least_square) / slope - shortage,
            lower=0.0,
            upper=np.inf,
            rank=Rank.TERMINAL,
            price=price,
            mwh_per_unit=mwh_per_mpa,
            tolerance=GAS.errors.least * gauge[nodes, None],
            allowance=np.inf if sigmas == wide else GAS.errors.first * gauge[nodes, None],
            near=0.0,
        )
