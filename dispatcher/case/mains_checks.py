"""Checks of how mains, substations and plants fit together."""

from collections.abc import Iterator

from dispatcher.case.mains import HeatPlant
from dispatcher.case.site import Case
from dispatcher.errors import Problem


def mains_problems(case: Case) -> Iterator[Problem]:
    heat, island = case.heat, _islands(case)
    plants_of: dict[str, list[HeatPlant]] = {}
    for row, plant in enumerate(heat.plants):
        others = plants_of.setdefault(island[plant.node], [])
        if plant.holds_pressure and (rival := next((p for p in others if p.holds_pressure), None)):
            message = f"{rival.id!r} already holds this network's pressure; mark only one"
            yield Problem(("heat", "plants", row, "holds_pressure"), message)
        others.append(plant)
        own = [device.id for device in case.devices_at(plant.id)]
        if not own:
            message = f"nothing heats it; give a device `plant: {plant.id}`"
            yield Problem(("heat", "plants", row, "id"), message)
        for name in (name for name in plant.trimmed_by or () if name not in own):
            message = f"{name!r} is not at this plant; choose among {', '.join(own)}"
            yield Problem(("heat", "plants", row, "trimmed_by"), message)

    for row, substation in enumerate(heat.substations):
        plants = plants_of.get(island[substation.node], [])
        hottest = max((plant.max_c for plant in plants), default=None)
        given = substation.return_c
        returns = case.profiles[given].values if given in case.profiles else [given]
        warmest = max((value for value in returns if not isinstance(value, str)), default=0.0)
        if hottest is None:
            message = "no main joins it to a plant; mend the nodes' spelling, or add the plant"
            yield Problem(("heat", "substations", row, "node"), message)
            continue
        for field, value in (("min_c", substation.min_c), ("return_c", warmest)):
            if value is not None and value >= hottest:
                message = f"{value:g} is not below the plants' max_c, {hottest:g}; mend either"
                yield Problem(("heat", "substations", row, field), message)
    if heat.mains and not heat.plants and not heat.substations:
        yield Problem(("heat", "plants"), "the mains have no plant; add one, and substations")
    for node, _ in heat.heights_m:
        if node not in island:
            yield Problem(("heat", "heights_m"), f"no main ends at {node!r}; mend its spelling")


def _islands(case: Case) -> dict[str, str]:
    """By node: one node of its island, counting mains that are out of service too."""
    leader = {node: node for node in case.heat.main_nodes}

    def find(node: str) -> str:
        while leader[node] != node:
            leader[node] = leader[leader[node]]
            node = leader[node]
        return node

    for main in case.heat.mains:
        leader[find(main.from_)] = find(main.to)
    return {node: find(node) for node in leader}
