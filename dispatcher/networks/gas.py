"""The gas network as arrays, in SI units."""

from functools import lru_cache

import numpy as np
from scipy import sparse

from dispatcher.arrays import Bools, Floats, Ints, Sparse
from dispatcher.case import Case, CityGate, Compressor, GasNetwork, GasNode, Regulator
from dispatcher.case.gas_links import Group, gates, group_nodes
from dispatcher.errors import InvalidCaseError, Problem
from dispatcher.networks import graph
from dispatcher.networks.friction import darcy_friction

GRAVITY = 9.80665
PA_PER_MPA = 1e6
ATMOSPHERE_MPA = 0.101325

_HEADER_VOLUME_M3 = 100.0
_LEAST_GAUGE_MPA = 0.002
"""A household's 20 mbar. No network runs at less."""
_AIR_SCALE_HEIGHT_M = 8400.0
_RELIEF, _HIGHEST_RELIEF_MPA = 1.5, 25.0
"""Safety valves open at so many times a zone's highest limit, or without one, at so many MPa."""
_TYPICAL_M_S = 3.0
"""A usual velocity in a gas main, for where the flows are not known."""
_EVERY_PIPE = slice(None)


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
        height_m = np.array([node.height_m for node in network.nodes])
        self.slope = (height_m[self.heads] - height_m[self.tails]) / self.length_m
        self.sonic_speed = network.sonic_speed

        groups, faults = group_nodes(network, city_gates)
        if faults:
            raise InvalidCaseError([Problem(("gas", name), text) for name, text in faults.items()])
        self._eliminate_links(groups)
        self._find_zones()
        self._meter_stations(city_gates)
        self.band_mpa = self._band()
        """[side, node]: the limits on each pressure."""
        self.nominal_pa = self._nominal_pressures()
        self.gauge_pa = np.maximum(
            self.nominal_pa - PA_PER_MPA * ATMOSPHERE_MPA, PA_PER_MPA * _LEAST_GAUGE_MPA
        )
        """[node]: the nominal pressure above the air's, which is what any error is judged by."""
        air_mpa = ATMOSPHERE_MPA * np.exp(-np.maximum(height_m, 0.0) / _AIR_SCALE_HEIGHT_M)
        highest_mpa = np.zeros(len(self.zone_names))
        np.maximum.at(
            highest_mpa, self.zone, np.maximum(self.band_mpa[1], self.held_pa / PA_PER_MPA)
        )
        relief_mpa = np.where(np.isinf(highest_mpa), _HIGHEST_RELIEF_MPA, _RELIEF * highest_mpa)
        empty_mpa = np.minimum(air_mpa, self.band_mpa[0])
        self.possible_pa = PA_PER_MPA * np.array([empty_mpa, relief_mpa[self.zone]])
        """[side, node]: the pressures at which no more gas comes out, and no more goes in."""
        self._prepare_friction()
        self.typical_flow_kg_s = self.flow_at(_TYPICAL_M_S, self.nominal_pa)
        """[pipe]"""
        self.friction = self.friction_at(self.typical_flow_kg_s)
        """[pipe]: the Darcy factor at the typical flow."""

    def flow_at(self, velocity_m_s: float | Floats, pressure_pa: Floats) -> Floats:
        """[pipe] in kg/s: m = ρ·v·A, at the mean of the pressures [node] at each pipe's ends."""
        mean_pa = (pressure_pa[self.tails] + pressure_pa[self.heads]) / 2
        return np.asarray(mean_pa / self.sonic_speed**2 * velocity_m_s * self.area_m2)

    def friction_at(self, flow_kg_s: Floats, pipes: Ints | slice = _EVERY_PIPE) -> Floats:
        """The Darcy factor, fittings included, at flows [pipe] or [pipe, step] of either sign.

        `pipes` gives the pipe of each row, where the rows are not simply all pipes.
        """
        reynolds = np.abs(flow_kg_s.T) * self._reynolds_per_kg_s[pipes]
        wall = darcy_friction(reynolds, self._relative_roughness[pipes])
        return np.asarray(self._constant_friction[pipes] + self._wall_scale[pipes] * wall).T

    def resistance_at(self, flow_kg_s: Floats, pipes: Ints | slice = _EVERY_PIPE) -> Floats:
        """K = f·L·c²/(D·A²) of a level pipe's p₁² − p₂² = K·m·|m|, for Pa and kg/s.

        The arguments and the axes are those of `friction_at`.
        """
        return np.asarray(self.friction_at(flow_kg_s, pipes).T * self._k_per_friction[pipes]).T

    def _prepare_friction(self) -> None:
        """Split each factor into a constant part and a multiple of the wall's law."""
        scale = np.array([pipe.friction_scale for pipe in self.pipes])
        given = np.array([pipe.friction or 0.0 for pipe in self.pipes])
        fittings = np.array([pipe.loss_coefficient for pipe in self.pipes])
        roughness_m = np.array([1e-3 * (pipe.roughness_mm or 0.0) for pipe in self.pipes])
        length, diameter, area = self.length_m, self.diameter_m, self.area_m2
        self._constant_friction = scale * (given + fittings * diameter / length)
        self._wall_scale = scale * (given == 0)
        self._relative_roughness = roughness_m / diameter
        self._reynolds_per_kg_s = diameter / (area * self.network.viscosity_pa_s)
        self._k_per_friction = length * self.sonic_speed**2 / (diameter * area**2)
        self.has_constant_friction = not self._wall_scale.any()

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

    def _band(self) -> Floats:
        nodes = self.network.nodes
        band = np.array([(n.min_mpa or ATMOSPHERE_MPA, n.max_mpa or np.inf) for n in nodes])
        band = band.reshape(-1, 2).T
        # A regulator also needs its inlet above its outlet.
        for station in self.stations:
            if isinstance(station, Regulator):
                inlet = self.nodes[station.from_]
                band[0, inlet] = max(band[0, inlet], station.min_mpa or station.outlet_mpa)
        return band

    def _nominal_pressures(self) -> Floats:
        """[node]: what its zone is held at, or else the middle of the zone's bands."""

        def middle(node: GasNode) -> float:
            if node.min_mpa and node.max_mpa:
                return (node.min_mpa + node.max_mpa) / 2
            gauge = (node.min_mpa or node.max_mpa or np.nan) - ATMOSPHERE_MPA
            gauge = float(np.maximum(gauge, _LEAST_GAUGE_MPA))
            return ATMOSPHERE_MPA + (1.2 * gauge if node.min_mpa else gauge / 1.2)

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
