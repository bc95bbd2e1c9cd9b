"""Stretches of neighbouring pipes, whose friction a large grid fits as one.

The fit is dense in its parameters. Sensors cannot tell thousands of pipes apart in any case, and
what they do tell is mostly of the few pipes that take most of the drop.
"""

from functools import lru_cache

import numpy as np

from dispatcher.arrays import Floats, Ints, Sparse
from dispatcher.networks import graph
from dispatcher.networks.gas import GasGrid

_MOST_STRETCHES = 300
"""A grid with no more pipes than this fits each by itself."""


class Stretches:
    """A walk through the pipes, cut so that each stretch takes an equal share of all the drop.

    Within a stretch, the drops `drop_pa` [pipe, step] are taken to rise and fall together, so that
    they are `sources` @ `shapes`.
    """

    def __init__(self, grid: GasGrid, drop_pa: Floats) -> None:
        typical = np.sqrt((drop_pa**2).mean(axis=1)) * np.where(drop_pa.sum(axis=1) < 0, -1, 1)
        pipes = np.arange(len(typical))
        self.of = pipes if len(pipes) <= _MOST_STRETCHES else _cut(grid, np.abs(typical))
        """[pipe]: its stretch."""
        self.sources: Sparse = graph.matrix(
            typical, pipes, self.of, (len(pipes), self.of.max() + 1)
        )
        """[pipe, stretch]: each pipe's typical drop in Pa."""
        squares = np.maximum(np.bincount(self.of, typical**2), 1e-300)
        self.shapes: Floats = self.sources.T @ drop_pa / squares[:, None]
        """[stretch, step], by least squares."""
        self.counts: Floats = np.maximum(np.bincount(self.of, np.abs(typical)) ** 2 / squares, 1.0)
        """[stretch]: the number of equal pipes whose errors would average out as its own do."""


def _cut(grid: GasGrid, drop_pa: Floats) -> Ints:
    walk = _walk(grid)
    share = (drop_pa / grid.gauge_pa[grid.tails])[walk] + 1e-12
    # A pipe that takes more than one stretch's share has its middle in a stretch of its own.
    middles = (np.cumsum(share) - share / 2) * _MOST_STRETCHES / share.sum()
    is_new = (np.diff(middles.astype(np.intp)) > 0) | (np.diff(grid.zone[grid.tails[walk]]) != 0)
    stretch = np.zeros(len(walk), dtype=np.intp)
    stretch[walk[1:]] = np.cumsum(is_new)
    return stretch


@lru_cache(maxsize=2)
def _walk(grid: GasGrid) -> Ints:
    """The pipes zone by zone, as a depth-first search reaches both their ends."""
    rank, _ = graph.depth_first(grid.tails, grid.heads, len(grid.nodes))
    return np.lexsort((np.maximum(rank[grid.tails], rank[grid.heads]), grid.zone[grid.tails]))
