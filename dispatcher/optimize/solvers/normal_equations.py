"""The linear algebra of the structured interior point.

Bounds, ramps and move penalties leave one tridiagonal block H of the Newton matrix for each series.
Those are inverted outright, which leaves S = A·H⁻¹·Aᵀ on the balance and security rows alone.
Blocks of rows that share no series, such as separate heat networks, are eliminated one by one.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
from scipy.linalg import blas, lapack

from dispatcher.arrays import Floats, Ints
from dispatcher.optimize.solvers.program import Block, SolveFailedError

_FEW_PAIRS = 100
_PANEL = 64


class _Blocks:
    """H = diag(`diagonal`) + Σ `coupling`·(Δx)² + `forms`, for all series, and its inverse."""

    def __init__(self, series: int, steps: int) -> None:
        self.inverse = np.empty((steps, steps, series))

    def factorize(self, diagonal: Floats, coupling: Floats, forms: Mapping[int, Floats]) -> None:
        """The pivots are those of resistors in series and parallel: nothing is ever subtracted, so
        a binding ramp's huge weight costs no accuracy."""
        own, link, inverse = diagonal.T.copy(), np.ascontiguousarray(coupling.T), self.inverse
        steps = len(own)
        passed = np.zeros_like(own)
        for step in range(1, steps):
            np.divide(link[step], link[step] + own[step - 1], out=passed[step - 1])
            own[step] += passed[step - 1] * own[step - 1]
        own[:-1] += link[1:]
        self._pivots, self._multipliers = own.T.ravel(), -passed.T.ravel()[: max(own.size - 1, 1)]

        alone = 1 / own
        inverse[-1, -1] = alone[-1]
        for step in range(steps - 2, -1, -1):
            row = np.multiply(
                inverse[step + 1, step + 1 :], passed[step], out=inverse[step, step + 1 :]
            )
            inverse[step + 1 :, step] = row
            inverse[step, step] = alone[step] + passed[step] * row[0]
        self._dense = {
            n: _dense_inverse(diagonal[n], coupling[n], form) for n, form in forms.items()
        }
        if forms:
            inverse[:, :, list(forms)] = np.stack(list(self._dense.values()), axis=2)

    def divide(self, x: Floats) -> Floats:
        if x.size == 1:
            return x / self._pivots
        result: Floats = lapack.dpttrs(self._pivots, self._multipliers, x.ravel())[0].reshape(
            x.shape
        )
        for series, inverse in self._dense.items():
            result[series] = inverse @ x[series]
        return result


def _cholesky(matrix: Floats) -> Floats:
    """The lower factor, from the lower triangle. Rounding may call for a larger diagonal."""
    diagonal = np.diagonal(matrix).copy()
    for boost in (1e-14, 1e-11, 1e-8):
        np.fill_diagonal(matrix, diagonal * (1 + boost))
        factor, failed = lapack.dpotrf(matrix.T, lower=False, clean=False)
        if not failed:
            return np.asarray(factor.T)
    raise SolveFailedError("the normal equations are not positive definite")


def _forward(factor: Floats, right: Floats) -> Floats:
    return np.asarray(blas.dtrsv(factor.T, right, trans=1))


def _backward(factor: Floats, right: Floats) -> Floats:
    return np.asarray(blas.dtrsv(factor.T, right))


class _Rows:
    """A block, with its place among all rows."""

    def __init__(self, block: Block, first: int, steps: int) -> None:
        order = (
            np.arange(len(block)) if block.steps is None else np.argsort(block.steps, kind="stable")
        )
        self.at, self.series, self.count = first + order, block.series, len(block)
        self.steps = None if block.steps is None else block.steps[order]
        self.coefficients = block.coefficients if block.steps is None else block.coefficients[order]
        self.flat = self.coefficients.reshape(self.count, self.coefficients[0].size)
        self.weighted = np.empty_like(self.coefficients)
        if self.steps is not None:
            self.cells = self.series * steps + self.steps[:, None]
            kinds: dict[bytes, int] = {}
            self.pattern = np.array(
                [kinds.setdefault(row.tobytes(), len(kinds)) for row in self.flat]
            )
            self.patterns = self.flat[np.unique(self.pattern, return_index=True)[1]]
            self.starts = np.searchsorted(self.steps, np.arange(steps + 1))

    def multiply(self, x: Floats) -> Floats:
        if self.steps is None:
            return self.flat @ x[self.series].ravel()
        return np.asarray(np.einsum("rk,rk->r", self.flat, x.take(self.cells)))

    def add_transposed(self, duals: Floats, total: Floats) -> None:
        if self.steps is None:
            total[self.series] += (duals @ self.flat).reshape(-1, total.shape[1])
        else:
            spread = (duals[:, None] * self.flat).ravel()
            total += np.bincount(self.cells.ravel(), spread, total.size).reshape(total.shape)

    def weigh(self, inverse: Floats) -> None:
        """Keep A·H⁻¹ of rows that span steps."""
        if self.steps is None:
            own = np.ascontiguousarray(inverse[:, :, self.series].transpose(2, 0, 1))
            np.matmul(
                self.coefficients.transpose(1, 0, 2), own, out=self.weighted.transpose(1, 0, 2)
            )


_Shared = tuple[Ints | slice, Ints | slice]


def _product(left: _Rows, right: _Rows, shared: _Shared, inverse: Floats) -> Floats:
    """A_left·H⁻¹·A_rightᵀ; of a block with itself, at least the lower triangle."""
    mine, theirs = shared
    if not len(left.series):
        return np.zeros((left.count, right.count))
    if left.steps is None and right.steps is None:
        ahead = left.weighted[:, mine].reshape(left.count, -1)
        if left is not right:
            return ahead @ right.coefficients[:, theirs].reshape(right.count, -1).T
        lower = np.zeros((left.count, left.count))
        for first in range(0, left.count, _PANEL):
            last = first + _PANEL
            lower[first:last, :last] = ahead[first:last] @ left.flat[:last].T
        return lower
    if left.steps is None:
        return _product(right, left, (theirs, mine), inverse).T
    own = left.coefficients[:, mine]
    if right.steps is None:
        by_step = np.ascontiguousarray(right.weighted[:, theirs].transpose(2, 1, 0))
        return np.asarray((own[:, None, :] @ by_step[left.steps])[:, 0])
    series, others = left.series[mine], right.coefficients[:, theirs]
    if len(left.patterns) * len(right.patterns) <= _FEW_PAIRS:
        # A line's rows differ only in their step, so one pass over H⁻¹ serves all of them.
        pairs = (left.patterns[:, None, mine] * right.patterns[:, theirs]).reshape(-1, len(series))
        flat = inverse.reshape(-1, inverse.shape[2])
        if 4 * len(series) < flat.shape[1]:
            table = flat[:, series] @ pairs.T
        else:
            weights = np.zeros((flat.shape[1], len(pairs)))
            weights[series] = pairs.T
            table = flat @ weights
        rows = left.steps * len(inverse) * len(pairs) + left.pattern * len(right.patterns)
        return np.asarray(table.take(rows[:, None] + (right.steps * len(pairs) + right.pattern)))
    product = np.zeros((left.count, right.count))
    for step, (first, last) in enumerate(pairwise(left.starts)):
        if last > first:
            width = last if left is right else right.count
            weighted = inverse[step].take(series, axis=1)[right.steps[:width]] * others[:width]
            product[first:last, :width] = own[first:last] @ weighted.T
    return product


class NormalEquations:
    """Multiplies by A and H⁻¹, and solves with S plus a diagonal."""

    def __init__(self, blocks: Sequence[Block], shape: tuple[int, ...]) -> None:
        self._shape, self._blocks = shape, _Blocks(*shape)
        firsts = np.cumsum([0, *map(len, blocks)])
        self._count = int(firsts[-1])
        self._all = [
            _Rows(block, int(first), shape[1]) for block, first in zip(blocks, firsts, strict=False)
        ]
        self._leaves: list[_Rows] = []
        self._core: list[_Rows] = []
        taken = np.zeros(shape[0], dtype=bool)
        for rows in sorted(self._all, key=lambda rows: -rows.count / max(len(rows.series), 1)):
            if taken[rows.series].any():
                self._core.append(rows)
            else:
                self._leaves.append(rows)
                taken[rows.series] = True
        self._core_at = np.concatenate([np.zeros(0, np.intp), *(rows.at for rows in self._core)])
        edges = np.cumsum([0, *(rows.count for rows in self._core)])
        self._spans = [slice(*edge) for edge in pairwise(edges)]
        self._shared: dict[tuple[_Rows, _Rows], _Shared] = {}
        for left in self._core:
            for right in self._all:
                _, mine, theirs = np.intersect1d(left.series, right.series, return_indices=True)
                if len(mine):
                    self._shared[left, right] = (
                        (slice(None),) * 2 if left is right else (mine, theirs)
                    )

    def multiply(self, x: Floats) -> Floats:
        product = np.empty(self._count)
        for rows in self._all:
            product[rows.at] = rows.multiply(x)
        return product

    def multiply_transposed(self, duals: Floats) -> Floats:
        total = np.zeros(self._shape)
        for rows in self._all:
            rows.add_transposed(duals[rows.at], total)
        return total

    def divide(self, x: Floats) -> Floats:
        """H⁻¹·x"""
        return self._blocks.divide(x)

    def factorize(
        self, diagonal: Floats, coupling: Floats, forms: Mapping[int, Floats], rest: Floats
    ) -> None:
        """Prepare for H as `_Blocks` describes it, and S + diag(`rest`)."""
        self._blocks.factorize(diagonal, coupling, forms)
        inverse = self._blocks.inverse
        for rows in self._all:
            rows.weigh(inverse)

        def product(left: _Rows, right: _Rows) -> Floats:
            if (left, right) not in self._shared:
                return np.zeros((left.count, right.count))
            return _product(left, right, self._shared[left, right], inverse)

        core = np.diag(rest[self._core_at])
        for row, (left, down) in enumerate(zip(self._core, self._spans, strict=True)):
            for right, across in zip(self._core[: row + 1], self._spans, strict=False):
                core[down, across] += product(left, right)
        self._leaf_factors = []
        for leaf in self._leaves:
            own = np.ascontiguousarray(_product(leaf, leaf, (slice(None),) * 2, inverse))
            own[np.diag_indices(leaf.count)] += rest[leaf.at]
            factor, arm = _cholesky(own), np.zeros((0, leaf.count))
            if self._core:
                arm = np.vstack([product(left, leaf) for left in self._core])
                arm = blas.dtrsm(1.0, factor.T, arm.T, trans_a=1, overwrite_b=True).T
                core = blas.dsyrk(-1.0, arm.T, 1.0, core.T, trans=1, overwrite_c=True).T
            self._leaf_factors.append((factor, arm))
        self._core_factor = _cholesky(core) if self._core else core

    def solve(self, right: Floats) -> Floats:
        result, core = np.empty(self._count), right[self._core_at]
        halves = []
        for leaf, (factor, arm) in zip(self._leaves, self._leaf_factors, strict=True):
            halves.append(_forward(factor, right[leaf.at]))
            core -= arm @ halves[-1]
        if self._core:
            result[self._core_at] = core = _backward(
                self._core_factor, _forward(self._core_factor, core)
            )
        for leaf, (factor, arm), half in zip(self._leaves, self._leaf_factors, halves, strict=True):
            result[leaf.at] = _backward(factor, half - core @ arm)
        return result


def _dense_inverse(diagonal: Floats, coupling: Floats, form: Floats) -> Floats:
    steps = np.arange(len(diagonal))
    matrix = form.copy()
    matrix[steps, steps] += diagonal + coupling + np.roll(coupling, -1)
    matrix[steps[1:], steps[:-1]] -= coupling[1:]
    root, _ = lapack.dtrtri(np.tril(_cholesky(matrix)).T)
    return np.asarray(root @ root.T)
