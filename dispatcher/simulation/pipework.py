"""The simulated plant's gas and heat networks, on a finer mesh than the daemon's."""

import math
from dataclasses import dataclass

import numpy as np

from dispatcher.arrays import Floats, Ints
from dispatcher.case import Case
from dispatcher.networks.basins import gas_basins
from dispatcher.networks.gas import PA_PER_MPA, GasGrid, gas_grid
from dispatcher.networks.gas_stations import Settings
from dispatcher.networks.heat import heat_grid
from dispatcher.transient.gas import GasModel
from dispatcher.transient.gas_mesh import GasState
from dispatcher.transient.heat import HeatModel

_GAS_CELL_M = 1000.0
_GAS_STEP_S = 30.0
_HEAT_STEP_S = 15.0
_UNLIMITED_SUPPLY_C = 80.0


@dataclass(frozen=True)
class Trace:
    """Some values over a span of time, and their limits."""

    tags: list[str]
    values: Floats
    """[sub-step, tag]"""
    band: Floats
    """[side, tag]"""

    @classmethod
    def unlimited(cls, tags: list[str], values: Floats) -> "Trace":
        """`values` is [sub-step, tag], or [tag] for the whole span."""
        band = np.repeat([[-np.inf], [np.inf]], len(tags), axis=1)
        return cls(tags, np.atleast_2d(values), band)


def _centring(values: Floats, band: Floats, zone: Ints) -> Floats:
    """[zone]: the shift that leaves as much room below as above; NaN without both limits."""
    room = np.full((2, zone.max() + 1), np.inf)
    np.minimum.at(room[0], zone, values - band[0])
    np.minimum.at(room[1], zone, band[1] - values)
    room[np.isinf(room)] = np.nan
    return np.asarray((room[1] - room[0]) / 2)


def _centred(model: GasModel, injection_kg_s: Floats, settings: Settings | None) -> GasState:
    basin, band_pa = model.basins.of, PA_PER_MPA * model.grid.band_mpa
    pressure = model.steady(injection_kg_s, None, settings).pressure_pa[: len(basin)]
    shift = np.nan_to_num(_centring(pressure, band_pa, basin))
    return model.steady(injection_kg_s, pressure + shift[basin], settings)


class GasPipework:
    """Starts steady under the given injections, with each floating zone centred in its band.

    Where that spans far more than the band, as a chain of cities does, each basin is centred.
    """

    def __init__(
        self, case: Case, injection_kg_s: Floats, settings: Settings | None = None
    ) -> None:
        grid = gas_grid(case)
        self._model = GasModel(grid, _GAS_CELL_M)
        self._shut_in: dict[str, Floats] = {}
        self.unserved_kg_s = np.zeros(len(grid.nodes))
        """[node], in the last span."""
        self.extra_work_mw = np.zeros(len(grid.stations))
        """[station], in the last span."""
        self._state = _centred(self._model, injection_kg_s, settings)
        lowest, highest = PA_PER_MPA * grid.band_mpa
        pressure = self._state.pressure_pa[: len(grid.nodes)]
        if (np.maximum(lowest - pressure, pressure - highest) > 0.1 * (highest - lowest)).any():
            split = GasModel(grid, _GAS_CELL_M, basins=gas_basins(grid))
            self._state = _centred(split, injection_kg_s, settings)

    @property
    def line_pack_kg(self) -> float:
        return float(self._model.line_pack_kg(self._state.pressure_pa).sum())

    def advance(
        self, injection_kg_s: Floats, seconds: float, settings: Settings | None = None
    ) -> tuple[Trace, Trace, Trace]:
        """Pressures, the flow through each station, and line pack."""
        grid = self._model.grid
        span = self._model.advance(
            self._state, injection_kg_s, seconds, math.ceil(seconds / _GAS_STEP_S), settings
        )
        self._state, self.unserved_kg_s = span.state, span.unserved_kg_s
        stations, mean_pa = self._model.stations, span.mean_pa[:, None]
        self.extra_work_mw = stations.extra_work_mw(span.station_flow_kg_s[:, None], mean_pa)[:, 0]
        # A regulator needs its inlet above whatever it holds.
        band_mpa, regulators = (
            grid.band_mpa.copy(),
            stations.is_regulator,
        )
        held_mpa = span.mean_pa[stations.outlet[regulators]] / PA_PER_MPA
        np.maximum.at(band_mpa[0], stations.inlet[regulators], held_mpa)
        ranges = [(getattr(s, "min_kg_s", 0.0), s.max_kg_s or np.inf) for s in grid.stations]
        return (
            Trace(
                [f"{node}.pressure" for node in grid.nodes],
                span.pressure_pa / PA_PER_MPA,
                band_mpa,
            ),
            Trace(
                [f"{station.id}.gas" for station in grid.stations],
                span.station_flow_kg_s[None],
                np.reshape(ranges, (-1, 2)).T,
            ),
            Trace.unlimited(
                [f"{zone}.line_pack" for zone in grid.zone_names],
                self._model.line_pack_kg(span.mean_pa),
            ),
        )

    def switch(self, case: Case) -> None:
        """Carry the gas over into another topology. A pipe that is shut keeps what it holds."""
        old, new, state = self._model.grid, gas_grid(case), self._state
        nodes, cells = len(old.nodes), _cells(old)
        inner = np.split(state.pressure_pa[nodes:], np.cumsum(cells - 1))
        flows = np.split(state.flow_kg_s, np.cumsum(cells))
        self._shut_in |= {pipe.id: inner[n] for n, pipe in enumerate(old.pipes)}
        flowing = {pipe.id: flows[n] for n, pipe in enumerate(old.pipes)}

        # Nodes that a link now ties together take one pressure at once.
        joined = new.spread.T @ state.pressure_pa[:nodes] / (new.spread**2).sum(axis=0)
        pressure, flow = [new.spread @ joined + new.held_pa], [np.zeros(0)]
        for pipe, count, tail in zip(new.pipes, _cells(new), new.tails, strict=True):
            pressure.append(self._shut_in.get(pipe.id, np.full(count - 1, pressure[0][tail])))
            flow.append(flowing.get(pipe.id, np.zeros(count)))
        self._model = GasModel(new, _GAS_CELL_M)
        self._state = GasState(np.concatenate(pressure), np.concatenate(flow))


def _cells(grid: GasGrid) -> Ints:
    return np.ceil(grid.length_m / _GAS_CELL_M).astype(np.intp)


class HeatPipework:
    """Starts steady under the given heat and flows, with each zone centred in its band."""

    def __init__(self, case: Case, heat_mw: Floats, flows: Floats, ambient_c: float) -> None:
        self._grid = grid = heat_grid(case.heat)
        self._substep_s = _HEAT_STEP_S
        self.unserved_mw = np.zeros(len(flows))
        """[pipe], in the last span."""
        self._model = model = HeatModel(grid, flows, self._substep_s)
        # Sources are held at one temperature: a part that is fed a little too much settles far off.
        held_k = np.where((heat_mw > 0) & (flows != 0), _UNLIMITED_SUPPLY_C - ambient_c, np.nan)
        outlets_c = ambient_c + model.steady_outlets(heat_mw * model.kelvin_per_mw, held_k)
        hottest = np.full(len(grid.zone_names), -np.inf)
        np.maximum.at(hottest, grid.zone, outlets_c)
        shift = _centring(outlets_c, self._band(), grid.zone)
        shift = np.where(np.isnan(shift), _UNLIMITED_SUPPLY_C - hottest, shift)
        self._state = model.filled(outlets_c + shift[grid.zone] - ambient_c, ambient_c)

    @property
    def heat_mwh(self) -> float:
        return float(self.zone_heat_mwh.sum())

    @property
    def zone_heat_mwh(self) -> Floats:
        return self._model.pipe_heat_mwh(self._state)

    def coming_outlets_c(
        self, heat_mw: Floats, flows: Floats, ambient_c: float, seconds: float
    ) -> Floats:
        """[sub-step, pipe]: what `advance` would give, short of freezing and boiling."""
        substeps = self._prepare(flows, seconds)
        rise_k = heat_mw * self._model.kelvin_per_mw
        return self._model.advance(self._state, rise_k, ambient_c, substeps).outlet_c

    def advance(
        self, heat_mw: Floats, flows: Floats, ambient_c: float, seconds: float
    ) -> tuple[Trace, Trace]:
        """Outlet temperatures, and the heat in the pipes."""
        grid, substeps = self._grid, self._prepare(flows, seconds)
        rise_k = heat_mw * self._model.kelvin_per_mw
        span = self._model.advance(self._state, rise_k, ambient_c, substeps)
        withheld_k = self._model.withheld_k(span.outlet_c.mean(axis=0), rise_k, ambient_c, substeps)
        self.unserved_mw = np.zeros(len(flows))
        if withheld_k is not None:
            span = self._model.advance(self._state, rise_k + withheld_k, ambient_c, substeps)
            self.unserved_mw = self._model.as_mw(withheld_k)
        self._state = span.state
        return (
            Trace([f"{pipe}.temperature" for pipe in grid.pipes], span.outlet_c, self._band()),
            Trace.unlimited([f"{zone}.pipe_heat" for zone in grid.zone_names], span.pipe_heat_mwh),
        )

    def switch(self, case: Case) -> None:
        self._grid = heat_grid(case.heat)

    def _prepare(self, flows: Floats, seconds: float) -> int:
        """Cut the pipes for these flows and this span. Returns the number of its sub-steps."""
        substeps = math.ceil(seconds / _HEAT_STEP_S)
        is_same = self._model.grid is self._grid and np.array_equal(flows, self._model.flows)
        if not is_same or self._substep_s != seconds / substeps:
            self._substep_s = seconds / substeps
            self._model = HeatModel(self._grid, flows, self._substep_s)
        return substeps

    def _band(self) -> Floats:
        """Limits hold only where water runs."""
        return np.where(self._model.flows != 0, self._grid.band_c, [[-np.inf], [np.inf]])
