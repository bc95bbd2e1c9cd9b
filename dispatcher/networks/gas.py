"""The gas network as arrays, in SI units."""

from functools import lru_cache

import numpy as np
from scipy import sparse

from dispatcher.arrays import Bools, Floats, Sparse
from dispatcher.case import Case, CityGate, Compressor, GasNetwork, GasNode, Regulator
from dispatcher.case.gas_links import Group, gates, group_nodes
from dispatcher.errors import InvalidCaseError, Problem
from dispatcher.networks import graph

GRAVITY = 9.80665
PA_PER_MPA = 1e6

_HEADER_VOLUME_M3 = 100.0


class GasGrid:
    """Nodes, and the pipes and links in service.

    Links hold no gas, so they are eliminated: node pressures are `spread` @ unknowns + `held_pa`,
    and the balances that remain are `gather` @ (each node's balance). A *zone* is a part that
    shares one pressure level, and it *floats* unless a gate or regulator holds that level. An
    *island* is one or more zones joined by regulators.
    """

    def __init__(self, network: GasNetwork, city_gates: tuple[CityGate, ...]) -> None:
        self.network = network
        self.nodes = graph.numbered(node.id for node in network.nodes)
        self.pipes = tuple(pipe for pipe in network.pipes if pipe.in_service)
        self.tails = graph.numbers((pipe.from_ for pipe in self.pipes), self.nodes)
        self.heads = graph.numbers((pipe.to for pipe in self.pipes), self.nodes)
        self.length_m = np.array([1e3 * pipe.length_km for pipe in self.pipes])
        self.diameter_m = np.array([pipe.diameter_m for pipe in self.pipes])
        self.area_m2 = np.pi / 4 * self.diameter_m**2
        self.friction = np.array([pipe.darcy_friction for pipe in self.pipes])
        height_m = np.array([node.height_m for node in network.nodes])
        self.slope = (height_m[self.heads] - height_m[self.tails]) / self.length_m
        self.sonic_speed = network.sonic_speed

        groups, faults = group_nodes(network, city_gates)
        if faults:
            raise InvalidCaseError([Problem(("gas", name), text) for name, text in faults.items()])
        self._eliminate_links(groups)
        self._find_zones()
        self._meter_stations(city_gates)
        self.nominal_pa = self._nominal_pressures()

    def _eliminate_links(self, groups: list[Group]) -> None:
        group_of = {node: group for group in groups for node in group.ratios}
        free = {id(group): n for n, group in enumerate(g for g in groups if g.held_mpa is None)}
        spread = sparse.lil_array((len(self.nodes), len(free)))
        gather = sparse.lil_array((len(free), len(self.nodes)))
        self.held_pa: Floats = np.zeros(len(self.nodes))
        for name, node in self.nodes.items():
            group = group_of[name]
            if group.held_mpa is None:
                spread[node, free[id(group)]] = group.ratios[name]
            else:
                self.held_pa[node] = group.held_mpa * group.ratios[name] * PA_PER_MPA
            # What a held node needs comes through its regulator, from further upstream.
            weight = group.fuel[name]
            while group.holders and isinstance(regulator := group.holders[0], Regulator):
                weight /= group.fuel[regulator.to]
                group = group_of[regulator.from_]
                weight *= group.fuel[regulator.from_]
            if not group.holders:
                gather[free[id(group)], node] = weight
        self.spread: Sparse = spread.tocsr()
        self.gather: Sparse = gather.tocsr()

    def _find_zones(self) -> None:
        def parts(*, across_regulators: bool) -> np.ndarray:
            links = [
                link
                for link in self.network.links
                if link.in_service and (across_regulators or not isinstance(link, Regulator))
            ]
            tails = [*self.tails, *(self.nodes[link.from_] for link in links)]
            heads = [*self.heads, *(self.nodes[link.to] for link in links)]
            return graph.components(tails, heads, len(self.nodes))

        self.zone = parts(across_regulators=False)
        self.island = parts(across_regulators=True)
        self.zone_names = tuple(self.network.nodes[node].id for node in graph.firsts(self.zone))
        zones = len(self.zone_names)
        self.floats: Bools = np.bincount(self.zone, self.held_pa, zones) == 0
        """[zone]"""
        volume_m3 = np.bincount(self.zone[self.tails], self.area_m2 * self.length_m, zones)
        # A zone without pipes still needs some volume, or its pressure would have no equation.
        self.header_m3: Floats = np.zeros(len(self.nodes))
        self.header_m3[graph.firsts(self.zone)] = _HEADER_VOLUME_M3 * (volume_m3 == 0)
        volume_m3 = volume_m3 + np.bincount(self.zone, self.header_m3, zones)
        self.capacity_kg_per_pa: Floats = volume_m3 / self.sonic_speed**2
        """[zone]"""
        ends = abs(graph.incidence(self.tails, self.heads, len(self.nodes)))
        node_m3 = ends @ (self.area_m2 * self.length_m / 2) + self.header_m3
        self.node_kg_per_pa: Floats = node_m3 / self.sonic_speed**2
        """[node]: the same, with each pipe shared between its ends."""

    def _meter_stations(self, city_gates: tuple[CityGate, ...]) -> None:
        links = [link for link in self.network.links if link.in_service]
        delivery = np.zeros((len(self.nodes), len(links) + len(city_gates)))
        for column, link in enumerate(links):
            delivery[self.nodes[link.to], column] = 1.0
            fuel = link.fuel_share if isinstance(link, Compressor) else 0.0
            delivery[self.nodes[link.from_], column] = -1.0 - fuel
        for column, gate in enumerate(city_gates, len(links)):
            delivery[self.nodes[gate.gas_node], column] = 1.0
        carriers = [*links, *city_gates]
        self.stations = tuple(
            c for c in carriers if isinstance(c, Compressor | Regulator | CityGate)
        )
        flows = np.linalg.pinv(delivery)[[carrier in self.stations for carrier in carriers]]
        self.station_flows: Sparse = sparse.csr_array(np.where(np.abs(flows) > 1e-12, flows, 0.0))
        """[station, node]: kg/s through each station, from what each node needs from its links."""

    def _nominal_pressures(self) -> Floats:
        def middle(node: GasNode) -> float:
            if node.min_mpa and node.max_mpa:
                return (node.min_mpa + node.max_mpa) / 2
            return 1.2 * node.min_mpa if node.min_mpa else (node.max_mpa or np.nan) / 1.2

        pressure = PA_PER_MPA * np.array([middle(node) for node in self.network.nodes])
        for zone in range(len(self.zone_names)):
            inside = self.zone == zone
            known = pressure[inside & np.isfinite(pressure)]
            if not self.floats[zone]:
                pressure[inside] = self.held_pa[inside & (self.held_pa > 0)].mean()
            else:
                pressure[inside] = known.mean() if len(known) else PA_PER_MPA
        return pressure


_cached = lru_cache(maxsize=4)(GasGrid)


def gas_grid(case: Case) -> GasGrid:
    return _cached(case.gas, gates(case))
