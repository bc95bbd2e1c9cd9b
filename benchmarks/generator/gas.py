"""Gas networks, with pipes sized so that a known flow uses a set share of the pressure band."""

from typing import Any

import numpy as np

from benchmarks.generator import days
from benchmarks.generator.layout import Layout, scattered
from dispatcher.arrays import Floats
from dispatcher.case import Case

_SONIC_M_S, _FRICTION = 370.0, 0.015

_CITY_BAND_MPA = 2.4, 3.0
_CITY_DROP_MPA = 0.18
_CITY_LOAD_KG_S = 0.6

_GATE_MPA, _LEAST_MPA, _STREET_DROP_MPA = 0.2, 0.17, 0.012
_STREET_KM = 0.022
_HOUSE_KG_S = 1e-4
_KINDS_OF_HOUSE = 24
_PIPES_PER_LOOP = 250


def gas_distribution(seed: int = 1, pipes: int = 2500, horizon_h: int = 24) -> Case:
    """A town's gas grid of short pipes and many houses, fed by a gate and a biogas plant."""
    random = np.random.default_rng(seed)
    loops = pipes // _PIPES_PER_LOOP
    nodes = pipes - loops + 1
    layout = scattered(random, nodes, loops)
    houses = np.sort(random.choice(np.arange(1, nodes), int(0.6 * nodes), replace=False))
    kind = random.integers(_KINDS_OF_HOUSE, size=len(houses))
    use_kg_s = days.varied(random, days.GAS, _KINDS_OF_HOUSE)
    use_kg_s *= _HOUSE_KG_S * random.gamma(3.0, 1 / 3, (_KINDS_OF_HOUSE, 1))
    drawn = np.zeros((nodes, len(days.DAY)))
    drawn[houses] = use_kg_s[kind]
    peak_kg_s = drawn.sum(axis=0).max()

    length_km = _STREET_KM * layout.lengths
    diameter_m = _diameters(layout, length_km, drawn, _GATE_MPA, _STREET_DROP_MPA, narrowest=0.3)
    # The biogas plant feeds a main, far from the gate.
    mains = np.flatnonzero(layout.beyond(drawn).max(axis=1) > 0.1 * peak_kg_s)
    devices = [
        {"kind": "city_gate", "id": "gate", "gas_node": "node0", "pressure_mpa": _GATE_MPA}
        | {"max_kg_s": round(2 * peak_kg_s, 6), "price_per_mwh": "gas_price"},
        {"kind": "gas_well", "id": "biogas", "gas_node": f"node{mains.max(initial=0) + 1}"}
        | {"max_kg_s": round(0.15 * peak_kg_s, 6), "price_per_mwh": 45},
    ]
    network = {
        "sonic_speed_m_s": _SONIC_M_S,
        "nodes": [{"id": f"node{n}", "min_mpa": _LEAST_MPA} for n in range(nodes)],
        "pipes": _pipes(layout, length_km, diameter_m, roughness_mm=0.05),
        "loads": [
            {"id": f"house{node}", "node": f"node{node}", "gas_kg_s": f"gas{n}"}
            for node, n in zip(houses, kind, strict=True)
        ],
    }
    profiles = {f"gas{n}": days.profile(use_kg_s[n]) for n in np.unique(kind)}
    profiles["gas_price"] = days.profile(days.SPOT_PER_MWH / 2)
    timing = {"horizon_s": horizon_h * 3600}
    return Case(name="gas", timing=timing, gas=network, devices=devices, profiles=profiles)


def gas_transmission(random: np.random.Generator, wells: int, burnt_kg_s: Floats) -> dict[str, Any]:
    """A case's `gas`, `devices` and `profiles`: a tree that wells feed at different prices.

    Units burn `burnt_kg_s` [node, step]. The pipes admit equal flows from all wells, and
    take their base velocities from those.
    """
    nodes = len(burnt_kg_s)
    layout = scattered(random, nodes)
    loaded = np.sort(random.choice(nodes, nodes // 3, replace=False))
    load_kg_s = days.varied(random, days.GAS, len(loaded))
    load_kg_s *= _CITY_LOAD_KG_S * random.uniform(0.6, 1.4, (len(loaded), 1))
    drawn = burnt_kg_s.copy()
    drawn[loaded] += load_kg_s
    fed = random.choice(nodes, wells, replace=False)
    share_kg_s = drawn.sum(axis=0) / wells
    drawn[fed] -= share_kg_s

    length_km = 3.0 * layout.lengths
    level_mpa = np.mean(_CITY_BAND_MPA)
    diameter_m = _diameters(layout, length_km, drawn, level_mpa, _CITY_DROP_MPA, narrowest=0.6)
    pipes = _pipes(layout, length_km, diameter_m, friction=_FRICTION)
    kg_per_m = 1e6 * level_mpa / _SONIC_M_S**2 * np.pi * diameter_m**2 / 4
    for pipe, m_s in zip(pipes, layout.beyond(drawn).mean(axis=1) / kg_per_m, strict=True):
        pipe["base_velocity_m_s"] = round(m_s, 3)
    band = dict(zip(("min_mpa", "max_mpa"), _CITY_BAND_MPA, strict=True))
    most_kg_s = round(1.6 * share_kg_s.max(), 1)
    return {
        "gas": {
            "sonic_speed_m_s": _SONIC_M_S,
            "nodes": [{"id": f"node{n}"} | band for n in range(nodes)],
            "pipes": pipes,
            "loads": [
                {"id": f"district{n}", "node": f"node{n}", "gas_kg_s": f"gas{n}"} for n in loaded
            ],
        },
        "devices": [
            {"kind": "gas_well", "id": f"well{n}", "gas_node": f"node{node}", "max_kg_s": most_kg_s}
            | {"ramp_up_kg_s_per_h": most_kg_s / 2, "ramp_down_kg_s_per_h": most_kg_s / 2}
            | {"price_per_mwh": round(random.uniform(42, 50), 1), "cost": {"quadratic": 20.0}}
            for n, node in enumerate(fed)
        ],
        "profiles": {
            f"gas{n}": days.profile(kg_s) for n, kg_s in zip(loaded, load_kg_s, strict=True)
        },
    }


def _diameters(
    layout: Layout,
    length_km: Floats,
    drawn_kg_s: Floats,
    level_mpa: float,
    spread_mpa: float,
    narrowest: float,
) -> Floats:
    """[link], such that the tree's steady pressures under `drawn_kg_s` span `spread_mpa`.

    Each pipe has the same top velocity, but none is under `narrowest` of the widest. The drop
    Δp = 8·f·L·c²·m·|m| / (π²·D⁵·p) then gives the one factor on all of them.
    """
    flow = layout.beyond(drawn_kg_s)
    relative = np.sqrt(np.abs(flow).max(axis=1))
    relative = np.maximum(relative / relative.max(), narrowest)
    drag = 8 * _FRICTION * 1e3 * length_km[: len(flow)] * _SONIC_M_S**2 / np.pi**2 / relative**5
    fall_pa = layout.from_root(drag[:, None] * flow * np.abs(flow) / (1e6 * level_mpa))
    widest = (np.ptp(fall_pa, axis=0).max() / (1e6 * spread_mpa)) ** 0.2
    return widest * np.append(relative, np.full(len(length_km) - len(flow), narrowest))


def _pipes(
    layout: Layout, length_km: Floats, diameter_m: Floats, **wall: float
) -> list[dict[str, Any]]:
    return [
        {"id": f"pipe{n}", "from": f"node{tail}", "to": f"node{head}"}
        | {"length_km": round(length_km[n], 4), "diameter_m": round(diameter_m[n], 4)}
        | wall
        for n, (tail, head) in enumerate(zip(layout.tails, layout.heads, strict=True))
    ]
