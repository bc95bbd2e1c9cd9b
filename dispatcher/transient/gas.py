"""Isothermal gas flow with the full friction law (eq. 1), by implicit Euler on a staggered mesh."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dispatcher.arrays import Floats
from dispatcher.networks import graph
from dispatcher.networks.basins import SLOW_S, Basins
from dispatcher.networks.gas import GasGrid
from dispatcher.networks.gas_stations import Settings
from dispatcher.transient.gas_holding import holding_boosts
from dispatcher.transient.gas_mesh import GasMesh, GasState
from dispatcher.transient.newton_matrix import NewtonMatrix, solving_order

_NEWTON_ITERATIONS = 30
_PINNED = 1e8
"""A diagonal entry that is so many times larger holds its unknown."""
_SETTLING_S = np.minimum(4.0 ** np.arange(1, 15), 1e6)
_SETTLING_BASINS_S = np.minimum(4.0 ** np.arange(1, 31), SLOW_S)
"""The steps to a steady state. In longer ones, basins would run into each other."""
_HOLDING_S = np.full(6, 3600.0)
"""Further steps, in which compressors take up their pressures. In longer ones, a compressor that
is fed by a well would drain its inlet for the least error."""


@dataclass(frozen=True)
class GasSpan:
    """What happened over one span of time."""

    state: GasState
    """At its end."""
    pressure_pa: Floats
    """[sub-step, node]"""
    flow_kg_s: Floats
    """[cell], the mean."""
    station_flow_kg_s: Floats
    """[station], the mean."""
    mean_pa: Floats
    """[mesh point]"""
    unserved_kg_s: Floats
    """[node], the mean: offtake that was not served, or if negative, supply not taken."""


class GasModel(GasMesh):
    """Gas in motion on a mesh.

    At each mesh point, (V/c²)·dp/dt = inflow − outflow + injection. In each cell,
    (L/A)·dm/dt = p₁ − p₂ − K·m·|m|/(p₁ + p₂) − ρ·g·Δh, which makes steady states exact on any
    mesh. Offtake that would take a node below the pressure of the air is not served, and supply
    that would lift its safety valves is not taken.
    """

    def __init__(
        self,
        grid: GasGrid,
        cell_m: float = 4000.0,
        friction_scale: float | Floats = 1.0,
        basins: Basins | None = None,
    ) -> None:
        super().__init__(grid, cell_m, friction_scale, basins)
        self._prepare_solver(len(self.zone) - len(grid.nodes))

    def _prepare_solver(self, inner_points: int) -> None:
        """Number the unknowns for a quick solve, and map coefficients to the matrix's entries."""
        inner = sparse.eye_array(inner_points)
        spread = sparse.block_diag([self.grid.spread, inner], format="csr")
        gather = sparse.block_diag([self.grid.gather, inner], format="csr")
        links = abs(self._outflow) @ abs(self._outflow).T + sparse.eye_array(len(self.zone))
        self._unknowns = unknowns = spread.shape[1]
        if unknowns:
            order = solving_order(gather @ links @ spread)
            spread, gather = spread[:, order], gather[order]
        self._gather, self._gathered_outflow = map(graph.quick, (gather, gather @ self._outflow))
        self._node_gather = graph.quick(gather[:, : len(self.grid.nodes)])

        # Each mesh point belongs to at most one unknown and one balance.
        by_point = np.zeros((2, len(self.zone)), dtype=np.intp)
        factor = np.zeros((2, len(self.zone)))
        for side, entries in enumerate((gather.T.tocoo(), spread.tocoo())):
            by_point[side, entries.row], factor[side, entries.row] = entries.col, entries.data
        self._unknown_of, self._ratio = by_point[1], factor[1]

        cells, points = np.arange(len(self._tails)), np.arange(len(self.zone))
        tails, heads, count = self._tails, self._heads, len(cells)
        at = np.concatenate([tails, heads, tails, heads, points])
        of = np.concatenate([tails, tails, heads, heads, points])
        signs = np.concatenate([np.repeat([1.0, -1.0, -1.0, 1.0], count), self._capacity])
        source = np.concatenate(
            [cells, cells, count + cells, count + cells, 0 * points + 2 * count]
        )
        values = signs * factor[0, at] * factor[1, of]
        used = values != 0
        row, column = by_point[0, at][used], by_point[1, of][used]
        self._matrix = NewtonMatrix(row, column, unknowns)
        self._entry_value, self._entry_source = values[used], source[used]

    def advance(
        self,
        state: GasState,
        injection_kg_s: Floats,
        seconds: float,
        substeps: int,
        settings: Settings | None = None,
    ) -> GasSpan:
        """Run on with each node's net injection held, and the stations as set or as in the case."""
        nodes, end = len(injection_kg_s), state
        pressures, flows, unserved = [], [], np.zeros(nodes)
        jump, outlet_pa = self._jump(state, settings), _held_outlets(settings)
        supply, fuel = self._node_gather @ injection_kg_s, np.zeros(nodes)
        for _ in range(substeps):
            if outlet_pa is not None and self.stations.fuel_kg_s_per_mw.any():
                burnt = self._extra_fuel(end, injection_kg_s, outlet_pa)
                supply, fuel = self._node_gather @ (injection_kg_s - burnt), fuel + burnt / substeps
            end, missing = self._step(end, supply, seconds / substeps, jump, outlet_pa)
            jump = None
            if missing is not None:
                unserved += self._shared_out(missing, injection_kg_s) / substeps
            pressures.append(end.pressure_pa)
            flows.append(end.flow_kg_s)
        flow, stations = sum(flows[1:], flows[0]) / substeps, np.zeros(0)
        if self.grid.stations:
            packed = self._capacity * (end.pressure_pa - state.pressure_pa) / seconds
            need = (self._outflow @ flow + packed)[:nodes] - injection_kg_s + fuel - unserved
            stations = self.grid.station_flows @ need
        mean_pa = sum(pressures[1:], pressures[0]) / substeps
        return GasSpan(end, np.array(pressures)[:, :nodes], flow, stations, mean_pa, unserved)

    def pipe_flows(self, spans: Sequence[GasSpan]) -> Floats:
        """[pipe, span]: the mean over time and length."""
        return np.asarray(self._pipe_mean @ np.transpose([span.flow_kg_s for span in spans]))

    def _hold(
        self, outlet_pa: Floats, pressure_pa: Floats, coefficients: Floats, right: Floats
    ) -> tuple[Floats, Floats]:
        """The rise [mesh point] by which compressors hold these outlets [station] in a Newton
        step, and the gas that it takes from each balance."""
        holding, cells = np.flatnonzero(np.isfinite(outlet_pa)), len(self._tails)
        lift, weights = self._lift[:, holding], coefficients[:, None]
        flows = weights[:cells] * lift[self._tails] - weights[cells:-1] * lift[self._heads]
        packed = weights[-1] * self._capacity[:, None] * lift
        taken = self._gathered_outflow @ flows + self._gather @ packed
        rises = np.zeros((len(lift), 1 + len(holding)))
        if self._unknowns:
            solved = self._matrix.solve(
                self._entries(coefficients), np.column_stack([right, -taken])
            )
            rises = self._ratio[:, None] * solved[self._unknown_of]
        change = holding_boosts(
            self.grid, holding, outlet_pa[holding], pressure_pa + rises[:, 0], lift + rises[:, 1:]
        )
        return lift @ change, taken @ change

    def _step(
        self,
        state: GasState,
        supply: Floats,
        seconds: float,
        jump: Floats | None,
        outlet_pa: Floats | None,
        *,
        is_bounded: bool = True,
    ) -> tuple[GasState, Floats | None]:
        """One implicit step by Newton's method. Every iteration conserves mass exactly.

        Also gives the kg/s that each balance lacks, if any pressure is at its bound.
        """
        pressure, flow, missing = state.pressure_pa, state.flow_kg_s, None
        pressure = pressure if jump is None else pressure + jump
        inertia, cells = self._inertia / seconds, len(flow)
        coefficients = np.full(2 * cells + 1, 1 / seconds)
        by_tail, by_head = coefficients[:cells], coefficients[cells:-1]
        for iteration in range(_NEWTON_ITERATIONS):
            at_tail, at_head = pressure[self._tails], pressure[self._heads]
            mean = np.maximum(0.5 * (at_tail + at_head), self._floor_pa)
            # The typical drag scales the safeguards: the true one has no bound at a standstill.
            typical = self._typical_drag / mean
            drag = typical if self.grid.has_constant_friction else self._drag(flow) / mean
            resistance = drag * np.abs(flow)
            drop = resistance * flow
            push = at_tail - at_head - drop - self._weight * mean
            balance = supply
            if iteration or jump is not None:
                push -= inertia * (flow - state.flow_kg_s)
                packed = self._capacity * (pressure - state.pressure_pa) / seconds
                balance = supply - self._gather @ packed
            conductance = 1 / (inertia + 2 * resistance + 1e-3 * typical)
            skew = 0.5 * conductance * (self._weight - drop / np.maximum(mean, np.abs(drop)))
            np.subtract(conductance, skew, out=by_tail)
            np.add(conductance, skew, out=by_head)
            change = push * conductance
            right, missing = balance - self._gathered_outflow @ (flow + change), None
            if outlet_pa is not None:
                rise, taken = self._hold(outlet_pa, pressure, coefficients, right)
                change += by_tail * rise[self._tails] - by_head * rise[self._heads]
                pressure, right = pressure + rise, right - taken
            if self._unknowns:
                solved = self._matrix.solve(self._entries(coefficients), right)
                rise = self._ratio * solved[self._unknown_of]
                if is_bounded and not self._is_possible(pressure + rise):
                    rise, missing = self._possible_rise(coefficients, right, pressure)
                change += by_tail * rise[self._tails] - by_head * rise[self._heads]
                pressure = pressure + rise
            flow = flow + change
            if (typical * change * change < self._tolerance_pa).all():
                break
        return GasState(pressure, flow), missing

    def _entries(self, coefficients: Floats) -> Floats:
        return np.asarray(self._entry_value * coefficients[self._entry_source])

    def _possible_rise(
        self, coefficients: Floats, right: Floats, pressure_pa: Floats
    ) -> tuple[Floats, Floats]:
        """Solve with each unknown either free, or pinned at a bound by gas that is missing there.

        The pinned ones are found by the active-set method.
        """
        free = np.flatnonzero(self._ratio[: len(self.grid.nodes)])
        room = (self.grid.possible_pa[:, free] - pressure_pa[free]) / self._ratio[free]
        least, most = np.repeat([[-np.inf], [np.inf]], self._unknowns, axis=1)
        np.maximum.at(least, self._unknown_of[free], room[0])
        np.minimum.at(most, self._unknown_of[free], room[1])
        side = 1.0 * (least > -1.0) - 1.0 * (most < 1.0)
        entries = self._entries(coefficients)
        for _ in range(self._unknowns + 1):
            bound = np.select([side > 0, side < 0], [least, most])
            pull = _PINNED * self._matrix.diagonal(entries) * np.abs(side)
            solved = self._matrix.solve(entries, right + pull * bound, pull)
            before, side = side, 1.0 * (solved < least) - 1.0 * (solved > most)
            if (side == before).all():
                break
        rise = self._ratio * np.clip(solved, least, most)[self._unknown_of]
        return rise, pull * (bound - solved)

    def _shared_out(self, missing: Floats, injection_kg_s: Floats) -> Floats:
        """[node]: each balance's lack, shared among its nodes by what they draw or feed."""
        draw = np.maximum(np.abs(injection_kg_s), 1e-12)
        share = missing / np.maximum(self._node_gather @ draw, 1e-300)
        return np.asarray(draw * ((self._node_gather.T != 0) @ share))

    def steady(
        self,
        injection_kg_s: Floats,
        anchor_pa: Floats | None = None,
        settings: Settings | None = None,
        *,
        is_bounded: bool = True,
    ) -> GasState:
        """The state that these injections settle into.

        Flows do not fix the level of a floating basin. It is set so that the nodes where
        `anchor_pa` is not NaN have that pressure on average, or else to the middle of its band;
        any imbalance is taken to change the basin's line pack evenly. Unless `is_bounded`, a
        network that cannot carry the gas is left at pressures that cannot be.
        """
        grid, basins, nodes = self.grid, self.basins, len(injection_kg_s)
        anchor = np.full(nodes, np.nan) if anchor_pa is None else anchor_pa
        anchored = np.bincount(grid.zone, np.isfinite(anchor)) > 0
        anchor = np.where(anchored[grid.zone], anchor, grid.nominal_pa)
        averaging, wanted = basins.averaging(np.isfinite(anchor)), basins.means(anchor)
        level = np.where(basins.floats[basins.of], wanted[basins.of], grid.nominal_pa)
        pressure = level[self._owner]
        pressure[:nodes] = grid.spread @ self._group_means(level) + grid.held_pa

        state = GasState(pressure, np.zeros(len(self._tails)))
        injection = np.zeros(len(self.zone))
        injection[:nodes] = injection_kg_s
        is_split = len(basins.zone) > len(grid.zone_names)
        steps: list[tuple[float, Floats | None]] = [
            (seconds, None) for seconds in (_SETTLING_BASINS_S if is_split else _SETTLING_S)
        ]
        if (held_pa := _held_outlets(settings)) is not None:
            steps += [(seconds, held_pa) for seconds in _HOLDING_S]
        for seconds, outlet_pa in steps:
            supply, jump = self._gather @ injection, self._jump(state, settings)
            after, _ = self._step(state, supply, seconds, jump, outlet_pa, is_bounded=False)
            gain = basins.floats * self.levels_pa(after.pressure_pa - state.pressure_pa) / seconds
            injection -= self._capacity * gain[self._basin]
            found = np.maximum(averaging @ after.pressure_pa[:nodes], 0.2 * wanted)
            factor = np.divide(wanted, found, out=np.ones_like(found), where=basins.floats)
            state = GasState(after.pressure_pa * factor[self._basin], after.flow_kg_s)
        return self._made_possible(state) if is_bounded else state


def _held_outlets(settings: Settings | None) -> Floats | None:
    return settings.outlet_pa if settings and np.isfinite(settings.outlet_pa).any() else None
