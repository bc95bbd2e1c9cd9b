"""Forecasts as functions of time, so that any step and any start give the same intervals."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import compress
from typing import Self

import numpy as np

from dispatcher.arrays import Floats, Record, Vector


class Staircase(Record):
    """`values[i]` holds from `edges_s[i]` to `edges_s[i + 1]`, in seconds since 1970."""

    edges_s: Vector
    values: Vector
    """NaN in a gap."""

    @classmethod
    def regular(cls, start_s: float, step_s: float, values: Floats) -> Self:
        return cls(edges_s=start_s + step_s * np.arange(len(values) + 1), values=values)

    def overlaid(self, newer: "Staircase") -> "Staircase":
        """The newer one wherever it reaches, and this one elsewhere."""
        outside = (self.edges_s < newer.edges_s[0]) | (self.edges_s > newer.edges_s[-1])
        edges_s = np.sort(np.concatenate([self.edges_s[outside], newer.edges_s]))
        values = newer._at(edges_s[:-1])
        return Staircase(
            edges_s=edges_s, values=np.where(np.isnan(values), self._at(edges_s[:-1]), values)
        )

    def since(self, time_s: float, most: int) -> "Staircase":
        """The first `most` steps that are not over by then, or else the very last."""
        first = min(int(np.searchsorted(self.edges_s[1:], time_s, "right")), len(self.values) - 1)
        return Staircase(
            edges_s=self.edges_s[first : first + most + 1], values=self.values[first : first + most]
        )

    def means(self, start_s: float, step_s: float, steps: int) -> Floats:
        """The mean over each interval [step]; NaN where less than half of it is covered."""
        return _means(
            self.edges_s,
            self.values,
            start_s + step_s * np.arange(steps + 1, dtype=np.float64),
            step_s,
        )

    def _at(self, times_s: Floats) -> Floats:
        return _at(self.edges_s, self.values, times_s)


def known_means(
    staircases: Mapping[str, Staircase], start_s: float, step_s: float, steps: int
) -> dict[str, Floats]:
    """The `means` of each that covers any interval. Those with the same edges go together."""
    alike: dict[bytes, list[str]] = defaultdict(list)
    for name, staircase in staircases.items():
        alike[staircase.edges_s.tobytes()].append(name)
    grid_s = start_s + step_s * np.arange(steps + 1, dtype=np.float64)
    found: dict[str, Floats] = {}
    for names in alike.values():
        values = np.array([staircases[name].values for name in names])
        means = _means(staircases[names[0]].edges_s, values, grid_s, step_s)
        found |= compress(zip(names, means, strict=True), np.sum(~np.isnan(means), axis=1))
    return {name: found[name] for name in staircases if name in found}


def _means(edges_s: Floats, values: Floats, grid_s: Floats, step_s: float) -> Floats:
    """[..., interval] from values [..., stair]."""
    cuts_s = np.union1d(grid_s, np.clip(edges_s, grid_s[0], grid_s[-1]))
    pieces = _at(edges_s, values, cuts_s[:-1])
    shares = np.diff(cuts_s) / step_s * ~np.isnan(pieces)
    firsts = np.searchsorted(cuts_s, grid_s[:-1])
    covered = np.add.reduceat(shares, firsts, axis=-1)
    totals = np.add.reduceat(np.where(shares > 0, pieces * shares, 0.0), firsts, axis=-1)
    return totals / np.where(covered >= 0.5, covered, np.nan)


def _at(edges_s: Floats, values: Floats, times_s: Floats) -> Floats:
    outside = np.full((*values.shape[:-1], 1), np.nan)
    stairs = np.searchsorted(edges_s, times_s, "right") - 1
    return np.concatenate([values, outside], axis=-1).take(stairs, axis=-1)
