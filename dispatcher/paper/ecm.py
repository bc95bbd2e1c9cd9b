"""The energy circuit model before projection: phasors, admittance rows and IDFT rows."""

import numpy as np
from scipy import fft, sparse

from dispatcher.arrays import Floats, Sparse
from dispatcher.circuits.frequencies import Periodic
from dispatcher.circuits.gas import BasePoint, node_admittance
from dispatcher.circuits.heat import ambient_as_heat, transmission
from dispatcher.day_ahead.day import Day
from dispatcher.networks.gas import GasGrid
from dispatcher.networks.heat import HeatGrid
from dispatcher.paper.algebra import Affine, Builder
from dispatcher.paper.basis import Basis, across


class Phasors(Basis):
    """Over history and day: every harmonic's real part, then the imaginary parts but the mean's."""

    def __init__(self, builder: Builder, day: Day) -> None:
        period, step_s = 2 * day.intervals, day.case.timing.interval_s
        turns = np.outer(np.arange(period), np.arange(day.intervals + 1)) / period
        waves = np.hstack([np.cos(2 * np.pi * turns), -np.sin(2 * np.pi * turns[:, 1:])])
        super().__init__(builder, period, step_s, np.where(np.abs(waves) > 1e-9, waves, 0.0))
        self._frequencies = Periodic(period, step_s)

    def _analysed(self, values: Floats) -> Floats:
        """Eqs. 32 and 33."""
        phasors = fft.rfft(values, axis=0) / self.period
        phasors[1:-1] *= 2
        return np.vstack([phasors.real, phasors.imag[1:]])

    def controlled(self, values: Affine, units: Floats) -> Affine:
        """Eq. 47. The last harmonic's imaginary part is no variable (eq. 40)."""
        free = self.builder.variables((self.size - 1, len(units)), units)
        phasors = across(np.eye(self.size, self.size - 1), free)
        self.builder.require_zero(across(self.synthesis, phasors) - values)
        return phasors

    def gas_pipes(self, grid: GasGrid, base: BasePoint, pressure_mpa: Affine) -> Affine:
        """Eq. 45."""
        admittance = node_admittance(grid, base, self._frequencies.s)
        return pressure_mpa.through(_in_reals(admittance, len(grid.nodes)))

    def heat_pipes(self, grid: HeatGrid, flows: Floats, inlet: Affine, ambient: Floats) -> Affine:
        """Eq. 26."""
        phi = sparse.diags_array(transmission(grid, flows, self._frequencies).ravel())
        gained_mw = ambient_as_heat(grid, flows, np.resize(ambient, self.period), self._frequencies)
        gained_k = self.known(grid.kelvin_per_mw(flows)[:, None] * gained_mw)
        return inlet.through(_in_reals(phi, len(flows))) + gained_k


def _in_reals(blocks: Sparse, size: int) -> Sparse:
    """A complex matrix with a block of this size for each frequency, as it acts on coefficients."""
    blocks = sparse.csr_array(blocks)
    real, imaginary = blocks.real, blocks.imag
    return sparse.block_array(
        [[real, -imaginary[:, size:]], [imaginary[size:], real[size:, size:]]], format="csr"
    )
