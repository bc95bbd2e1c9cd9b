"""Chooses compressor ratios and held pressures for a network that comes without them."""

from collections.abc import Mapping

from pydantic import ValidationError

from adapters.errors import InputError
from adapters.files.draft import Draft
from adapters.files.entry import Entry
from adapters.files.importers.margins import LEAST_DROP, widest_margins
from adapters.files.importers.switching import best_switching
from dispatcher.case import CityGate, GasNetwork, GasWell
from dispatcher.case.gas_links import group_nodes

__all__ = ["set_stations"]

_DECIMALS = 5
"""Of a pressure in MPa or a ratio. Stations that feed one mesh share its load by tens of Pa."""


def set_stations(draft: Draft, injections_kg_s: Mapping[str, float]) -> None:
    """Give each station in the draft its setting, or make an open valve of it."""
    gas = draft.part("gas")
    compressors, regulators = gas.get("compressors", []), gas.get("regulators", [])
    for station in compressors:
        station["ratio"] = 1.0
    for station in regulators:
        station["outlet_mpa"] = 1.0
    try:
        network = GasNetwork.model_validate(gas)
    except ValidationError:
        return  # The draft's own check says what is wrong.
    ends = {end for link in (*network.pipes, *network.links) for end in (link.from_, link.to)}
    nodes = {node.id for node in network.nodes}
    if not ends or not ends <= nodes or len(nodes) < len(network.nodes):
        return
    if (found := best_switching(network, injections_kg_s)) is None:
        raise InputError(
            f"{draft.source}: found no pressures at which the nominated gas can flow; "
            "check the sizes of the pipes and the units of the flows"
        )
    pressure, excess = found.pressure_mpa, found.excess_mpa
    worst_first = sorted(excess, key=excess.__getitem__, reverse=True)
    draft.note(
        "found no station settings that hold every pressure band; set them yourself for",
        [f"{node} at {pressure[node]:.3g} MPa" for node in worst_first],
    )
    valves = gas.get("valves", [])
    draft.note("took as open the valves", [v["id"] for v in valves if v["id"] not in found.shut])
    draft.note("chose to shut", sorted(found.shut))
    for link in valves + regulators:
        link["in_service"] = link["id"] not in found.shut
    for station in compressors:
        ratio = pressure[station["to"]] / pressure[station["from"]]
        station["ratio"] = max(round(ratio, _DECIMALS), 1.0)
    for station in regulators:
        station["outlet_mpa"] = round(pressure[station["to"]], _DECIMALS)
    gas["compressors"] = [each for each in compressors if each["id"] in found.flow.forwards]
    gas["regulators"] = [
        each
        for each in regulators
        if not each["in_service"] or pressure[each["from"]] > LEAST_DROP * each["outlet_mpa"]
    ]
    kept = {station["id"] for station in gas["compressors"] + gas["regulators"]}
    idle = [station for station in compressors + regulators if station["id"] not in kept]
    for station in idle:
        draft.add("gas.valves", station.place, **{k: station[k] for k in ("id", "from", "to")})
    draft.note("took as bypassed, and made open valves of", [station["id"] for station in idle])
    _shut_rival_stations(draft)
    if gate := _hold_largest_supply(draft, injections_kg_s, pressure):
        if not excess:
            _widen_margins(draft, gate, injections_kg_s)
        draft.note(f"chose to hold {gate['id']} at {gate['pressure_mpa']:g} MPa")
    ratios = [f"{each['id']} {each['ratio']:g}" for each in gas["compressors"]]
    outlets = [f"{each['id']} {each['outlet_mpa']:g} MPa" for each in gas["regulators"]]
    draft.note("chose the compressor ratios", ratios)
    draft.note("chose the outlet pressures", outlets)


def _widen_margins(draft: Draft, gate: Entry, injections_kg_s: Mapping[str, float]) -> None:
    gas = draft.part("gas")
    try:
        city_gate = CityGate.model_validate(gate)
        wells = [GasWell.model_validate(each) for each in draft.data["devices"] if each is not gate]
    except ValidationError:
        return  # The draft's own check says what is wrong.
    settings = widest_margins(GasNetwork.model_validate(gas), city_gate, wells, injections_kg_s)
    tables = {"ratio": gas["compressors"], "outlet_mpa": gas["regulators"], "pressure_mpa": [gate]}
    for field, stations in tables.items():
        for station in stations:
            station[field] = round(settings.get(station["id"], station[field]), _DECIMALS)


def _shut_rival_stations(draft: Draft) -> None:
    """One pressure can have only one station that sets it."""
    gas = draft.part("gas")
    _, faults = group_nodes(GasNetwork.model_validate(gas), ())
    rivals = [each for each in gas["compressors"] + gas["regulators"] if each["id"] in faults]
    for station in rivals:
        station["in_service"] = False
    draft.note("shut, since another station sets the same pressure", [s["id"] for s in rivals])


def _hold_largest_supply(
    draft: Draft, injections_kg_s: Mapping[str, float], pressure: Mapping[str, float]
) -> Entry | None:
    """Flows alone leave the level of pressure open, and the settings suit only one level."""
    groups, _ = group_nodes(GasNetwork.model_validate(draft.part("gas")), ())
    free = {node for group in groups if not group.holders for node in group.ratios}
    wells = [well for well in draft.data["devices"] if well["gas_node"] in free]
    well: Entry | None = max(
        wells, key=lambda each: injections_kg_s[each["gas_node"]], default=None
    )
    if well:
        well.update(kind="city_gate", pressure_mpa=round(pressure[well["gas_node"]], _DECIMALS))
    return well
