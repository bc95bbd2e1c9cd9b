"""One step of a plan or a history, cut as finely as its distance from the present warrants."""

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.networks.gas_stations import Settings
from dispatcher.transient.gas import GasModel, GasSpan
from dispatcher.transient.gas_mesh import GasState

_SUBSTEP_S = ((1800, 60), (4500, 150), (7200, 450), (86_400, 900), (float("inf"), 3600))
"""(distance from now, sub-step nearer than that). Accuracy near the present decides a setpoint."""
_LONGEST_CUT_S = 1800
"""A longer step gets no more sub-steps than one of this length."""


def substeps_at(distance_s: float, step_s: float) -> int:
    substep_s = next(seconds for within_s, seconds in _SUBSTEP_S if distance_s < within_s)
    return max(1, round(min(step_s, _LONGEST_CUT_S) / substep_s))


def advanced(
    model: GasModel,
    state: GasState,
    injection_kg_s: Floats,
    step_s: float,
    distance_s: float,
    settings: Settings | None = None,
) -> GasSpan:
    """Run on for a step.

    An implicit sub-step reports its end, which for the slow filling of the pipes is half a
    sub-step ahead of its mean, so that much is taken back from the pressures.
    """
    substeps, basins = substeps_at(distance_s, step_s), model.basins
    span = model.advance(state, injection_kg_s, step_s, substeps, settings)
    filled_pa = model.levels_pa(span.state.pressure_pa - state.pressure_pa) * basins.floats
    lead_pa = filled_pa[basins.of] / (2 * substeps)
    if settings:
        lead_pa[model.stations.outlet[np.isfinite(settings.outlet_pa)]] = 0.0
    span.pressure_pa[:] -= lead_pa
    np.maximum(span.pressure_pa, model.grid.possible_pa[0], out=span.pressure_pa)
    return span
