"""The mains of a case as constant matrices: their graph, their friction and their cells."""

import casadi as ca
import numpy as np
from scipy import linalg
from scipy.sparse.csgraph import connected_components

from dispatcher.arrays import Floats, Ints
from dispatcher.case import HeatNetwork

_CELL_M, _MOST_CELLS = 500.0, 40
_FITTED_AT_M_S = np.array([[0.6], [2.0]])
"""All three as the dispatcher has them, so that the two solve the same problem."""


def matrix(values: Floats) -> ca.DM:
    return ca.sparsify(ca.DM(np.asarray(values, dtype=float)))


def ones_at(rows: Ints, count: int) -> Floats:
    """[count, column], with a one in each column's row."""
    return np.eye(count)[:, rows]


class Layout:
    """Junctions are the nodes, and then the points between the cells of each main."""

    def __init__(self, network: HeatNetwork) -> None:
        self.network, plants = network, network.plants
        self.mains = mains = [main for main in network.mains if main.in_service]
        number = {node: n for n, node in enumerate(network.main_nodes)}
        self.nodes = len(number)
        tails = np.array([number[main.from_] for main in mains])
        heads = np.array([number[main.to] for main in mains])
        self.plant_nodes = np.array([number[plant.node] for plant in plants])
        self.customer_nodes = np.array([number[each.node] for each in network.substations])
        self.height_m = np.array([dict(network.heights_m).get(node, 0.0) for node in number])
        self.incidence = ones_at(heads, self.nodes) - ones_at(tails, self.nodes)
        """[node, main]"""

        self.zones, self.zone = connected_components(self.incidence @ self.incidence.T)
        self.main_zone, self.plant_zone = self.zone[tails], self.zone[self.plant_nodes]
        self.customer_zone = self.zone[self.customer_nodes]
        rank = [(plant.holds_pressure, plant.most_kg_s) for plant in plants]
        self.holders = [
            max(np.flatnonzero(self.plant_zone == zone), key=rank.__getitem__)
            for zone in range(self.zones)
        ]
        """[zone]: the plant that feeds whatever flow the others leave."""
        self.others = sorted(set(range(len(plants))) - set(self.holders))

        self.length_m = np.array([1e3 * main.length_km for main in mains])
        self.diameter_m = np.array([main.diameter_m for main in mains])
        self.kg_per_m = network.density_kg_per_m3 * np.pi / 4 * self.diameter_m**2
        self.loss_w_per_k = self.length_m * [main.loss_w_per_m_k for main in mains]
        self._find_ways()
        self._fit_friction()
        self._cut_cells(tails, heads)

    def _find_ways(self) -> None:
        inner = np.setdiff1d(np.arange(self.nodes), self.plant_nodes[self.holders])
        order = linalg.qr(self.incidence[inner], pivoting=True)[2]
        tree, chords = order[: len(inner)], order[len(inner) :]
        self.paths = np.zeros((len(self.mains), self.nodes))
        """[main, node]: a way from the zone's holder to the node."""
        self.paths[np.ix_(tree, inner)] = linalg.inv(self.incidence[np.ix_(inner, tree)]).round()
        self.loops = (np.eye(len(self.mains)) - self.paths @ self.incidence)[:, chords]
        """[main, loop]"""
        may_reverse = self.loops.any(axis=1) | self.paths[:, self.plant_nodes].any(axis=1)
        self.direction = np.where(may_reverse, 0, np.sign(self.paths.sum(axis=1)))
        """[main]: the sign of its flow, or 0 where that can change."""

    def _fit_friction(self) -> None:
        """The drop in Pa is quadratic·m·|m| + linear·m, through two points of Colebrook's law."""
        density, speed = self.network.density_kg_per_m3, _FITTED_AT_M_S
        reynolds = density * speed * self.diameter_m / self.network.viscosity_pa_s
        roughness = np.array([main.roughness_mm for main in self.mains]) / 1e3 / self.diameter_m
        root = 7.0
        for _ in range(20):
            root = -2 * np.log10(roughness / 3.71 + 2.51 * root / reynolds)
        flows = self.kg_per_m * speed
        slow, fast = self.length_m / self.diameter_m * density * speed**2 / (2 * root**2) / flows
        self.quadratic = (fast - slow) / (flows[1] - flows[0])
        self.linear = slow - self.quadratic * flows[0]

    def _cut_cells(self, tails: Ints, heads: Ints) -> None:
        counts = np.clip(np.round(self.length_m / _CELL_M), 1, _MOST_CELLS).astype(int)
        self.junctions, starts, ends = self.nodes, [], []
        for tail, head, count in zip(tails, heads, counts, strict=True):
            between = range(self.junctions, self.junctions + count - 1)
            self.junctions += count - 1
            starts += [tail, *between]
            ends += [*between, head]
        self.cell_tails, self.cell_heads = np.array(starts), np.array(ends)
        self.cell_main = np.repeat(np.arange(len(counts)), counts)
        self.cell_kg = (self.kg_per_m * self.length_m / counts)[self.cell_main]
        self.cell_w_per_k = (self.loss_w_per_k / counts)[self.cell_main]
