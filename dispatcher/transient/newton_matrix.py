"""A matrix of fixed pattern that is filled and solved hundreds of times in a simulation."""

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgbsv
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from dispatcher.arrays import Floats, Ints, Sparse
from dispatcher.networks import graph

_WIDEST_BAND = 14
"""A band costs its width squared, and a tree of many branches has no narrow one. Beyond this
width, sparse factors are quicker."""


def solving_order(pattern: Sparse) -> Ints:
    """The unknowns in an order that gives a narrow band or, failing that, little fill."""
    links = sparse.csr_array(abs(pattern) + abs(pattern).T)
    order = reverse_cuthill_mckee(links, symmetric_mode=True)
    rows, columns = links[order][:, order].nonzero()
    if np.abs(rows - columns).max(initial=0) <= _WIDEST_BAND:
        return np.asarray(order, dtype=np.intp)
    dominant = links + sparse.diags_array(1 + links.sum(axis=1))
    factors = splu(dominant.tocsc(), permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True})
    return np.argsort(factors.perm_c)


class NewtonMatrix:
    """Each entry adds up at its row and column. The unknowns are to be in `solving_order`."""

    def __init__(self, rows: Ints, columns: Ints, size: int) -> None:
        self._rows, self._is_diagonal, self._size = rows, rows == columns, size
        self._band = band = int(np.abs(rows - columns).max(initial=0))
        if band <= _WIDEST_BAND:
            self._slots = columns * (3 * band + 1) + 2 * band + rows - columns
            self._diagonal_slots = np.arange(size) * (3 * band + 1) + 2 * band
            self._stored = size * (3 * band + 1)
        else:
            diagonal = np.arange(size) * (size + 1)
            places, slots = np.unique([*(columns * size + rows), *diagonal], return_inverse=True)
            self._slots, self._diagonal_slots = np.split(slots, [len(rows)])
            self._stored = len(places)
            self._pattern = graph.matrix(1.0, places % size, places // size, (size, size)).tocsc()

    def diagonal(self, entries: Floats) -> Floats:
        return np.asarray(np.bincount(self._rows, entries * self._is_diagonal, self._size))

    def solve(self, entries: Floats, right: Floats, added: Floats | None = None) -> Floats:
        """The solution for `right` [unknown] or [unknown, k], with `added` on the diagonal."""
        values: Floats = np.asarray(np.bincount(self._slots, entries, self._stored))
        if added is not None:
            values[self._diagonal_slots] += added
        if self._band <= _WIDEST_BAND:
            banded = values.reshape(self._size, -1).T
            return np.asarray(dgbsv(self._band, self._band, banded, right, 1, 0)[2])
        self._pattern.data = values
        try:
            factors = splu(self._pattern, "NATURAL", diag_pivot_thresh=0.1, relax=1, panel_size=1)
        except RuntimeError:
            # It is singular or holds a NaN. As from the band's solver, the answer shows that.
            return np.full(right.shape, np.nan)
        return np.asarray(factors.solve(right))
