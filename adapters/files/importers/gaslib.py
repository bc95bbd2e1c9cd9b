"""A GasLib network (.net) with the nomination beside it (.scn)."""

import math
from pathlib import Path
from statistics import fmean

from adapters.errors import InputError
from adapters.files.draft import Draft
from adapters.files.entry import Entry
from adapters.files.importers.common import (
    FUEL_PRICE_PER_MWH,
    ZERO_C_K,
    loss_as_pipe,
    make_one_hour,
)
from adapters.files.importers.gaslib_xml import Element, read_xml
from adapters.files.importers.stations import set_stations
from adapters.files.spelling import quoted, suggestion

__all__ = ["read"]

_MOLAR_MASS_OF_AIR = 28.9647  # kg/kmol
_RESISTOR_LENGTH_M = 100.0
_TABLES = {
    "pipe": "pipes",
    "resistor": "pipes",
    "shortPipe": "short_pipes",
    "valve": "valves",
    "compressorStation": "compressors",
    "controlValve": "regulators",
}


def read(path: Path, draft: Draft) -> None:
    network = read_xml(path, "network")
    nodes, connections = (
        [child for group in network.all(tag) for child in group.children]
        for tag in ("nodes", "connections")
    )
    sources = [node for node in nodes if node.tag == "source"]
    if not sources:
        raise InputError(f"{path}: has no <source>; add the one that feeds the network")
    make_one_hour(draft)
    density = fmean(source.positive("normDensity", "kg/m3") for source in sources)
    bands = {node.name(): _add_node(node, draft) for node in nodes}
    flows = _read_scenario(path, bands, draft)
    _read_connections(connections, bands, density, draft)
    _read_gas(sources, density, draft)
    injections = _add_supply_and_demand(nodes, flows, density, draft)
    set_stations(draft, injections)
    named = [element for element in (*nodes, *connections) if element.name()]
    draft.note(
        "put '_' for the characters that an id cannot hold in",
        [element.name() for element in named if element.name() != element.attributes["id"]],
    )


def _add_node(node: Element, draft: Draft) -> Entry:
    entry = draft.add(
        "gas.nodes", node.place, id=node.name(), height_m=node.optional("height", "m")
    )
    _narrow(entry, node.optional("pressureMin", "MPa"), node.optional("pressureMax", "MPa"))
    return entry


def _narrow(node: Entry | None, lowest: float | None, highest: float | None) -> None:
    if node is not None and lowest:
        node["min_mpa"] = max(lowest, node.get("min_mpa", 0.0))
    if node is not None and highest is not None:
        node["max_mpa"] = min(highest, node.get("max_mpa", math.inf))


def _read_scenario(path: Path, bands: dict[str, Entry], draft: Draft) -> dict[str, float]:
    """Narrow the pressure bands, and give each nominated flow in m³/s at normal conditions."""
    file = next((f for s in (".scn", ".SCN") if (f := path.with_suffix(s)).exists()), None)
    scenarios = read_xml(file, "boundaryValue").all("scenario") if file else []
    if not scenarios:
        draft.note(f"has no scenario in {path.stem}.scn beside it, so each sink takes its flowMin")
        return {}
    draft.note("left out the further scenarios", [each.name() for each in scenarios[1:]])
    flows, ranged = {}, []
    for node in scenarios[0].all("node"):
        if node.name() not in bands:
            draft.findings.lines.append(
                f"{node.place}: there is no node {quoted(node.name())}; "
                f"{suggestion(node.name(), bands)}"
            )
        _narrow(bands.get(node.name()), *_bounds(node, "pressure", "MPa"))
        if given := [flow for flow in _bounds(node, "flow", "m3/s") if flow is not None]:
            flows[node.name()] = fmean(given)
            ranged += [node.name()] * (len(set(given)) > 1)
    draft.note("took the middle of the nominated range at", ranged)
    others = [each.name() for each in scenarios[0].children if each.tag != "node"]
    draft.note("left out what the scenario says of", list(filter(None, others)))
    return flows


def _bounds(node: Element, tag: str, unit: str) -> tuple[float | None, float | None]:
    values = {each.attributes.get("bound", "both"): each.value(unit) for each in node.all(tag)}
    return values.get("lower", values.get("both")), values.get("upper", values.get("both"))


def _read_connections(
    connections: list[Element], bands: dict[str, Entry], density: float, draft: Draft
) -> None:
    lossless = []
    for link in connections:
        if link.tag not in _TABLES:
            draft.findings.lines.append(
                f"{link.place}: <{link.tag}> is unknown; {suggestion(link.tag, _TABLES)}"
            )
            continue
        table = _TABLES[link.tag]
        if link.tag == "resistor" and not link.optional("dragFactor", "1"):
            table = "short_pipes"
            lossless.append(link.name())
        ends = {"from": link.name("from"), "to": link.name("to")}
        entry = draft.add(f"gas.{table}", link.place, id=link.name(), **ends)
        inlet, outlet = (bands.get(end) for end in ends.values())
        if table == "pipes":
            entry.update(_pipe(link))
            for node in (inlet, outlet):
                _narrow(node, None, link.optional("pressureMax", "MPa"))
        elif table in ("compressors", "regulators"):
            _narrow(inlet, link.optional("pressureInMin", "MPa"), None)
            _narrow(outlet, None, link.optional("pressureOutMax", "MPa"))
            if (most := link.optional("flowMax", "m3/s")) and most > 0:
                entry["max_kg_s"] = round(most * density, 6)

    def named(*tags: str) -> list[str]:
        return [link.name() for link in connections if link.tag in tags]

    draft.note("left out the fixed pressure loss of the resistors", lossless)
    draft.note(
        f"made {_RESISTOR_LENGTH_M:g} m of pipe with the same drag of the resistors",
        [name for name in named("resistor") if name not in lossless],
    )
    draft.note(
        "left out the machines, fuel, inner losses and limits on pressure difference of",
        named("compressorStation", "controlValve"),
    )
    draft.note("left out heat exchange, and the flow limits of pipes, valves and sinks")


def _pipe(link: Element) -> dict[str, float]:
    diameter_m = link.positive("diameter", "m")
    if link.tag == "resistor":
        return loss_as_pipe(link.positive("dragFactor", "1"), diameter_m, _RESISTOR_LENGTH_M)
    length_m, roughness_m = link.positive("length", "m"), link.positive("roughness", "m")
    sizes = {"length_km": length_m / 1e3, "roughness_mm": roughness_m * 1e3}
    return {key: float(f"{size:.12g}") for key, size in sizes.items()} | {"diameter_m": diameter_m}


def _read_gas(sources: list[Element], density: float, draft: Draft) -> None:
    def mean(tag: str, unit: str) -> float:
        return fmean(source.positive(tag, unit) for source in sources)

    gas, temperature_k = draft.part("gas"), mean("gasTemperature", "K")
    limits = [
        node[side] for node in gas["nodes"] for side in ("min_mpa", "max_mpa") if side in node
    ]
    pressure_mpa = fmean(limits or [0.0])
    pressure = pressure_mpa / mean("pseudocriticalPressure", "MPa")
    temperature = temperature_k / mean("pseudocriticalTemperature", "K")
    # Papay's formula, in reduced pressure and temperature.
    compressibility = (
        1
        - 3.52 * pressure * math.exp(-2.26 * temperature)
        + 0.274 * pressure**2 * math.exp(-1.878 * temperature)
    )
    gas.update(
        specific_gravity=round(mean("molarMass", "kg/kmol") / _MOLAR_MASS_OF_AIR, 6),
        temperature_c=round(temperature_k - ZERO_C_K, 6),
        compressibility=round(compressibility, 4),
        heating_value_mj_per_kg=round(mean("calorificValue", "MJ/m3") / density, 4),
    )
    draft.note(
        f"took one gas, the mean of the sources, with the compressibility of {compressibility:.3f} "
        f"that it has at {pressure_mpa:.3g} MPa"
    )


def _add_supply_and_demand(
    nodes: list[Element], flows: dict[str, float], density: float, draft: Draft
) -> dict[str, float]:
    """Add loads and wells, and give what each node is nominated to inject in kg/s."""
    injections = {}
    for sink in (node for node in nodes if node.tag == "sink"):
        name = sink.name()
        taken = round(density * flows.get(name, max(sink.optional("flowMin", "m3/s") or 0, 0)), 6)
        draft.add("gas.loads", sink.place, id=f"{name}_load", node=name, gas_kg_s=taken)
        injections[name] = -taken
    sources = {node.name(): node for node in nodes if node.tag == "source"}
    most = {name: density * node.required("flowMax", "m3/s") for name, node in sources.items()}
    share = -sum(injections.values()) / (sum(most.values()) or 1)
    per_kg_s = FUEL_PRICE_PER_MWH * draft.part("gas")["heating_value_mj_per_kg"]
    for name, source in sources.items():
        nominated = injections[name] = (
            density * flows[name] if name in flows else share * most[name]
        )
        highest = max(most[name], nominated)
        # Straying from the nomination by the whole capacity would double the marginal price.
        weight = per_kg_s / (2 * highest or 1)
        cost = (weight, -2 * weight * nominated, weight * nominated**2)
        draft.add(
            "devices",
            source.place,
            id=f"{name}_supply",
            kind="gas_well",
            gas_node=name,
            min_kg_s=round(min(density * (source.optional("flowMin", "m3/s") or 0), nominated), 6),
            max_kg_s=round(highest, 6),
            price_per_mwh=FUEL_PRICE_PER_MWH,
            cost={
                term: round(value, 6)
                for term, value in zip(("quadratic", "linear", "constant"), cost, strict=True)
            },
        )
    draft.note(
        f"assumed {FUEL_PRICE_PER_MWH:g} per MWh, and a quadratic cost for straying from the "
        "nomination, at the sources",
        list(sources),
    )
    return injections
