"""Cities of all three networks, tied together by CHP, gas units, boilers and heat pumps."""

import numpy as np

from benchmarks.generator import days
from benchmarks.generator.gas import gas_transmission
from benchmarks.generator.heat import heat_zone
from benchmarks.generator.power import power_system
from dispatcher.case import Case

_BUSES, _THERMAL_UNITS, _WIND_FARMS = 120, 20, 20
_GAS_NODES, _WELLS, _GAS_UNITS = 150, 7, 6
_HEAT_ZONES, _CUSTOMERS = 3, 58
"""All for a scale of 1."""
_GAS_UNIT_MW, _GAS_UNIT_EFFICIENCY, _BOILER_EFFICIENCY = 140.0, 0.48, 0.9
_POWER_TO_HEAT = 0.85
_MJ_PER_KG = 50.0


def city(seed: int = 1, scale: int = 1, horizon_h: int = 24) -> Case:
    """A city of `scale` times 120 buses, 150 gas nodes, 525 heat pipes and 62 devices.

    Its networks are sized for a dispatch in which the gas units run at half their size, and CHP
    gives 70 % of the heat. The cheapest dispatch meets line, pressure and temperature limits.
    """
    if scale < 1:
        raise ValueError(f"scale is {scale}; give 1 or more")
    random = np.random.default_rng(seed)
    fed_mw = np.zeros((_BUSES * scale, len(days.DAY)))
    burnt_kg_s = np.zeros((_GAS_NODES * scale, len(days.DAY)))
    zones = [heat_zone(random, f"zone{n}", _CUSTOMERS) for n in range(_HEAT_ZONES * scale)]
    devices = []

    def ranged(kind: str, name: str, most_mw: float, least: float = 0.0) -> dict[str, object]:
        most_mw = round(most_mw)
        limits = {"min_mw": round(least * most_mw), "max_mw": most_mw}
        ramps = {"ramp_up_mw_per_h": most_mw / 2, "ramp_down_mw_per_h": most_mw / 2}
        return {"kind": kind, "id": name} | limits | ramps

    for n in range(_GAS_UNITS * scale):
        bus, node = random.integers(len(fed_mw)), random.integers(len(burnt_kg_s))
        fed_mw[bus] += _GAS_UNIT_MW / 2
        burnt_kg_s[node] += _GAS_UNIT_MW / 2 / _GAS_UNIT_EFFICIENCY / _MJ_PER_KG
        devices.append(
            ranged("gas_unit", f"turbine{n}", _GAS_UNIT_MW, 0.1)
            | {"bus": f"bus{bus}", "gas_node": f"node{node}", "efficiency": _GAS_UNIT_EFFICIENCY}
        )
    for n, zone in enumerate(zones):
        bus, node = random.integers(len(fed_mw)), random.integers(len(burnt_kg_s))
        fed_mw[bus] += 0.7 * _POWER_TO_HEAT * zone.demand_mw
        burnt_kg_s[node] += 0.35 * zone.demand_mw / _BOILER_EFFICIENCY / _MJ_PER_KG
        peak_mw, at = zone.demand_mw.max(), {"pipe": zone.source}
        cost = {"linear": round(random.uniform(150, 170), 1), "quadratic": 0.1}
        devices += [
            ranged("chp", f"chp{n}", _POWER_TO_HEAT * peak_mw, 0.25)
            | {"bus": f"bus{bus}", "power_to_heat": _POWER_TO_HEAT, "cost": cost}
            | at,
            ranged("gas_boiler", f"boiler{n}", 0.6 * peak_mw, 0.05)
            | {"gas_node": f"node{node}", "efficiency": _BOILER_EFFICIENCY}
            | at,
            ranged("heat_pump", f"pump{n}", 0.12 * peak_mw) | {"bus": f"bus{bus}", "cop": 2.8} | at,
        ]

    power = power_system(random, len(fed_mw), _THERMAL_UNITS * scale, _WIND_FARMS * scale, fed_mw)
    gas = gas_transmission(random, _WELLS * scale, burnt_kg_s)
    heat_profiles = {name: each for zone in zones for name, each in zone.profiles.items()}
    return Case(
        name="city",
        timing={"horizon_s": horizon_h * 3600},
        power=power["power"],
        gas=gas["gas"] | {"heating_value_mj_per_kg": _MJ_PER_KG},
        heat={
            "ambient_c": 4,
            "pipes": [pipe for zone in zones for pipe in zone.pipes],
            "loads": [load for zone in zones for load in zone.loads],
        },
        devices=[*power["devices"], *devices, *gas["devices"]],
        profiles=power["profiles"] | gas["profiles"] | heat_profiles,
    )
