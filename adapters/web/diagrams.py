"""A diagram of each network: its nodes and branches, and the points on them that have limits."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from adapters.web.layout import positions
from adapters.web.reasons import subject_name
from adapters.web.timeline import Clock, planned
from adapters.web.view import SiteView
from dispatcher.arrays import Floats
from dispatcher.case import Case
from dispatcher.case.fields import Branch
from dispatcher.case.tags import Tag, catalogue

_OPEN_BAND_K = 20.0
"""What counts as the band of a temperature that has only one limit."""


@dataclass(frozen=True)
class Point:
    """A quantity with a limit, on one node or one branch."""

    tag: str
    name: str
    unit: str
    lowest: float | None
    highest: float | None
    band: float
    """The room to a limit is judged as a share of this."""
    node: int | None
    branch: int | None
    estimate: float | None
    """What the last cycle made of it, for where there is no reading."""
    plan: Floats | None
    """[step]"""


@dataclass(frozen=True)
class _Network:
    title: str
    nodes: Sequence[str]
    branches: Sequence[Branch]
    at_nodes: Sequence[tuple[str, str]]
    """(tag, node)"""
    branch_quantity: str
    units: Sequence[tuple[str, str]]
    """(device, node)"""


def diagrams(view: SiteView) -> dict[str, object]:
    """The networks that have a branch, and the times of the plan's steps."""
    case = view.case.switched(view.snapshot.in_service if view.snapshot else view.in_service)
    plan, times = view.current_plan, []
    if plan:
        clock = Clock(plan.start, plan.step_s, case.timezone)
        times = [clock.label(step, weekday=True) for step in range(plan.steps)]
    drawn = [_diagram(view, network) for network in _networks(case) if network.branches]
    return {"networks": drawn, "times": times}


def _networks(case: Case) -> Iterator[_Network]:
    def attached(field: str) -> list[tuple[str, str]]:
        return [(each.id, at) for each in case.devices if (at := getattr(each, field, None))]

    power, gas, heat = case.power, case.gas, case.heat
    yield _Network("Power", case.places("power"), power.lines, (), "power", attached("bus"))

    nodes = case.places("gas")
    pressures = [(f"{node}.pressure", node) for node in nodes]
    yield _Network("Gas", nodes, (*gas.pipes, *gas.links), pressures, "", attached("gas_node"))

    ends = tuple(dict.fromkeys(end for pipe in heat.pipes for end in (pipe.from_, pipe.to)))
    outlets = {pipe.id: pipe.to for pipe in heat.pipes}
    heaters = [(device, outlets[pipe]) for device, pipe in attached("pipe")]
    yield _Network("Heat pipes", ends, heat.pipes, (), "temperature", heaters)

    points = [(f"{each.id}.temperature", each.node) for each in heat.substations]
    points += [(f"{plant.id}.flow", plant.node) for plant in heat.plants]
    points += [(f"{plant.id}.temperature", plant.node) for plant in heat.plants]
    plants = [(plant.id, plant.node) for plant in heat.plants]
    yield _Network("Heat mains", heat.main_nodes, heat.mains, points, "", plants)


def _diagram(view: SiteView, network: _Network) -> dict[str, object]:
    number = {node: place for place, node in enumerate(network.nodes)}
    edges = tuple((number[each.from_], number[each.to]) for each in network.branches)
    places = positions(network.nodes, edges, view.case.coordinates)
    places = (places - places.min(axis=0)) / (np.ptp(places, axis=0).max() or 1.0)
    units = defaultdict(list)
    for device, node in network.units:
        units[number[node]].append(device)
    return {
        "title": network.title,
        "nodes": network.nodes,
        "x": places[:, 0],
        "y": places[:, 1],
        "units": units,
        "branches": [
            {"name": branch.id, "ends": ends, "in_service": branch.in_service}
            for branch, ends in zip(network.branches, edges, strict=True)
        ],
        "points": list(_points(view, network, number)),
    }


def _points(view: SiteView, network: _Network, number: dict[str, int]) -> Iterator[Point]:
    tags, plan = catalogue(view.case), view.current_plan
    ahead, past = planned(plan) if plan else {}, view.estimate.past if view.estimate else {}
    located: list[tuple[str, int | None, int | None]] = [
        (name, number[node], None) for name, node in network.at_nodes
    ]
    located += [
        (f"{branch.id}.{network.branch_quantity}", None, place)
        for place, branch in enumerate(network.branches)
        if branch.in_service
    ]
    for name, node, branch in located:
        tag = tags.get(name)
        if tag is None or (math.isinf(tag.lowest) and math.isinf(tag.highest)):
            continue
        estimate = _finite(past[name][-1]) if name in past else None
        label = f"Flow on {tag.element}" if tag.quantity == "power" else subject_name(name)
        limits = _finite(tag.lowest), _finite(tag.highest), _band(tag)
        yield Point(name, label, tag.unit, *limits, node, branch, estimate, ahead.get(name))


def _band(tag: Tag) -> float:
    """A line's rating, the width between two limits, or else the size of the one limit."""
    if tag.quantity == "power":
        return tag.highest
    if math.isfinite(width := tag.highest - tag.lowest):
        return max(width, 1e-9)
    return _OPEN_BAND_K if tag.unit == "°C" else min(abs(tag.lowest), abs(tag.highest))


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
