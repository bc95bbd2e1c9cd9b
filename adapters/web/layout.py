"""Where to draw the nodes of a network. The same graph always gives the same picture.

Each connected part minimises the stress Σ wᵢⱼ·(‖xᵢ − xⱼ‖ − dᵢⱼ)², where dᵢⱼ counts the branches
between two nodes. In a large part the sum runs only over near neighbours and a few pivots, so time
and memory grow in proportion to the nodes. The parts are then packed in rows.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import spsolve

from dispatcher.arrays import Floats, Ints

Edges = tuple[tuple[int, int], ...]

_ALL_PAIRS_UP_TO = 160
_PIVOTS = 40
_SWEEPS = 120
_ASPECT = 2.0
"""Width over height of the frame that the parts are packed for."""
_GAP = 2.0
"""Between parts, in branches."""


def positions(
    nodes: Sequence[str], edges: Edges, coordinates: Mapping[str, tuple[float, float]]
) -> Floats:
    """[node, axis], with x to the right and y upwards.

    Coordinates are used if each connected part has a node with some, and they span anything. A node
    without any then stands at the mean of its neighbours.
    """
    given = np.array([coordinates.get(node, (np.nan, np.nan)) for node in nodes])
    is_known = ~np.isnan(given[:, 0])
    graph = _graph(len(nodes), edges)
    count, part = csgraph.connected_components(graph)
    if len(set(part[is_known])) < count or not np.ptp(given[is_known], axis=0).any():
        return _laid_out(len(nodes), edges)
    if not is_known.all():
        laplacian = sparse.csr_array(csgraph.laplacian(graph))[~is_known]
        pull = -laplacian[:, is_known] @ given[is_known]
        given[~is_known] = spsolve(sparse.csc_array(laplacian[:, ~is_known]), pull)
    return given


def _graph(nodes: int, edges: Edges) -> sparse.csr_array:
    ends = np.array([edge for edge in edges if edge[0] != edge[1]], dtype=np.int32).reshape(-1, 2)
    one_way = sparse.csr_array((np.ones(len(ends)), tuple(ends.T)), shape=(nodes, nodes))
    return sparse.csr_array((one_way + one_way.T) > 0, dtype=np.float64)


@lru_cache(maxsize=8)
def _laid_out(nodes: int, edges: Edges) -> Floats:
    graph = _graph(nodes, edges)
    count, part = csgraph.connected_components(graph)
    members = [np.flatnonzero(part == each) for each in range(count)]
    shapes = [_least_stress(graph[own][:, own]) for own in members]
    result = np.empty((nodes, 2))
    for own, shape, corner in zip(members, shapes, _packed(shapes), strict=True):
        result[own] = shape - shape.min(axis=0) + corner
    return result


def _least_stress(graph: sparse.csr_array) -> Floats:
    nodes = graph.shape[0]
    if nodes <= 2:
        return np.column_stack([np.arange(nodes), np.zeros(nodes)])
    pivots, hops = _pivots(graph, nodes if nodes <= _ALL_PAIRS_UP_TO else _PIVOTS)
    here, there, length, weight = _terms(graph, pivots, hops)
    total = np.bincount(here, weight, nodes)
    summed = sparse.csr_array((weight / total[here], (here, np.arange(len(here)))))

    # Points are complex numbers here. Each moves to where its terms would have it on average.
    z = _classical_scaling(hops)
    z *= (weight * length).sum() / (weight * np.abs(z[here] - z[there])).sum()
    z += 0.1 * np.exp(2j * np.pi * np.random.default_rng(0).random(nodes))  # Parts twins.
    for _ in range(_SWEEPS):
        others = z[there]
        apart = z[here] - others
        z = 0.1 * z + 0.9 * (summed @ (others + apart * (length / (np.abs(apart) + 1e-9))))
    z -= z.mean()
    z *= np.exp(-0.5j * np.angle((z**2).sum()))  # Lays the longest axis flat.
    return np.column_stack([z.real, z.imag])


def _pivots(graph: sparse.csr_array, count: int) -> tuple[Ints, Floats]:
    """Nodes that are each as far as can be from those before, and their hops [pivot, node]."""
    if count == graph.shape[0]:
        return np.arange(count), csgraph.shortest_path(graph, unweighted=True)
    pivots, hops = [0], [csgraph.dijkstra(graph, unweighted=True, indices=0)]
    while len(pivots) < count:
        pivots.append(int(np.min(hops, axis=0).argmax()))
        hops.append(csgraph.dijkstra(graph, unweighted=True, indices=pivots[-1]))
    return np.array(pivots), np.array(hops)


def _terms(
    graph: sparse.csr_array, pivots: Ints, hops: Floats
) -> tuple[Ints, Ints, Floats, Floats]:
    """The node that each term moves, the other node, dᵢⱼ and wᵢⱼ = 1/dᵢⱼ².

    A pivot also stands for the nodes around it, so it weighs as many as lie within half of dᵢⱼ.
    """
    pivot, here = np.nonzero(hops)
    there, length = pivots[pivot], hops[pivot, here]
    if len(pivots) == graph.shape[0]:
        return here, there, length, length**-2
    region = np.zeros((len(pivots), int(hops.max()) + 1))
    np.add.at(region, (hops.argmin(axis=0), hops.min(axis=0).astype(int)), 1)
    weight = region.cumsum(axis=1)[pivot, length.astype(int) // 2] / length**2
    near = sparse.coo_array((graph @ graph > 0) + 2.0 * graph)
    is_pair = near.row != near.col
    near_length = np.where(near.data[is_pair] >= 2, 1.0, 2.0)
    return (
        np.concatenate([here, near.row[is_pair]]),
        np.concatenate([there, near.col[is_pair]]),
        np.concatenate([length, near_length]),
        np.concatenate([weight, near_length**-2]),
    )


def _classical_scaling(hops: Floats) -> np.ndarray:
    """A first guess [node]: the two leading directions of the centred squared distances."""
    squares = hops**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    _, sizes, directions = np.linalg.svd(centred, full_matrices=False)
    x, y = np.sqrt(sizes[:2, None]) * directions[:2]
    return np.asarray(x + 1j * y)


def _packed(shapes: Sequence[Floats]) -> Floats:
    """[part, axis]: lower left corners, in rows of the width that fills the frame best."""
    sizes = np.array([np.ptp(shape, axis=0) + _GAP for shape in shapes])

    def in_rows(width: float) -> Floats:
        corners, x, top, bottom = np.empty_like(sizes), 0.0, 0.0, 0.0
        for part in np.argsort(-sizes[:, 1], kind="stable"):
            if x and x + sizes[part, 0] > width:
                x, top = 0.0, bottom
            corners[part] = x, top - sizes[part, 1]
            x, bottom = x + sizes[part, 0], min(bottom, corners[part, 1])
        return corners

    def frame_height(corners: Floats) -> float:
        return float(max((corners + sizes)[:, 0].max() / _ASPECT, -corners[:, 1].min()))

    widths = np.geomspace(sizes[:, 0].max(), 1.001 * sizes[:, 0].sum(), 16)
    return min(map(in_rows, widths), key=frame_height)
