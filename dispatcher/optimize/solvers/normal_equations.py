"""The linear algebra of the structured interior point.

Each series' block H is inverted outright, which leaves S = A·H⁻¹·Aᵀ on the rows alone. Blocks of
rows on a few series of their own, such as a heat network's or a store's, are *leaves*. Eliminating
one only turns those series' H⁻¹ into its Schur complement G, at a cost that is the leaf's own.
The *core* that remains, A·G·Aᵀ on the power and gas rows, takes one dense Cholesky factorisation.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise, product

import numpy as np

from dispatcher.arrays import Floats, Ints
from dispatcher.optimize.solvers.hessian import HessianBlocks
from dispatcher.optimize.solvers.program import Block
from dispatcher.optimize.solvers.row_blocks import InstantRows, Inverses, SpanningRows
from dispatcher.optimize.solvers.triangular import Cholesky

_LEAF_SERIES, _LEAF_COLUMNS = 8, 800


def _shared(mine: Ints, theirs: Ints) -> tuple[Ints, Ints]:
    """Where each of two lists has the series that they share."""
    here, there = np.nonzero(mine[:, None] == theirs)
    return here, there


def _is_narrow(block: Block, steps: int) -> bool:
    """Whether a dense G over all of its columns is small, or no larger than its rows warrant."""
    series = len(block.series)
    return 0 < series <= _LEAF_SERIES and series * steps <= max(_LEAF_COLUMNS, 4 * len(block))


class _Leaf(SpanningRows):
    def factorize(self, inverses: Inverses, rest: Floats) -> None:
        """With its rows' S = L·Lᵀ and `spread` = H⁻¹·Aᵀ·L⁻ᵀ, G is H⁻¹ − `spread`·`spread`ᵀ."""
        weighted, own = self.weighted(inverses), np.zeros((len(rest), len(rest)))
        self.gram(weighted, own)
        own.flat[:: len(own) + 1] += rest
        self.factor = Cholesky(own)
        self.spread = self.factor.forward_rows(weighted.reshape(self.flat.shape[::-1]))
        self.schur = (self.spread @ self.spread.T).reshape(self.coefficients.shape[1:] * 2)
        """H⁻¹ − G [k, step, k, step]"""


class _Branch(SpanningRows):
    """Spanning rows of the core."""

    def meet(self, leaves: Sequence[_Leaf], instant: InstantRows) -> None:
        touched = [leaf for leaf in leaves if len(_shared(self.series, leaf.series)[0])]
        further = np.setdiff1d([n for leaf in touched for n in leaf.series], self.series)
        self.tied = np.concatenate([self.series, further.astype(np.intp)])
        """Its own series, and then those that leaves tie to them."""
        self._leaves = [
            (leaf, *_shared(self.series, leaf.series), _shared(leaf.series, self.tied)[1])
            for leaf in touched
        ]
        self.instant = instant.over(self.tied)

    def reduced(self, inverses: Inverses) -> Floats:
        """G·Aᵀ [k of `tied`, step, row]"""
        result = np.zeros((len(self.tied), self.coefficients.shape[2], len(self.at)))
        self.weighted(inverses, out=result[: len(self.series)])
        for leaf, mine, theirs, reached in self._leaves:
            result[reached] -= np.tensordot(
                leaf.schur[theirs], self.coefficients[:, mine], ((0, 1), (1, 2))
            )
        return result


class NormalEquations:
    """Multiplies by A, and solves H·x + Aᵀ·y = `pull` with A·x − `rest`·y = −`excess`."""

    def __init__(self, blocks: Sequence[Block], shape: tuple[int, ...]) -> None:
        edges = np.cumsum([0, *map(len, blocks)])
        self._shape, self._count = shape, int(edges[-1])
        placed = [(b, np.arange(*edge)) for b, edge in zip(blocks, pairwise(edges), strict=True)]
        self._leaves: list[_Leaf] = []
        self._branches: list[_Branch] = []
        instant, in_leaf = [], np.zeros(shape[0], dtype=bool)
        for block, at in sorted(placed, key=lambda p: -len(p[0]) / max(len(p[0].series), 1)):
            if _is_narrow(block, shape[1]) and not in_leaf[block.series].any():
                self._leaves.append(_Leaf(block, at, shape[1]))
                in_leaf[block.series] = True
            elif block.steps is None:
                self._branches.append(_Branch(block, at, shape[1]))
            else:
                instant.append((block, at))
        self._instant = InstantRows(instant, shape)
        for branch in self._branches:
            branch.meet(self._leaves, self._instant)
        self._core: list[_Branch | InstantRows] = [*self._branches, self._instant]
        self._core_at = np.concatenate([rows.at for rows in self._core])
        edges = np.cumsum([0, *(len(rows.at) for rows in self._core)])
        self._spans = [slice(*edge) for edge in pairwise(edges)]
        self._spanned = np.concatenate(
            [np.flatnonzero(in_leaf), *(branch.series for branch in self._branches)]
        )

    def multiply(self, x: Floats) -> Floats:
        values = np.empty(self._count)
        for rows in (*self._leaves, *self._core):
            values[rows.at] = rows.multiply(x)
        return values

    def multiply_transposed(self, duals: Floats) -> Floats:
        total = np.zeros(self._shape)
        for rows in (*self._leaves, *self._core):
            rows.add_transposed(duals[rows.at], total)
        return total

    def factorize(
        self, diagonal: Floats, coupling: Floats, forms: Mapping[int, Floats], rest: Floats
    ) -> None:
        """Prepare to solve, with H as `HessianBlocks` describes it."""
        self._hessian = hessian = HessianBlocks(diagonal, coupling, forms)
        tabled = np.union1d(self._spanned, hessian.formed)
        inverses = dict(zip(tabled.tolist(), hessian.inverses(tabled), strict=True))
        for leaf in self._leaves:
            leaf.factorize(inverses, rest[leaf.at])
        if len(self._core_at):
            core = self._core_matrix(inverses)
            core.flat[:: len(core) + 1] += rest[self._core_at]
            self._factor = Cholesky(core)

    def _core_matrix(self, inverses: Inverses) -> Floats:
        """The lower triangle of A·G·Aᵀ."""
        core = np.zeros((len(self._core_at),) * 2)
        *spans, last = self._spans
        branches = list(zip(self._branches, spans, strict=True))
        for number, (branch, own) in enumerate(branches, 1):
            reduced = branch.reduced(inverses)
            branch.gram(reduced[: len(branch.series)], core[own, own])
            for other, below in branches[number:]:
                theirs, mine = _shared(other.series, branch.tied)
                core[below, own] = np.tensordot(other.coefficients[:, theirs], reduced[mine])
            core[last, own] = branch.instant @ reduced.reshape(-1, len(branch.at))
        self._instant.gram(self._hessian, self._instant_tables(inverses), core[last, last])
        return core

    def _instant_tables(self, inverses: Inverses) -> dict[tuple[int, int], Floats]:
        """G between those series of the instant rows where it is not a tridiagonal's inverse."""
        series = self._instant.series
        formed = np.intersect1d(self._hessian.formed, series).tolist()
        tables = {(n, n): inverses[n] for n in formed}
        for leaf in self._leaves:
            seen = [(k, int(leaf.series[k])) for k in _shared(leaf.series, series)[0]]
            for (row, a), (column, b) in product(seen, repeat=2):
                tables[a, b] = (inverses[a] if a == b else 0) - leaf.schur[row, :, column]
        return tables

    def solve(self, pull: Floats, excess: Floats) -> tuple[Floats, Floats]:
        """x and y, after `factorize`."""
        y, steps = np.empty(self._count), self._shape[1]
        x, pushed, halves = self._hessian.divide(pull), np.zeros(self._shape), []
        for leaf in self._leaves:
            halves.append(leaf.factor.forward(leaf.multiply(x) + excess[leaf.at]))
            x[leaf.series] -= (leaf.spread @ halves[-1]).reshape(-1, steps)
        if len(self._core_at):
            right = np.concatenate([rows.multiply(x) for rows in self._core])
            y[self._core_at] = self._factor.backward(
                self._factor.forward(right + excess[self._core_at])
            )
            for rows in self._core:
                rows.add_transposed(y[rows.at], pushed)
        for leaf, half in zip(self._leaves, halves, strict=True):
            y[leaf.at] = leaf.factor.backward(half - pushed[leaf.series].ravel() @ leaf.spread)
            leaf.add_transposed(y[leaf.at], pushed)
        return self._hessian.divide(pull - pushed), y
