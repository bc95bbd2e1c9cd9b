"""The rows A of a program in the two shapes that the normal equations tell apart."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import TypeAlias

import numpy as np
from scipy import sparse

from dispatcher.arrays import Bools, Floats, Ints, Sparse
from dispatcher.optimize.solvers.hessian import HessianBlocks
from dispatcher.optimize.solvers.program import Block

Inverses: TypeAlias = Mapping[int, Floats]
"""H⁻¹ [step, step] by series."""

_PANEL = 64


class SpanningRows:
    """Rows that are dense over all steps of their series. `at` is their place among all rows."""

    def __init__(self, block: Block, at: Ints, steps: int) -> None:
        self.at, self.series, self.coefficients = at, block.series, block.coefficients
        if block.steps is not None:
            self.coefficients = np.zeros((len(at), len(self.series), steps))
            self.coefficients[np.arange(len(at)), :, block.steps] = block.coefficients
        self.flat = self.coefficients.reshape(len(at), len(self.series) * steps)

    def multiply(self, x: Floats) -> Floats:
        return self.flat @ x[self.series].ravel()

    def add_transposed(self, duals: Floats, total: Floats) -> None:
        total[self.series] += (duals @ self.flat).reshape(-1, total.shape[1])

    def weighted(self, inverses: Inverses, out: Floats | None = None) -> Floats:
        """H⁻¹·Aᵀ [k, step, row]"""
        columns = self.coefficients.transpose(1, 2, 0)
        out = np.empty(columns.shape) if out is None else out
        for series, own, result in zip(self.series.tolist(), columns, out, strict=True):
            np.matmul(inverses[series], own, out=result)
        return out

    def gram(self, weighted: Floats, out: Floats) -> None:
        """Write the lower triangle of A·`weighted`."""
        columns = weighted.reshape(self.flat.shape[::-1])
        for first in range(0, len(self.at), _PANEL):
            last = first + _PANEL
            np.matmul(self.flat[first:last], columns[:, :last], out=out[first:last, :last])


class InstantRows:
    """Rows that each touch one step, from any number of blocks, in the order of their steps."""

    def __init__(self, blocks: Sequence[tuple[Block, Ints]], shape: tuple[int, ...]) -> None:
        none = np.zeros(0, np.intp)
        self.series = np.unique(np.concatenate([none, *(block.series for block, _ in blocks)]))
        at = np.concatenate([none, *(at for _, at in blocks)])
        steps = np.concatenate([none, *(b.steps for b, _ in blocks if b.steps is not None)])
        coefficients, first = np.zeros((len(at), len(self.series))), 0
        for block, _ in blocks:
            columns = np.searchsorted(self.series, block.series)
            coefficients[first : first + len(block), columns] = block.coefficients
            first += len(block)
        order = np.argsort(steps, kind="stable")
        self.at, self._steps, self._coefficients = at[order], steps[order], coefficients[order]
        self._shape = shape
        self._starts: list[int] = np.searchsorted(self._steps, np.arange(shape[1] + 1)).tolist()
        self._matrix = self.over(np.arange(shape[0]))
        self._transposed = self._matrix.T

    def over(self, series: Ints) -> Sparse:
        """[row, k × step]: the columns of these series."""
        _, mine, theirs = np.intersect1d(self.series, series, True, return_indices=True)
        columns = theirs * self._shape[1] + self._steps[:, None]
        pointers = len(mine) * np.arange(len(self.at) + 1)
        return sparse.csr_array(
            (self._coefficients[:, mine].ravel(), columns.ravel(), pointers),
            (len(self.at), len(series) * self._shape[1]),
        )

    def multiply(self, x: Floats) -> Floats:
        return np.asarray(self._matrix @ x.ravel())

    def add_transposed(self, duals: Floats, total: Floats) -> None:
        total += (self._transposed @ duals).reshape(total.shape)

    def gram(
        self, hessian: HessianBlocks, tables: Mapping[tuple[int, int], Floats], out: Floats
    ) -> None:
        """Write the lower triangle of A·G·Aᵀ.

        G is `tables` [step, step] between the pairs of series that it names, and the tridiagonal's
        inverse for any other series.
        """
        pairs = np.transpose(list(tables))
        self._plain_gram(hessian, ~np.isin(self.series, pairs), out)
        if not tables:
            return
        left, right = (self._coefficients.take(k, 1) for k in np.searchsorted(self.series, pairs))
        by_step = np.ascontiguousarray(np.transpose(list(tables.values()), (1, 2, 0)))
        for table, (first, last) in zip(by_step, pairwise(self._starts), strict=True):
            if last > first:
                weighted = table.take(self._steps[:last], axis=0)
                weighted *= right[:last]
                out[first:last, :last] += left[first:last] @ weighted.T

    def _plain_gram(self, hessian: HessianBlocks, is_plain: Bools, out: Floats) -> None:
        """H⁻¹ is never formed: earlier rows are carried forward to each step, fading as they go.

        Those of earlier panels go the whole panel's length at once.
        """
        series, starts = self.series[is_plain], self._starts
        carried = np.ascontiguousarray(self._coefficients[:, is_plain])
        arriving = carried * hessian.inverse_diagonal[:, series][self._steps]
        decay = np.ascontiguousarray(hessian.decay[:, series])
        length = max(_PANEL * len(decay) // max(len(carried), 1), 1)
        for begin in range(0, len(decay), length):
            steps = range(begin, min(begin + length, len(decay)))
            top, bottom = starts[begin], starts[steps.stop]
            faded = np.cumprod([np.ones(len(series)), *decay[begin : steps.stop]], axis=0)
            ahead = arriving[top:bottom] * faded[self._steps[top:bottom] - begin]
            out[top:bottom, :top] = ahead @ carried[:top].T
            carried[:top] *= faded[-1]
            for step in steps:
                first, last = starts[step : step + 2]
                own = carried[top:last]
                np.matmul(arriving[first:last], own.T, out=out[first:last, top:last])
                own *= decay[step]
