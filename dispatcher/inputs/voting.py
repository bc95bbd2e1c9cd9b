"""Which meter is wrong, at one time: the balances say by how much, and the priors say which.

With residuals r and their covariance S = A·diag(σ²)·Aᵀ + diag(error²), the hypothesis that meter j
alone is wrong has the weight wⱼ = aⱼᵀS⁻¹aⱼ and the error eⱼ = aⱼᵀS⁻¹r / wⱼ, and takes wⱼ·eⱼ² off χ²
(the largest normalised residual test). One balance alone fits every hypothesis equally well, so
each is also scored by how likely its corrected value is, and its reading as a fault.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dispatcher.arrays import Bools, Floats
from dispatcher.inputs.meter_parameters import METERS, PRIORS

MISWIRINGS = (-1.0, 1e3, 1e-3)
"""What a wrong sign or unit multiplies a reading by."""


@dataclass(frozen=True)
class Prior:
    """What each meter was expected to read [meter]. A centre is NaN where nothing is expected."""

    centre: Floats
    spread: Floats
    """A unit's setpoint, or else the recent past moved on as forecast."""
    second: Floats
    second_spread: Floats
    """A load's forecast or profile, or a store's flow by its charge."""
    past: Floats
    """The value one interval before."""
    is_commanded: Bools
    lowest: Floats
    highest: Floats
    """Beyond these, a value is impossible."""
    is_frozen: Bools
    """Whether its reading repeats exactly, although it always used to change."""
    was_wrong: Bools

    def cost(self, values: Floats) -> Floats:
        """The negative logarithm of the odds that these values are true."""
        cost = _surprise(values - self.centre, self.spread)
        stuck = PRIORS.stuck_cost + _surprise(values - self.past, self.spread)
        stuck[np.isnan(self.past)] = np.inf
        stopped = PRIORS.trip_cost + _surprise(values, self.spread)
        cost = np.where(self.is_commanded, np.min([cost, stuck, stopped], axis=0), cost)
        # After a slow drift the recent past is wrong too, so being near the second may suffice.
        second = _surprise(values - self.second, self.second_spread)
        cost = np.where(np.isnan(self.second) | self.is_commanded, cost, np.minimum(cost, second))
        cost += second
        return np.asarray(cost + PRIORS.impossible_cost * self.is_impossible(values))

    def is_impossible(self, values: Floats) -> Bools:
        return np.asarray((values < self.lowest) | (values > self.highest))

    def is_zero(self, readings: Floats, true: Floats) -> Bools:
        """A meter that has been at zero by right does not count."""
        is_new = self.was_wrong | ~(np.abs(self.past) < METERS.zero_share * np.abs(true))
        return np.asarray((np.abs(readings) < METERS.zero_share * np.abs(true)) & is_new)

    def has_signature(self, readings: Floats, true: Floats) -> Bools:
        """Whether a reading is what a dead, frozen or miswired meter makes of the true value."""
        return self.is_zero(readings, true) | self.is_frozen | is_miswired(readings, true)


def is_miswired(readings: Floats, true: Floats) -> Bools:
    """Whether a reading is negated, or a thousand times too large or too small."""
    factors = np.c_[list(MISWIRINGS)]
    apart = np.abs(readings / factors - true)
    return np.asarray((apart < PRIORS.alike_share * np.abs(true)).any(axis=0))


def _surprise(error: Floats, spread: Floats) -> Floats:
    """By Student's distribution with three degrees of freedom, since real steps do happen."""
    return np.asarray(np.nan_to_num(2 * np.log1p((error / spread) ** 2 / 3)))


@dataclass(frozen=True)
class Evidence:
    """The balances at one time."""

    matrix: Floats
    """A [row, meter]"""
    residual: Floats
    error: Floats
    """[row]"""
    values: Floats
    sigma: Floats
    """[meter]: as read, or else as guessed, and the standard error of that."""
    is_measured: Bools

    def standard_errors(self, sigma: Floats) -> Floats:
        """[row]: of the residuals."""
        return np.asarray(np.sqrt(self.matrix**2 @ sigma**2 + self.error**2))

    def hypotheses(self, sigma: Floats) -> tuple[Floats, Floats]:
        """The weights w and errors e [meter]."""
        covariance = (self.matrix * sigma**2) @ self.matrix.T + np.diag(self.error**2)
        weighted = np.linalg.solve(covariance, self.matrix)
        weights = np.maximum((self.matrix * weighted).sum(axis=0), 1e-30)
        return weights, self.residual @ weighted / weights


@dataclass(frozen=True)
class Accusation:
    meter: int
    value: float
    sigma: float
    """What the other meters make of it, and the standard error of that."""
    has_signature: bool
    is_likelier: bool
    """Whether this value lies much nearer to what was expected than its reading does."""
    rows: Bools
    """[row]: the failed balances that this mends."""


def accusations(evidence: Evidence, prior: Prior) -> Iterator[Accusation]:
    """The likeliest culprit, and then again without it, for as long as a balance fails."""
    matrix, values, sigma = evidence.matrix, evidence.values, evidence.sigma.copy()
    is_open = np.ones(len(values), dtype=bool)
    for _ in range(METERS.most_faults):
        allowed = METERS.sigmas * evidence.standard_errors(sigma)
        fails = np.abs(evidence.residual) > allowed
        if not fails.any():
            return
        weights, errors = evidence.hypotheses(sigma)
        corrected = values - errors
        # A culprit mends all the balances that it is in. A line that was opened unannounced fails
        # many, and no meter is then to blame.
        left = np.abs(evidence.residual[:, None] - matrix * errors)
        is_moved = np.abs(matrix * errors) > allowed[:, None] / METERS.sigmas
        mends = ~(is_moved & (left > allowed[:, None] + 0.1 * np.abs(matrix * errors))).any(axis=0)
        is_suspect = is_open & mends & (is_moved & fails[:, None]).any(axis=0)
        if not is_suspect.any():
            return

        has_signature = prior.has_signature(values, corrected)
        score = prior.cost(corrected) - prior.cost(values) - weights * errors**2 / 2
        score += PRIORS.signature_cost * (has_signature | ~evidence.is_measured)
        score += PRIORS.again_cost * prior.was_wrong
        is_likelier = np.abs(corrected - prior.centre) < np.abs(values - prior.centre) / 2
        meter = int(np.where(is_suspect, score, np.inf).argmin())
        if evidence.is_measured[meter]:
            yield Accusation(
                meter,
                float(corrected[meter]),
                float(np.sqrt(max(1 / weights[meter] - sigma[meter] ** 2, 0.0))),
                bool(has_signature[meter]),
                bool(is_likelier[meter]),
                fails & is_moved[:, meter],
            )
        is_open[meter], sigma[meter] = False, sigma[meter] + 100 * abs(errors[meter])
