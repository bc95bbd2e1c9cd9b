"""Checks of how the parts of a case fit together, all in one pass."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from difflib import get_close_matches

import numpy as np

from dispatcher.case.behaviour import SITE
from dispatcher.case.fields import Branch, Element, Part
from dispatcher.case.gas_links import conflicts
from dispatcher.case.mains_checks import mains_problems
from dispatcher.case.pressures import Station
from dispatcher.case.profile import DAY_S
from dispatcher.case.site import TABLES, Case
from dispatcher.case.tags import Tag, catalogue, setpoint_tags
from dispatcher.errors import InvalidCaseError, Problem

_Path = tuple[str | int, ...]

_WATER_TOLERANCE = 0.005


def find_problems(case: Case) -> list[Problem]:
    """Everything that keeps the case from being dispatched."""
    references = list(_unknown_places(case))
    series = list(_bad_series(case))
    problems = [*_clashing_ids(case), *references, *series, *_contradictions(case)]
    problems += _unknown_coordinates(case)
    if not references:
        problems += [*conflicts(case), *mains_problems(case)]
    if not series:
        problems += _unbalanced_water(case)
    return problems


def require_valid(case: Case) -> None:
    if problems := find_problems(case):
        raise InvalidCaseError(problems)


def _elements(case: Case) -> Iterator[tuple[_Path, Element]]:
    for network, tables in TABLES.items():
        for table in tables:
            for row, element in enumerate(getattr(getattr(case, network), table)):
                yield (network, table, row), element
    for row, device in enumerate(case.devices):
        yield ("devices", row), device


def _unknown(name: str, what: str, known: Collection[str]) -> str:
    close = get_close_matches(name, known, n=1)
    return f"there is no {what} {name!r}; " + (f"did you mean {close[0]!r}?" if close else "add it")


def _clashing_ids(case: Case) -> Iterator[Problem]:
    taken = {SITE: "the site as a whole"}
    for path, element in _elements(case):
        if element.id in taken:
            message = f"{element.id!r} already names {taken[element.id]}; give each its own id"
            yield Problem((*path, "id"), message)
        taken.setdefault(element.id, f"one of the {' '.join(map(str, path[:-1]))}")


def _unknown_coordinates(case: Case) -> Iterator[Problem]:
    if not case.coordinates:
        return
    ends = (end for branch in case.branches() for end in (branch.from_, branch.to))
    known = {*case.places("power"), *case.places("gas"), *ends}
    for name in case.coordinates:
        if name not in known:
            yield Problem(("coordinates", name), _unknown(name, "bus or node", known))


def _unknown_places(case: Case) -> Iterator[Problem]:
    buses = "bus", set(case.places("power"))
    nodes = "gas node", set(case.places("gas"))
    pipes = "heat pipe", {pipe.id for pipe in case.heat.pipes}
    plants = "plant", {plant.id for plant in case.heat.plants}
    ends = "main that ends at", set(case.heat.main_nodes)
    for path, element in _elements(case):
        fields = {"bus": buses, "node": nodes, "gas_node": nodes, "pipe": pipes, "plant": plants}
        if path[0] == "heat":
            fields["node"] = ends
        if isinstance(element, Branch) and path[0] != "heat":
            fields["from_"] = fields["to"] = buses if path[0] == "power" else nodes
        for field, (what, known) in fields.items():
            name = vars(element).get(field)
            if name is not None and name not in known:
                yield Problem((*path, field.rstrip("_")), _unknown(name, what, known))


def _bad_series(case: Case) -> Iterator[Problem]:
    owners: dict[str, list[tuple[_Path, Part]]] = defaultdict(list)
    owners[SITE] = [((), case), (("power",), case.power), (("heat",), case.heat)]
    for path, element in _elements(case):
        owners[element.id].append((path, element))
    beginnings = (
        Tag(unit.id, "running", "1", "condition", None, 0, 1, unit.running)
        for unit in case.committable()
    )
    for tag in (*catalogue(case).values(), *beginnings):
        if tag.default is None:
            continue
        if not isinstance(tag.default, str):
            values: tuple[float, ...] = (tag.default,)
        else:
            values = case.profiles[tag.default].values if tag.default in case.profiles else ()
        if not values:
            message = _unknown(str(tag.default), "profile", case.profiles)
        elif min(values) < tag.lowest or max(values) > tag.highest:
            worst = min(values) if min(values) < tag.lowest else max(values)
            message = f"holds {worst:g}; keep it within {tag.lowest:g} to {tag.highest:g}"
        else:
            continue
        fields = [
            (*path, field)
            for path, owner in owners[tag.element]
            for field, value in vars(owner).items()
            if tag.quantity.removesuffix("_temperature") in field and value == tag.default
        ]
        yield Problem(fields[0], message)
    for name, profile in case.profiles.items():
        if profile.history is not None and len(profile.history) != len(profile.values):
            message = f"has {len(profile.history)} values; give {len(profile.values)}, or none"
            yield Problem(("profiles", name, "history"), message)


def _contradictions(case: Case) -> Iterator[Problem]:
    if not case.devices:
        yield Problem(("devices",), "there is nothing to dispatch; add a device")
    for row, device in enumerate(case.devices):
        yield from (Problem(("devices", row, field), text) for field, text in device.problems())
        notice_h = getattr(device, "start_notice_h", 0) * getattr(device, "committable", False)
        if 3600 * notice_h > case.timing.horizon_s - case.timing.interval_s:
            text = f"{notice_h:g} leaves no time to start in; shorten it, or lengthen the horizon"
            yield Problem(("devices", row, "start_notice_h"), text)
    for path, element in _elements(case):
        if (
            isinstance(element, Branch)
            and element.from_ == element.to
            and path[:2] != ("heat", "pipes")
        ):
            yield Problem((*path, "to"), f"both ends are {element.to!r}; join two different ones")
        for low, high in (("min_mpa", "max_mpa"), ("min_c", "max_c")):
            lowest, highest = vars(element).get(low), vars(element).get(high)
            if lowest is not None and highest is not None and lowest > highest:
                yield Problem((*path, low), f"{lowest:g} is above {high}, {highest:g}; swap them")
        if isinstance(element, Station) and (element.min_mpa is None) != (element.max_mpa is None):
            missing = "min_mpa" if element.min_mpa is None else "max_mpa"
            yield Problem((*path, missing), "give both min_mpa and max_mpa, or neither")
    for row, pipe in enumerate(case.gas.pipes):
        if pipe.friction is None and pipe.roughness_mm is None:
            yield Problem(("gas", "pipes", row, "friction"), "give friction or roughness_mm")
    for row, compressor in enumerate(case.gas.compressors):
        if compressor.mw_per_kg_s and compressor.bus is None:
            yield Problem(("gas", "compressors", row, "bus"), "name the bus that powers it")
    keys, steps = setpoint_tags(case), case.timing.horizon_steps
    for key, values in case.past_setpoints.items():
        if key not in keys:
            yield Problem(("past_setpoints", key), _unknown(key, "device", keys))
        elif len(values) != steps:
            yield Problem(("past_setpoints", key), f"has {len(values)} values; give {steps}")


def _unbalanced_water(case: Case) -> Iterator[Problem]:
    clock_s = np.arange(0.0, DAY_S, max(case.timing.interval_s, 60))
    surplus: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(len(clock_s)))
    traffic: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(len(clock_s)))
    first_row: dict[str, int] = {}
    for row, pipe in enumerate(case.heat.pipes):
        flow = case.sample(pipe.flow_kg_s, clock_s) * pipe.in_service
        for node, sign in ((pipe.from_, -1), (pipe.to, 1)):
            surplus[node] += sign * flow
            traffic[node] += np.abs(flow) / 2
            first_row.setdefault(node, row)
    for node, excess in surplus.items():
        if (np.abs(excess) > _WATER_TOLERANCE * traffic[node] + 1e-9).any():
            worst = excess[np.argmax(np.abs(excess))]
            yield Problem(
                ("heat", "pipes", first_row[node], "flow_kg_s"),
                f"at node {node!r}, {abs(worst):g} kg/s more water "
                f"{'arrives than leaves' if worst > 0 else 'leaves than arrives'}; "
                "mend the flows or the node's spelling, and include the return pipes",
            )
