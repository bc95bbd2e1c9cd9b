"""Telling a sensor's glitch from a real event, by its residual against the model."""

import numpy as np

from dispatcher.arrays import Bools, Floats, Ints

QUORUM = 3
"""So many sensors can outvote a bad one."""

_SIGMAS = 6.0
_DOUBTED_STEPS = 2
_GROSS = 5.0
"""So many times the least jump is never believed of one sensor against the others of its zone."""


class Screen:
    """Passes residuals one step at a time. `zone` and `least_jump` are [sensor].

    A jump is doubted for two steps, unless most of its zone jumps too. After that it is believed,
    since a real event that goes unseen is worse than a false one.
    """

    def __init__(self, zone: Ints, least_jump: Floats) -> None:
        self._zone, self._least_jump, self._gross = zone, least_jump, _GROSS * least_jump
        self._usual, self._scatter = np.zeros(len(zone)), least_jump.copy()
        self._doubted = np.zeros(len(zone), dtype=np.intp)
        self.rejected: Bools = np.zeros(len(zone), dtype=bool)
        """In the latest step."""

    def passed(self, residual: Floats) -> Bools:
        present, surprise = residual == residual, residual - self._usual
        jump = np.abs(surprise)
        odd = jump > np.maximum(self._least_jump, _SIGMAS * self._scatter)
        gross = np.abs(residual) > self._gross
        self.rejected = odd | gross
        if self.rejected.any():
            count = np.bincount(self._zone, present)[self._zone]

            def is_alone(flags: Bools) -> Bools:
                return flags & (
                    np.bincount(self._zone, flags)[self._zone] <= np.maximum(count / 2, 1)
                )

            self.rejected = (is_alone(odd) & (self._doubted < _DOUBTED_STEPS)) | (
                is_alone(gross) & (count >= QUORUM)
            )
        self._doubted = (self._doubted + 1) * self.rejected
        passed: Bools = present & ~self.rejected
        np.add(self._usual, 0.5 * surprise, out=self._usual, where=passed)
        capped = np.minimum(jump, 2 * self._scatter + 0.1 * self._least_jump)
        np.add(self._scatter, 0.3 * (capped - self._scatter), out=self._scatter, where=passed)
        return passed
