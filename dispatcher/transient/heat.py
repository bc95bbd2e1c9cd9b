"""Plug flow in heat pipes (eq. 17), with the wall's heat capacity behind a film.

Each pipe is cut into cells that hold exactly what passes in one sub-step, so fronts move one cell
a step and do not smear. When the flows change, the pipes are cut anew.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dispatcher.arrays import Floats, Sparse
from dispatcher.networks import graph
from dispatcher.networks.heat import J_PER_MWH, ROOM_C, STAGNANT_KG_S, TRIP_C, W_PER_MW, HeatGrid

_MOST_CELLS = 400
"""A slower pipe gets larger cells instead of more, and mixes a little along its length."""


@dataclass(frozen=True)
class HeatState:
    """Temperatures along every pipe, in °C.

    Pipe n spans n to n + 1 in `edges`, from its `from` end. `water` and `wall` are [cell].
    """

    edges: Floats
    water: Floats
    wall: Floats

    def recut(self, edges: Floats) -> "HeatState":
        """The same heat in other cells."""
        if edges is self.edges:
            return self

        def averaged(values: Floats) -> Floats:
            total = np.concatenate([[0.0], np.cumsum(values * np.diff(self.edges))])
            return np.asarray(np.diff(np.interp(edges, self.edges, total)) / np.diff(edges))

        return HeatState(edges, averaged(self.water), averaged(self.wall))


@dataclass(frozen=True)
class HeatSpan:
    """What happened over one span of time."""

    state: HeatState
    """At its end."""
    outlet_c: Floats
    """[sub-step, pipe]"""
    pipe_heat_mwh: Floats
    """[zone], the mean, counted from 0 °C."""


@dataclass(frozen=True)
class _Leap:
    """[end state, mean outlets] of a whole span, as a sum of three causes."""

    by_state: Sparse
    by_rise: Sparse
    by_ambient: Floats


class HeatModel:
    """A heat grid at fixed flows, as one sparse linear step. `loss_scale` multiplies the losses."""

    def __init__(
        self, grid: HeatGrid, flows: Floats, substep_s: float, loss_scale: float | Floats = 1.0
    ) -> None:
        self.grid, self.flows, self._substep_s = grid, flows, substep_s
        self.kelvin_per_mw = grid.kelvin_per_mw(flows)
        self.loss_w_per_k = grid.loss_w_per_k * loss_scale
        to_nodes, to_inlets = grid.mixing(flows)
        self._mixing = to_inlets @ to_nodes
        self._fed_from_outside = 1 - self._mixing.sum(axis=1)

        moved = np.abs(flows) * substep_s / grid.water_kg
        size = np.maximum(moved, 1 / _MOST_CELLS)
        counts = np.maximum(np.ceil(1 / size - 1e-4), 1).astype(np.intp)
        self._pipe = pipe = np.repeat(np.arange(len(flows)), counts)
        cells = np.arange(len(pipe))
        drawn = cells - (np.cumsum(counts) - counts)[pipe]
        way = np.where(flows >= 0, 1, -1)[pipe]
        self._along = along = np.where(way > 0, drawn, counts[pipe] - 1 - drawn)
        is_last = along == counts[pipe] - 1
        self._width = np.where(is_last, 1 - along * size[pipe], size[pipe])
        self._size = size
        self.edges = np.concatenate([[0.0], np.cumsum(self._width)])

        # Sources are [cells, then inlets]: each cell takes from the one upstream of it.
        upstream = np.where(along == 0, len(cells) + pipe, cells - way)
        renewed = np.minimum(moved[pipe] / self._width, 1.0)
        own = np.minimum(self._width / np.maximum(moved[pipe], 1e-300), 1.0)[is_last]
        shape = len(cells) + len(flows)
        advect = graph.matrix([1 - renewed, renewed], cells, [cells, upstream], (len(cells), shape))
        leave = graph.matrix(
            [own, 1 - own], pipe[is_last], [cells[is_last], upstream[is_last]], (len(flows), shape)
        )
        self._assemble(advect, leave)
        self._leaps: dict[int, _Leap] = {}

    def _assemble(self, advect: Sparse, leave: Sparse) -> None:
        """[next state, outlets, heat] = `_step` @ state + `_drive` @ [rises, inlets, ambient]."""
        grid, pipe = self.grid, self._pipe
        cells, pipes = len(pipe), len(self.flows)
        self._walled = np.flatnonzero(grid.wall_j_per_k[pipe] > 0)
        states = cells + len(self._walled)
        columns = states + 2 * pipes + 1

        def pick(first: int, count: int) -> Sparse:
            return sparse.eye_array(count, columns, k=first, format="csr")

        water, rise = pick(0, cells), pick(states, pipes)
        outside = sparse.diags_array(self._fed_from_outside) @ pick(states + pipes, pipes)
        # Water crosses a short pipe within the sub-step, so outlets depend on each other.
        outlets = leave @ sparse.vstack([water, outside], format="csr") + rise
        crossing = leave[:, cells:] @ self._mixing
        for _ in range(40):
            if not crossing.nnz or crossing.data.max() < 1e-14:
                break
            outlets, crossing = outlets + crossing @ outlets, crossing @ crossing
        moved = advect @ sparse.vstack([water, self._mixing @ outlets + outside], format="csr")

        water_j_per_k = grid.specific_heat * grid.water_kg
        kept = np.exp(-self.loss_w_per_k * self._substep_s / water_j_per_k)[pipe]
        cooled = sparse.diags_array(kept) @ moved
        cooled += graph.matrix(1 - kept, np.arange(cells), columns - 1, (cells, columns))
        following = self._exchange(water_j_per_k) @ sparse.vstack(
            [cooled, pick(cells, len(self._walled))], format="csr"
        )
        held = np.concatenate(
            [
                water_j_per_k[pipe] * self._width,
                (grid.wall_j_per_k[pipe] * self._width)[self._walled],
            ]
        )
        zone = grid.zone[np.concatenate([pipe, pipe[self._walled]])]
        self._heat = graph.quick(
            graph.matrix(held / J_PER_MWH, zone, np.arange(states), (len(grid.zone_names), states))
        )
        whole = sparse.vstack([following, outlets], format="csr")
        whole.eliminate_zeros()
        self._step, self._drive = whole[:, :states], whole[:, states:]

    def _exchange(self, water_j_per_k: Floats) -> Sparse:
        """Water and wall close in on their common temperature, exactly, for one sub-step."""
        grid, water = self.grid, self._walled
        pipe, cells = self._pipe[water], len(self._pipe)
        wall, states = cells + np.arange(len(water)), cells + len(water)
        of_water, of_wall = water_j_per_k[pipe], grid.wall_j_per_k[pipe]
        rate = grid.film_w_per_k(self.flows)[pipe] * (1 / of_water + 1 / of_wall)
        closed = -np.expm1(-rate * self._substep_s) / (of_water + of_wall)
        to_water, to_wall = closed * of_wall, closed * of_water
        return sparse.eye_array(states, format="csr") + graph.matrix(
            [-to_water, to_water, -to_wall, to_wall],
            [water, water, wall, wall],
            [water, wall, wall, water],
            (states, states),
        )

    def pipe_heat_mwh(self, state: HeatState) -> Floats:
        """[zone]: the heat in water and walls, counted from 0 °C."""
        return np.asarray(self._heat @ self._vector(state))

    def _vector(self, state: HeatState) -> Floats:
        state = state.recut(self.edges)
        return (
            np.concatenate([state.water, state.wall[self._walled]])
            if len(self._walled)
            else state.water
        )

    def _state(self, vector: Floats) -> HeatState:
        water = wall = vector[: len(self._pipe)]
        if len(self._walled):
            wall = water.copy()
            wall[self._walled] = vector[len(water) :]
        return HeatState(self.edges, water, wall)

    def advance(
        self,
        state: HeatState,
        rise_k: Floats,
        ambient_c: float,
        substeps: int,
        inlet_c: float | None = None,
    ) -> HeatSpan:
        """Run on, with each outlet raised by `rise_k`: its net heat times `kelvin_per_mw`.

        `inlet_c` is the water that enters an open network, at nodes that no pipe feeds.
        """
        inlets = np.full(len(rise_k), ambient_c if inlet_c is None else inlet_c)
        drive = self._drive @ np.concatenate([rise_k, inlets, [ambient_c]])
        vector = self._vector(state)
        states = len(vector)
        rows = np.empty((substeps, len(drive)))
        for row in rows:
            vector = np.add(self._step @ vector, drive, out=row)[:states]
        heat = self._heat @ (rows.sum(axis=0)[:states] / substeps)
        return HeatSpan(self._state(vector.copy()), rows[:, states:].copy(), heat)

    def leap(
        self, state: HeatState, rise_k: Floats, ambient_c: float, substeps: int
    ) -> tuple[HeatState, Floats]:
        """`advance` for a closed network in one product: the end state and the mean outlets."""
        leap = self._leap(substeps)
        result = leap.by_state @ self._vector(state) + leap.by_rise @ rise_k
        result += ambient_c * leap.by_ambient
        return self._state(result[: -len(rise_k)]), result[-len(rise_k) :]

    def raised(
        self, end: HeatState, outlet_c: Floats, rise_k: Floats, substeps: int
    ) -> tuple[HeatState, Floats]:
        """What `leap` would have given with these further rises."""
        more, states = self._leap(substeps).by_rise @ rise_k, self._step.shape[1]
        return self._state(self._vector(end) + more[:states]), outlet_c + more[states:]

    def _leap(self, substeps: int) -> _Leap:
        if substeps not in self._leaps:
            states, pipes = self._step.shape[1], len(self.flows)
            outside = self._drive[:, pipes:].sum(axis=1)[:, None]
            drive = sparse.hstack(
                [sparse.csr_array(self._step.shape), self._drive[:, :pipes], outside], format="csr"
            )
            rows = sparse.eye_array(states, drive.shape[1], format="csr")
            outlets = sparse.csr_array((pipes, drive.shape[1]))
            for _ in range(substeps):
                rows = self._step @ rows[:states] + drive
                outlets += rows[states:] / substeps
            whole = sparse.vstack([rows[:states], outlets], format="csr")
            self._leaps[substeps] = _Leap(
                whole[:, :states], whole[:, states:-1].tocsc(), whole[:, -1:].toarray()[:, 0]
            )
        return self._leaps[substeps]

    def withheld_k(
        self, outlet_c: Floats, rise_k: Floats, ambient_c: float, substeps: int
    ) -> Floats | None:
        """What to add to the rises [pipe] that gave these mean outlets, to keep them possible.

        It is positive where a load goes short, and negative where a source cannot give its heat.
        None where all outlets are possible as they are.
        """
        if outlet_c.min() >= ROOM_C and outlet_c.max() <= TRIP_C:
            return None
        lacking = np.clip(outlet_c, *self.grid.possible_c(ambient_c)) - outlet_c
        at = np.flatnonzero(lacking * rise_k < 0)
        if not len(at):
            return None
        needed = splu(self.mean_response(substeps)[at][:, at].tocsc()).solve(lacking[at])
        withheld = np.zeros(len(rise_k))
        withheld[at] = -rise_k[at] * np.clip(needed / -rise_k[at], 0.0, 1.0)
        return withheld

    def as_mw(self, rise_k: Floats) -> Floats:
        """[pipe]: the heat that gives these rises."""
        return np.asarray(rise_k * self.grid.specific_heat * np.abs(self.flows) / W_PER_MW)

    def mean_response(self, substeps: int) -> Sparse:
        """[pipe, pipe]: how a span's mean outlets follow a rise that is held through it."""
        return self._leap(substeps).by_rise[self._step.shape[1] :].tocsr()

    def sensitivity(self, weights: Floats, substeps: int) -> Floats:
        """[pipe, step]: how a weighted sum follows heat in MW, by running the spans backwards.

        `weights` [point, step] are on each mean outlet, and then each zone's heat at the end.
        """
        leap, states, pipes = self._leap(substeps), self._step.shape[1], len(self.flows)
        carried = np.hstack([weights[pipes:].T @ self._heat, weights[:pipes].T])
        backwards = leap.by_state.T
        for step in range(len(carried) - 1, 0, -1):
            carried[step - 1, :states] += backwards @ carried[step]
        return np.asarray((carried @ leap.by_rise * self.kelvin_per_mw).T)

    @cached_property
    def transmission(self) -> Floats:
        """[pipe]: the share of the inlet's excess over ambient that reaches the outlet (eq. 25)."""
        flow = np.maximum(np.abs(self.flows), STAGNANT_KG_S)
        kept = np.exp(-self.loss_w_per_k / (self.grid.specific_heat * flow))
        # Standing water in a pipe without loss would otherwise have no steady state.
        return np.asarray(np.minimum(kept, 1 - 1e-9))

    @cached_property
    def passing(self) -> Sparse:
        """[pipe, pipe]: each outlet's steady excess over ambient, from those that feed it."""
        return sparse.diags_array(self.transmission) @ self._mixing

    def steady_outlets(self, rise_k: Floats, pinned_k: Floats | None = None) -> Floats:
        """Steady outlets as excess over ambient, with those not NaN in `pinned_k` held there."""
        pinned = np.full(len(rise_k), np.nan) if pinned_k is None else pinned_k
        free = np.isnan(pinned)
        system = sparse.eye_array(len(free)) - sparse.diags_array(1.0 * free) @ self.passing
        return np.asarray(splu(system.tocsc()).solve(np.where(free, rise_k, pinned)))

    def filled(
        self, outlets_k: Floats, ambient_c: float, rise_k: Floats | None = None
    ) -> HeatState:
        """The steady state that has these outlets, given as excess over ambient.

        With `rise_k`, whatever an outlet differs from its steady value builds up along its pipe.
        """
        pipe = self._pipe
        travelled = self._along * self._size[pipe] + self._width
        water = ambient_c + (self._mixing @ outlets_k)[pipe] * self.transmission[pipe] ** travelled
        if rise_k is not None:
            water += (outlets_k - rise_k - self.passing @ outlets_k)[pipe] * travelled
        return HeatState(self.edges, water, water)

    def uniform(self, temperature_c: float) -> HeatState:
        water = np.full(len(self._pipe), float(temperature_c))
        return HeatState(self.edges, water, water)


@lru_cache(maxsize=256)
def _cached(grid: HeatGrid, flows: bytes, substep_s: float, loss_scale: bytes) -> HeatModel:
    return HeatModel(grid, np.frombuffer(flows), substep_s, np.frombuffer(loss_scale))


def heat_model(
    grid: HeatGrid, flows: Floats, substep_s: float, loss_scale: float | Floats = 1.0
) -> HeatModel:
    """A model from a cache, since flows seldom change and a day is replayed again and again."""
    scale = np.asarray(loss_scale, dtype=np.float64)
    return _cached(grid, flows.astype(np.float64).tobytes(), substep_s, scale.tobytes())
