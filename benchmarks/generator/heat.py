"""Heat zones with given flows: a tree of supply pipes, and its mirror image for the return."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from benchmarks.generator import days
from benchmarks.generator.layout import scattered
from dispatcher.arrays import Floats

_LOAD_MW = 2.8
_KG_S_PER_MW = 1e6 / (4200 * 40)
"""Cools the water by 40 K at the peak."""
_VELOCITY_M_S = 1.1
_LEAST_C, _MOST_C = 75.0, 105.0


@dataclass(frozen=True)
class HeatZone:
    source: str
    """The pipe that its plants heat."""
    demand_mw: Floats
    """[step]"""
    pipes: list[dict[str, Any]]
    loads: list[dict[str, Any]]
    profiles: dict[str, Any]


def heat_zone(random: np.random.Generator, name: str, customers: int) -> HeatZone:
    """3 · `customers` + 1 pipes, whose names all begin with `name`."""
    layout = scattered(random, customers + 1, is_radial=True)
    peak_mw = _LOAD_MW * random.uniform(0.6, 1.4, customers)
    load_mw = peak_mw[:, None] * days.varied(random, days.HEAT, customers)
    drawn = np.round(_KG_S_PER_MW * peak_mw, 1)
    carried = layout.beyond(np.append(0.0, drawn))

    def pipe(label: str, tail: str, head: str, kg_s: float, km: float = 0.0) -> dict[str, Any]:
        """Without a length it is a station, which loses no heat."""
        diameter = round(np.sqrt(kg_s / (1000 * _VELOCITY_M_S * np.pi / 4)), 3)
        return (
            {"id": f"{name}_{label}", "from": f"{name}_{tail}", "to": f"{name}_{head}"}
            | {"length_km": round(km, 3) or 0.1, "diameter_m": diameter}
            | {"flow_kg_s": round(kg_s, 1), "loss_w_per_m_k": round(0.3 + diameter, 3) * bool(km)}
        )

    band = {"min_c": _LEAST_C, "max_c": _MOST_C}
    pipes = [pipe("source", "cold0", "hot0", drawn.sum()) | band]
    for link, (parent, km) in enumerate(zip(layout.tails, 0.7 * layout.lengths, strict=True)):
        node = link + 1
        pipes += [
            pipe(f"supply{node}", f"hot{parent}", f"hot{node}", carried[link], km) | band,
            pipe(f"station{node}", f"hot{node}", f"cold{node}", drawn[link]),
            pipe(f"return{node}", f"cold{node}", f"cold{parent}", carried[link], km),
        ]
    names = [f"{name}_load{link + 1}" for link in range(customers)]
    loads = [
        {"id": load, "pipe": f"{name}_station{link + 1}", "heat_mw": load}
        for link, load in enumerate(names)
    ]
    profiles = dict(zip(names, map(days.profile, load_mw), strict=True))
    return HeatZone(f"{name}_source", load_mw.sum(axis=0), pipes, loads, profiles)
