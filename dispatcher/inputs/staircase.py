"""Forecasts as functions of time, so that any step and any start give the same intervals."""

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
        grid_s = start_s + step_s * np.arange(steps + 1)
        cuts_s = np.union1d(grid_s, np.clip(self.edges_s, grid_s[0], grid_s[-1]))
        values = self._at(cuts_s[:-1])
        shares = np.diff(cuts_s) / step_s * ~np.isnan(values)
        firsts = np.searchsorted(cuts_s, grid_s[:-1])
        covered = np.add.reduceat(shares, firsts)
        totals = np.add.reduceat(np.where(shares > 0, values * shares, 0.0), firsts)
        return totals / np.where(covered >= 0.5, covered, np.nan)

    def _at(self, times_s: Floats) -> Floats:
        return np.append(self.values, np.nan)[np.searchsorted(self.edges_s, times_s, "right") - 1]
