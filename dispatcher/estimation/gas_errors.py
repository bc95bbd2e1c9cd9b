"""From the sensors' residuals to an error at every node, in zones whose pressure is held."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from dispatcher.arrays import Bools, Floats
from dispatcher.estimation.parameters import GAS
from dispatcher.networks import graph
from dispatcher.networks.gas import PA_PER_MPA, GasGrid
from dispatcher.networks.gas_stations import stations_of

CREEP_M_S = 0.1
"""A pipe at a standstill is given the resistance of this velocity, so that it has one."""
LEAST_PRESSURE = 0.2
"""Of the nominal one, so that a drained pipe's drop stays finite."""
_SENSOR_WEIGHT = 1e4
"""Times the conductance at its node, so that the interpolation passes through each reading."""


class ErrorField:
    """The error of a state with these pressures [node] and flows [pipe], between its sensors.

    Flows follow differences of π = p². So the error minimises Σ (δπ₁ − δπ₂)²/(K·|m|) over the
    pipes, which moves the least gas: it is 0 where a pressure is held, falls along the pipes as
    their resistance does, and is constant in π beyond the last sensor. `is_holding` [station] marks
    the compressors that hold their outlets, and so part the errors on their two sides.
    """

    def __init__(
        self, grid: GasGrid, pressure_pa: Floats, flow_kg_s: Floats, is_holding: Bools
    ) -> None:
        self._grid, self._flow_kg_s, self._is_holding = grid, flow_kg_s, is_holding
        self._pressure_pa = pressure_pa

    def through(self, residual_pa: Floats) -> Floats:
        """[node] in Pa, through the residuals [node] that are not NaN; 0 in floating zones."""
        grid, stations, nodes = self._grid, stations_of(self._grid), len(residual_pa)
        residual_pa, spread = np.where(grid.floats[grid.zone], np.nan, residual_pa), grid.spread
        if np.isnan(residual_pa).all() or not len(grid.pipes) or not spread.shape[1]:
            return np.zeros(nodes)
        if self._is_holding.any():
            spread = sparse.hstack([spread, stations.lift[:, self._is_holding]], format="csr")
            residual_pa[stations.outlet[self._is_holding]] = 0.0

        usual_kg_s = np.abs(self._flow_kg_s) + grid.flow_at(CREEP_M_S, grid.nominal_pa)
        resistance = grid.resistance_at(usual_kg_s) * usual_kg_s
        incidence = graph.incidence(grid.tails, grid.heads, nodes)
        laplacian = incidence @ sparse.diags_array(resistance.max() / resistance) @ incidence.T
        pull = np.isfinite(residual_pa) * _SENSOR_WEIGHT * (1 + laplacian.diagonal())
        pressure_pa = self._pressure_pa
        to_potential = sparse.diags_array(pressure_pa / grid.nominal_pa) @ spread
        # A trace of pull on every node settles the zones that have no sensor.
        system = to_potential.T @ (laplacian + sparse.diags_array(pull + 1e-6)) @ to_potential
        read = np.nan_to_num((pressure_pa + residual_pa) ** 2 - pressure_pa**2)
        error = to_potential @ spsolve(system.tocsc(), to_potential.T @ (pull * read))
        return np.asarray(np.sqrt(np.maximum(pressure_pa**2 + error, 0.0)) - pressure_pa)

    def borne_out(self, residual_pa: Floats, is_doubted: Bools) -> Bools:
        """[node]: the doubted residuals of which the other sensors explain at least half.

        A whole district can be off, and its sensors are then a minority, but not wrong.
        """
        grid, reading_pa = self._grid, self._pressure_pa + residual_pa
        room_pa = GAS.dead_reading * grid.gauge_pa
        is_possible = reading_pa > grid.possible_pa[0] + room_pa
        is_possible &= (
            reading_pa < np.minimum(PA_PER_MPA * grid.band_mpa[1], 2 * grid.nominal_pa) + room_pa
        )
        is_possible &= ~grid.floats[grid.zone]
        possible_pa = np.where(is_possible, residual_pa, np.nan)
        result = np.zeros(len(residual_pa), dtype=bool)
        for node in np.flatnonzero(is_doubted & is_possible):
            others = self.through(np.where(np.arange(len(result)) == node, np.nan, possible_pa))
            result[node] = abs(residual_pa[node] - others[node]) < abs(residual_pa[node]) / 2
        return result
