"""The power network in the DC approximation."""

from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dispatcher.arrays import Bools, Floats
from dispatcher.case import PowerNetwork
from dispatcher.errors import InvalidCaseError, Problem
from dispatcher.networks import graph


class PowerGrid:
    """Buses and the lines in service. Each island's first bus takes up its imbalance."""

    def __init__(self, network: PowerNetwork) -> None:
        self.buses = graph.numbered(bus.id for bus in network.buses)
        self.lines = tuple(line for line in network.lines if line.in_service)
        self._tails = graph.numbers((line.from_ for line in self.lines), self.buses)
        self._heads = graph.numbers((line.to for line in self.lines), self.buses)
        self.island = graph.components(self._tails, self._heads, len(self.buses))
        references = graph.firsts(self.island)
        self.island_names = tuple(network.buses[bus].id for bus in references)

        susceptance = np.array([1 / (line.reactance_pu * line.tap_ratio) for line in self.lines])
        incidence = graph.incidence(self._tails, self._heads, len(self.buses))
        others = np.setdiff1d(np.arange(len(self.buses)), references)
        self.ptdf: Floats = np.zeros((len(self.lines), len(self.buses)))
        """[line, bus]: flow for each MW injected (eq. 43)."""
        if len(others):
            weighted = incidence[others] @ sparse.diags_array(susceptance)
            try:
                factors = splu((weighted @ incidence[others].T).tocsc())
            except RuntimeError:
                problem = Problem(("power", "lines"), "reactances cancel; check the negative ones")
                raise InvalidCaseError([problem]) from None
            self.ptdf[:, others] = factors.solve(weighted.toarray()).T
            self.ptdf[np.abs(self.ptdf) < 1e-12] = 0.0
        shift_rad = np.radians([line.shift_deg for line in self.lines])
        pushed_mw = network.base_mva * susceptance * shift_rad
        self._shifted_mw = self.ptdf @ (incidence @ pushed_mw) - pushed_mw

    def flows(self, injection_mw: Floats) -> Floats:
        """Line flows [line, step] for injections [bus, step]."""
        return np.asarray(self.ptdf @ injection_mw + self._shifted_mw[:, None])

    @cached_property
    def _transfer(self) -> Floats:
        return self.ptdf[:, self._tails] - self.ptdf[:, self._heads]

    @cached_property
    def bridges(self) -> Bools:
        """[line]: whether its outage would split the grid."""
        return np.abs(1 - np.diag(self._transfer)) < 1e-7

    @cached_property
    def lodf(self) -> Floats:
        """[line, lost line]: the share of the lost line's flow that moves to each other line."""
        lodf = self._transfer / np.where(self.bridges, np.inf, 1 - np.diag(self._transfer))
        np.fill_diagonal(lodf, 0.0)
        return lodf


power_grid = lru_cache(maxsize=4)(PowerGrid)
