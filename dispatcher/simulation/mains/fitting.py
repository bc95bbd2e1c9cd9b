"""Which tags of the mains have an instrument."""

import numpy as np
from scipy.sparse.csgraph import dijkstra

from dispatcher.case import Case
from dispatcher.networks import graph
from dispatcher.networks.mains import MainsGrid, mains_grid
from dispatcher.simulation.imperfections import Imperfections

_QUANTITIES = ("temperature", "return_temperature", "flow", "heat")


def mains_fitted(case: Case, imperfections: Imperfections) -> dict[str, bool]:
    """By tag. Plants have all four, as do substations with a live meter."""
    if not case.heat.plants:
        return {}
    names = [substation.id for substation in case.heat.substations]
    drawn = imperfections.random("substations").permutation(names).tolist()
    metered = set(drawn[: round(imperfections.substation_meters * len(names))])
    has_meter = {name: name in metered for name in names} | {p.id: True for p in case.heat.plants}
    fitted = {f"{name}.{q}": has for name, has in has_meter.items() for q in _QUANTITIES}
    far = _critical_points(mains_grid(case.heat), imperfections.critical_points)
    return fitted | {f"{name}.temperature": True for name in far}


def _critical_points(grid: MainsGrid, count: int) -> list[str]:
    """Substations, each the furthest along the mains from the plants and from those before it."""
    nodes = len(grid.nodes)
    lengths = graph.matrix(grid.length_m, grid.tails, grid.heads, (nodes, nodes))
    watched, chosen = grid.plant_nodes.tolist(), []
    for _ in range(min(count, len(grid.substations))):
        distance_m = dijkstra(lengths, directed=False, indices=watched, min_only=True)
        furthest = int(np.argmax(distance_m[grid.substation_nodes]))
        watched.append(int(grid.substation_nodes[furthest]))
        chosen.append(grid.substations[furthest].id)
    return chosen
