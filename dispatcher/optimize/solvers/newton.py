"""The optimality conditions of a structured program, and Newton steps on them.

Every block row becomes an equality with a slack of its own, and y are those rows' duals. The
inequalities that remain, G·w ≤ h, are bounds and ramps, with distances s and duals z.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dispatcher.arrays import Floats, Ints
from dispatcher.optimize.solvers.normal_equations import NormalEquations
from dispatcher.optimize.solvers.program import Program, Slacks, Solution

_PRIMAL_REGULARISATION = 1e-7
_DUAL_REGULARISATION = 1e-11
_IMMOVABLE = 1e40
_ROOM, _CLOSE_ROOM = 0.04, 0.005
"""The s·z that a start is given, for each unit by which it is infeasible."""
_RATIO, _CLOSE_RATIO = 1000.0, 2.0
"""z/s where a start has both at 0. Rows that are new to a rough solution soon need large duals."""
_STAND_BACK = 5.0
"""A round that goes on from a rough solution starts at so many times its s·z."""
_REBOUND, _LEAST_LEFT = 0.1, 0.04
"""After a leap, s and z keep this share of their overshoot, and at least that of what they were."""
_FORMS_MATTER_BELOW = 1e-7


def _totals(index: Ints, values: Floats, count: int) -> Floats:
    return np.asarray(np.bincount(index, values, count), dtype=np.float64)


@dataclass(frozen=True)
class Point:
    """An iterate, or a direction."""

    w: Floats
    y: Floats
    s: Floats
    z: Floats

    @cached_property
    def centrality(self) -> float:
        """The mean of s·z, which is 0 at the optimum."""
        return float(self.s @ self.z) / max(len(self.s), 1)

    def moved(self, direction: "Point", primal: float, dual: float) -> "Point":
        return Point(
            self.w + primal * direction.w,
            self.y + dual * direction.y,
            self.s + primal * direction.s,
            self.z + dual * direction.z,
        )

    def leapt(self, direction: "Point") -> "Point":
        """The whole step, after which what has passed zero rebounds from it.

        A dual that has to grow a thousandfold only doubles in a step that stays within the bounds.
        """
        ahead = self.moved(direction, 1.0, 1.0)
        s, z = (
            np.maximum(np.maximum(new, -_REBOUND * new), _LEAST_LEFT * old)
            for old, new in ((self.s, ahead.s), (self.z, ahead.z))
        )
        landed = Point(ahead.w, ahead.y, s, z)
        return landed.centred(np.maximum(s * z, _REBOUND * landed.centrality))

    def centred(self, product: float | Floats, ratio: float = 100.0) -> "Point":
        """The point with every s·z at `product`, the smaller of `ratio`·s and z moving most."""
        lead = ratio * self.s - self.z
        larger = (np.abs(lead) + np.sqrt(lead**2 + 4 * ratio * product)) / 2
        s = np.where(lead > 0, larger / ratio, product / larger)
        return Point(self.w, self.y, s, product / s)

    def longest_steps(self, direction: "Point") -> tuple[float, float]:
        """The longest primal and dual steps, up to 1, that keep s and z positive."""
        return -1 / (direction.s / self.s).min(initial=-1), -1 / (direction.z / self.z).min(
            initial=-1
        )


class NewtonSystem:
    """Call `linearise` and `factorize` at a point, and then ask for directions from it."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._shape, self._size = program.lower.shape, program.lower.size
        loose = np.flatnonzero(~program.equality)
        ones = np.ones(len(loose))
        self._slacks = slacks = Slacks.joined(
            [program.slacks, Slacks(loose, ones, np.inf * ones, 0 * ones, 0 * ones)]
        )
        self._lower = lower = np.concatenate([program.lower.ravel(), np.zeros(len(slacks.row))])
        self._upper = upper = np.concatenate([program.upper.ravel(), slacks.upper])
        self._linear = np.concatenate([program.linear.ravel(), slacks.cost])
        self._curvature = np.concatenate([program.curvature.ravel(), slacks.curvature])
        self._free = upper > lower
        self._formed = np.array(list(program.forms), dtype=np.intp)
        self._forms = np.reshape([*program.forms.values()], (-1, *self._shape[1:] * 2))

        into, falls, rises = program.ramps
        floored, capped = (
            np.flatnonzero(self._free),
            np.flatnonzero(self._free & np.isfinite(upper)),
        )
        falling, rising = np.flatnonzero(np.isfinite(falls)), np.flatnonzero(np.isfinite(rises))
        self._ramp_rows = np.concatenate([falling, rising])
        self._variables = np.concatenate([floored, capped, into[self._ramp_rows]])
        """[inequality]: the variable that it bounds, or that its ramp leads into."""
        self._bounds = slice(len(floored) + len(capped))
        self._ramps = slice(self._bounds.stop, None)
        self._before = self._variables[self._ramps] - 1
        self._signs = np.repeat(
            [-1.0, 1.0, -1.0, 1.0], list(map(len, (floored, capped, falling, rising)))
        )
        self._limits = self._signs * np.concatenate(
            [lower[floored], upper[capped], falls[falling], rises[rising]]
        )
        self._normal = NormalEquations(program.blocks, self._shape)

    def _decisions(self, w: Floats) -> Floats:
        return w[: self._size].reshape(self._shape)

    def _rows(self, w: Floats) -> Floats:
        """A·w"""
        given = self._slacks.sign * w[self._size :]
        product = self._normal.multiply(self._decisions(w))
        return product + _totals(self._slacks.row, given, len(product))

    def _rows_transposed(self, y: Floats) -> Floats:
        return np.concatenate(
            [self._normal.multiply_transposed(y).ravel(), self._slacks.sign * y[self._slacks.row]]
        )

    def _inequalities(self, w: Floats) -> Floats:
        """G·w"""
        values: Floats = w.take(self._variables)
        values[self._ramps] -= w.take(self._before)
        values *= self._signs
        return values

    def _inequalities_transposed(self, z: Floats) -> Floats:
        signed, count = z * self._signs, len(self._lower)
        into = _totals(self._variables, signed, count)
        return into - _totals(self._before, signed[self._ramps], count)

    def _curved(self, w: Floats) -> Floats:
        """P·w"""
        curved, x = self._curvature * w, self._decisions(w)
        of_x, moves = self._decisions(curved), self._program.moves[:, None] * np.diff(x)
        of_x[:, 1:] += moves
        of_x[:, :-1] -= moves
        of_x[self._formed] += (self._forms @ x[self._formed, :, None])[:, :, 0]
        return curved

    def cold_start(self) -> Point:
        """Mid-range decisions, with each penalised slack as small as its cost warrants."""
        small = np.minimum(1 / np.maximum(self._slacks.cost, 1.0), self._slacks.upper / 2)
        w = np.concatenate([(self._lower + self._upper)[: self._size] / 2, small])
        s = self._limits - self._inequalities(w)
        s = np.where(self._variables >= self._size, s, np.maximum(s, 0.1))
        return Point(w, np.zeros(len(self._program.right)), s, 1 / s)

    def warm_start(
        self, x: Floats, y: Floats, ramp_duals: Floats, barrier: float, *, is_close: bool
    ) -> Point:
        """A near solution, moved off its bounds by more the further it is from feasible."""
        program, slacks, bounds, ramps = self._program, self._slacks, self._bounds, self._ramps
        x = np.clip(x, program.lower, program.upper)
        short, given = program.right - self._normal.multiply(x), np.zeros(len(slacks.row))
        is_used = (slacks.cost == 0) | (-slacks.sign * y[slacks.row] >= 0.9 * slacks.cost)
        # A row's margin gives first, and its other slacks take what is left.
        for turn in (np.isfinite(slacks.upper), np.isinf(slacks.upper)):
            part = np.clip(slacks.sign * short[slacks.row] * (is_used & turn), 0, slacks.upper)
            short, given = short - _totals(slacks.row, slacks.sign * part, len(y)), given + part
        w = np.concatenate([x.ravel(), given])
        z = np.zeros(len(self._limits))
        z[ramps] = np.maximum(self._signs[ramps] * ramp_duals.take(self._variables[ramps]), 0)
        gradient = (
            self._curved(w)
            + self._linear
            + self._rows_transposed(y)
            + self._inequalities_transposed(z)
        )
        z[bounds] = np.maximum(-self._signs[bounds] * gradient[self._variables[bounds]], 0)
        point = Point(w, y, np.maximum(self._limits - self._inequalities(w), 0), z)
        violation = np.linalg.norm(self._rows(w) - program.right)
        room, ratio = (_CLOSE_ROOM, _CLOSE_RATIO) if is_close else (_ROOM, _RATIO)
        product = float(room * np.clip(violation, 3e-4, 30.0))
        return point.centred(max(product, point.centrality, _STAND_BACK * barrier), ratio)

    def linearise(self, point: Point) -> tuple[float, float]:
        """Take the residuals at a point. Returns its infeasibility and relative gap."""
        curved, magnitude = self._curved(point.w), np.abs(point.w)
        gradient = curved + self._linear + self._rows_transposed(point.y)
        self._stationarity = (gradient + self._inequalities_transposed(point.z)) * self._free
        self._row_errors = self._rows(point.w) - self._program.right
        self._distance_errors = self._inequalities(point.w) + point.s - self._limits
        gap = point.s @ point.z + np.abs(point.y) @ np.abs(self._row_errors)
        gap += np.abs(self._stationarity) @ np.maximum(magnitude, 1e-3)
        infeasibility = max(
            np.abs(errors).max(initial=0) for errors in (self._row_errors, self._distance_errors)
        )
        return infeasibility, gap / (1 + np.abs(self._linear) @ magnitude + point.w @ curved)

    def factorize(self, point: Point) -> None:
        program, slacks = self._program, self._slacks
        self._weights = weights = point.z / point.s
        diagonal = self._curvature + _IMMOVABLE * ~self._free
        diagonal += _totals(self._variables[self._bounds], weights[self._bounds], len(diagonal))
        coupling = self._decisions(
            _totals(self._variables[self._ramps], weights[self._ramps], self._size)
        )
        coupling[:, 1:] += program.moves[:, None]
        self._slack_diagonal = diagonal[self._size :] + 1e-14
        rest = _totals(slacks.row, 1 / self._slack_diagonal, len(program.right))
        own, forms = self._decisions(diagonal) + _PRIMAL_REGULARISATION, program.forms
        if point.centrality > _FORMS_MATTER_BELOW:
            # While the barrier outweighs them, the dense forms' diagonals steer just as well.
            own[self._formed] += np.diagonal(self._forms, axis1=1, axis2=2)
            forms = {}
        self._normal.factorize(own, coupling, forms, rest + _DUAL_REGULARISATION)

    def direction(self, point: Point, target: Floats) -> Point:
        """The Newton step that clears the residuals and changes each s·z by `target`."""
        pushed = target / point.s + self._weights * self._distance_errors
        right = -(self._stationarity + self._inequalities_transposed(pushed)) * self._free
        slacks, on_slacks = self._slacks, right[self._size :]
        given = _totals(slacks.row, slacks.sign * on_slacks / self._slack_diagonal, len(point.y))
        dx, dy = self._normal.solve(self._decisions(right), self._row_errors + given)
        of_slacks = (on_slacks - slacks.sign * dy[slacks.row]) / self._slack_diagonal
        dw = np.concatenate([dx.ravel(), of_slacks]) * self._free
        moved = self._inequalities(dw)
        return Point(dw, dy, -self._distance_errors - moved, pushed + self._weights * moved)

    def solution(self, point: Point, *, interrupted: bool = False) -> Solution:
        signed = (self._signs * point.z)[self._ramps]
        ramp_duals = _totals(self._ramp_rows, signed, len(self._program.ramps[0]))
        values = point.w[: self._size + len(self._program.slacks.row)]
        duals = np.concatenate([point.y, ramp_duals])
        return Solution(values, duals, "structured", point.centrality if interrupted else 0.0)
