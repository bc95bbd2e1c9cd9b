"""The power network in the DC approximation.

With the incidence matrix A and the susceptances B, the flows for injections p are B·Aᵀ·θ, where
A·B·Aᵀ·θ = p (eq. 43). That matrix is sparse and is factorised once. The PTDF, B·Aᵀ·(A·B·Aᵀ)⁻¹, is
dense, so only a small grid forms it.
"""

from collections.abc import Iterator
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dispatcher.arrays import Bools, Floats, Ints
from dispatcher.case import PowerNetwork
from dispatcher.errors import InvalidCaseError, Problem
from dispatcher.networks import graph

_DENSE_ENTRIES = 200_000
"""Up to so many lines × buses, a product with the PTDF is quicker than a solve."""
_BLOCK_ENTRIES = 400_000
"""Of a dense block of rows or columns, so that it stays in the processor's cache."""
_ROUNDING = 1e-12
"""A smaller distribution factor is zero."""


class PowerGrid:
    """Buses and the lines in service. Each island's first bus takes up its imbalance."""

    def __init__(self, network: PowerNetwork) -> None:
        self.buses = graph.numbered(bus.id for bus in network.buses)
        self.lines = tuple(line for line in network.lines if line.in_service)
        self.tails = graph.numbers((line.from_ for line in self.lines), self.buses)
        self.heads = graph.numbers((line.to for line in self.lines), self.buses)
        self.island = graph.components(self.tails, self.heads, len(self.buses))
        references = graph.firsts(self.island)
        self.island_names = tuple(network.buses[bus].id for bus in references)
        self.tags = tuple(f"{line.id}.power" for line in self.lines)
        self.rating_mw = np.array([line.max_mw or np.inf for line in self.lines])
        self.emergency_mw = np.array([e.emergency_mw or e.max_mw or np.inf for e in self.lines])
        self.is_small = len(self.lines) * len(self.buses) <= _DENSE_ENTRIES

        susceptance = np.array([1 / (line.reactance_pu * line.tap_ratio) for line in self.lines])
        self.incidence = graph.incidence(self.tails, self.heads, len(self.buses))
        # A reference bus has the equation θ = 0, and its angle enters no flow.
        is_reference = np.zeros(len(self.buses))
        is_reference[references] = 1.0
        others = sparse.diags_array(1 - is_reference) @ self.incidence
        self._flow_per_angle = sparse.csr_array(others.multiply(susceptance).T)
        try:
            self._factors = splu(
                (others @ self._flow_per_angle + sparse.diags_array(is_reference)).tocsc(),
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0.01,
                options={"SymmetricMode": True},
            )
        except RuntimeError:
            problem = Problem(("power", "lines"), "reactances cancel; check the negative ones")
            raise InvalidCaseError([problem]) from None
        shift_rad = np.radians([line.shift_deg for line in self.lines])
        pushed_mw = (network.base_mva * susceptance * shift_rad)[:, None]
        self._shifted_mw = self.transfer(self.incidence @ pushed_mw) - pushed_mw

    def flows(self, injection_mw: Floats) -> Floats:
        """Line flows [line, step] for injections [bus, step], with the phase shifters' part."""
        return self.transfer(injection_mw) + self._shifted_mw

    def transfer(self, injection_mw: Floats) -> Floats:
        """PTDF · injections: [line, k] from [bus, k]."""
        if self.is_small:
            return self.ptdf @ injection_mw
        return np.asarray(self._flow_per_angle @ self._factors.solve(injection_mw))

    def sensitivity(self, weights: Floats) -> Floats:
        """PTDFᵀ · weights: [bus, k] from [line, k], from the same symmetric factors."""
        return np.asarray(self._factors.solve(self._flow_per_angle.T @ weights))

    def ptdf_rows(self, lines: Ints) -> Floats:
        """[line, bus]: these lines' flow for each MW injected. Take many in `blocks`."""
        rows: Floats = self._factors.solve(self._flow_per_angle[lines].toarray().T).T
        rows[np.abs(rows) < _ROUNDING] = 0.0
        return rows

    def blocks(self, numbers: Ints) -> Iterator[Ints]:
        """These numbers in runs so short that a row or column for each takes little memory."""
        size = max(_BLOCK_ENTRIES // max(len(self.lines), len(self.buses)), 1)
        return (numbers[first : first + size] for first in range(0, len(numbers), size))

    @cached_property
    def ptdf(self) -> Floats:
        """[line, bus], for a grid that `is_small`."""
        return self.ptdf_rows(np.arange(len(self.lines)))

    @cached_property
    def bridges(self) -> Bools:
        """[line]: whether its outage would split the grid."""
        return graph.bridges(self.tails, self.heads, len(self.buses))


power_grid = lru_cache(maxsize=4)(PowerGrid)
