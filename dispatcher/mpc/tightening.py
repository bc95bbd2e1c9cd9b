"""Backing limits off by how wrong recent predictions were, and by swings within an interval."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.estimation.belief import Belief

PREDICTED_STEPS = 4
"""So far ahead are predictions remembered and judged: about the time that it takes to act."""

SWING_STEPS = 8
"""So far ahead do swings within an interval count."""

_RISING, _FALLING = 0.15, 0.04
_NEAR = (0.7, 0.85)
"""Margins shrink as a step draws near, so that a surprise need not be chased at the last moment."""
_MOST_OF_BAND = 0.15


@dataclass(frozen=True)
class Scales:
    """What is small for one network's values; each is in their unit, and [point] or one number."""

    least: float | Floats
    """The prediction error that is always assumed."""
    first: float | Floats
    """The prediction error until one has been seen."""
    cold: float | Floats
    """The further error without history, or without sensors."""
    most: float | Floats
    swing: float | Floats
    """How far a value may pass its limit within an interval whose mean keeps it."""
    accuracy: float | Floats
    """How closely the linear model must agree with the simulation in the first steps."""

    def allowance(self, steps: int) -> Floats:
        """[point, step]: the disagreement that is tolerated, more of it further ahead."""
        return np.atleast_1d(self.accuracy)[:, None] * np.clip(np.arange(steps) / 2, 1, 12)


@dataclass(frozen=True)
class Trajectory:
    """A simulated future."""

    mean: Floats
    """[point, step]"""
    swings: Floats
    """[side, point, step]: how far a value strays from its mean, in the first `SWING_STEPS`."""

    @classmethod
    def of(
        cls, spans: Sequence[Floats], offset: float | Floats = 0.0, scale: float = 1.0
    ) -> "Trajectory":
        """From each interval's values [sub-step, point]."""
        mean = np.array([span.mean(axis=0) if len(span) > 1 else span[0] for span in spans])
        swings = [
            (middle - span.min(axis=0), span.max(axis=0) - middle)
            for middle, span in zip(mean, spans[:SWING_STEPS], strict=False)
        ]
        return cls(((mean + offset) * scale).T, np.transpose(swings, (1, 2, 0)) * scale)


def error_variances(
    belief: Belief,
    baseline: Floats,
    scales: Scales,
    predicted: Mapping[str, Floats],
    variances: Mapping[str, float],
) -> Floats:
    """[point]: the mean square of the prediction error, updated by the last cycle's predictions.

    `baseline` is the last cycle's plan simulated again, so any difference is a surprise.
    """
    old = np.array([variances.get(point, np.nan) for point in belief.points])
    old = np.where(np.isnan(old), np.square(scales.first), old)
    now = np.hstack([belief.values[:, -1:], baseline[:, : PREDICTED_STEPS - 1]])
    before = np.full(now.shape, np.nan)
    for row, point in zip(before, belief.points, strict=True):
        if (values := predicted.get(point)) is not None:
            row[: len(values)] = values[: len(row)]
    squares = np.fmax.reduce((now - before) ** 2, axis=1)
    squares = np.where(np.isnan(squares), old, squares)
    squares = np.minimum(squares, np.square(scales.most))
    return np.asarray(old + np.where(squares > old, _RISING, _FALLING) * (squares - old))


def back_off(sigma: Floats, sigmas: float, scales: Scales, band: Floats) -> Floats:
    """[point]: the margin for an error of `sigma`."""
    most = np.minimum(scales.most, _MOST_OF_BAND * (band[1] - band[0]))
    return np.asarray(np.minimum(sigmas * np.hypot(sigma, scales.least), most))


def margins(backed_off: Floats, trajectory: Trajectory, scales: Scales, band: Floats) -> Floats:
    """[side, point, step]"""
    steps = trajectory.mean.shape[1]
    margin = np.tile(
        backed_off[:, None] * np.concatenate([_NEAR, np.ones(steps)])[:steps], (2, 1, 1)
    )
    # Chasing a wild swing with the mean would only set off the next one.
    beyond = trajectory.swings - np.reshape(scales.swing, (-1, 1))
    margin[:, :, :SWING_STEPS] += np.clip(beyond, 0.0, 0.8 * np.reshape(scales.most, (-1, 1)))
    return np.asarray(np.minimum(margin, 0.4 * (band[1] - band[0])[:, None]))
