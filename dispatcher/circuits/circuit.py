"""A linear network at many frequencies at once."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import splu

from dispatcher.arrays import Complexes, Sparse
from dispatcher.networks import graph


@dataclass(frozen=True, eq=False)
class Circuit:
    """With injections q: `system` @ u = `drive` @ q, and points = `output` @ u + `direct` @ q.

    Each matrix has one diagonal block for each frequency, so one sparse factorisation serves all.
    """

    places: tuple[str, ...]
    points: tuple[str, ...]
    """The tags of what is monitored."""
    system: Sparse
    drive: Sparse
    output: Sparse
    direct: Sparse

    @cached_property
    def _factors(self) -> Any:
        # The blocks are nearly trees: supernodes and panels would only cost time and memory.
        return splu(self.system.tocsc().astype(complex), relax=1, panel_size=1)

    def respond(self, injection: Complexes) -> Complexes:
        """[frequency, point] for injections [frequency, place] (eqs. 50 and 31)."""
        flat = injection.ravel()
        state = self._factors.solve((self.drive @ flat).astype(complex))
        return np.asarray(self.output @ state + self.direct @ flat).reshape(len(injection), -1)

    def respond_transposed(self, weights: Complexes) -> Complexes:
        """[frequency, place]: what an injection there does to a weighted sum of the points."""
        flat = weights.ravel()
        state = self._factors.solve((self.output.T @ flat).astype(complex), trans="T")
        return np.asarray(self.drive.T @ state + self.direct.T @ flat).reshape(len(weights), -1)


def blocks(
    values: ArrayLike, rows: ArrayLike, columns: ArrayLike, shape: tuple[int, int]
) -> Sparse:
    """A block-diagonal matrix from values [frequency, entry] at the same places in each block."""
    count = len(np.asarray(values))
    block: np.ndarray = np.arange(count)[:, None]
    whole = count * shape[0], count * shape[1]
    return graph.matrix(values, block * shape[0] + rows, block * shape[1] + columns, whole)


def repeated(matrix: Sparse, count: int) -> Sparse:
    """A block-diagonal matrix with the same block at every frequency."""
    entries = sparse.coo_array(matrix)
    return blocks(np.tile(entries.data, (count, 1)), entries.row, entries.col, entries.shape)
