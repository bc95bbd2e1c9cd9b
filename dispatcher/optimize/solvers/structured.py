"""A primal-dual interior point (Mehrotra's, with Gondzio's correctors) for dispatches."""

import numpy as np

from dispatcher.optimize.solvers.newton import NewtonSystem, Point
from dispatcher.optimize.solvers.program import Hints, Program, Solution, SolveFailedError

_MOST_ITERATIONS = 120
_ACCURACY = 1e-8
_ROUGHEST, _FINEST_OFFER = 0.1, 1e-7
"""The range of errors in which the caller is shown the solution so far."""
_USUAL_DUAL = 30.0
"""Where limits give way duals are far larger, and the same barrier blurs the solution less."""
_SHORT_STEP, _MOST_LEAPS = 0.6, 40
"""In place of a shorter step the solver leaps. The limit makes sure that it ends in plain steps."""
_CORRECTORS, _HOPELESS_STEP, _FULL_STEP = 3, 0.03, 0.97
"""Only a step between these two is worth correcting."""


def solve(program: Program, hints: Hints) -> Solution:
    system = NewtonSystem(program)
    if hints.start is None:
        point = best = system.cold_start()
    else:
        point = best = system.warm_start(*hints.start, hints.barrier, is_close=hints.is_close)
    least, next_offer, stalled, leaps = np.inf, _ROUGHEST, 0, 0
    for iteration in range(_MOST_ITERATIONS):
        infeasibility, gap = system.linearise(point)
        error = max(infeasibility, gap)
        if not np.isfinite(error) or np.abs(point.y).max(initial=0) > 1e14:
            raise SolveFailedError("diverged, as it does on an infeasible program")
        stalled = 0 if error < 0.9 * least else stalled + 1
        if error < least:
            best, least = point, error
        # Rounding can keep the last digits out of reach; the caller judges what was reached.
        if error <= _ACCURACY or stalled >= (3 if least < 100 * _ACCURACY else 25):
            break
        strain = np.abs(point.y).max(initial=_USUAL_DUAL) / _USUAL_DUAL
        roughness = max(infeasibility, 20 * point.centrality / strain)
        if hints.interrupt and iteration and _FINEST_OFFER < roughness < next_offer:
            if hints.interrupt(rough := system.solution(point, interrupted=True), roughness):
                return rough
            next_offer = roughness / 2

        system.factorize(point)
        direction, length = _step(system, point)
        if length < _SHORT_STEP and error > 100 * _ACCURACY and leaps < _MOST_LEAPS:
            point, stalled, leaps = point.leapt(direction), 0, leaps + 1
        else:
            point = point.moved(direction, length, length)
    return system.solution(best)


def _step(system: NewtonSystem, point: Point) -> tuple[Point, float]:
    """The Newton step, and the share of it that stays within the bounds."""
    products = point.s * point.z
    if not len(products):
        return system.direction(point, products), 1.0
    affine = system.direction(point, -products)
    primal, dual = point.longest_steps(affine)
    progress = point.moved(affine, primal, dual).centrality / point.centrality
    centre = point.centrality * max(progress, 0.01) ** 3
    target = centre - products - min(primal, dual) * affine.s * affine.z
    direction = system.direction(point, target)
    longest = min(point.longest_steps(direction))
    for _ in range(_CORRECTORS):
        if not _HOPELESS_STEP < longest < _FULL_STEP:
            break
        wished = min(1.0, 1.5 * longest + 0.2)
        ahead = point.moved(direction, wished, wished)
        reached = ahead.s * ahead.z
        most = 100 * centre
        correction = np.maximum(np.clip(reached, 0.1 * centre, most) - reached, -most)
        corrected = system.direction(point, target + correction)
        if (further := min(point.longest_steps(corrected))) < 0.9 * longest:
            break
        direction, target, longest = corrected, target + correction, further
    return direction, longest * (0.9995 if longest > 0.9 else 0.99)
