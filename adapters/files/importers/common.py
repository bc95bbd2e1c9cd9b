"""What the formats that hold a network and no series have in common."""

import re
from collections.abc import Sequence
from statistics import median

from adapters.files.draft import Draft
from adapters.files.entry import Entry
from dispatcher.networks import graph

__all__ = [
    "ATMOSPHERE_MPA",
    "BOILER_NOTE",
    "FUEL_PRICE_PER_MWH",
    "ZERO_C_K",
    "add_boiler",
    "add_boilers",
    "as_id",
    "islands",
    "loss_as_pipe",
    "make_one_hour",
    "mend_zero_reactances",
    "negligible_reactance_pu",
]

ATMOSPHERE_MPA = 0.101325
ZERO_C_K = 273.15
FUEL_PRICE_PER_MWH = 30.0
"""Assumed where a format has no prices, so that a dispatch has something to minimise."""

_BOILER_EFFICIENCY = 0.9
_BOILER_SIZE = 2.0
BOILER_NOTE = (
    f"assumed a boiler of {_BOILER_SIZE:g} times all load and loss, {_BOILER_EFFICIENCY:.0%} "
    f"efficient on fuel at {FUEL_PRICE_PER_MWH:g} per MWh"
)
_NEGLIGIBLE = 1e-6
"""Of a grid's median reactance: too little to shift a flow, and enough to keep ten figures."""


def make_one_hour(draft: Draft) -> None:
    """A case without series is one hour at constant load."""
    draft.part("timing").update(interval_s=3600, history_s=3600, horizon_s=3600)


def add_boiler(draft: Draft, place: str, supply_c: float, **where: str) -> None:
    """A boiler for the whole heat network so far, at the `pipe` or `plant` that `where` names."""
    heat, (name,) = draft.part("heat"), where.values()
    loads = [*heat.get("loads", []), *heat.get("substations", [])]
    pipes = [*heat.get("pipes", []), *2 * heat.get("mains", [])]
    loss_mw_per_k = sum(pipe.get("loss_w_per_m_k", 0) * pipe["length_km"] / 1e3 for pipe in pipes)
    demand_mw = sum(abs(load["heat_mw"]) for load in loads)
    demand_mw += loss_mw_per_k * abs(supply_c - heat.get("ambient_c", 0))
    draft.add(
        "devices",
        place,
        id=f"{name}_boiler",
        kind="gas_boiler",
        max_mw=round(_BOILER_SIZE * demand_mw, 6),
        efficiency=_BOILER_EFFICIENCY,
        fuel_price_per_mwh=FUEL_PRICE_PER_MWH,
        **where,
    )


def add_boilers(draft: Draft) -> None:
    """One at each plant of the mains."""
    plants = draft.part("heat")["plants"]
    for plant in plants:
        add_boiler(draft, plant.place, plant["min_c"], plant=plant["id"])
    draft.note(f"{BOILER_NOTE}, at", [plant["id"] for plant in plants])


def as_id(name: str) -> str:
    """A name without the characters that cannot stand in a topic or a tag."""
    return re.sub(r"[+#/.\s]+", "_", name.strip())


def islands(nodes: Sequence[Entry], branches: Sequence[Entry]) -> dict[str, int]:
    """The number of the connected part that each bus or node lies in, by its id."""
    index = graph.numbered(node["id"] for node in nodes)
    closed = [
        branch
        for branch in branches
        if branch.get("in_service", True) and branch["from"] in index and branch["to"] in index
    ]
    tails, heads = (graph.numbers((each[end] for each in closed), index) for end in ("from", "to"))
    return dict(zip(index, graph.components(tails, heads, len(index)).tolist(), strict=True))


def negligible_reactance_pu(lines: Sequence[Entry]) -> float:
    """A reactance that holds two buses at one angle, beside these lines."""
    sizes = [size for line in lines if (size := abs(line["reactance_pu"])) > 0]
    return float(f"{_NEGLIGIBLE * median(sizes or [1.0]):.1g}")


def mend_zero_reactances(draft: Draft) -> None:
    """A line without reactance stays a line, so that it keeps its flow and its rating."""
    lines = draft.part("power").get("lines", [])
    small_pu = negligible_reactance_pu(lines)
    couplers = [line for line in lines if line["reactance_pu"] == 0]
    for line in couplers:
        line["reactance_pu"] = small_pu
    draft.note(f"put {small_pu:g} pu for a reactance of 0 in", [line["id"] for line in couplers])


def loss_as_pipe(loss_coefficient: float, diameter_m: float, length_m: float) -> dict[str, float]:
    """The fields of a gas pipe that loses ζ·ρ·v²/2, as a fitting does."""
    friction = float(f"{loss_coefficient * diameter_m / length_m:.12g}")
    return {"length_km": length_m / 1e3, "diameter_m": diameter_m, "friction": friction}
