"""Parts of a gas zone that are joined so weakly that each keeps a pressure level of its own."""

from functools import lru_cache

import numpy as np

from dispatcher.arrays import Bools, Floats, Ints
from dispatcher.case import Regulator
from dispatcher.networks import graph
from dispatcher.networks.gas import GasGrid

SLOW_S = 3600.0


class Basins:
    """Within a basin, pressures even out in an hour at a usual velocity.

    Most zones are one basin, and a zone that is held always is. Cities on tie pipes are one each.
    """

    def __init__(self, grid: GasGrid, of: Ints) -> None:
        self.of = of
        """[node]"""
        self.capacity_kg_per_pa = np.bincount(of, grid.node_kg_per_pa)
        firsts = graph.firsts(self.of)
        self.zone: Ints = grid.zone[firsts]
        self.floats: Bools = grid.floats[self.zone]
        self._inside = self.of == np.arange(len(firsts))[:, None]
        self._beside = grid.zone == self.zone[:, None]

    def averaging(self, known: Bools) -> Floats:
        """[basin, node]: the mean over a floating basin's known nodes, or else over its zone's."""
        own = self._inside & known
        used = np.where(own.any(axis=1, keepdims=True), own, self._beside & known)
        return np.asarray(used * (self.floats / np.maximum(used.sum(axis=1), 1))[:, None])

    def means(self, values: Floats) -> Floats:
        """[basin], by `averaging` the values [node] that are not NaN."""
        known = ~np.isnan(values)
        return self.averaging(known) @ np.where(known, values, 0.0)


@lru_cache(maxsize=4)
def gas_basins(grid: GasGrid, sensed: tuple[int, ...] = (), quorum: int = 0) -> Basins:
    """Join parts across the easiest ways first, wherever R·C says that they even out quickly.

    A part with fewer than `quorum` of the `sensed` nodes is joined too.
    """
    flow = grid.typical_flow_kg_s
    resistance = grid.resistance_at(flow) * flow / grid.nominal_pa[grid.tails]  # Pa per kg/s
    resistance *= grid.floats[grid.zone[grid.tails]]
    links = [
        (0.0, grid.nodes[link.from_], grid.nodes[link.to])
        for link in grid.network.links
        if link.in_service and not isinstance(link, Regulator)
    ]
    ways = sorted([*links, *zip(resistance, grid.tails, grid.heads, strict=True)])
    part, capacity = np.arange(len(grid.nodes)), grid.node_kg_per_pa.copy()
    for drag, tail, head in ways:
        first, second = sorted(part[[tail, head]])
        both = capacity[first] + capacity[second]
        if first != second and drag * capacity[first] * capacity[second] <= SLOW_S * both:
            part[part == second], capacity[first] = first, both
    sensors = np.bincount(part[list(sensed)], minlength=len(part))
    for _, tail, head in ways:
        first, second = sorted(part[[tail, head]])
        if first != second and min(sensors[[first, second]]) < quorum:
            part[part == second] = first
            sensors[first] += sensors[second]
    return Basins(grid, np.unique(part, return_inverse=True)[1])
