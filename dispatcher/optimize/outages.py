"""Which pairs of a line and an outage the N-1 limits of a model hold."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from dispatcher.arrays import Floats, Ints
from dispatcher.case import Case
from dispatcher.networks.outages import LEAST_LODF, outage_factors
from dispatcher.networks.power import PowerGrid, power_grid
from dispatcher.optimize.variables import Variables

_ALL_UP_TO_LINES = 200
"""So small a grid is solved sooner once with all its pairs than several times with a few."""
_WATCHED_FROM = 0.9
"""Of the emergency rating: a pair that is so heavily loaded may be overloaded next."""
_OVERLOADED_FROM = 1 + 1e-5


@dataclass(frozen=True, eq=False)
class OutagePairs:
    """Arrays are [pair]. `share` of the flow of line `lost` moves to `line`."""

    line: Ints
    lost: Ints
    share: Floats
    names: tuple[str, ...]


class OutageWatch:
    """The pairs that are watched, which grow as dispatches are screened.

    A large grid has too many pairs for a model. So solve, `screen` the dispatch against every
    outage, and solve again for as long as that finds an overload that the model could not see.
    """

    def __init__(self, case: Case) -> None:
        self._grid = grid = power_grid(case.power) if case.power.n_minus_1 else None
        self._is_complete = grid is None or len(grid.lines) <= _ALL_UP_TO_LINES
        self._watched: set[tuple[int, int]] = set()

    @property
    def lines(self) -> Ints:
        """The lines of the pairs that screening has found."""
        return np.unique(np.array([*self._watched], dtype=np.intp))

    def watch_all(self) -> None:
        self._is_complete = True

    def pairs(self) -> OutagePairs:
        assert self._grid is not None
        return _pairs(self._grid, None if self._is_complete else tuple(sorted(self._watched)))

    def misses(self, variables: Variables, x: Floats) -> bool:
        """Whether these decisions overload a line most after an outage that is not watched."""
        return bool(self._unwatched(variables, x, _OVERLOADED_FROM))

    def screen(self, variables: Variables, x: Floats) -> bool:
        """If the watch `misses` an overload, add it with all that are nearly one, and say so."""
        if is_missed := self.misses(variables, x):
            self.anticipate(variables, x)
        return is_missed

    def anticipate(self, variables: Variables, x: Floats) -> None:
        """Watch the worst outages of the lines that these decisions load heavily."""
        self._watched |= self._unwatched(variables, x, _WATCHED_FROM)

    def _unwatched(self, variables: Variables, x: Floats, loading: float) -> set[tuple[int, int]]:
        if self._is_complete or (grid := self._grid) is None:
            return set()
        flows = grid.flows(variables.injection("power", x))
        return {*outage_factors(grid).worst(flows, loading * grid.emergency_mw)} - self._watched


@lru_cache(maxsize=2)
def _pairs(grid: PowerGrid, watched: tuple[tuple[int, int], ...] | None) -> OutagePairs:
    """Without `watched`, each rated line with each outage that moves it."""
    factors = outage_factors(grid)
    if watched is None:
        lodf = factors.rows(np.arange(len(grid.lines)))
        line, lost = np.nonzero(
            (np.abs(lodf) > LEAST_LODF) & np.isfinite(grid.emergency_mw)[:, None]
        )
        share = lodf[line, lost]
    else:
        line, lost = np.array(watched, dtype=np.intp).reshape(-1, 2).T
        share = np.zeros(len(line))
        for lines in grid.blocks(np.unique(line)):
            own = np.isin(line, lines)
            share[own] = factors.rows(lines)[np.searchsorted(lines, line[own]), lost[own]]
    ids = [each.id for each in grid.lines]
    names = tuple(f"{ids[a]}.power_after_{ids[b]}" for a, b in zip(line, lost, strict=True))
    return OutagePairs(line, lost, share, names)
