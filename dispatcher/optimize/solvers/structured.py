"""A primal-dual interior point (Mehrotra's, with Gondzio's correctors) on a dispatch's structure.

Every block row becomes an equality with a slack of its own. The inequalities that remain, G·w ≤ h,
are bounds and ramps, with distances s and duals z; y are the duals of the block rows.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dispatcher.arrays import Floats
from dispatcher.networks.graph import matrix
from dispatcher.optimize.solvers.normal_equations import NormalEquations
from dispatcher.optimize.solvers.program import Hints, Program, Slacks, Solution, SolveFailedError

_MOST_ITERATIONS = 100
_PRIMAL_REGULARISATION = 1e-7
_DUAL_REGULARISATION = 1e-11
_IMMOVABLE = 1e40
_FEASIBLE, _OPTIMAL, _ROUGH = 1e-8, 1e-8, 1e-4
_CORRECTORS = 2
import os

_V = bool(os.environ.get("IPMV"))
STAT = []
_Q = [10, 1e-4, 1e-2, 1, 1e-6, 0.15, 100, 20]


@dataclass(frozen=True)
class _Point:
    w: Floats
    y: Floats
    s: Floats
    z: Floats

    def moved(self, direction: "_Point", primal: float, dual: float) -> "_Point":
        return _Point(
            self.w + primal * direction.w,
            self.y + dual * direction.y,
            self.s + primal * direction.s,
            self.z + dual * direction.z,
        )

    def centred(self, product: float) -> "_Point":
        """The point with every s·z equal to `product`, the smaller of each pair moving most."""
        lead = _Q[0] * self.s - self.z
        larger = (np.abs(lead) + np.sqrt(lead**2 + 4 * _Q[0] * product)) / 2
        s = np.where(lead > 0, larger / _Q[0], product / larger)
        return _Point(self.w, self.y, s, product / s)

    def reach(self, direction: "_Point") -> tuple[float, float]:
        """The longest primal and dual steps, up to 1, that keep s and z positive."""
        return (
            -1 / min((direction.s / self.s).min(initial=0), -1.0),
            -1 / min((direction.z / self.z).min(initial=0), -1.0),
        )


class _System:
    """The program's residuals and Newton steps."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.shape, self.size = program.lower.shape, program.lower.size
        loose = np.flatnonzero(~program.equality)
        ones = np.ones(len(loose))
        self.slacks = slacks = Slacks.joined(
            [program.slacks, Slacks(loose, ones, np.inf * ones, 0 * ones, 0 * ones)]
        )
        self.lower = np.concatenate([program.lower.ravel(), np.zeros(len(slacks.row))])
        self.upper = np.concatenate([program.upper.ravel(), slacks.upper])
        self.linear = np.concatenate([program.linear.ravel(), slacks.cost])
        self.hessian = sparse.block_diag(
            [program.hessian, sparse.csr_array((len(loose),) * 2)], format="csr"
        )
        self.free = self.upper > self.lower

        into, falls, rises = program.ramps
        floored, capped = (
            np.flatnonzero(self.free),
            np.flatnonzero(self.free & np.isfinite(self.upper)),
        )
        falling, rising = np.flatnonzero(np.isfinite(falls)), np.flatnonzero(np.isfinite(rises))
        self._bounded, self._ramp_rows = (
            np.concatenate([floored, capped]),
            np.concatenate([falling, rising]),
        )
        self._ramped = into[self._ramp_rows]
        self._bounds = len(self._bounded)
        self._signs = signs = np.repeat(
            [-1.0, 1.0, -1.0, 1.0], list(map(len, (floored, capped, falling, rising)))
        )
        rows = np.arange(len(signs))
        self.inequalities = matrix(
            np.concatenate([signs, -signs[self._bounds :]]),
            np.concatenate([rows, rows[self._bounds :]]),
            np.concatenate([self._bounded, self._ramped, self._ramped - 1]),
            (len(rows), len(self.lower)),
        )
        self._transposed = self.inequalities.T.tocsr()
        self.limits = signs * np.concatenate(
            [self.lower[floored], self.upper[capped], falls[falling], rises[rising]]
        )
        self.normal = NormalEquations(program.blocks, self.shape)

    def _multiply(self, w: Floats) -> Floats:
        given = np.bincount(
            self.slacks.row, self.slacks.sign * w[self.size :], len(self.program.right)
        )
        return self.normal.multiply(w[: self.size].reshape(self.shape)) + given

    def _multiply_transposed(self, y: Floats) -> Floats:
        return np.concatenate(
            [self.normal.multiply_transposed(y).ravel(), self.slacks.sign * y[self.slacks.row]]
        )

    def _divide(self, w: Floats) -> Floats:
        x = self.normal.divide(w[: self.size].reshape(self.shape))
        return np.concatenate([x.ravel(), w[self.size :] / self._slack_diagonal])

    def cold_start(self) -> _Point:
        """Mid-range decisions, with each penalised slack as small as its cost warrants."""
        centre = 1.0
        small = np.minimum(centre / np.maximum(self.slacks.cost, 1.0), self.slacks.upper / 2)
        w = np.concatenate([(self.lower + self.upper)[: self.size] / 2, small])
        s = self.limits - self.inequalities @ w
        is_slack = np.zeros(len(s), dtype=bool)
        is_slack[: self._bounds] = self._bounded >= self.size
        s = np.where(is_slack, s, np.maximum(s, 0.1))
        return _Point(w, np.zeros(len(self.program.right)), s, centre / s)

    def warm_start(self, x: Floats, y: Floats, ramp_duals: Floats) -> _Point:
        """A near solution, moved off its bounds by more the further it is from feasible."""
        program, slacks = self.program, self.slacks
        x = np.clip(x, program.lower, program.upper)
        wanted = slacks.sign * (program.right - self.normal.multiply(x))[slacks.row]
        is_used = (slacks.cost == 0) | (-slacks.sign * y[slacks.row] >= 0.9 * slacks.cost)
        w = np.concatenate([x.ravel(), np.clip(wanted * is_used, 0, slacks.upper)])
        z = np.zeros(len(self.limits))
        z[self._bounds :] = np.maximum(
            self._signs[self._bounds :] * ramp_duals.ravel()[self._ramped], 0
        )
        gradient = (
            self.hessian @ w + self.linear + self._multiply_transposed(y) + self._transposed @ z
        )
        z[: self._bounds] = np.maximum(-self._signs[: self._bounds] * gradient[self._bounded], 0)
        point = _Point(w, y, np.maximum(self.limits - self.inequalities @ w, 0), z)
        violation = np.linalg.norm(self._multiply(w) - program.right)
        if _V:
            print("viol", violation)
        return point.centred(float(np.clip(_Q[2] * violation ** _Q[3], _Q[4], 1.0)))

    def linearise(self, point: _Point) -> tuple[float, float]:
        """Take the residuals at a point. Returns its infeasibility and relative gap."""
        curved = self.hessian @ point.w
        gradient = (
            curved + self.linear + self._multiply_transposed(point.y) + self._transposed @ point.z
        )
        self._dual = gradient * self.free
        self._rows = self._multiply(point.w) - self.program.right
        self._distances = self.inequalities @ point.w + point.s - self.limits
        size = 1 + np.abs(self.linear) @ np.abs(point.w) + point.w @ curved
        gap = (
            point.s @ point.z
            + np.abs(self._dual) @ np.maximum(np.abs(point.w), 1e-3)
            + np.abs(point.y) @ np.abs(self._rows)
        )
        return max(
            np.abs(self._rows).max(initial=0), np.abs(self._distances).max(initial=0)
        ), gap / size

    def factorize(self, point: _Point) -> None:
        program = self.program
        self._weights = weights = point.z / point.s
        diagonal = (
            np.bincount(self._bounded, weights[: self._bounds], len(self.lower))
            + _IMMOVABLE * ~self.free
        )
        coupling = (
            np.bincount(self._ramped, weights[self._bounds :], self.size)
            .reshape(self.shape)
            .astype(float)
        )
        coupling[:, 1:] += program.moves[:, None]
        self._slack_diagonal = diagonal[self.size :] + self.slacks.curvature + 1e-14
        rest = (
            np.bincount(self.slacks.row, 1 / self._slack_diagonal, len(program.right))
            + _DUAL_REGULARISATION
        )
        own = diagonal[: self.size].reshape(self.shape) + program.curvature + _PRIMAL_REGULARISATION
        self.normal.factorize(own, coupling, program.forms, rest)

    def direction(self, point: _Point, target: Floats) -> _Point:
        """The Newton step that clears the residuals and changes each s·z by `target`."""
        pushed = target / point.s + self._weights * self._distances
        right = -(self._dual + self._transposed @ pushed) * self.free
        dy = self.normal.solve(self._multiply(self._divide(right)) + self._rows)
        dw = self._divide(right - self._multiply_transposed(dy)) * self.free
        moved = self.inequalities @ dw
        return _Point(dw, dy, -self._distances - moved, pushed + self._weights * moved)

    def solution(self, point: _Point, *, interrupted: bool = False) -> Solution:
        signed = (self._signs * point.z)[self._bounds :]
        ramp_duals = np.bincount(self._ramp_rows, signed, len(self.program.ramps[0]))
        values = point.w[: self.size + len(self.program.slacks.row)]
        return Solution(values, np.concatenate([point.y, ramp_duals]), "structured", interrupted)


def solve(program: Program, hints: Hints) -> Solution:
    system = _System(program)
    point = best = system.cold_start() if hints.start is None else system.warm_start(*hints.start)
    interrupt = hints.interrupt
    least, stalled, jammed = np.inf, 0, 0
    for it in range(_MOST_ITERATIONS):
        infeasibility, gap = system.linearise(point)
        if _V:
            print(
                it,
                f"{infeasibility:.1e} {gap:.1e} mu {point.s @ point.z / len(point.s):.1e} d {abs(system._dual).max():.1e} y {abs(point.y).max():.1e}",
            )
        error = max(infeasibility / _FEASIBLE, gap / _OPTIMAL)
        if not np.isfinite(error) or np.abs(point.y).max(initial=0) > 1e14:
            raise SolveFailedError("diverged, as it does on an infeasible program")
        stalled = 0 if error < 0.9 * least else stalled + 1
        if error < least:
            best, least = point, error
        # Rounding can keep the last digits out of reach; the caller judges what was reached.
        if error <= 1 or stalled >= (3 if least < 100 else 25):
            break
        if interrupt and max(infeasibility, _Q[7] * np.mean(point.s * point.z)) < _Q[1] and it:
            if interrupt(rough := system.solution(point, interrupted=True)):
                STAT.append((it, len(program.right), "i"))
                return rough
            interrupt = None
        system.factorize(point)
        point, length = _step(system, point)
        jammed = jammed + 1 if length < _Q[5] else 0
        if jammed == 2 and infeasibility > _ROUGH:
            # The bounds are too near for the way that is left to go, so stand back from them.
            point, jammed, stalled = point.centred(_Q[6] * float(np.mean(point.s * point.z))), 0, 0
    STAT.append((it, len(program.right), float(f"{least:.2g}")))
    return system.solution(best)


def _step(system: _System, point: _Point) -> tuple[_Point, float]:
    products = point.s * point.z
    if not len(products):
        return point.moved(system.direction(point, products), 1.0, 1.0), 1.0
    affine = system.direction(point, -products)
    ahead = point.moved(affine, *point.reach(affine))
    centre = products.mean() * max(ahead.s @ ahead.z / products.sum(), 0.01) ** 3
    target = centre - products - min(point.reach(affine)) * affine.s * affine.z
    direction = system.direction(point, target)
    reach = min(point.reach(direction))
    for _ in range(_CORRECTORS):
        if reach > 0.9:
            break
        wished = min(1.0, 1.5 * reach + 0.2)
        ahead = point.moved(direction, wished, wished)
        reached = ahead.s * ahead.z
        correction = np.maximum(np.clip(reached, 0.1 * centre, 10 * centre) - reached, -10 * centre)
        corrected = system.direction(point, target + correction)
        if (further := min(point.reach(corrected))) < 1.02 * reach:
            break
        direction, target, reach = corrected, target + correction, further
    length = reach * (0.9995 if reach > 0.9 else 0.99)
    return point.moved(direction, length, length), length
