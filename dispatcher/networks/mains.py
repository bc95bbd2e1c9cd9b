"""Mains, substations and plants as arrays, in SI units."""

from functools import lru_cache

import numpy as np

from dispatcher.arrays import Floats, Ints
from dispatcher.case import Case, HeatNetwork
from dispatcher.networks import graph
from dispatcher.networks.heat import W_PER_MW, heat_grid


class MainsGrid:
    """The mains in service. A *zone* is an island of them, named after its first plant."""

    def __init__(self, network: HeatNetwork) -> None:
        self.network = network
        self.plants, self.substations = network.plants, network.substations
        self.mains = mains = tuple(main for main in network.mains if main.in_service)
        self.nodes = graph.numbered(network.main_nodes)
        self.tails = graph.numbers((main.from_ for main in mains), self.nodes)
        self.heads = graph.numbers((main.to for main in mains), self.nodes)
        self.plant_nodes = graph.numbers((plant.node for plant in self.plants), self.nodes)
        self.substation_nodes = graph.numbers((s.node for s in self.substations), self.nodes)

        self.specific_heat = network.specific_heat_j_per_kg_k
        self.length_m = np.array([1e3 * main.length_km for main in mains])
        self.diameter_m = np.array([main.diameter_m for main in mains])
        self.area_m2 = np.pi / 4 * self.diameter_m**2
        self.water_kg: Floats = network.density_kg_per_m3 * self.area_m2 * self.length_m
        """[main], in each of its two pipes."""
        self.loss_w_per_k: Floats = self.length_m * [main.loss_w_per_m_k for main in mains]
        """[main], of each of its two pipes."""

        self.zone = graph.components(self.tails, self.heads, len(self.nodes))
        """[node]"""
        self.plant_zone: Ints = self.zone[self.plant_nodes]
        self.substation_zone: Ints = self.zone[self.substation_nodes]
        names = [network.main_nodes[node] for node in graph.firsts(self.zone)]
        for plant, zone in reversed(list(zip(self.plants, self.plant_zone, strict=True))):
            names[zone] = plant.id
        self.zone_names = tuple(names)

    def usual_kg_s(self, load_mw: Floats, spread_k: Floats) -> Floats:
        """[zone]: the flow that serves these loads at these spreads, both [substation]."""
        drawn = W_PER_MW * load_mw / (self.specific_heat * np.maximum(spread_k, 1.0))
        drawn = np.maximum(drawn, [each.bypass_kg_s for each in self.substations])
        return np.asarray(np.bincount(self.substation_zone, drawn, len(self.zone_names)), float)

    def pressure_holders(self, can_heat: np.ndarray | None = None) -> Ints:
        """The plant that takes the balance of flow, for each zone that has any.

        That is the one so marked, or else the largest. One that cannot heat [plant] hands over to
        the next.
        """
        able = np.ones(len(self.plants), dtype=bool) if can_heat is None else can_heat
        holders: dict[int, int] = {}
        for number in sorted(
            range(len(self.plants)),
            key=lambda n: (
                not able[n],
                not self.plants[n].holds_pressure,
                -self.plants[n].most_kg_s,
            ),
        ):
            holders.setdefault(int(self.plant_zone[number]), number)
        return np.array(sorted(holders.values()), dtype=np.intp)


mains_grid = lru_cache(maxsize=4)(MainsGrid)


def heat_zones(case: Case) -> Ints:
    """[heat place]: the zones of the pipes, and after them those of the mains."""
    piped = heat_grid(case.heat).zone if case.heat.pipes else np.zeros(0, np.intp)
    if not case.heat.plants:
        return piped
    grid = mains_grid(case.heat)
    own = np.concatenate([grid.plant_zone, grid.substation_zone])
    return np.concatenate([piped, piped.max(initial=-1) + 1 + own])
