"""How heat travels along the supply pipes of mains, at flows that change, reverse or stop."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgetrf, dgetrs
from scipy.sparse.linalg import splu

from dispatcher.arrays import Bools, Floats, Ints, Sparse
from dispatcher.networks import graph
from dispatcher.networks.heat import J_PER_MWH
from dispatcher.networks.mains import MainsGrid

_CELL_M = 300.0
"""About what water travels in a sub-step. Where the two are equal, a front does not smear."""
_MOST_CELLS = 40
_SEEPAGE = 1e-6
"""Of a cell's water, a second. It gives a junction in standing water its cells' temperature."""
_DENSE_UP_TO = 150
"""Junctions. A dense factorisation of so few is quicker than a sparse one."""


@dataclass(frozen=True)
class Routing:
    """Which way the water runs. Arrays are [cell]."""

    sign: Floats
    upstream: Ints
    downstream: Ints
    into: Sparse
    """[junction, cell]: 1 at each cell's downstream end."""


@dataclass(frozen=True, slots=True)
class Passage:
    """One sub-step, with all that its derivative needs. Arrays are [cell] unless they say."""

    seconds: float
    flows: Floats
    """[main]"""
    fed: Floats
    supply_c: Floats
    """Both [plant]."""
    routing: Routing
    swept: Floats
    solve: Callable[[Floats], Floats]
    cells_c: Floats
    """At its start."""
    junctions_c: Floats
    """[junction]: the nodes, and then the points between cells."""
    end_c: Floats


class SupplyPipes:
    """Upwind cells, which stay stable and keep all energy however fast the water runs.

    A cell holds R·Δt kilograms at T. Of a flow m, the part s = min(m, R) is *swept* into it from
    its upstream junction, at θ, and pushes as much out. The rest passes straight through:

        T′ = T + (s/R)·(θ − T), which then cools towards the ground
        θ_down · Σ m = Σ [s·T + (m − s)·θ] + Σ plants' flow × supply temperature

    `volume` and `loss` [zone] are factors on the case's values.
    """

    def __init__(self, grid: MainsGrid, volume: Floats, loss: Floats) -> None:
        self.grid, nodes = grid, len(grid.nodes)
        counts = np.clip(np.round(grid.length_m / _CELL_M), 1, _MOST_CELLS).astype(np.intp)
        self._main = main = np.repeat(np.arange(len(counts)), counts)
        cells = np.arange(len(main))
        place, inner = cells - (np.cumsum(counts) - counts)[main], nodes + cells - main
        self._tails = np.where(place == 0, grid.tails[main], inner - 1)
        self._heads = np.where(place == counts[main] - 1, grid.heads[main], inner)
        self.cells, self.junctions = len(main), nodes + len(main) - len(counts)

        zone = grid.zone[grid.tails[main]]
        self._water_kg = (grid.water_kg / counts)[main] * volume[zone]
        loss_w_per_k = (grid.loss_w_per_k / counts)[main] * loss[zone]
        self._cooling_per_s = loss_w_per_k / (grid.specific_heat * self._water_kg)
        mwh_per_k = grid.specific_heat * self._water_kg / J_PER_MWH
        self.mwh_per_k = graph.matrix(mwh_per_k, zone, cells, (len(grid.zone_names), len(cells)))
        """[zone, cell]"""

        shape = self.junctions, self.cells
        at_tails, at_heads = (
            graph.matrix(1.0, e, cells, shape) for e in (self._tails, self._heads)
        )
        seeping = (at_tails + at_heads) @ sparse.diags_array(_SEEPAGE * self._water_kg)
        self._seepage, self._seeping = seeping.sum(axis=1) + 1e-12, graph.quick(seeping)
        self._routings: dict[bytes, Routing] = {}

    def _routing(self, forwards: Bools) -> Routing:
        if (key := forwards.tobytes()) not in self._routings:
            upstream = np.where(forwards, self._tails, self._heads)
            downstream = np.where(forwards, self._heads, self._tails)
            columns = np.ones(self.cells), downstream, np.arange(self.cells + 1)
            into = graph.quick(sparse.csc_array(columns, (self.junctions, self.cells)))
            self._routings[key] = Routing(np.where(forwards, 1.0, -1.0), upstream, downstream, into)
        return self._routings[key]

    def step(
        self,
        cells_c: Floats,
        flows: Floats,
        fed: Floats,
        supply_c: Floats,
        ambient_c: float,
        seconds: float,
    ) -> Passage:
        """Run on, with flows [main] in the mains, and plants that feed `fed` at `supply_c`."""
        signed, count, plants = flows[self._main], self.junctions, self.grid.plant_nodes
        routing = self._routing(signed >= 0)
        upstream, downstream = routing.upstream, routing.downstream
        flow, room, fed = np.abs(signed), self._water_kg / seconds, np.maximum(fed, 0.0)
        swept = np.minimum(flow, room)

        arriving = self._seepage + np.bincount(downstream, flow, count)
        arriving += np.bincount(plants, fed, count)
        carried = self._seeping @ cells_c + np.bincount(downstream, swept * cells_c, count)
        carried += np.bincount(plants, fed * supply_c, count)
        solve = _factorised(arriving, flow - swept, downstream, upstream)
        junctions_c = solve(carried)

        moved_c = cells_c + swept / room * (junctions_c[upstream] - cells_c)
        end_c = ambient_c + (moved_c - ambient_c) * np.exp(-self._cooling_per_s * seconds)
        return Passage(
            seconds,
            flows,
            fed,
            supply_c,
            routing,
            swept,
            solve,
            cells_c,
            junctions_c,
            end_c,
        )

    def changes(
        self, passage: Passage, cells: Floats, flows: Floats, fed: Floats, supply: Floats
    ) -> tuple[Floats, Floats]:
        """The derivative of a step: of its junctions and of its end, each [..., direction].

        The arguments are the changes of those of `step`. A change of flow shifts the delays, by
        the terms in the differences of temperature.
        """
        signed, room = passage.flows[self._main], self._water_kg / passage.seconds
        routing, plants = passage.routing, self.grid.plant_nodes
        theta, is_flushed = passage.junctions_c, np.abs(signed) > room
        entering_c = theta[routing.upstream]
        leaving_c = np.where(is_flushed, entering_c, passage.cells_c)
        flow, sign = flows[self._main], routing.sign

        brought = passage.swept[:, None] * cells
        brought += (sign * (leaving_c - theta[routing.downstream]))[:, None] * flow
        carried = routing.into @ brought + self._seeping @ cells
        warmer_k = (passage.supply_c - theta[plants]) * (passage.fed > 0)
        for node, by_plant in zip(
            plants, passage.fed[:, None] * supply + warmer_k[:, None] * fed, strict=True
        ):
            carried[node] += by_plant
        junctions = passage.solve(carried)

        kept = np.exp(-self._cooling_per_s * passage.seconds)
        renewed = kept * passage.swept / room
        by_flow = kept * sign * ~is_flushed * (entering_c - passage.cells_c) / room
        end = (kept - renewed)[:, None] * cells
        end += renewed[:, None] * junctions[routing.upstream]
        end += by_flow[:, None] * flow
        return junctions, end


def _factorised(
    diagonal: Floats, through: Floats, rows: Ints, columns: Ints
) -> Callable[[Floats], Floats]:
    """Solves with the matrix that has this diagonal, and −`through` at these rows and columns."""
    count = len(diagonal)
    if count <= _DENSE_UP_TO:
        matrix = np.bincount(columns * count + rows, -through, count * count).astype(np.float64)
        matrix[:: count + 1] = diagonal
        factors, pivots, _ = dgetrf(matrix.reshape(count, count).T, overwrite_a=True)
        return lambda right: np.asarray(dgetrs(factors, pivots, right)[0])
    used, own = through > 0, np.arange(count)
    entries = np.concatenate([diagonal, -through[used]])
    places = np.concatenate([own, rows[used]]), np.concatenate([own, columns[used]])
    solve: Callable[[Floats], Floats] = splu(
        sparse.csc_array((entries, places), (count, count)), relax=1, panel_size=1
    ).solve
    return solve
