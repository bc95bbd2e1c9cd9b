"""A gas grid cut into cells, and what can be read from or done to a state on it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.networks import graph
from dispatcher.networks.basins import Basins
from dispatcher.networks.gas import GRAVITY, GasGrid
from dispatcher.networks.gas_stations import Settings, stations_of

_NEWTON_TOLERANCE = 2e-4
"""Of the error left in a cell's friction drop, relative to its gauge pressure."""
_NEAR_VACUUM = 0.05
"""Below this share of nominal pressure friction stops growing, so a drained pipe stays finite."""
_ROUNDING_PA = 1e-4


@dataclass(frozen=True)
class GasState:
    """Pressure at each mesh point, the network's own nodes first, and flow through each cell."""

    pressure_pa: Floats
    flow_kg_s: Floats


class GasMesh:
    """`friction_scale` multiplies each pipe's friction factor. Levels are set and read for each of
    `basins`, which are the zones unless given."""

    def __init__(
        self, grid: GasGrid, cell_m: float, friction_scale: float | Floats, basins: Basins | None
    ) -> None:
        self.grid, self.basins = grid, basins or Basins(grid, grid.zone)
        self.stations = stations_of(grid)
        nodes, pipes = len(grid.nodes), len(grid.pipes)
        counts = np.ceil(grid.length_m / cell_m).astype(np.intp)
        pipe = np.repeat(np.arange(pipes), counts)
        cells = np.arange(len(pipe))
        place = cells - (np.cumsum(counts) - counts)[pipe]
        inner = nodes + cells - pipe
        self._tails = np.where(place == 0, grid.tails[pipe], inner - 1)
        self._heads = np.where(place == counts[pipe] - 1, grid.heads[pipe], inner)
        self._owner = np.concatenate([np.arange(nodes), grid.tails[pipe[place > 0]]])
        self._along = place / counts[pipe]
        self.zone = grid.zone[self._owner]
        """[mesh point]"""
        self._basin = self.basins.of[self._owner]
        points = len(self.zone)

        length, area = (grid.length_m / counts)[pipe], grid.area_m2[pipe]
        speed2 = grid.sonic_speed**2
        self._pipe, self._drag_share = pipe, (friction_scale / (2 * counts))[pipe]
        self._typical_drag = self._drag(grid.typical_flow_kg_s[pipe])
        self._inertia = length / area
        self._weight = GRAVITY * grid.slope[pipe] * length / speed2
        self._floor_pa = _NEAR_VACUUM * grid.nominal_pa[grid.tails[pipe]]
        self._tolerance_pa = _NEWTON_TOLERANCE * grid.gauge_pa[grid.tails[pipe]]
        self._outflow = graph.incidence(self._tails, self._heads, points)
        volume = abs(self._outflow) @ (area * length / 2)
        volume[:nodes] += grid.header_m3
        self._capacity = volume / speed2
        self._basin_capacity: Floats = np.asarray(np.bincount(self._basin, self._capacity))
        self._pipe_mean = graph.quick(
            graph.matrix(1 / counts[pipe], pipe, cells, (pipes, len(cells)))
        )

    def _drag(self, flow_kg_s: Floats) -> Floats:
        """[cell]: half its share of its pipe's K, so that it loses drag·m·|m|/p to friction."""
        return self._drag_share * self.grid.resistance_at(flow_kg_s, self._pipe)

    def line_pack_kg(self, pressure_pa: Floats) -> Floats:
        """[zone], from the pressure at each mesh point."""
        return np.asarray(np.bincount(self.zone, self._capacity * pressure_pa))

    def levels_pa(self, pressure_pa: Floats) -> Floats:
        """[basin]: the mean of the pressure at each mesh point."""
        return np.bincount(self._basin, self._capacity * pressure_pa) / self._basin_capacity

    @cached_property
    def _level_shape(self) -> Floats:
        """[mesh point]: a rise of 1 on average that keeps compressors' ratios and held zones."""
        grid, shape = self.grid, np.ones(len(self.zone))
        shape[: len(grid.nodes)] = grid.spread @ self._group_means(1.0)
        scale = self.basins.floats / np.maximum(self.levels_pa(shape), 1e-9)
        return np.asarray(shape * scale[self._basin])

    def _group_means(self, pressure: float | Floats) -> Floats:
        """The unknowns at which each group of linked nodes has these pressures on average."""
        spread = self.grid.spread
        return np.asarray(
            (spread != 0).T @ (pressure * np.ones(spread.shape[0])) / spread.sum(axis=0)
        )

    def shifted(self, state: GasState, rise_pa: Floats) -> GasState:
        """The state with the mean pressure of each floating basin raised by so much."""
        rise = rise_pa[self._basin] * self._level_shape
        return self._made_possible(GasState(state.pressure_pa + rise, state.flow_kg_s))

    def corrected(self, state: GasState, rise_pa: Floats) -> GasState:
        """The state with each node raised by so much, and the pipes in proportion between them."""
        pipe, along = self._pipe[self._along > 0], self._along[self._along > 0]
        at_tail, at_head = rise_pa[self.grid.tails[pipe]], rise_pa[self.grid.heads[pipe]]
        rise = np.concatenate([rise_pa, at_tail + along * (at_head - at_tail)])
        return self._made_possible(GasState(state.pressure_pa + rise, state.flow_kg_s))

    def flows_of(self, state: GasState) -> Floats:
        """[pipe]: the mean over its length."""
        return np.asarray(self._pipe_mean @ state.flow_kg_s)

    def station_flows(self, state: GasState, injection_kg_s: Floats) -> Floats:
        """[station], while no pressure changes."""
        need = (self._outflow @ state.flow_kg_s)[: len(injection_kg_s)] - injection_kg_s
        return np.asarray(self.grid.station_flows @ need)

    @cached_property
    def _lift(self) -> Floats:
        """[mesh point, station]"""
        return np.pad(self.stations.lift, ((0, len(self.zone) - len(self.grid.nodes)), (0, 0)))

    def _jump(self, state: GasState, settings: Settings | None) -> Floats | None:
        """[mesh point]: the rise that gives each station its boost; None if all have it."""
        if not self.grid.stations:
            return None
        change = -self.stations.boosts_pa(state.pressure_pa)
        if settings:
            change = (change + settings.boost_pa) * np.isnan(settings.outlet_pa)
        return self._lift @ change if np.abs(change).max() > _ROUNDING_PA else None

    def _extra_fuel(self, state: GasState, injection_kg_s: Floats, outlet_pa: Floats) -> Floats:
        """[node] in kg/s: what compressors that hold a pressure burn beyond the case's share."""
        stations, flow = self.stations, self.station_flows(state, injection_kg_s)
        work_mw = stations.extra_work_mw(flow[:, None], state.pressure_pa[:, None])[:, 0]
        burnt = stations.fuel_kg_s_per_mw * work_mw * np.isfinite(outlet_pa)
        return np.asarray(np.bincount(stations.inlet, burnt, len(injection_kg_s)))

    def _is_possible(self, pressure_pa: Floats) -> bool:
        lowest, highest = self.grid.possible_pa
        at_nodes = pressure_pa[: len(lowest)]
        return bool(((at_nodes >= lowest) & (at_nodes <= highest)).all())

    def _made_possible(self, state: GasState) -> GasState:
        """Nodes that links tie together keep their ratios and boosts."""
        if self._is_possible(state.pressure_pa):
            return state
        grid, nodes = self.grid, len(self.grid.nodes)
        pressure = np.clip(state.pressure_pa, *grid.possible_pa[:, self._owner])
        lifted = self.stations.lift @ self.stations.boosts_pa(state.pressure_pa)
        free = grid.spread @ self._group_means(pressure[:nodes] - lifted)
        pressure[:nodes] = free + grid.held_pa + lifted
        return GasState(pressure, state.flow_kg_s)
