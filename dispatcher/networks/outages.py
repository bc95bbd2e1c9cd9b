"""Line flows after the outage of one other line, without a whole matrix of LODFs.

When line k is lost, line l carries fₗ + dₗₖ·fₖ, where dₗₖ = Tₗₖ / (1 − Tₖₖ). Tₗₖ is the flow on l
for a megawatt that is sent from one end of k to the other.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from dispatcher.arrays import Bools, Floats, Ints
from dispatcher.networks.power import PowerGrid

LEAST_LODF = 1e-6
"""An outage with a smaller factor does not move a line."""
_LEAST_DETOUR = 1e-9
_SPARE_FLOW = 1.15
"""A bound is worked out for so many times the flows, so that it also serves the next cycles."""


class OutageFactors:
    """Rows and columns of the LODF on demand, and a screen for the outages that matter."""

    def __init__(self, grid: PowerGrid) -> None:
        self._grid = grid
        self._detour: Floats = np.full(len(grid.lines), np.nan)
        """[line]: 1 − Tₖₖ once it is known, and infinite where there is no other way."""
        self._covered_mw = np.full(len(grid.lines), -1.0)
        self._most_moved_mw = np.zeros(len(grid.lines))
        """[line]: no outage moves more onto it while all flows are within `_covered_mw`."""

    @property
    def unsecured(self) -> Bools:
        """[line]: whether its flow has no other way, as when its outage splits the grid."""
        self._cover(np.zeros(len(self._detour)))
        return np.isinf(self._detour)

    def rows(self, lines: Ints) -> Floats:
        """d [line, lost line]"""
        self._cover(np.zeros(len(self._detour)))
        ptdf = self._grid.ptdf_rows(lines)
        lodf: Floats = (ptdf[:, self._grid.tails] - ptdf[:, self._grid.heads]) / self._detour
        lodf[np.arange(len(lines)), lines] = 0.0
        return lodf

    def worst(self, flows: Floats, least_mw: Floats) -> Iterator[tuple[int, int]]:
        """(line, lost line) for each outage that is the worst for a line in some step and
        direction of `flows` [line, step], and then takes it above `least_mw` [line]."""
        lowest, highest = flows.min(axis=1), flows.max(axis=1)
        most = np.maximum(highest, -lowest)
        self._cover(most)
        middle, half_range = (highest + lowest) / 2, (highest - lowest) / 2
        for lines in self._grid.blocks(np.flatnonzero(most + self._most_moved_mw > least_mw)):
            for line, lodf in zip(lines.tolist(), self.rows(lines), strict=True):
                moving = np.flatnonzero(np.abs(lodf) > LEAST_LODF)
                moved, swing = (lodf * middle)[moving], np.abs(lodf * half_range)[moving]
                for sign in (-1.0, 1.0):
                    # An outage whose most is below another's least is never the worst.
                    room = least_mw[line] - (sign * flows[line]).max()
                    lost = moving[sign * moved + swing >= (sign * moved - swing).max(initial=room)]
                    if not len(lost):
                        continue
                    after = sign * (flows[line] + lodf[lost, None] * flows[lost])
                    worst = after.argmax(axis=0)[after.max(axis=0) > least_mw[line]]
                    yield from ((line, each) for each in np.unique(lost[worst]).tolist())

    def _cover(self, flow_mw: Floats) -> None:
        """Make `_most_moved_mw` hold for these flows, with a column for each that has grown."""
        grid = self._grid
        for lost in grid.blocks(np.flatnonzero(flow_mw > self._covered_mw)):
            own = lost, np.arange(len(lost))
            transfer = grid.transfer(grid.incidence[:, lost].toarray(order="F"))
            detour = 1 - transfer[own]
            detour[grid.bridges[lost] | (np.abs(detour) < _LEAST_DETOUR)] = np.inf
            transfer[own] = 0.0
            covered_mw = _SPARE_FLOW * flow_mw[lost]
            transfer *= covered_mw / detour
            moved_mw = np.abs(transfer, out=transfer).max(axis=1)
            np.maximum(self._most_moved_mw, moved_mw, out=self._most_moved_mw)
            self._detour[lost], self._covered_mw[lost] = detour, covered_mw


outage_factors = lru_cache(maxsize=2)(OutageFactors)
