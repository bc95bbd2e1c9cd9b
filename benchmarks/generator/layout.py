"""Where a network's nodes lie, and which of them are joined."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, dijkstra, minimum_spanning_tree
from scipy.spatial import Delaunay

from dispatcher.arrays import Floats, Ints

FEWEST_NODES = 4


@dataclass(frozen=True)
class Layout:
    """A tree over points in a plane, and further links between neighbours.

    Node 0 is the root, in the middle. Link n of the tree leads to node n + 1 from its parent,
    which has a lower number. The links that close loops follow.
    """

    points: Floats
    """[node, 2], about one unit apart."""
    tails: Ints
    heads: Ints

    @property
    def lengths(self) -> Floats:
        """[link], and never next to nothing."""
        return 0.2 + np.linalg.norm(self.points[self.tails] - self.points[self.heads], axis=1)

    def beyond(self, amounts: Floats) -> Floats:
        """[link of the tree, ...]: the sum of `amounts` [node, ...] over all that it leads to."""
        total = np.array(amounts, dtype=np.float64)
        for link in reversed(range(len(self.points) - 1)):
            total[self.tails[link]] += total[link + 1]
        return total[1:]

    def from_root(self, amounts: Floats) -> Floats:
        """[node, ...]: the sum of `amounts` [link of the tree, ...] on the way to each node."""
        total = np.zeros((len(self.points), *amounts.shape[1:]))
        for link, amount in enumerate(amounts):
            total[link + 1] = total[self.tails[link]] + amount
        return total


def scattered(
    random: np.random.Generator, nodes: int, loops: int = 0, *, is_radial: bool = False
) -> Layout:
    """Random points on the shortest tree or, if `is_radial`, each on its shortest way to the root.

    There are fewer `loops` if the points have too few neighbours.
    """
    if nodes < FEWEST_NODES:
        raise ValueError(f"a network of {nodes} nodes is too small; give {FEWEST_NODES} or more")
    points = np.sqrt(nodes) * random.uniform(-0.5, 0.5, (nodes, 2))
    points[0] = 0.0
    pointers, neighbours = Delaunay(points).vertex_neighbor_vertices
    tails = np.repeat(np.arange(nodes), np.diff(pointers))
    apart = np.linalg.norm(points[tails] - points[neighbours], axis=1)
    distances = sparse.csr_matrix((apart, neighbours, pointers))
    if is_radial:
        way, parents = dijkstra(distances, indices=0, return_predecessors=True)
        order = np.argsort(way)
    else:
        order, parents = breadth_first_order(minimum_spanning_tree(distances), 0, directed=False)
    is_spare = (
        (tails < neighbours) & (parents[tails] != neighbours) & (parents[neighbours] != tails)
    )
    spare = np.flatnonzero(is_spare)
    closing = spare[np.argsort(apart[spare] * random.uniform(1, 4, len(spare)))[:loops]]
    number = np.argsort(order)
    return Layout(
        points[order],
        number[np.concatenate([parents[order[1:]], tails[closing]])],
        number[np.concatenate([order[1:], neighbours[closing]])],
    )
