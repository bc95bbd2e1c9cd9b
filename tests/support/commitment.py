"""Sites with committable units, and references that share no code with the dispatcher."""

from itertools import groupby

import numpy as np

from dispatcher.case import Case

STEP_H = 0.25


def fleet(seed, units=4, steps=32):
    """Random units, and a load [step] that swings so far that some have to start and stop."""
    random, drawn = np.random.default_rng(seed), []
    for number in range(units):
        most = round(random.uniform(40, 160))
        least = round(most * random.uniform(0.25, 0.5))
        drawn.append(
            {
                "id": f"unit{number}",
                "kind": "thermal_unit",
                "bus": "a",
                "committable": True,
                "min_mw": least,
                "max_mw": most,
                "ramp_up_mw_per_h": most * random.uniform(0.6, 3),
                "ramp_down_mw_per_h": most * random.uniform(0.6, 3),
                "cost": {"linear": random.uniform(25, 75), "constant": most * random.uniform(2, 8)},
                "start_cost": most * random.uniform(2, 20),
                "stop_cost": most * random.uniform(0, 2),
                "min_up_h": STEP_H * int(random.integers(2, 17)),
                "min_down_h": STEP_H * int(random.integers(2, 13)),
                "initial_h": STEP_H * int(random.integers(1, 12)) * (-1) ** number,
            }
        )
    angle = 2 * np.pi * np.arange(steps) / steps + random.uniform(0, 6)
    share = 0.5 + 0.25 * np.sin(angle) + 0.08 * np.sin(2 * angle) + random.normal(0, 0.01, steps)
    return drawn, share * sum(unit["max_mw"] for unit in drawn)


BUY, SELL, TIE_MW = 140.0, 10.0, 1000.0


def fleet_case(units, load, steps=None):
    """A dear connection takes what the units cannot follow."""
    grid = {"id": "grid", "kind": "grid_connection", "bus": "a", "price_per_mwh": BUY}
    grid |= {"export_price_per_mwh": SELL, "max_import_mw": TIE_MW, "max_export_mw": TIE_MW}
    return Case(
        timing={"interval_s": 900, "horizon_s": 900 * (steps or len(load))},
        power={"buses": [{"id": "a"}], "loads": [{"id": "town", "bus": "a", "power_mw": "load"}]},
        devices=[*units, grid],
        profiles={"load": {"values": list(load), "step_s": 900}},
    )


def pypsa_network(units, load, outputs=None):
    """The same in PyPSA. `outputs` are the units' MW just before the first step, where known."""
    import pypsa

    network = pypsa.Network(snapshots=range(len(load)))
    network.snapshot_weightings = STEP_H * network.snapshot_weightings
    network.add("Bus", "a")
    network.add("Load", "town", bus="a", p_set=load)
    network.add("Generator", "buy", bus="a", p_nom=TIE_MW, marginal_cost=BUY)
    selling = {"p_min_pu": -1, "p_max_pu": 0, "marginal_cost": SELL}
    network.add("Generator", "sell", bus="a", p_nom=TIE_MW, **selling)

    def column(field):
        return np.array([unit[field] for unit in units])

    most, least = column("max_mw"), column("min_mw") / column("max_mw")
    up, down = (column(f"ramp_{way}_mw_per_h") * STEP_H / most for way in ("up", "down"))
    before = np.rint(column("initial_h") / STEP_H).astype(int)
    network.add(
        "Generator",
        column("id").tolist(),
        bus="a",
        committable=True,
        p_nom=most,
        p_min_pu=least,
        marginal_cost=[unit["cost"]["linear"] for unit in units],
        stand_by_cost=[unit["cost"]["constant"] for unit in units],
        start_up_cost=column("start_cost"),
        shut_down_cost=column("stop_cost"),
        min_up_time=np.rint(column("min_up_h") / STEP_H).astype(int),
        min_down_time=np.rint(column("min_down_h") / STEP_H).astype(int),
        up_time_before=before.clip(0),
        down_time_before=(-before).clip(0),
        ramp_limit_up=up,
        ramp_limit_down=down,
        ramp_limit_start_up=np.maximum(up, least),
        ramp_limit_shut_down=np.maximum(down, least),
        p_init=np.where(before > 0, np.nan, 0.0) if outputs is None else outputs,
    )
    return network


def solve_in_pypsa(network, gap):
    options = {"output_flag": False, "threads": 1, "mip_rel_gap": gap}
    status = network.optimize(solver_name="highs", solver_options=options, io_api="direct")
    assert status == ("ok", "optimal")
    return network


def keeps_least_times(on, step_h, min_up_h, min_down_h, initial_h):
    """Whether every run and rest but the last is long enough."""
    spells = [[bool(state), step_h * len(list(steps))] for state, steps in groupby(on)]
    if spells[0][0] == (initial_h > 0):
        spells[0][1] += abs(initial_h)
    else:
        spells.insert(0, [initial_h > 0, abs(initial_h)])
    return all(hours >= (min_up_h if state else min_down_h) - 1e-9 for state, hours in spells[:-1])
