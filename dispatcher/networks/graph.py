"""Graph helpers that the three networks share."""

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components, depth_first_order

from dispatcher.arrays import Bools, Ints, Sparse


def numbered(names: Iterable[str]) -> dict[str, int]:
    return {name: number for number, name in enumerate(dict.fromkeys(names))}


def numbers(names: Iterable[str], index: Mapping[str, int]) -> Ints:
    return np.array([index[name] for name in names], dtype=np.intp)


def matrix(
    values: ArrayLike, rows: ArrayLike, columns: ArrayLike, shape: tuple[int, int]
) -> Sparse:
    """A sparse matrix from entries that broadcast together. Repeated entries add up."""
    data, row, column = (a.ravel() for a in np.broadcast_arrays(values, rows, columns))
    return sparse.csr_array((data, (row.astype(np.int32), column.astype(np.int32))), shape=shape)


def incidence(tails: Ints, heads: Ints, nodes: int) -> Sparse:
    """[node, branch]: +1 where the branch leaves the node and −1 where it enters (eq. 13)."""
    return matrix([[1.0], [-1.0]], [tails, heads], np.arange(len(tails)), (nodes, len(tails)))


def quick(operator: Sparse) -> Sparse:
    """The matrix in whichever form multiplies a vector sooner; a small one is best dense."""
    return operator.toarray() if np.prod(operator.shape) < 50_000 else sparse.csr_array(operator)


def depth_first(tails: Ints, heads: Ints, nodes: int) -> tuple[Ints, Ints]:
    """[node]: when a depth-first search of each part in turn comes to it, and from which node."""
    parts = firsts(components(tails, heads, nodes))
    # A further node joins the parts, so that one search serves.
    starts, ends = np.append(tails, parts), np.append(heads, np.full(len(parts), nodes))
    both_ways = matrix(1.0, [starts, ends], [ends, starts], (nodes + 1, nodes + 1))
    order, parent = depth_first_order(both_ways, nodes)
    return np.argsort(order)[:nodes], parent[:nodes]


def components(tails: ArrayLike, heads: ArrayLike, nodes: int) -> Ints:
    """Each node's connected part, numbered in the order of their first nodes."""
    _, labels = connected_components(matrix(1.0, tails, heads, (nodes, nodes)), directed=False)
    return np.asarray(labels, dtype=np.intp)


def firsts(labels: Ints) -> Ints:
    """The first member of each part."""
    return np.unique(labels, return_index=True)[1]


def bridges(tails: Ints, heads: Ints, nodes: int) -> Bools:
    """[branch]: whether it lies on no loop.

    Make the branches of a depth-first tree one-way from its root, and all others one-way towards
    it. The ends of a branch can then reach each other unless it is a bridge (Robbins' theorem).
    """
    rank, parent = depth_first(tails, heads, nodes)
    upper, lower = np.where(rank[tails] < rank[heads], [tails, heads], [heads, tails])
    # Of parallel branches, only the first is the tree's.
    in_tree = np.flatnonzero(parent[lower] == upper)
    in_tree = in_tree[np.unique(lower[in_tree], return_index=True)[1]]
    lower[in_tree], upper[in_tree] = upper[in_tree], lower[in_tree]
    _, loop = connected_components(matrix(1.0, lower, upper, (nodes, nodes)), connection="strong")
    return np.asarray(loop[tails] != loop[heads])
