"""The heat network as arrays, in SI units."""

from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dispatcher.arrays import Bools, Floats, Ints, Sparse
from dispatcher.case import HeatNetwork
from dispatcher.networks import graph

W_PER_MW = 1e6
J_PER_MWH = 3.6e9
STAGNANT_KG_S = 1e-4
USUAL_ROOM_K = 10.0
"""How far from its one limit a temperature is kept, where it has no other."""
_TRACE_PER_S = 1e-7
ROOM_C = 20.0
TRIP_C, _TRIP_ABOVE_LIMIT_K = 200.0, 30.0
"""A source's own protection stops it here, or so far above the highest limit if that is more."""

# Water near 60 °C; the film matters only for how sharp a front stays, so this is close enough.
_VISCOSITY_PA_S = 4.7e-4
_CONDUCTIVITY_W_PER_M_K = 0.65
_LAMINAR_NUSSELT = 3.66


class HeatGrid:
    """All pipes, in service or not. A *zone* is an island of them. Flows are signed, [pipe]."""

    def __init__(self, network: HeatNetwork) -> None:
        pipes = network.pipes
        self.network = network
        self.pipes = graph.numbered(pipe.id for pipe in pipes)
        self.nodes = graph.numbered(end for pipe in pipes for end in (pipe.from_, pipe.to))
        self.tails = graph.numbers((pipe.from_ for pipe in pipes), self.nodes)
        self.heads = graph.numbers((pipe.to for pipe in pipes), self.nodes)
        self.in_service: Bools = np.array([pipe.in_service for pipe in pipes], dtype=bool)
        band = np.array([(pipe.min_c, pipe.max_c) for pipe in pipes], dtype=float).reshape(-1, 2).T
        self.band_c = np.where(np.isnan(band), [[-np.inf], [np.inf]], band)
        """[side, pipe]: the limits on each outlet."""
        self.specific_heat = network.specific_heat_j_per_kg_k
        self.length_m = np.array([1e3 * pipe.length_km for pipe in pipes])
        self.diameter_m = np.array([pipe.diameter_m for pipe in pipes])
        self.water_kg = network.density_kg_per_m3 * np.pi / 4 * self.diameter_m**2 * self.length_m
        self.loss_w_per_k = self.length_m * [pipe.loss_w_per_m_k for pipe in pipes]
        wall_m = np.array([1e-3 * pipe.wall_mm for pipe in pipes])
        wall_m3 = np.pi * wall_m * (self.diameter_m + wall_m) * self.length_m
        self.wall_j_per_k = wall_m3 * [pipe.wall_j_per_m3_k for pipe in pipes]
        self.capacity_j_per_k = self.specific_heat * self.water_kg + self.wall_j_per_k

        # A shut pipe counts with the zone at its `from` end.
        parts = graph.components(
            self.tails[self.in_service], self.heads[self.in_service], len(self.nodes)
        )
        self.zone = np.unique(parts[self.tails], return_inverse=True)[1]
        self.zone_names = tuple(pipes[pipe].id for pipe in graph.firsts(self.zone))
        # A closed loop without any loss has no steady temperature, so it is given a trace.
        is_lossless = np.bincount(self.zone, self.loss_w_per_k)[self.zone] == 0
        self.loss_w_per_k += _TRACE_PER_S * self.capacity_j_per_k * is_lossless

    def possible_c(self, ambient_c: float | Floats) -> tuple[Floats, float]:
        """The coldest that a load can make its water, and the hottest that a source can.

        A load cools neither below the ground around the pipes nor to ice.
        """
        limits = self.band_c[np.isfinite(self.band_c)]
        coldest = np.minimum(np.clip(ambient_c, 0.0, ROOM_C), limits.min(initial=np.inf))
        return coldest, max(TRIP_C, limits.max(initial=0.0) + _TRIP_ABOVE_LIMIT_K)

    def part(self, pipes: Ints) -> "HeatGrid":
        """The grid of only these pipes."""
        chosen = tuple(self.network.pipes[pipe] for pipe in pipes)
        return HeatGrid(self.network.model_copy(update={"pipes": chosen}))

    def film_w_per_k(self, flows: Floats) -> Floats:
        """Conductance between each pipe's water and its wall, by Dittus and Boelter."""
        reynolds = 4 * np.abs(flows) / (np.pi * self.diameter_m * _VISCOSITY_PA_S)
        prandtl = _VISCOSITY_PA_S * self.specific_heat / _CONDUCTIVITY_W_PER_M_K
        nusselt = np.maximum(0.023 * reynolds**0.8 * prandtl**0.4, _LAMINAR_NUSSELT)
        return np.asarray(np.pi * nusselt * _CONDUCTIVITY_W_PER_M_K * self.length_m)

    def kelvin_per_mw(self, flows: Floats) -> Floats:
        """How much a source warms each pipe's outlet; 0 where no water passes to be warmed."""
        moving = np.where(np.abs(flows) > STAGNANT_KG_S, np.abs(flows), np.inf)
        return np.asarray(W_PER_MW / (self.specific_heat * moving))

    def mixing(self, flows: Floats) -> tuple[Sparse, Sparse]:
        """Eq. 28 for temperatures: [node, pipe] from outlets, and [pipe, node] to inlets."""
        pipes, nodes = np.arange(len(flows)), len(self.nodes)
        inlets = np.where(flows >= 0, self.tails, self.heads)
        outlets = np.where(flows >= 0, self.heads, self.tails)
        arriving = np.bincount(outlets, np.abs(flows), nodes)
        shares = np.abs(flows) / np.maximum(arriving[outlets], 1e-300)
        return (
            graph.matrix(shares, outlets, pipes, (nodes, len(pipes))),
            graph.matrix(1.0, pipes, inlets, (len(pipes), nodes)),
        )

    def balanced(self, flows: Floats, trusted: Bools) -> Floats:
        """The flows [pipe, step] nearest to these that conserve water at every node.

        Pipes change in proportion to their flow, and those that are `trusted` hardly at all, so
        one meter at a plant scales its whole network. A pipe out of service carries nothing.
        """
        flows = flows * self.in_service[:, None]
        incidence = graph.incidence(self.tails, self.heads, len(self.nodes))
        surplus = incidence @ flows
        if np.abs(surplus).max(initial=0) < 1e-7:
            return flows
        size = np.abs(flows).mean(axis=1)
        give = (size + 1e-3 * size.max()) * np.where(trusted, 1e-4, 1.0) * self.in_service
        parts = graph.components(self.tails[give > 0], self.heads[give > 0], len(self.nodes))
        grounded = np.isin(np.arange(len(self.nodes)), graph.firsts(parts))
        weighted = sparse.diags_array(give) @ incidence.T
        laplacian = incidence @ weighted + sparse.diags_array(give.max() * grounded)
        flows = flows - weighted @ splu(laplacian.tocsc()).solve(surplus)
        return np.where(np.abs(flows) > STAGNANT_KG_S, flows, 0.0)


heat_grid = lru_cache(maxsize=4)(HeatGrid)
