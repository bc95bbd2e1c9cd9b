"""Just enough of a modelling language to add a network's variables and equations to a program."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from dispatcher.arrays import Floats, Ints, Sparse
from dispatcher.optimize.solvers.program import SparseProgram


def _widened(matrix: Sparse, columns: int) -> Sparse:
    matrix = sparse.csr_array(matrix)
    return sparse.csr_array(
        (matrix.data, matrix.indices, matrix.indptr), (matrix.shape[0], columns)
    )


@dataclass(frozen=True)
class Affine:
    """`matrix` @ variables + `constant`. Variables made after it have no column yet."""

    matrix: Sparse
    constant: Floats

    @classmethod
    def of(cls, first: int, units: Floats) -> "Affine":
        """Consecutive variables, each times its unit."""
        shape = len(units), first + len(units)
        matrix = sparse.diags_array(units, offsets=first, shape=shape, format="csr")
        return cls(matrix, np.zeros(len(units)))

    def __add__(self, other: "Affine | Floats") -> "Affine":
        if not isinstance(other, Affine):
            return Affine(self.matrix, self.constant + other.ravel())
        columns = max(self.matrix.shape[1], other.matrix.shape[1])
        matrix = _widened(self.matrix, columns) + _widened(other.matrix, columns)
        return Affine(matrix, self.constant + other.constant)

    def __sub__(self, other: "Affine") -> "Affine":
        return self + Affine(-other.matrix, -other.constant)

    def through(self, matrix: Sparse) -> "Affine":
        """`matrix` @ this."""
        return Affine(sparse.csr_array(matrix @ self.matrix), matrix @ self.constant)

    def at(self, values: Floats) -> Floats:
        return np.asarray(self.matrix @ values[: self.matrix.shape[1]] + self.constant)


@dataclass(frozen=True)
class Equations:
    """Rows of a program, which holds each divided by its `scale`."""

    position: Ints
    scale: Floats

    def duals(self, all_duals: Floats) -> Floats:
        return all_duals[self.position] / self.scale


class Builder:
    """A program that grows by variables without cost, and by equations."""

    def __init__(self, first: SparseProgram) -> None:
        self._first = first
        self._bounds = [np.array([first.lower, first.upper])]
        self._rows: list[Sparse] = [first.matrix]
        self._right: list[Floats] = []

    @property
    def _columns(self) -> int:
        return sum(bounds.shape[1] for bounds in self._bounds)

    def variables(
        self,
        shape: tuple[int, ...],
        unit: ArrayLike = 1.0,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
    ) -> Affine:
        """New variables, flattened, which the solver sees as multiples of `unit`."""
        units, least, most = (np.broadcast_to(a, shape).ravel() for a in (unit, lower, upper))
        variables = Affine.of(self._columns, units)
        self._bounds.append(np.array([least / units, most / units]))
        return variables

    def require_zero(self, expression: Affine) -> Equations:
        """Add an equation for each entry, scaled to a largest coefficient of 1."""
        largest = abs(expression.matrix).max(axis=1).toarray().ravel()
        scale = np.where(largest > 0, largest, 1.0)
        first = sum(rows.shape[0] for rows in self._rows)
        self._rows.append(sparse.diags_array(1 / scale) @ expression.matrix)
        self._right.append(-expression.constant / scale)
        return Equations(first + np.arange(len(scale)), scale)

    def program(self) -> SparseProgram:
        first, columns = self._first, self._columns
        added = columns - len(first.linear)
        lower, upper = np.hstack(self._bounds)
        return SparseProgram(
            hessian=sparse.block_diag([first.hessian, sparse.csr_array((added, added))], "csr"),
            linear=np.pad(first.linear, (0, added)),
            matrix=sparse.vstack([_widened(rows, columns) for rows in self._rows], format="csr"),
            row_lower=np.concatenate([first.row_lower, *self._right]),
            row_upper=np.concatenate([first.row_upper, *self._right]),
            lower=lower,
            upper=upper,
        )
