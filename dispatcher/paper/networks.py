"""The gas and heat networks as variables and equations, whichever basis describes their pipes."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dispatcher.arrays import Floats, Ints, Sparse
from dispatcher.case.behaviour import SITE
from dispatcher.case.fields import Carrier
from dispatcher.circuits.gas import BasePoint, gas_points
from dispatcher.day_ahead.day import Day
from dispatcher.networks import graph
from dispatcher.networks.gas import PA_PER_MPA, gas_grid
from dispatcher.networks.heat import heat_grid
from dispatcher.paper.algebra import Affine
from dispatcher.paper.basis import PRESSURE_UNIT_MPA, TEMPERATURE_UNIT_K, Basis, across


@dataclass(frozen=True)
class Monitored:
    """A network's signals, one for each tag."""

    tags: tuple[str, ...]
    signals: Affine


class Networks:
    """`sizes` [series] are the units of the program's first variables, the decisions."""

    def __init__(self, day: Day, sizes: Floats, basis: Basis) -> None:
        self._day, self._sizes, self._basis = day, sizes, basis

    def decisions(self, series: Ints, steps: Ints, factor: float | Floats = 1.0) -> Affine:
        """Factor × decision for each entry of the three, which broadcast together."""
        count, columns = self._day.intervals, series * self._day.intervals + steps
        rows = np.arange(columns.size).reshape(columns.shape)
        shape = columns.size, len(self._sizes) * count
        matrix = graph.matrix(factor * self._sizes[series], rows, columns, shape)
        return Affine(matrix, np.zeros(columns.size))

    def _injection(self, carrier: Carrier) -> Affine:
        """Eqs. 35 and 36. A device acts the day before too, unless its history is given."""
        day, basis, feeds = self._day, self._basis, self._day.variables.feeds(carrier)
        earlier, steps = np.divmod(np.arange(basis.period)[:, None], day.intervals)
        factor = feeds.factor.T[steps[:, 0]] * ((earlier == 0) | day.repeats[feeds.series])
        units = np.abs(feeds.factor).max(axis=1) * self._sizes[feeds.series]
        fed = basis.controlled(
            self.decisions(feeds.series, steps, factor), np.where(units > 0, units, 1.0)
        )
        places = graph.numbered(day.case.places(carrier))
        placed = _placing(graph.numbers(feeds.places, places), len(places))
        return basis.mapped(placed, fed) + basis.known(day.known_injection(carrier))

    def gas(self, base: BasePoint) -> Monitored:
        """Pressures in MPa and stations' flows in kg/s."""
        basis, builder, grid = self._basis, self._basis.builder, gas_grid(self._day.case)
        nodes, unknowns = grid.spread.shape
        members = grid.spread.T @ np.ones(nodes)
        nominal_pa = grid.spread @ (grid.spread.T @ grid.nominal_pa / members) + grid.held_pa
        pressure = basis.mapped(grid.spread, basis.signals(unknowns, PRESSURE_UNIT_MPA))
        pressure += basis.known(nominal_pa[:, None] / PA_PER_MPA)
        need = basis.gas_pipes(grid, base, pressure) - self._injection("gas")

        if levels := self._day.variables.levels:
            # A floating zone's first node has the level as its mean pressure. It also makes up
            # steadily for a given history that does not balance, since that could not repeat.
            first = _placing(graph.firsts(grid.zone)[grid.floats], nodes)
            mean = np.full((1, basis.period), 1 / basis.period)
            level = self.decisions(np.array(levels), np.zeros(1, dtype=np.intp))
            builder.require_zero(basis.in_time(mean, basis.mapped(first.T, pressure)) - level)
            shortfall = across(basis.known(np.ones((1, 1))), builder.variables((len(levels),)))
            need -= basis.mapped(first, shortfall)
        builder.require_zero(basis.mapped(grid.gather, need))

        count = nodes + len(grid.stations)
        stations = sparse.eye_array(count, len(grid.stations), k=-nodes) @ grid.station_flows
        signals = basis.mapped(sparse.eye_array(count, nodes), pressure)
        return Monitored(gas_points(grid)[:count], signals + basis.mapped(stations, need))

    def heat(self) -> Monitored:
        """Outlet temperatures in °C, by eq. 46."""
        day, basis, grid = self._day, self._basis, heat_grid(self._day.case.heat)
        flows = day.flows.mean(axis=1)
        days = [
            variables.conditions.of(SITE, "ambient") for variables in (day.variables, day.before)
        ]
        ambient = np.concatenate(days)[: day.period]
        to_nodes, to_inlets = grid.mixing(flows)
        nodes = basis.signals(len(grid.nodes), TEMPERATURE_UNIT_K)
        outlets = basis.signals(len(flows), TEMPERATURE_UNIT_K)
        inlets = basis.mapped(to_inlets, nodes)
        arriving = basis.heat_pipes(grid, flows, inlets, ambient - ambient.mean())
        added = basis.mapped(sparse.diags_array(grid.kelvin_per_mw(flows)), self._injection("heat"))
        basis.builder.require_zero(arriving + added - outlets)
        basis.builder.require_zero(basis.mapped(to_nodes, outlets) - nodes)
        tags = tuple(f"{pipe}.temperature" for pipe in grid.pipes)
        return Monitored(tags, outlets + basis.known(np.full((len(tags), 1), ambient.mean())))


def _placing(places: Ints, count: int) -> Sparse:
    """[place, item]: 1 where the item is."""
    return graph.matrix(1.0, places, np.arange(len(places)), (count, len(places)))
