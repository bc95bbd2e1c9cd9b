"""Small sites for tests of the mathematics, fixed and random."""

from datetime import UTC, datetime

import numpy as np

from dispatcher.case import Case
from dispatcher.snapshot import Snapshot

MIDNIGHT = datetime(2026, 1, 5, tzinfo=UTC)
BATTERY = {
    "kind": "battery",
    "id": "battery",
    "bus": "a",
    "capacity_mwh": 10,
    "max_charge_mw": 5,
    "max_discharge_mw": 5,
}
GAS_LINE = {
    "nodes": [{"id": "entry"}, {"id": "estate", "min_mpa": 4.2}],
    "pipes": [
        {"id": "feeder", "from": "entry", "to": "estate"}
        | {"length_km": 30, "diameter_m": 0.3, "roughness_mm": 0.05}
    ],
    "loads": [{"id": "stoves", "node": "estate", "gas_kg_s": 5}],
}
GATE = {"kind": "city_gate", "id": "gate", "gas_node": "entry", "max_kg_s": 20, "price_per_mwh": 30}
GATE |= {"pressure_mpa": 4.5, "min_mpa": 4, "max_mpa": 5}
"""Feeds `GAS_LINE`, at a pressure that is a setpoint."""


def hours(steps, history=None):
    return {"interval_s": 3600, "horizon_s": 3600 * steps, "history_s": 3600 * (history or steps)}


def hourly(values):
    return {"values": list(values), "step_s": 3600}


def unit(name, price, most=100.0, bus="a", **more):
    fields = {"kind": "thermal_unit", "id": name, "bus": bus, "max_mw": most}
    return fields | {"cost": {"linear": price}} | more


def one_bus(devices, load=50.0, steps=8, profiles=None, **power):
    loads = [{"id": "town", "bus": "a", "power_mw": load}]
    return Case(
        timing=hours(steps),
        power={"buses": [{"id": "a"}], "loads": loads} | power,
        devices=devices,
        profiles=profiles or {},
    )


def heat_loop(flow=200.0, **pipe):
    """Source, supply, load and return, each a pipe named so."""
    shared = {"diameter_m": 0.4, "flow_kg_s": flow}
    main = shared | {"length_km": 3.0, "loss_w_per_m_k": 1.0} | pipe
    short = shared | {"length_km": 0.1}
    band = {"min_c": 70.0, "max_c": 100.0}
    return [
        {"id": "source", "from": "d", "to": "a"} | short | band,
        {"id": "supply", "from": "a", "to": "b"} | main | band,
        {"id": "user", "from": "b", "to": "c"} | short,
        {"id": "back", "from": "c", "to": "d"} | main,
    ]


def gas_line(**pipe):
    band = {"min_mpa": 0.8, "max_mpa": 1.2}
    main = {"length_km": 15.0, "diameter_m": 0.6, "friction": 0.02} | pipe
    return {
        "nodes": [{"id": name} | band for name in ("field", "middle", "end")],
        "pipes": [
            {"id": "first", "from": "field", "to": "middle"} | main,
            {"id": "second", "from": "middle", "to": "end"} | main,
        ],
        "loads": [{"id": "homes", "node": "middle", "gas_kg_s": "gas"}],
    }


def town(steps=12, more_devices=(), **changes):
    """All three networks, with a cheap unit behind a line that is too small for it."""
    wave = np.sin(2 * np.pi * np.arange(12) / 12)
    devices = [
        unit("coal", 30.0, cost={"linear": 30.0, "quadratic": 0.05}),
        {
            "kind": "gas_unit",
            "id": "turbine",
            "bus": "b",
            "gas_node": "end",
            "max_mw": 80.0,
            "efficiency": 0.4,
        },
        {
            "kind": "gas_boiler",
            "id": "boiler",
            "pipe": "source",
            "gas_node": "middle",
            "max_mw": 30.0,
            "efficiency": 0.9,
        },
        {
            "kind": "heat_pump",
            "id": "pump",
            "pipe": "source",
            "bus": "b",
            "max_mw": 10.0,
            "cop": 2.0,
            "cost": {"quadratic": 0.1},
        },
        {
            "kind": "gas_well",
            "id": "well",
            "gas_node": "field",
            "max_kg_s": 12.0,
            "price_per_mwh": "price",
            "cost": {"quadratic": 10.0},
        },
    ]
    fields = {
        "timing": hours(steps, 24),
        "power": {
            "buses": [{"id": "a"}, {"id": "b"}],
            "lines": [{"id": "tie", "from": "a", "to": "b", "reactance_pu": 0.1, "max_mw": 50.0}],
            "loads": [{"id": "town", "bus": "b", "power_mw": "power"}],
        },
        "gas": gas_line(),
        "heat": {
            "pipes": heat_loop(length_km=8.0),
            "loads": [{"id": "flats", "pipe": "user", "heat_mw": "heat"}],
        },
        "devices": [*devices, *more_devices],
        "profiles": {
            "power": hourly(60 + 25 * wave),
            "gas": hourly(3 + wave),
            "heat": hourly(22 - 4 * wave),
            "price": hourly(25 + 8 * wave),
        },
    }
    return Case(**fields | changes)


def random_gas(random, nodes=7, loops=2, stations=False):
    """A meshed network over hills, with pipes drawn either way."""
    ends = [(int(random.integers(node)), node) for node in range(1, nodes)]
    ends += [tuple(random.choice(nodes, 2, replace=False)) for _ in range(loops)]

    def pipe(name, tail, head):
        size = {"length_km": random.uniform(3, 25), "diameter_m": random.uniform(0.4, 0.7)}
        return {"id": name, "from": f"n{tail}", "to": f"n{head}", "roughness_mm": 0.05} | size

    network = {"pipes": [pipe(f"p{n}", *random.permutation(pair)) for n, pair in enumerate(ends)]}
    if stations:
        network["compressors"] = [
            {"id": "booster", "from": "n1", "to": f"n{nodes}", "ratio": 1.2, "fuel_share": 0.01}
        ]
        network["regulators"] = [
            {"id": "district", "from": "n2", "to": f"n{nodes + 2}", "outlet_mpa": 1.5}
        ]
        network["pipes"] += [pipe("high", nodes, nodes + 1), pipe("low", nodes + 2, nodes + 3)]
        nodes += 4
    band = {"min_mpa": 3.0, "max_mpa": 5.0}
    network["nodes"] = [
        {"id": f"n{n}", "height_m": random.uniform(0, 200)} | band for n in range(nodes)
    ]
    return network


def random_heat(random, nodes=6, loops=4, wall_mm=0.0):
    """Water that runs round several overlapping loops, so that every node balances."""
    flows = {}
    for size in (nodes, *random.integers(2, nodes, loops)):
        ring, flow = random.choice(nodes, size, replace=False), random.uniform(20, 80)
        for pair in zip(ring, np.roll(ring, 1), strict=True):
            flows[pair] = flows.get(pair, 0.0) + flow
    pipes = []
    for number, (pair, flow) in enumerate(flows.items()):
        way = random.choice([1, -1])
        tail, head = pair[::way]
        pipes.append(
            {"id": f"h{number}", "from": f"j{tail}", "to": f"j{head}", "flow_kg_s": way * flow}
            | {
                "length_km": random.choice([0.03, 0.5, 2.0]) * random.uniform(0.7, 1.3),
                "diameter_m": 0.3,
            }
            | {"loss_w_per_m_k": random.uniform(0.5, 2), "wall_mm": wall_mm}
        )
    return {"pipes": pipes}


def snapshot(case, latest, start=MIDNIGHT, **more):
    """A site that has stood at these measurements for its whole history."""
    history = {tag: np.full(case.timing.history_steps, value) for tag, value in latest.items()}
    return Snapshot(**{"case": case, "start": start, "history": history, "latest": latest} | more)
