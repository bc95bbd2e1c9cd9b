"""How valves, compressors, regulators and gates tie the pressures of gas nodes together."""

import math
from collections import defaultdict
from dataclasses import dataclass, field

from dispatcher.case.devices import CityGate
from dispatcher.case.gas import Compressor, GasNetwork, Regulator
from dispatcher.case.site import BRANCH_TABLES, Case
from dispatcher.errors import Problem


@dataclass
class Group:
    """Nodes joined by links without volume, which therefore share one pressure unknown."""

    ratios: dict[str, float]
    """Each node's pressure over that of the first."""
    fuel: dict[str, float]
    """Gas needed at the first node for each kilogram taken at this one."""
    holders: list[Regulator | CityGate] = field(default_factory=list)
    held_mpa: float | None = None
    """The first node's pressure, if a gate or regulator sets it."""


def gates(case: Case) -> tuple[CityGate, ...]:
    return tuple(device for device in case.devices if isinstance(device, CityGate))


def group_nodes(
    gas: GasNetwork, city_gates: tuple[CityGate, ...]
) -> tuple[list[Group], dict[str, str]]:
    """The groups, and what is wrong with each element that contradicts another, by id."""
    neighbours = defaultdict(list)
    for link in gas.links:
        if link.in_service and not isinstance(link, Regulator):
            ratio, fuel = 1.0, 1.0
            if isinstance(link, Compressor):
                ratio, fuel = link.ratio, 1 + link.fuel_share
            neighbours[link.from_].append((link.id, link.to, ratio, fuel))
            neighbours[link.to].append((link.id, link.from_, 1 / ratio, 1 / fuel))

    faults: dict[str, str] = {}
    group_of: dict[str, Group] = {}
    groups = []
    for node in gas.nodes:
        if node.id in group_of:
            continue
        group = group_of[node.id] = Group({node.id: 1.0}, {node.id: 1.0})
        groups.append(group)
        frontier = [node.id]
        while frontier:
            here = frontier.pop()
            for link_id, there, ratio, fuel in neighbours[here]:
                if there not in group_of:
                    group_of[there] = group
                    group.ratios[there] = group.ratios[here] * ratio
                    group.fuel[there] = group.fuel[here] * fuel
                    frontier.append(there)
                elif not math.isclose(group.ratios[there], group.ratios[here] * ratio):
                    faults[link_id] = "closes a loop around a compressor; shut the bypass"

    holds: list[tuple[Regulator | CityGate, str, float]] = [
        (gate, gate.gas_node, gate.pressure_mpa) for gate in city_gates
    ]
    holds += [(link, link.to, link.outlet_mpa) for link in gas.regulators if link.in_service]
    for holder, node_id, pressure_mpa in holds:
        group = group_of[node_id]
        if group.holders:
            faults[holder.id] = (
                f"holds a pressure that {group.holders[0].id!r} already holds; "
                "put a pipe between them, or merge them"
            )
        elif isinstance(holder, Regulator) and _feeds(group, group_of[holder.from_], group_of):
            faults[holder.id] = "is bypassed by links without a pipe; shut the bypass"
        else:
            group.holders.append(holder)
            group.held_mpa = pressure_mpa / group.ratios[node_id]
    return groups, faults


def _feeds(upstream: Group, group: Group, group_of: dict[str, Group]) -> bool:
    while group is not upstream:
        if not group.holders or not isinstance(group.holders[0], Regulator):
            return False
        group = group_of[group.holders[0].from_]
    return True


def conflicts(case: Case) -> list[Problem]:
    """Links and gates that ask one node for two pressures."""
    _, faults = group_nodes(case.gas, gates(case))
    tables: dict[tuple[str, ...], tuple[Regulator | CityGate, ...]] = {
        ("gas", table): getattr(case.gas, table) for table in BRANCH_TABLES["gas"]
    }
    return [
        Problem((*path, row, "id"), f"{element.id!r} {faults[element.id]}")
        for path, elements in (*tables.items(), (("devices",), case.devices))
        for row, element in enumerate(elements)
        if element.id in faults
    ]
