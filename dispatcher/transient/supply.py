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

_CELL_M = 500.0
"""Longer cells blur a front in slow water, and shorter ones in fast water."""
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
    renewed: Floats
    """The share of its water that a cell passes on."""
    solve: Callable[[Floats], Floats]
    cells_c: Floats
    """[2, cell]: each one's mean, and its rise from tail to head, at the start."""
    junctions_c: Floats
    """[junction]: the nodes, and then the points between cells."""
    end_c: Floats


class SupplyPipes:
    """Cells with a mean T and a rise g along the flow (van Leer's slope scheme).

    Means alone would fill in a trough that travels for hours, as it does in summer. A cell holds
    R·Δt kilograms. A flow m renews the share r = min(m/R, 1) of it from its upstream junction, at
    θ, and any more passes straight through. The profile is shifted, and a straight line is fitted:

        T_out = T + g·(1 − r)/2
        T′ = T + r·(θ − T_out)    g′ = 6·r·(1 − r)·(T − θ) + g·(1 − 3·r + 2·r³)
        θ_down · Σ m = Σ [r·R·T_out + (m − r·R)·θ] + Σ plants' flow × supply temperature

    Both then cool towards the ground. This keeps all energy, and is stable at any flow.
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

    def filled(self, celsius: float) -> Floats:
        """Cells of water that is equally warm everywhere."""
        return np.outer([celsius, 0.0], np.ones(self.cells))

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
        renewed, (mean_c, rise_k) = swept / room, cells_c
        leaving_c = mean_c + routing.sign * rise_k * (0.5 - 0.5 * renewed)

        arriving = self._seepage + np.bincount(downstream, flow, count)
        arriving += np.bincount(plants, fed, count)
        carried = self._seeping @ mean_c + np.bincount(downstream, swept * leaving_c, count)
        carried += np.bincount(plants, fed * supply_c, count)
        solve = _factorised(arriving, flow - swept, downstream, upstream)
        junctions_c = solve(carried)

        entering_c, (tilted, lasting) = junctions_c[upstream], _rise_weights(renewed)
        end_c = np.array(
            [
                mean_c - ambient_c + renewed * (entering_c - leaving_c),
                routing.sign * tilted * (mean_c - entering_c) + lasting * rise_k,
            ]
        )
        end_c *= np.exp(-self._cooling_per_s * seconds)
        end_c[0] += ambient_c
        return Passage(
            seconds, flows, fed, supply_c, routing, renewed, solve, cells_c, junctions_c, end_c
        )

    def changes(
        self, passage: Passage, cells: Floats, flows: Floats, fed: Floats, supply: Floats
    ) -> tuple[Floats, Floats]:
        """The derivative of a step: of its junctions and of its end, each [..., direction].

        The arguments are the changes of those of `step`. A change of flow shifts the delays, by
        the terms in the differences of temperature.
        """
        routing, room = passage.routing, self._water_kg / passage.seconds
        theta, renewed, sign = passage.junctions_c, passage.renewed, routing.sign
        (mean_c, rise_k), (means, rises) = passage.cells_c, cells
        entering_c, flow, is_partly = theta[routing.upstream], flows[self._main], renewed < 1
        # The water that one more kilogram of flow would push out.
        next_c = np.where(is_partly, mean_c + sign * rise_k * (0.5 - renewed), entering_c)
        leaving = means + (sign * (0.5 - 0.5 * renewed))[:, None] * rises

        brought = (renewed * room)[:, None] * leaving
        brought += (sign * (next_c - theta[routing.downstream]))[:, None] * flow
        carried = routing.into @ brought + self._seeping @ means
        plants = self.grid.plant_nodes
        warmer_k = (passage.supply_c - theta[plants]) * (passage.fed > 0)
        for node, by_plant in zip(
            plants, passage.fed[:, None] * supply + warmer_k[:, None] * fed, strict=True
        ):
            carried[node] += by_plant
        junctions = passage.solve(carried)

        entering, (tilted, lasting) = junctions[routing.upstream], _rise_weights(renewed)
        tilting_k = (6 - 12 * renewed) * (mean_c - entering_c)
        tilting_k += sign * rise_k * (6 * renewed**2 - 3)
        end = np.array([sign * (entering_c - next_c), is_partly * tilting_k]) / room
        end = end[:, :, None] * flow
        end[0] += means + renewed[:, None] * (entering - leaving)
        end[1] += (sign * tilted)[:, None] * (means - entering) + lasting[:, None] * rises
        end *= np.exp(-self._cooling_per_s * passage.seconds)[:, None]
        return junctions, end


def _rise_weights(renewed: Floats) -> tuple[Floats, Floats]:
    """Those of T − θ and of g, in g′."""
    return 6 * renewed * (1 - renewed), 1 + renewed * (2 * renewed**2 - 3)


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
