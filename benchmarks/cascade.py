"""The cases that the speed benchmarks run on: the references, their variants, and cascades."""

import os
from collections.abc import Callable, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

from adapters.files import load_case
from adapters.files.native.layout import series_fields
from benchmarks.generator import generated
from dispatcher.case import Case

DATA = Path(os.environ.get("IES_REFERENCE_DATA", Path(__file__).parents[2] / "shared" / "data"))
REFERENCES = {"paper-case": "paper-case/IES_E9H12G7-v1.xlsx", "city": "city/city.xlsx"}

_NAMES = ("id", "from", "to", "bus", "node", "gas_node", "pipe")
_TIE_LINE = {"reactance_pu": 0.05, "max_mw": 150.0}
_TIE_PIPE = {"length_km": 20.0, "diameter_m": 0.3, "friction": 0.012, "base_velocity_m_s": 0.3}
_LOAD_SHARES = (1.0, 0.97, 1.01, 0.98, 0.995)
"""Of each copy's power and gas loads in turn. Between equal copies the ties would lie idle."""


def named_case(name: str) -> Case:
    """A reference case, a variant of `city`, a generated site, or a cascade such as `city-x10`."""
    if name in REFERENCES:
        return load_case(DATA / REFERENCES[name])
    if name in VARIANTS:
        return VARIANTS[name](named_case("city"))
    if name.rpartition("-")[2].startswith("seed"):
        return generated(name)
    single, _, copies = name.rpartition("-x")
    return cascade(named_case(single), int(copies))


def cascade(case: Case, copies: int) -> Case:
    """A chain of copies, each joined to the next by one tie line and one tie pipe."""
    whole = case.model_dump()
    prefixes = [f"c{copy + 1}_" for copy in range(copies)]
    for copy, prefix in enumerate(prefixes):
        share = _LOAD_SHARES[copy % len(_LOAD_SHARES)]
        part = _renamed(with_loads(case, power=share, gas=share), prefix)
        whole = _joined(whole, part) if copy else part
    buses, nodes = case.power.buses, case.gas.nodes
    for here, there in pairwise(prefixes):
        line = {"from": here + buses[len(buses) // 2].id, "to": there + buses[len(buses) // 4].id}
        pipe = {"from": here + nodes[-1].id, "to": there + nodes[0].id}
        whole["power"]["lines"] += [{"id": f"{here}tie_line", **line, **_TIE_LINE}]
        whole["gas"]["pipes"] += [{"id": f"{here}tie_pipe", **pipe, **_TIE_PIPE}]
    return Case.model_validate(whole)


def with_loads(case: Case, *, power: float = 1.0, gas: float = 1.0, heat: float = 1.0) -> Case:
    """The case with each carrier's load profiles scaled."""
    factors = {load.power_mw: power for load in case.power.loads}
    factors |= {load.gas_kg_s: gas for load in case.gas.loads}
    factors |= {load.heat_mw: heat for load in case.heat.loads}
    profiles = {
        name: profile.model_copy(
            update={"values": tuple(factors.get(name, 1.0) * value for value in profile.values)}
        )
        for name, profile in case.profiles.items()
    }
    return case.model_copy(update={"profiles": profiles})


def with_limits(case: Case, *, ratings: float, min_mpa: float, max_c: float) -> Case:
    """The case with line ratings scaled, and the other two limits moved by so much."""
    whole = case.model_dump()
    for line in whole["power"]["lines"]:
        line["max_mw"] = line["max_mw"] and ratings * line["max_mw"]
    for node in whole["gas"]["nodes"]:
        node["min_mpa"] = node["min_mpa"] and node["min_mpa"] + min_mpa
    for pipe in whole["heat"]["pipes"]:
        pipe["max_c"] = pipe["max_c"] and pipe["max_c"] + max_c
    return Case.model_validate(whole)


VARIANTS: Mapping[str, Callable[[Case], Case]] = {
    "city-mild": lambda city: with_limits(
        with_loads(city, power=0.92, gas=0.85, heat=0.85), ratings=0.9, min_mpa=0.1, max_c=-5.0
    ),
    "city-cold": lambda city: with_limits(
        with_loads(city, power=1.05, gas=1.05, heat=1.04), ratings=1.05, min_mpa=-0.05, max_c=3.0
    ),
}
"""Lower loads within tighter limits, and higher loads within wider ones."""


def _renamed(case: Case, prefix: str) -> dict[str, Any]:
    def renamed(value: Any, key: str = "") -> Any:
        if isinstance(value, dict):
            return {name: renamed(each, name) for name, each in value.items()}
        if isinstance(value, tuple):
            return [renamed(each) for each in value]
        is_name = isinstance(value, str) and (key in _NAMES or key in series_fields())
        return prefix + value if is_name else value

    whole = case.model_dump()
    tree = renamed(whole | {"profiles": {}, "past_setpoints": {}})
    for key in ("profiles", "past_setpoints"):
        tree[key] = {prefix + name: each for name, each in whole[key].items()}
    return tree


def _joined(first: Any, second: Any) -> Any:
    """Tables are strung together, and the first's settings hold."""
    if isinstance(first, dict):
        return (
            second
            | first
            | {key: _joined(first[key], second[key]) for key in first.keys() & second}
        )
    return first + second if isinstance(first, list) else first
