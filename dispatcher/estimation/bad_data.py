"""Telling a sensor's glitch from a real event, by its residual against the model."""

import numpy as np

from dispatcher.arrays import Bools, Floats, Ints
from dispatcher.estimation.parameters import BAD_DATA


class BadDataDetector:
    """Passes residuals r one step at a time. `group` and `accuracy` are [sensor].

    Each sensor has a usual residual u and a scatter s, both running means. It has *jumped* if
    |r − u| is large beside both s and its accuracy. A jump is doubted for a while, unless most of
    its group jumps too. A gross residual of one sensor in a quorum is never believed.
    """

    def __init__(self, group: Ints, accuracy: Floats, step_s: float) -> None:
        self._group, self._gross = group, BAD_DATA.gross * accuracy
        self._least_jump = BAD_DATA.least_jump * accuracy
        self._step_s = step_s
        self._usual, self._scatter = np.zeros(len(group)), self._least_jump.copy()
        self._doubted_s = np.zeros(len(group))
        self.rejected: Bools = np.zeros(len(group), dtype=bool)
        """In the latest step."""

    def passed(self, residual: Floats) -> Bools:
        present, surprise = ~np.isnan(residual), residual - self._usual
        jump = np.abs(surprise)
        jumped = jump > np.maximum(self._least_jump, BAD_DATA.jump_over_scatter * self._scatter)
        is_gross = np.abs(residual) > self._gross
        self.rejected = jumped | is_gross
        if self.rejected.any():
            voters = np.bincount(self._group, present)[self._group]
            doubted = self._are_alone(jumped, voters) & (self._doubted_s < BAD_DATA.doubted_s)
            outvoted = self._are_alone(is_gross, voters) & (voters >= BAD_DATA.quorum)
            self.rejected = doubted | outvoted
        self._doubted_s = (self._doubted_s + self._step_s) * self.rejected

        passed: Bools = present & ~self.rejected
        np.add(self._usual, 0.5 * surprise, out=self._usual, where=passed)
        # One wild reading must not widen the scatter so far that the next one passes.
        capped = np.minimum(jump, 2 * self._scatter + 0.1 * self._least_jump)
        np.add(self._scatter, 0.3 * (capped - self._scatter), out=self._scatter, where=passed)
        return passed

    def _are_alone(self, flags: Bools, voters: Ints) -> Bools:
        """Those of the flagged sensors that are no majority in their group."""
        alike = np.bincount(self._group, flags)[self._group]
        return np.asarray(flags & (alike <= np.maximum(voters / 2, 1)))
