"""The paper's yardstick: the pipes' equations by implicit finite differences.

The last step leads back into the first, which is the boundary condition that the circuits have.
"""

import numpy as np
from scipy import sparse

from dispatcher.arrays import Floats, Ints
from dispatcher.circuits.gas import BasePoint, line_constants
from dispatcher.day_ahead.day import Day
from dispatcher.networks import graph
from dispatcher.networks.gas import PA_PER_MPA, GasGrid
from dispatcher.networks.heat import STAGNANT_KG_S, HeatGrid
from dispatcher.paper.algebra import Affine, Builder
from dispatcher.paper.basis import PRESSURE_UNIT_MPA, TEMPERATURE_UNIT_K, Basis, across

_GAS_CELL_M = 200.0
_HEAT_CELL_M = 100.0


class _Cells:
    """Pipes cut into equal cells of at most some length. Arrays are [cell] unless they say not."""

    def __init__(self, length_m: Floats, longest_m: float) -> None:
        counts = np.ceil(length_m / longest_m - 1e-9).astype(np.intp).clip(1)
        self.pipe: Ints = np.repeat(np.arange(len(counts)), counts)
        self.share: Floats = 1 / counts[self.pipe]
        """Of its pipe's length."""
        self.last: Ints = np.cumsum(counts) - 1
        """[pipe]"""
        self.first: Ints = self.last - counts + 1
        """[pipe]"""
        self.count = len(self.pipe)
        self.inner: Ints = np.setdiff1d(np.arange(self.count), self.last)
        """The cells that another follows."""


class FiniteDifferences(Basis):
    """A signal's coefficients are its values, and a derivative is a backward difference."""

    def __init__(self, builder: Builder, day: Day) -> None:
        super().__init__(builder, day.period, day.case.timing.interval_s, np.eye(day.period))

    def _analysed(self, values: Floats) -> Floats:
        return values

    def controlled(self, values: Affine, units: Floats) -> Affine:
        return values

    def _times(self, factors: Floats, signals: Affine) -> Affine:
        return self.mapped(sparse.diags_array(factors), signals)

    def _rate(self, factors: Floats, signals: Affine) -> Affine:
        """Each signal's derivative in time, times its factor."""
        now = np.eye(self.period)
        return across((now - np.roll(now, 1, axis=0)) / self.step_s, self._times(factors, signals))

    def gas_pipes(self, grid: GasGrid, base: BasePoint, pressure_mpa: Affine) -> Affine:
        """Eq. 5 on a staggered grid: a flow in each cell, and a pressure at each cell's ends."""
        cells, nodes = _Cells(grid.length_m, _GAS_CELL_M), len(grid.nodes)
        points = nodes + len(cells.inner)
        tails, heads = grid.tails[cells.pipe], grid.heads[cells.pipe]
        heads[cells.inner] = tails[cells.inner + 1] = np.arange(nodes, points)
        incidence = graph.incidence(tails, heads, points)
        halves = abs(incidence) / 2
        resistance, inductance, capacitance, source = (
            (per_m * grid.length_m)[cells.pipe] * cells.share
            for per_m in line_constants(grid, base)
        )

        nominal = grid.nominal_pa[grid.tails[cells.pipe[cells.inner]], None] / PA_PER_MPA
        inside = self.signals(len(cells.inner), PRESSURE_UNIT_MPA) + self.known(nominal)
        at_nodes = sparse.eye_array(points, nodes) * PA_PER_MPA
        at_inside = sparse.eye_array(points, points - nodes, k=-nodes) * PA_PER_MPA
        pressure = self.mapped(at_nodes, pressure_mpa) + self.mapped(at_inside, inside)
        flow = self.signals(cells.count)

        push = self.mapped(incidence.T - sparse.diags_array(source) @ halves.T, pressure)
        self.builder.require_zero(
            self._times(resistance, flow) + self._rate(inductance, flow) - push
        )
        kg_per_pa = halves @ capacitance
        kg_per_pa[:nodes] += grid.header_m3 / grid.sonic_speed**2
        taken = self._rate(kg_per_pa, pressure) + self.mapped(incidence, flow)
        self.builder.require_zero(self.mapped(at_inside.T / PA_PER_MPA, taken))
        return self.mapped(at_nodes.T / PA_PER_MPA, taken)

    def heat_pipes(self, grid: HeatGrid, flows: Floats, inlet: Affine, ambient: Floats) -> Affine:
        """Eq. 17 upwind, with a second temperature in each cell that has a wall."""
        cells, pipes = _Cells(grid.length_m, _HEAT_CELL_M), np.arange(len(flows))
        carried = grid.specific_heat * np.maximum(np.abs(flows), STAGNANT_KG_S)[cells.pipe]
        water, loss, wall, film = (
            whole[cells.pipe] * cells.share
            for whole in (
                grid.specific_heat * grid.water_kg,
                grid.loss_w_per_k,
                grid.wall_j_per_k,
                grid.film_w_per_k(flows),
            )
        )
        temperature = self.signals(cells.count, TEMPERATURE_UNIT_K)
        entering = graph.matrix(1.0, cells.first, pipes, (cells.count, len(pipes)))
        passing = graph.matrix(1.0, cells.inner + 1, cells.inner, (cells.count, cells.count))
        upstream = self.mapped(entering, inlet) + self.mapped(passing, temperature)
        balance = (
            self._rate(water, temperature)
            + self._times(carried, temperature - upstream)
            + self._times(loss, temperature)
            + self.known(-np.outer(loss, ambient))
        )
        if len(walled := np.flatnonzero(wall)):
            pick = sparse.eye_array(cells.count, format="csr")[walled]
            steel = self.signals(len(walled), TEMPERATURE_UNIT_K)
            given = self._times(film[walled], self.mapped(pick, temperature) - steel)
            self.builder.require_zero(self._rate(wall[walled], steel) - given)
            balance += self.mapped(pick.T, given)
        self.builder.require_zero(balance)
        moving = 1.0 * (np.abs(flows) > STAGNANT_KG_S)
        return self.mapped(
            graph.matrix(moving, pipes, cells.last, (len(pipes), cells.count)), temperature
        )
