"""What an estimator reports about one network, and the arithmetic that estimators share."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from dispatcher.arrays import Bools, Floats, Ints
from dispatcher.estimation.parameters import ESTIMATION, gain
from dispatcher.plan import Notice


@dataclass(frozen=True, kw_only=True)
class StateEstimate:
    """Points are the network's pressures in MPa, or its temperatures in °C."""

    points: tuple[str, ...]
    values: Floats
    """[point, step of the window]: interval means."""
    standard_error: Floats
    """[point]: what uncertain parameters leave, and predictions cannot reveal."""
    rejected: Bools
    """[point]: whether its sensor was an outlier in the last step."""
    zone: Ints
    """[point]"""
    reservoirs: tuple[str, ...]
    """[zone]: the tag of what it stores."""
    stored: Floats
    """[zone, boundary between steps]"""
    capacity: Floats
    """[zone]: what it stores for each pascal or kelvin."""
    unobservable: Bools
    """[zone]: whether no sensor has told its level lately."""
    parameters: dict[str, float]
    """For the next cycle to start from."""
    summary: dict[str, float]
    """The parameters in use, by zone."""
    profiles: dict[str, Floats] = field(default_factory=dict)
    """Whole states, for the next cycle's replay to begin from."""

    def notices(self) -> Iterator[Notice]:
        text = "too far from the model and other sensors; left out"
        yield from Notice.about("outlier", compress(self.points, self.rejected), text)
        text = "no sensor tells its level, so it is reckoned from flows, with wider margins"
        yield from Notice.about("unobservable", compress(self.reservoirs, self.unobservable), text)


def unseen_zones(residuals: Floats, zone: Ints, zones: int) -> Bools:
    """[zone]: whether it has none of these residuals [sensor, step]."""
    return np.asarray(np.bincount(zone, np.isfinite(residuals).any(axis=1), zones) == 0)


def zone_means(zone: Ints, values: Floats, zones: int) -> Floats:
    """[zone], leaving out NaN; 0 if none is left."""
    known = ~np.isnan(values)
    counts = np.maximum(np.bincount(zone[known], minlength=zones), 1)
    return np.asarray(np.bincount(zone[known], values[known], zones) / counts)


def with_bias(injection: Floats, bias: Floats) -> Floats:
    """Injections [place, step], with the offtake that meters miss: `bias` [place] as a share."""
    return injection + bias[:, None] * np.minimum(injection, 0.0)


def recent_mean(values: Floats, steps: int) -> Floats:
    """Each row's mean over its last steps, leaving out NaN; 0 if none is left."""
    recent = values[:, values.shape[1] - min(steps, values.shape[1]) :]
    return np.asarray(np.nansum(recent, axis=1) / np.maximum(np.isfinite(recent).sum(axis=1), 1))


def adapted(old: Floats, fitted: Floats, bounds: tuple[float, float], seconds: float) -> Floats:
    """A parameter after following its fit for so long, which is for ever in the first fit."""
    most = ESTIMATION.most_change_per_h * seconds / 3600
    step = np.clip(gain(seconds, ESTIMATION.learning_s) * (fitted - old), -most, most)
    return np.asarray(np.clip(old + step, *bounds))
