"""Writing a linear program in the plant's own units, and handing it to a solver scaled."""

from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np
from scipy import sparse

from dispatcher.arrays import Bools, Floats, Ints
from dispatcher.optimize.solvers.linear import Session

Numbers: TypeAlias = float | Floats | Bools

_NEGLIGIBLE = 1e-8
"""Of a row's largest coefficient."""


@dataclass(frozen=True)
class Sum:
    """For each row, Σ weight × column. Both arrays are [row, term]."""

    columns: Ints
    weights: Floats

    __array_ufunc__ = None

    @classmethod
    def of(cls, columns: Ints) -> Self:
        """One column in each row."""
        return cls(columns[:, None], np.ones((len(columns), 1)))

    @classmethod
    def product(cls, matrix: Floats | Bools, columns: Ints) -> Self:
        """`matrix` [row, k] times these columns [k], without its zeros."""
        terms = np.count_nonzero(matrix, axis=1).max(initial=0)
        used = np.argsort(matrix == 0, axis=1, kind="stable")[:, :terms]
        return cls(columns[used], np.take_along_axis(matrix, used, axis=1).astype(np.float64))

    def __add__(self, other: "Sum") -> "Sum":
        columns = np.hstack([self.columns, other.columns])
        return Sum(columns, np.hstack([self.weights, other.weights]))

    def __sub__(self, other: "Sum") -> "Sum":
        return self + -1.0 * other

    def __rmul__(self, factor: Numbers) -> "Sum":
        """By a number, or by one for each row."""
        return Sum(self.columns, self.weights * np.reshape(factor, (-1, 1)))

    def __getitem__(self, rows: Ints | Bools | slice) -> "Sum":
        return Sum(self.columns[rows], self.weights[rows])

    def __len__(self) -> int:
        return len(self.columns)

    def before(self) -> "Sum":
        """Each row's predecessor, and nothing in the first."""
        steps = np.arange(len(self))
        return (steps > 0) * self[steps - 1]

    def at(self, values: Floats) -> Floats:
        return np.asarray((self.weights * values[self.columns]).sum(axis=1))


class Builder:
    """The solver sees columns as multiples of their sizes, and costs of `cost_unit`."""

    def __init__(self, session: Session, cost_unit: float) -> None:
        self._session, self.cost_unit = session, cost_unit
        self.lower, self.upper, self.cost, self.sizes = np.zeros((4, 0))
        """[column]"""
        self._rows: list[tuple[Sum, Floats, Floats]] = []
        self._loaded = 0

    def columns(
        self, count: int, lower: Numbers, upper: Numbers, cost: Numbers = 0.0, size: Numbers = 1.0
    ) -> Ints:
        first, zeros = len(self.cost), np.zeros(count)
        self.lower = np.append(self.lower, zeros + lower)
        self.upper = np.append(self.upper, zeros + upper)
        self.cost = np.append(self.cost, zeros + cost)
        self.sizes = np.append(self.sizes, zeros + size)
        return np.arange(first, first + count)

    def pay(self, amounts: Sum) -> None:
        """Add these rows to the cost. Their columns must be new since the last `loaded`."""
        np.add.at(self.cost, amounts.columns, amounts.weights)

    def require(
        self, rows: Sum, lower: Numbers = -np.inf, upper: Numbers = np.inf, where: Numbers = True
    ) -> None:
        zeros = np.zeros(len(rows))
        kept = (zeros + where > 0) & (np.isfinite(zeros + lower) | np.isfinite(zeros + upper))
        if kept.any():
            self._rows.append((rows[kept], (zeros + lower)[kept], (zeros + upper)[kept]))

    def loaded(self) -> Session:
        """The solver, with all that has been written so far."""
        new, self._loaded = slice(self._loaded, None), len(self.cost)
        if len(sizes := self.sizes[new]):
            cost = self.cost[new] * sizes / self.cost_unit
            self._session.add_columns(self.lower[new] / sizes, self.upper[new] / sizes, cost)
        if self._rows:
            self._load_rows()
        return self._session

    def _load_rows(self) -> None:
        sums, lower, upper = zip(*self._rows, strict=True)
        self._rows = []
        columns = np.concatenate([each.columns.ravel() for each in sums])
        weights = np.concatenate([each.weights.ravel() for each in sums]) * self.sizes[columns]
        terms = np.concatenate([np.full(len(each), each.columns.shape[1]) for each in sums])
        starts = np.append(0, np.cumsum(terms))
        matrix = sparse.csr_array((weights, columns, starts), (len(terms), len(self.cost)))
        matrix.sum_duplicates()
        scale = abs(matrix).max(axis=1).toarray().ravel()
        scale[scale == 0] = 1.0
        matrix.data /= np.repeat(scale, np.diff(matrix.indptr))
        matrix.data[np.abs(matrix.data) < _NEGLIGIBLE] = 0.0
        matrix.eliminate_zeros()
        self._session.add_rows(matrix, np.concatenate(lower) / scale, np.concatenate(upper) / scale)
