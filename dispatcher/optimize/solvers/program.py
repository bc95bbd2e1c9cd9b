"""The quadratic programs that solvers take, and the solution that they give."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from dispatcher.arrays import Bools, Floats, Ints, Sparse
from dispatcher.networks.graph import matrix

_NEGLIGIBLE = 1e-11


class SolveFailedError(Exception):
    """One solver gave up, for the reason in the message. Another may still succeed."""


@dataclass(frozen=True)
class Solution:
    """Values of the variables, and duals of the rows: positive at an upper bound."""

    values: Floats
    duals: Floats
    solver: str
    barrier: float = 0.0
    """How far the solver still kept from the bounds, if it was interrupted."""

    @property
    def interrupted(self) -> bool:
        """Whether the solver stopped at low accuracy because its caller had seen enough."""
        return self.barrier > 0


@dataclass(frozen=True)
class Hints:
    """What the structured solver can use, and the others ignore."""

    start: tuple[Floats, Floats, Floats] | None = None
    """A solution to start near: x, the rows' duals, and the ramps' duals in the shape of x."""
    is_close: bool = False
    """Whether `start` has nearly the right active rows, so that it needs little room to move."""
    interrupt: Callable[[Solution, float], bool] | None = None
    """Is shown rough solutions with their error, and says whether to stop with it."""
    barrier: float = 0.0
    """That of the solution in `start`."""


@dataclass(frozen=True)
class SparseProgram:
    """Minimise ½·wᵀPw + qᵀw with `row_lower` ≤ A·w ≤ `row_upper` and `lower` ≤ w ≤ `upper`."""

    hessian: Sparse
    linear: Floats
    matrix: Sparse
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats

    def objective(self, values: Floats) -> float:
        return float(values @ (0.5 * (self.hessian @ values) + self.linear))

    def residuals(
        self, solution: Solution, more_rows: float | Floats = 0.0, more_pull: float | Floats = 0.0
    ) -> tuple[float, float]:
        """The worst infeasibility, and the relative gap to the bound that the duals prove.

        Coefficients that `matrix` leaves out add `more_rows` to A·w, and `more_pull` to Aᵀ·duals.
        """
        values, duals = solution.values, solution.duals
        rows = self.matrix @ values + more_rows
        outside = [
            self.lower - values,
            values - self.upper,
            self.row_lower - rows,
            rows - self.row_upper,
        ]
        gradient = self.hessian @ values + self.linear + self.matrix.T @ duals + more_pull

        def gap(pull: Floats, at: Floats, lower: Floats, upper: Floats) -> float:
            room = np.abs(np.where(pull > 0, at - lower, upper - at))
            return float(np.abs(pull) @ np.minimum(room, 1 + np.abs(at)))

        total = gap(gradient, values, self.lower, self.upper)
        total += gap(-duals, rows, self.row_lower, self.row_upper)
        size = np.abs(self.linear) @ np.abs(values) + values @ (self.hessian @ values)
        return float(np.concatenate(outside).max(initial=0)), float(total / (1 + size))


@dataclass(frozen=True)
class Block:
    """Rows that touch only some series: [row, k, step], or [row, k] if each has one step."""

    series: Ints
    coefficients: Floats
    steps: Ints | None = None

    def __len__(self) -> int:
        return len(self.coefficients)

    def nonzeros(self) -> int:
        return int(np.count_nonzero(np.abs(self.coefficients) > _NEGLIGIBLE))

    def times(self, x: Floats) -> Floats:
        """[row], for x [series, step]."""
        if self.steps is None:
            return np.tensordot(self.coefficients, x[self.series])
        return np.asarray(np.vecdot(self.coefficients, x[self.series].T[self.steps]))

    def transposed_times(self, duals: Floats, steps: int) -> Floats:
        """[k, step]"""
        if self.steps is None:
            return np.tensordot(duals, self.coefficients, 1)
        return np.asarray(self.coefficients.T @ (duals[:, None] * np.eye(steps)[self.steps]))

    def to_sparse(self, shape: tuple[int, ...]) -> Sparse:
        """[row, series × step]"""
        flat = self.coefficients.reshape(len(self), -1)
        used = np.abs(flat) > _NEGLIGIBLE
        starts = self.series.astype(np.int32) * shape[1]
        columns: np.ndarray
        if self.steps is None:
            columns = np.broadcast_to(
                (starts[:, None] + np.arange(shape[1], dtype=np.int32)).ravel(), flat.shape
            )
        else:
            columns = starts + self.steps[:, None].astype(np.int32)
        pointers = np.concatenate([[0], np.cumsum(used.sum(axis=1))]).astype(np.int32)
        return sparse.csr_array(
            (flat[used], columns[used], pointers), (len(self), shape[0] * shape[1])
        )


@dataclass(frozen=True)
class Slacks:
    """Variables from 0 to `upper` that each enter one row, with `sign`."""

    row: Ints
    sign: Floats
    upper: Floats
    cost: Floats
    curvature: Floats

    def where(self, chosen: Bools) -> "Slacks":
        return Slacks(*(getattr(self, field.name)[chosen] for field in fields(self)))

    @classmethod
    def joined(cls, parts: Sequence["Slacks"]) -> "Slacks":
        none = cls(np.zeros(0, np.intp), *np.zeros((4, 0)))
        return cls(
            *(np.concatenate([getattr(p, f.name) for p in (none, *parts)]) for f in fields(cls))
        )


@dataclass(frozen=True, eq=False)
class Program:
    """A dispatch with its structure kept. Its variables are x [series, step], then the slacks.

    The cost is `linear`·x + ½·(`curvature`·x² + `moves`·Δx² + xᵀ·`forms`·x). Its rows are the
    blocks', each ≤ or = `right`, and then those ramps −`fall` ≤ Δx ≤ `rise` that can bind.
    """

    lower: Floats
    upper: Floats
    rise: Floats
    fall: Floats
    linear: Floats
    curvature: Floats
    moves: Floats
    forms: Mapping[int, Floats]
    blocks: Sequence[Block]
    right: Floats
    equality: Bools
    slacks: Slacks

    @cached_property
    def ramps(self) -> tuple[Ints, Floats, Floats]:
        """The variable that each ramp row leads into, and the row's lower and upper bound."""
        rise, fall = np.full((2, *self.lower.shape), np.inf)
        can_rise = self.upper[:, 1:] - self.lower[:, :-1] > self.rise[:, 1:] + 1e-9
        can_fall = self.upper[:, :-1] - self.lower[:, 1:] > self.fall[:, 1:] + 1e-9
        rise[:, 1:][can_rise], fall[:, 1:][can_fall] = (
            self.rise[:, 1:][can_rise],
            self.fall[:, 1:][can_fall],
        )
        into = np.flatnonzero(np.isfinite(rise) | np.isfinite(fall))
        return into, -fall.ravel()[into], rise.ravel()[into]

    @cached_property
    def hessian(self) -> Sparse:
        steps, count = self.lower.shape[1], self.lower.size + len(self.slacks.row)
        diagonal = np.concatenate([self.curvature.ravel(), self.slacks.curvature])
        into = np.flatnonzero((self.moves[:, None] > 0) & (np.arange(steps) > 0))
        change = _differences(into, count)
        hessian = (
            sparse.diags_array(diagonal)
            + change.T @ sparse.diags_array(self.moves[into // steps]) @ change
        )
        if self.forms:
            at = np.array(list(self.forms))[:, None] * steps + np.arange(steps)
            hessian += matrix(
                list(self.forms.values()), at[:, :, None], at[:, None, :], (count, count)
            )
        return sparse.csr_array(hessian)

    def objective(self, values: Floats) -> float:
        return self.without_blocks.objective(values)

    def residuals(self, solution: Solution) -> tuple[float, float]:
        """Those of `sparse`, without the cost of forming it."""
        x = solution.values[: self.lower.size].reshape(self.lower.shape)
        rows, pull = np.zeros(len(solution.duals)), np.zeros(len(solution.values))
        on_x, first, steps = pull[: x.size].reshape(x.shape), 0, self.lower.shape[1]
        for block in self.blocks:
            own = slice(first, first := first + len(block))
            rows[own] = block.times(x)
            np.add.at(on_x, block.series, block.transposed_times(solution.duals[own], steps))
        return self.without_blocks.residuals(solution, rows, pull)

    @cached_property
    def sparse(self) -> SparseProgram:
        """The same program without its structure."""
        rest, size = self.without_blocks, self.lower.size
        dense = [block.to_sparse(self.lower.shape) for block in self.blocks]
        rows = sparse.vstack([sparse.csr_array((0, size)), *dense], format="csr")
        rows.resize(rest.matrix.shape)
        return replace(rest, matrix=rows + rest.matrix)

    @cached_property
    def without_blocks(self) -> SparseProgram:
        """The same as `sparse`, but with zeros for the blocks' coefficients."""
        slacks, (into, falls, rises) = self.slacks, self.ramps
        extra = np.arange(len(slacks.row))
        count = self.lower.size + len(extra)
        giving = matrix(slacks.sign, slacks.row, self.lower.size + extra, (len(self.right), count))
        return SparseProgram(
            hessian=self.hessian,
            linear=np.concatenate([self.linear.ravel(), slacks.cost]),
            matrix=sparse.vstack([giving, _differences(into, count)], format="csr"),
            row_lower=np.concatenate([np.where(self.equality, self.right, -np.inf), falls]),
            row_upper=np.concatenate([self.right, rises]),
            lower=np.concatenate([self.lower.ravel(), np.zeros(len(extra))]),
            upper=np.concatenate([self.upper.ravel(), slacks.upper]),
        )


def _differences(into: Ints, columns: int) -> Sparse:
    return matrix([[1.0], [-1.0]], np.arange(len(into)), [into, into - 1], (len(into), columns))
