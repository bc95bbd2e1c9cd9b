"""The shapes of a winter's day, in quarter hours from midnight. Each peaks near 1."""

import numpy as np

from dispatcher.arrays import Floats

DAY = 2 * np.pi * np.arange(96) / 96

POWER = 0.82 - 0.13 * np.cos(DAY - 0.6) - 0.08 * np.cos(2 * DAY - 1.4)
HEAT = 0.78 + 0.1 * np.cos(DAY - 1.8) + 0.12 * np.cos(2 * DAY - 3.8)
GAS = 0.72 - 0.12 * np.cos(DAY - 0.4) + 0.18 * np.cos(2 * DAY - 3.7)
SPOT_PER_MWH = 90 - 35 * np.cos(2 * DAY - 0.9) - 15 * np.cos(DAY)


def varied(random: np.random.Generator, shape: Floats, count: int) -> Floats:
    """[count, step]: the shape up to 45 minutes early or late, with a slow ripple of 3 %."""
    moved = np.array([np.roll(shape, shift) for shift in random.integers(-3, 4, count)])
    return moved * (1 + 0.03 * np.cos(3 * DAY + random.uniform(0, 2 * np.pi, (count, 1))))


def wind(random: np.random.Generator, count: int) -> Floats:
    """[count, step]: one weather that is strongest at night, and each farm's own gusts."""
    weather = 0.5 + 0.3 * np.cos(DAY - random.uniform(0, 1))
    return weather + 0.12 * np.cos(2 * DAY + random.uniform(0, 2 * np.pi, (count, 1)))


def profile(values: Floats) -> dict[str, list[float]]:
    """As a case holds it, to about five digits."""
    decimals = 4 - int(np.floor(np.log10(np.abs(values).max())))
    return {"values": np.round(values, decimals).tolist()}
