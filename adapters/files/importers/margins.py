"""Improves station settings on the true steady state, so that they stand an error in friction.

The flows of a mesh depend on the settings, which the first choice leaves out. From that choice,
successive linear programs raise the least margin of any node to its band, in three scenarios: the
nomination, and less and more friction. In those two the wells may move, as a dispatcher would move
them. Margins are in p², which is linear in the friction.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from adapters.files.importers.nominated_flow import HIGHEST_MPA, HIGHEST_RATIO
from dispatcher.arrays import Floats
from dispatcher.case import CityGate, GasNetwork, GasWell
from dispatcher.circuits.gas import base_point
from dispatcher.circuits.mean_flow import MeanFlow
from dispatcher.networks import graph
from dispatcher.networks.gas import ATMOSPHERE_MPA, PA_PER_MPA, GasGrid
from dispatcher.networks.gas_stations import stations_of
from dispatcher.transient.gas import GasModel

__all__ = ["LEAST_DROP", "widest_margins"]

LEAST_DROP = 1.005
"""A regulator whose inlet is less than this many times its outlet is taken as wide open."""

_LESS_FRICTION, _MORE_FRICTION = 0.8, 1.25
"""Factors on the file's friction. They stand for a tenth less or more load just as well."""
_MOST_STEPS = 40
_FIRST_STEP, _LEAST_STEP = 0.04, 1e-3
"""Of a ratio or a pressure."""
_FLOW_SCALE = 4.0
"""Times the largest nomination. A step moves a well by its share of that."""
_LEAST_GAIN = 1e-4
"""Of a band."""
_COST_OF_MOVING = 0.004
"""Of a band, for doubling a setting. A station that does not help stays as it is."""
_COST_OF_FAULT = 10.0
"""Times a margin's worth: for a nomination too near its bands, or a station that is starved."""
_NOMINAL_MARGIN = 0.01
"""Of a band: the nomination keeps this margin, whatever the other scenarios would gain."""
_LEAST_FLOW = 0.15
"""Of its first flow. A station with less might run backwards as the loads change."""


@dataclass(frozen=True)
class _Linear:
    """Values [row], and their slopes [row, unknown]."""

    values: Floats
    slopes: Floats

    @classmethod
    def joined(cls, *parts: "_Linear") -> "_Linear":
        return cls(np.concatenate([p.values for p in parts]), np.vstack([p.slopes for p in parts]))

    def with_more_friction(self, less: "_Linear") -> "_Linear":
        """Extrapolated, since a network that cannot carry its gas has no steady state."""
        reach = (_MORE_FRICTION - 1) / (1 - _LESS_FRICTION)
        return _Linear(
            self.values + reach * (self.values - less.values),
            self.slopes + reach * (self.slopes - less.slopes),
        )


@dataclass(frozen=True)
class _Trial:
    unknowns: Floats
    """Each station's ratio or MPa, then each well's kg/s under less friction, and under more."""
    margins: _Linear
    """The least of these is to be large."""
    musts: _Linear
    """None of these is to be negative."""

    @property
    def worth(self) -> float:
        return float(self.margins.values.min() + _COST_OF_FAULT * self.musts.values.min(initial=0))


def widest_margins(
    network: GasNetwork,
    gate: CityGate,
    wells: Sequence[GasWell],
    injections_kg_s: Mapping[str, float],
) -> dict[str, float]:
    """By station: its ratio or its pressure in MPa. Empty unless the gate holds every zone."""
    grid = GasGrid(network, (gate,))
    if grid.floats.any() or not grid.pipes:
        return {}
    search = _Search(grid, gate, wells, injections_kg_s)
    best, step = search.trial(search.first), _FIRST_STEP
    for _ in range(_MOST_STEPS):
        unknowns, promised = search.improved(best, step)
        if not promised > best.worth + _LEAST_GAIN or step < _LEAST_STEP:
            break
        trial = search.trial(unknowns)
        if trial.worth > best.worth:
            best, step = trial, min(1.5 * step, _FIRST_STEP)
        else:
            step /= 2
    return dict(zip(stations_of(grid).numbers, best.unknowns.tolist(), strict=False))


class _Search:
    """The gate is the last of the grid's stations. Slopes are by relative changes."""

    def __init__(
        self,
        grid: GasGrid,
        gate: CityGate,
        wells: Sequence[GasWell],
        injections_kg_s: Mapping[str, float],
    ) -> None:
        self._grid, self._gate, self._stations = grid, gate, stations_of(grid)
        self._wells = graph.numbers((well.gas_node for well in wells), grid.nodes)
        self._nominated = np.array([injections_kg_s.get(node, 0.0) for node in grid.nodes])
        self._flow_scale = _FLOW_SCALE * (np.abs(self._nominated).max() or 1.0)
        self._nominated[grid.nodes[gate.gas_node]] = 0.0
        stations, flows = self._stations, self._nominated[self._wells]
        settings = np.where(stations.is_compressor, stations.ratio, stations.set_pa / PA_PER_MPA)
        self.first = np.concatenate([settings, flows, flows])
        ranges = [
            (1.0, HIGHEST_RATIO) if each else (ATMOSPHERE_MPA, HIGHEST_MPA)
            for each in stations.is_compressor
        ]
        self._range = np.transpose(ranges + 2 * [(w.min_kg_s, w.max_kg_s) for w in wells])
        model = GasModel(grid, cell_m=1e9)
        first_flow = model.station_flows(model.steady(self._nominated), self._nominated)
        self._least_flow_kg_s = np.append(_LEAST_FLOW * first_flow[:-1], gate.min_kg_s)

    def trial(self, unknowns: Floats) -> _Trial:
        grid = self._set_to(unknowns)
        nominal = self._under(grid, 1.0, unknowns, None)
        less = self._under(grid, _LESS_FRICTION, unknowns, 0)
        two = (self._under(grid, friction, unknowns, 1) for friction in (1.0, _LESS_FRICTION))
        more = [*map(_Linear.with_more_friction, *two)]
        spare = replace(nominal[0], values=nominal[0].values - _NOMINAL_MARGIN)
        return _Trial(
            unknowns,
            _Linear.joined(nominal[0], less[0], more[0]),
            _Linear.joined(spare, nominal[1], less[1], more[1]),
        )

    def improved(self, at: _Trial, step: float) -> tuple[Floats, float]:
        """The best unknowns within the step, and the worth that they promise.

        The program has each unknown's rise and fall, the least margin, and the worst fault.
        """
        count = len(at.unknowns)
        is_setting = np.arange(count) < len(self._grid.stations)
        scale = np.where(is_setting, at.unknowns, self._flow_scale)
        room = np.concatenate([self._range[1] - at.unknowns, at.unknowns - self._range[0]])
        both = _Linear.joined(at.margins, at.musts)
        is_margin = np.arange(len(both.values)) < len(at.margins.values)
        rows = np.column_stack([-both.slopes, both.slopes, is_margin, is_margin - 1.0])
        moves = [(0, most) for most in np.clip(room / np.tile(scale, 2), 0, step)]
        result = linprog(
            [*np.full(2 * count, _COST_OF_MOVING), -1.0, _COST_OF_FAULT],
            A_ub=sparse.csr_array(rows),
            b_ub=both.values,
            bounds=[*moves, (None, None), (0, None)],
        )
        if not result.success:
            return at.unknowns, -np.inf
        return at.unknowns + scale * (result.x[:count] - result.x[count:-2]), -result.fun

    def _set_to(self, unknowns: Floats) -> GasGrid:
        network = self._grid.network
        value = dict(zip(self._stations.numbers, unknowns.tolist(), strict=False))
        tables = {
            table: tuple(
                each.model_copy(update={field: value[each.id]}) if each.id in value else each
                for each in getattr(network, table)
            )
            for table, field in (("compressors", "ratio"), ("regulators", "outlet_mpa"))
        }
        gate = self._gate.model_copy(update={"pressure_mpa": value[self._gate.id]})
        return GasGrid(network.model_copy(update=tables), (gate,))

    def _under(
        self, grid: GasGrid, friction: float, unknowns: Floats, scenario: int | None
    ) -> tuple[_Linear, _Linear]:
        """Each node's two margins as shares of its band, and what the stations need.

        The wells are those of the scenario, or without one, as nominated.
        """
        stations, nodes, count = self._stations, len(grid.nodes), len(grid.stations)
        injection, wells = self._nominated.copy(), len(self._wells)
        own = count + (scenario or 0) * wells + np.arange(wells)
        if scenario is not None:
            injection[self._wells] = unknowns[own]
        model = GasModel(grid, 1e9, friction)
        state = model.steady(injection, is_bounded=False)
        mpa = state.pressure_pa / PA_PER_MPA
        base = base_point(grid, state.flow_kg_s[:, None], state.pressure_pa[:, None])
        base = replace(base, friction_scale=friction, pressure_pa=state.pressure_pa)
        by_place = MeanFlow(grid, base, list(stations.numbers)).by_injection
        slopes = np.zeros((len(by_place), len(unknowns)))
        # A setting that rises by a share is a boost of that share of the outlet's pressure.
        slopes[:, :count] = by_place[:, nodes:] * mpa[stations.outlet]
        if scenario is not None:
            slopes[:, own] = by_place[:, self._wells] * self._flow_scale

        low = np.array([node.min_mpa or ATMOSPHERE_MPA for node in grid.network.nodes]) ** 2
        high = np.minimum(grid.band_mpa[1], HIGHEST_MPA) ** 2
        width = np.maximum(high - low, 1e-3)
        square, rises = mpa * np.abs(mpa), (2 * np.abs(mpa) / width)[:, None] * slopes[:nodes]
        margins = _Linear((square - low) / width, rises), _Linear((high - square) / width, -rises)

        spare_kg_s = model.station_flows(state, injection) - self._least_flow_kg_s
        flows = _Linear(spare_kg_s / self._flow_scale, slopes[nodes:][:count] / self._flow_scale)
        inlet, outlet = (end[stations.is_regulator] for end in (stations.inlet, stations.outlet))
        drops = _Linear(
            mpa[inlet] / mpa[outlet] - LEAST_DROP,
            (slopes[inlet] - LEAST_DROP * slopes[outlet]) / mpa[outlet, None],
        )
        return _Linear.joined(*margins), _Linear.joined(flows, drops)
