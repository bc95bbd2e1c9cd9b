"""What an estimator reports about one network, apart from the state itself."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from dispatcher.arrays import Bools, Floats, Ints
from dispatcher.plan import Notice

_BLIND_STEPS = 8


@dataclass(frozen=True)
class Belief:
    """Points are the gas nodes or the heat pipes' outlets, in MPa or °C."""

    points: tuple[str, ...]
    values: Floats
    """[point, step of the window]: interval means."""
    reservoirs: tuple[str, ...]
    stored: Floats
    """[zone, boundary between steps]"""
    capacity: Floats
    """[zone]: what it stores for each pascal or kelvin."""
    rejected: Bools
    """[point]: whether its sensor was an outlier in the last step."""
    blind: Bools
    """[zone]: whether no sensor has told its level lately."""
    parameters: dict[str, float]
    """For the next cycle to start from."""
    summary: dict[str, float]
    """The parameters in use, by zone."""
    profiles: dict[str, Floats] = field(default_factory=dict)
    """Whole states, for the next cycle's replay to begin from."""

    def notices(self) -> Iterator[Notice]:
        if self.rejected.any():
            tags = tuple(compress(self.points, self.rejected))
            yield Notice(
                kind="outlier",
                subjects=tags,
                text="too far from the model and other sensors; left out",
            )
        if self.blind.any():
            text = "no sensor tells its level, so it is reckoned from flows, with wider margins"
            yield Notice(
                kind="unobservable",
                subjects=tuple(compress(self.reservoirs, self.blind)),
                text=text,
            )


def unseen_zones(residuals: Floats, zone: Ints, zones: int) -> Bools:
    """[zone], from accepted residuals [sensor, step]."""
    seen = np.isfinite(residuals[:, -_BLIND_STEPS:]).any(axis=1)
    return np.asarray(np.bincount(zone, seen, zones) == 0)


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


def adapted(old: Floats, fitted: Floats, bounds: tuple[float, float], *, at_once: bool) -> Floats:
    """A parameter moved a little towards its fit, or all the way in the first fit."""
    step = fitted - old if at_once else np.clip(0.1 * (fitted - old), -0.01, 0.01)
    return np.asarray(np.clip(old + step, *bounds))
