"""Seeded random gas networks, from a 20 mbar main to a 7 MPa line."""

import numpy as np

from dispatcher.case import Case
from dispatcher.networks.gas import ATMOSPHERE_MPA

_LEVELS = ((0.002, 0.3, 0.05), (0.4, 4.0, 2.0), (1.6, 15.0, 10.0), (7.0, 80.0, 200.0))
"""(gauge pressure in MPa, a pipe's length in km, all loads in kg/s)"""


def random_gas_site(seed, horizon_h=6):
    """A tree or a mesh, with or without a gate and stations, in a wide or a narrow band.

    Its wells differ in price, so the cheap one pushes against the pressure limits.
    """
    random = np.random.default_rng(seed)
    gauge, length_km, total = _LEVELS[random.integers(len(_LEVELS))]
    count, level = int(random.integers(4, 9)), ATMOSPHERE_MPA + gauge
    is_narrow, has_gate, has_stations, is_mesh = random.random(4) < 0.5
    room = gauge * (0.12 if is_narrow else 0.45)
    band = {"min_mpa": level - room, "max_mpa": level + room}

    def pipe(name, tail, head, share=1.0):
        """Sized to lose a fair part of the band at this share of all the gas."""
        length, drop = length_km * random.uniform(0.5, 1.5), room * random.uniform(0.2, 0.9)
        k = 2 * level * drop * 1e12 / (share * total) ** 2
        diameter = (0.018 * 1e3 * length * 368**2 * 16 / (np.pi**2 * k)) ** 0.2
        wall = {"friction": 0.018} if random.random() < 0.5 else {"roughness_mm": 0.05}
        ends = dict(zip(("from", "to"), random.permutation([tail, head]), strict=True))
        return {"id": name, "length_km": length, "diameter_m": diameter} | ends | wall

    ends = [(int(random.integers(node)), node) for node in range(1, count)]
    ends += [tuple(random.choice(count, 2, replace=False)) for _ in range(2 * is_mesh)]
    gas = {
        "nodes": [{"id": f"n{node}"} | band for node in range(count)],
        "pipes": [pipe(f"p{n}", f"n{a}", f"n{b}") for n, (a, b) in enumerate(ends)],
    }
    places = [f"n{node}" for node in random.choice(range(1, count), 3)]
    if has_stations:
        high = {side: 1.1 * mpa for side, mpa in band.items()}
        outlet = ATMOSPHERE_MPA + 0.4 * gauge
        low = {"min_mpa": ATMOSPHERE_MPA + 0.1 * gauge}
        gas["nodes"] += [{"id": "h0"} | high, {"id": "h1"} | high, {"id": "l0"}, {"id": "l1"} | low]
        gas["compressors"] = [
            {"id": "booster", "from": "n1", "to": "h0", "ratio": 1.1, "fuel_share": 0.005}
        ]
        gas["regulators"] = [{"id": "district", "from": "n2", "to": "l0", "outlet_mpa": outlet}]
        gas["pipes"] += [pipe("high", "h0", "h1", 0.5), pipe("low", "l0", "l1", 0.7)]
        places += ["h1", "l1"]

    day = 2 * np.pi * np.arange(96) / 96
    profiles = {
        f"load{n}": {"values": list(total * share * (1 + 0.25 * np.sin(day + random.normal())))}
        for n, share in enumerate(random.dirichlet(np.full(len(places), 4.0)))
    }
    gas["loads"] = [
        {"id": name, "node": node, "gas_kg_s": name}
        for name, node in zip(profiles, places, strict=True)
    ]

    def supply(name, node, **more):
        most = total * random.choice([1.4, 20.0])
        price = random.uniform(20, 40)
        return {"id": name, "gas_node": node, "max_kg_s": most, "price_per_mwh": price} | more

    first = {"kind": "city_gate", "pressure_mpa": level + 0.6 * room} if has_gate else {}
    devices = [
        supply("main", "n0", **{"kind": "gas_well"} | first),
        supply("second", f"n{count - 1}", kind="gas_well"),
        supply("third", f"n{count // 2}", kind="gas_well", cost={"quadratic": 300 / total}),
    ]
    timing = {"history_s": 6 * 3600, "horizon_s": 3600 * horizon_h}
    return Case(timing=timing, gas=gas, devices=devices, profiles=profiles)


def binding(case):
    """The site with one well far cheaper, so that it is held back by a pressure limit."""
    data = case.model_dump()
    well = data["devices"][1]
    well |= {"price_per_mwh": 5.0, "max_kg_s": 20 * well["max_kg_s"]}
    for pipe in data["gas"]["pipes"]:
        if well["gas_node"] in (pipe["from"], pipe["to"]):
            pipe["diameter_m"] *= 0.75
    return Case.model_validate(data)


def with_ranges(case, share=0.3):
    """Every station may go so much of its gauge pressure lower, or up to its outlet's limit."""
    data = case.model_dump()
    nodes = {node["id"]: node for node in data["gas"]["nodes"]}
    gates = [device for device in data["devices"] if device["kind"] == "city_gate"]
    for station in (*gates, *data["gas"]["regulators"], *data["gas"]["compressors"]):
        outlet = nodes[station.get("to") or station["gas_node"]]
        set_mpa = station.get("pressure_mpa") or station.get("outlet_mpa") or outlet["max_mpa"]
        room = share * (set_mpa - ATMOSPHERE_MPA)
        lowest = set_mpa - room * (2 if "ratio" in station else 1)
        station |= {"min_mpa": lowest, "max_mpa": outlet["max_mpa"] or set_mpa + room}
    return Case.model_validate(data)


def with_load_shape(case, peak=1.0):
    """Each constant load follows a day whose night is a fifth below its peak."""
    data, day = case.model_dump(), 2 * np.pi * np.arange(96) / 96
    wave = 0.9 + 0.1 * np.sin(day) + 0.04 * np.sin(2 * day)
    for load in data["gas"]["loads"]:
        values = load["gas_kg_s"] * peak * wave / wave.max()
        data["profiles"][load["id"]], load["gas_kg_s"] = {"values": list(values)}, load["id"]
    return Case.model_validate(data)


def timed(case, **timing):
    return Case.model_validate(case.model_dump() | {"timing": timing})
