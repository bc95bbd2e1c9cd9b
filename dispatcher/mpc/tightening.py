"""Constraint tightening: limits are backed off by recent errors, and by swings in an interval."""

from collections.abc import Sequence

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.estimation.parameters import gain
from dispatcher.inputs.cycle_inputs import CycleInputs
from dispatcher.inputs.forecast_errors import injection_errors
from dispatcher.mpc.parameters import TIGHTENING
from dispatcher.optimize.constraints.power_margins import PowerMargins, power_margins
from dispatcher.optimize.limits import Limits
from dispatcher.prediction.network import Predictor, Trajectory


class Tightening:
    """One network's margins: `margin_sigmas` · √(v + e²/4 + c² + least²) at each point.

    v is the recent mean square of the prediction error, and e the estimate's standard error, half
    of which is not in v yet. c stands for what is unknown in a cold start or without sensors.
    """

    def __init__(self, inputs: CycleInputs, network: Predictor, cold_start: float) -> None:
        self._grid, self._errors, estimate = inputs.grid, network.errors, network.estimate
        self._sigmas = inputs.snapshot.tuning.margin_sigmas
        self._width = network.band[1] - network.band[0]
        self.variances = _variances(inputs, network)
        """[point]"""
        cold = self._errors.cold * np.maximum(estimate.unobservable[estimate.zone], cold_start)
        unseen = (estimate.standard_error / 2) ** 2 + cold**2 + np.square(self._errors.least)
        widest = np.minimum(self._errors.most, TIGHTENING.most_of_band * self._width)
        self.backed_off: Floats = np.minimum(
            self._sigmas * np.sqrt(self.variances + unseen), widest
        )
        """[point]"""

    def margins(self, trajectory: Trajectory) -> Floats | None:
        """[side, point, step]"""
        if not self._sigmas:
            return None
        shares = TIGHTENING.first_share, 1.0
        growth = np.interp(self._grid.starts_s, (0, TIGHTENING.full_after_s), shares)
        margin = np.tile(np.outer(self.backed_off, growth), (2, 1, 1))
        swings = TIGHTENING.sharper_swings * trajectory.swings
        beyond = swings - np.reshape(self._errors.swing, (-1, 1))
        # Chasing a wild swing with the mean would only set off the next one.
        most = TIGHTENING.most_swing * np.reshape(self._errors.most, (-1, 1))
        margin[:, :, : beyond.shape[2]] += np.clip(beyond, 0, most)
        return np.asarray(np.minimum(margin, TIGHTENING.most_with_swings * self._width[:, None]))


def forecast_margins(inputs: CycleInputs, x: Floats) -> PowerMargins | None:
    """The margins of lines and grid connections about a dispatch, once a forecast has erred."""
    sigmas = inputs.snapshot.tuning.margin_sigmas
    errors = injection_errors(inputs.case, inputs.series.state.errors, inputs.conditions.values)
    if not (errors and sigmas):
        return None
    return power_margins(inputs.variables, errors, x, sigmas, inputs.outages.lines)


def present_margins(families: Sequence[Limits]) -> dict[str, float]:
    """By tag of a limited flow: its margin in the first step."""
    return {
        name: margin
        for family in families
        if family.margin is not None and family.names and family.names[0].endswith(".power")
        for name, margin, bound in zip(
            family.names, family.margin[1, :, 0].tolist(), family.bounds[1, :, 0], strict=True
        )
        if np.isfinite(bound)
    }


def _variances(inputs: CycleInputs, network: Predictor) -> Floats:
    """[point]: v, moved towards the square of the last cycle's worst error.

    The baseline is the last cycle's plan simulated again, so any difference is a surprise.
    """
    last, estimate, errors = inputs.memory.tightening, network.estimate, network.errors
    old = np.array([last.variances.get(point, np.nan) for point in estimate.points])
    old = np.where(np.isnan(old), np.square(errors.first), old)
    if inputs.age != 1:
        return old
    judged = inputs.grid.steps_within(TIGHTENING.judged_s)
    now = np.hstack([estimate.values[:, -1:], network.baseline.mean[:, : judged - 1]])
    before = np.full(now.shape, np.nan)
    for row, point in zip(before, estimate.points, strict=True):
        if (values := last.predicted.get(point)) is not None:
            row[: len(values)] = values[: len(row)]
    squares = np.fmax.reduce((now - before) ** 2, axis=1)
    squares = np.minimum(np.where(np.isnan(squares), old, squares), np.square(errors.most))
    rising = gain(inputs.grid.interval_s, TIGHTENING.rising_s)
    falling = gain(inputs.grid.interval_s, TIGHTENING.falling_s)
    return np.asarray(old + np.where(squares > old, rising, falling) * (squares - old))
