"""How water shares itself out among mains, and what pressure that takes (Darcy-Weisbach).

The return pipes mirror the supply pipes, so the supply side alone is solved.
"""

from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dposv

from dispatcher.arrays import Floats, Ints, Sparse
from dispatcher.networks import graph
from dispatcher.networks.friction import darcy_friction
from dispatcher.networks.gas import GRAVITY, PA_PER_MPA
from dispatcher.networks.mains import MainsGrid

_FITTED_AT_M_S = np.array([[0.6], [2.0]])
"""The drop a·m·|m| + b·m equals Colebrook's at these velocities, and is within 2 % between them."""
_LIGHTER_KG_PER_M3 = 25.0
"""Supply water at 90 °C against return water at 45 °C."""
_NEWTON_ITERATIONS = 30
_NEWTON_TOLERANCE = 1e-5
"""Of the largest flow. The error that such a last step leaves is about its square."""


class Hydraulics:
    """Flows are m = P·draw + B·z: P carries each node's draw along a spanning tree, and the loop
    flows z make the drops around every loop add up to nothing, Bᵀ·drop(m) = 0."""

    def __init__(self, grid: MainsGrid) -> None:
        network = grid.network
        paths, loops = _tree_and_loops(grid)
        self._to_substations = graph.quick(paths[:, grid.substation_nodes])
        self._to_plants = graph.quick(paths[:, grid.plant_nodes])
        self._paths_back, self._loops = graph.quick(paths.T), loops.toarray()
        self._grid = grid

        density = network.density_kg_per_m3
        flows = density * grid.area_m2 * _FITTED_AT_M_S
        reynolds = density * _FITTED_AT_M_S * grid.diameter_m / network.viscosity_pa_s
        roughness = np.array([1e-3 * main.roughness_mm for main in grid.mains]) / grid.diameter_m
        drops = darcy_friction(reynolds, roughness) * grid.length_m / grid.diameter_m
        per_flow = drops * density * _FITTED_AT_M_S**2 / 2 / flows
        self._a = (per_flow[1] - per_flow[0]) / (flows[1] - flows[0])
        self._b = np.maximum(per_flow[0] - self._a * flows[0], 1e-3 * per_flow[0])

        heights_m = dict(network.heights_m)
        height = np.array([heights_m.get(node, 0.0) for node in grid.nodes])
        self._buoyancy_pa = _LIGHTER_KG_PER_M3 * GRAVITY * height
        least = [each.min_differential_mpa for each in grid.substations]
        usual = network.min_differential_mpa
        self._least_pa = PA_PER_MPA * np.array([usual if each is None else each for each in least])

    @property
    def loops(self) -> int:
        return int(self._loops.shape[1])

    def flows(self, drawn: Floats, fed: Floats, near: Floats) -> tuple[Floats, Floats]:
        """Flows [main] and loop flows, for what substations draw and plants feed, in kg/s.

        Newton's method starts from the loop flows `near`.
        """
        tree = self._to_substations @ drawn - self._to_plants @ fed
        if not self.loops:
            return tree, near
        loop_flows, tolerance = near, _NEWTON_TOLERANCE * (np.abs(tree).max() + 1e-6)
        for _ in range(_NEWTON_ITERATIONS):
            flows = tree + self._loops @ loop_flows
            step = self._around_loops(flows, self._loops.T @ self._drop(flows))
            loop_flows = loop_flows - step
            if np.abs(step).max() < tolerance:
                break
        return tree + self._loops @ loop_flows, loop_flows

    def flow_changes(self, flows: Floats, drawn: Floats, fed: Floats) -> Floats:
        """The derivative of `flows` [main, direction], for changes [substation or plant, ...]."""
        tree = self._to_substations @ drawn - self._to_plants @ fed
        if self.loops:
            unbalanced = (self._loops.T * self._slope(flows)) @ tree
            tree -= self._loops @ self._around_loops(flows, unbalanced)
        return np.asarray(tree)

    def heads_pa(self, flows: Floats) -> tuple[Floats, Ints]:
        """The head that each plant must give, and the node of its worst customer.

        That is the customer's least differential pressure, and the drop there and back. `flows` are
        [step, main], and both results [plant, step].
        """
        grid = self._grid
        lost = 2 * (self._paths_back @ self._drop(flows).T) - self._buoyancy_pa[:, None]
        needed = lost[grid.substation_nodes] + self._least_pa[:, None]
        heads = np.zeros((len(grid.plants), len(flows)))
        worst = np.repeat(grid.plant_nodes[:, None], len(flows), axis=1)
        for plant, zone in enumerate(grid.plant_zone):
            if len(own := np.flatnonzero(grid.substation_zone == zone)):
                heads[plant] = needed[own].max(axis=0) - lost[grid.plant_nodes[plant]]
                worst[plant] = grid.substation_nodes[own[needed[own].argmax(axis=0)]]
        return heads, worst

    def head_slopes(self, flows: Floats, worst: Ints) -> Floats:
        """[plant, step, main]: the derivative of `heads_pa` by the flows."""
        plants = np.repeat(self._grid.plant_nodes, len(flows))
        between = self._paths_back[worst.ravel()] - self._paths_back[plants]
        between = between.toarray() if sparse.issparse(between) else between
        return np.asarray(2 * between.reshape(*worst.shape, -1) * self._slope(flows))

    def _around_loops(self, flows: Floats, drops_pa: Floats) -> Floats:
        """The loop flows that would cause these drops [loop, ...], near these flows."""
        return np.asarray(dposv((self._loops.T * self._slope(flows)) @ self._loops, drops_pa)[1])

    def _drop(self, flows: Floats) -> Floats:
        return np.asarray((self._a * np.abs(flows) + self._b) * flows)

    def _slope(self, flows: Floats) -> Floats:
        return np.asarray(2 * self._a * np.abs(flows) + self._b)


def _tree_and_loops(grid: MainsGrid) -> tuple[Sparse, Sparse]:
    """P [main, node], the way from its zone's first node to each node, and B [main, loop]."""
    neighbours: list[list[tuple[int, int, float]]] = [[] for _ in grid.nodes]
    for main, (tail, head) in enumerate(zip(grid.tails, grid.heads, strict=True)):
        neighbours[tail].append((head, main, 1.0))
        neighbours[head].append((tail, main, -1.0))
    ways: dict[int, dict[int, float]] = {int(root): {} for root in graph.firsts(grid.zone)}
    frontier = list(ways)
    for node in frontier:
        for other, main, sign in neighbours[node]:
            if other not in ways:
                ways[other] = ways[node] | {main: sign}
                frontier.append(other)
    entries = [(sign, main, node) for node, way in ways.items() for main, sign in way.items()]
    signs, mains, nodes = np.reshape(entries, (-1, 3)).T
    paths = graph.matrix(signs, mains, nodes, (len(grid.mains), len(grid.nodes)))
    chords = np.setdiff1d(np.arange(len(grid.mains)), mains).astype(np.intp)
    own = sparse.eye_array(len(grid.mains), format="csr")[:, chords]
    return paths, own + paths[:, grid.tails[chords]] - paths[:, grid.heads[chords]]


hydraulics_of = lru_cache(maxsize=4)(Hydraulics)
