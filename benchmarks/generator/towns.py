"""Towns whose substations draw their own flow from a network of mains."""

import numpy as np

from benchmarks.generator import days
from dispatcher.case import Case


def town(
    seed: int = 1,
    substations: int = 8,
    plants: int = 2,
    loops: int = 1,
    horizon_h: int = 24,
    peak_mw: float = 30.0,
) -> Case:
    """A town of heat mains: a random tree with some loops.

    Its first plant has a CHP and a boiler, and each further one a heat pump. Power trades at a
    price with two peaks.
    """
    if not 1 <= plants <= substations or (loops and substations < 2):
        raise ValueError("give a plant or more, as many substations, and two of those for a loop")
    random = np.random.default_rng(seed)
    parents = [0, *(int(random.integers(max(n // 3, 1), n + 1)) for n in range(1, substations))]
    shares = random.dirichlet(np.full(substations, 3.0))
    beyond = shares.copy()
    for node in range(substations, 1, -1):
        beyond[parents[node - 1] - 1] += beyond[node - 1]
    peak_kg_s = 1e6 * peak_mw / (4200 * 45)

    def main(name: str, tail: int, head: int, share: float) -> dict[str, object]:
        diameter = np.sqrt(share * peak_kg_s / (1000 * 1.3 * np.pi / 4))
        ends = dict(zip(("from", "to"), random.permutation([f"n{tail}", f"n{head}"]), strict=True))
        length = random.uniform(0.3, 1.6) * (8 / substations) ** 0.5
        sizes = {"length_km": length, "diameter_m": diameter, "loss_w_per_m_k": 0.2 + diameter}
        return {"id": name} | ends | sizes

    mains = [
        main(f"m{n}", parents[n], n + 1, max(beyond[n], 0.05 * 8 / substations))
        for n in range(substations)
    ]
    mains += [
        main(f"loop{n}", *random.choice(range(1, substations + 1), 2, replace=False), 0.1)
        for n in range(loops)
    ]
    profiles = {
        f"s{n}": {"values": list(peak_mw * share * days.HEAT)} for n, share in enumerate(shares)
    }
    profiles["spot"] = {"values": list(days.SPOT_PER_MWH)}
    customers = [
        {
            "id": name,
            "node": f"n{n + 1}",
            "heat_mw": name,
            "return_c": random.uniform(42, 50),
            "min_c": 70,
        }
        for n, name in enumerate(list(profiles)[:-1])
    ]
    nodes = [0, *np.argsort(-beyond)[1:plants] + 1]
    band = {"min_c": 70, "max_c": 110, "ramp_k_per_h": 12, "pump_price_per_mwh": "spot"}
    works = [
        {"id": f"plant{n}", "node": f"n{node}", "max_kg_s": peak_kg_s * (0.4 if n else 1.1)} | band
        for n, node in enumerate(nodes)
    ]
    fuel = {"plant": "plant0", "fuel_price_per_mwh": 38}
    devices = [
        {"kind": "grid_connection", "id": "grid", "bus": "b", "price_per_mwh": "spot"}
        | {"max_import_mw": peak_mw, "max_export_mw": peak_mw},
        {"kind": "chp", "id": "chp", "bus": "b", "max_mw": 0.8 * peak_mw, "efficiency": 0.42}
        | {"power_to_heat": 0.95}
        | fuel,
        {"kind": "gas_boiler", "id": "boiler", "max_mw": peak_mw, "efficiency": 0.92} | fuel,
        *(
            {"kind": "heat_pump", "id": f"pump{n}", "bus": "b", "plant": f"plant{n}", "cop": 2.6}
            | {"max_mw": 0.2 * peak_mw}
            for n in range(1, plants)
        ),
    ]
    return Case(
        name="town",
        timing={"horizon_s": horizon_h * 3600},
        power={"buses": [{"id": "b"}]},
        heat={"ambient_c": 6, "mains": mains, "substations": customers, "plants": works},
        devices=devices,
        profiles=profiles,
    )
