"""Egret's unit commitment test case: our cost beside the published one, and why they differ.

    python -m benchmarks.commitment.egret

A separate model in linopy has all of Egret's features, and then drops those that a case cannot
state, one at a time. Its first cost should be Egret's, and its last ours.
"""

import json
import time

import linopy
import numpy as np
import xarray as xr

from dispatcher import Case, solve
from tests.support.needs import DATA

PUBLISHED = 4_201_915.02
GAP = 1e-4
FEATURES = ("cold starts cost more", "reserve shares the ramp", "the first hour ramps")


def cost_per_h(unit, output):
    terms = unit["p_cost"]["values"]
    return terms["0"] + terms["1"] * output + terms["2"] * output**2


def two_pieces(unit):
    outputs = np.linspace(unit["p_min"], unit["p_max"], 3)
    return [(float(output), float(cost_per_h(unit, output))) for output in outputs]


def our_case(units, load, reserve):
    devices = [
        {
            "id": name,
            "kind": "thermal_unit",
            "bus": "bus",
            "committable": True,
            "min_mw": unit["p_min"],
            "max_mw": unit["p_max"],
            "ramp_up_mw_per_h": unit["ramp_up_60min"],
            "ramp_down_mw_per_h": unit["ramp_down_60min"],
            "start_ramp_mw_per_h": unit["startup_capacity"],
            "stop_ramp_mw_per_h": unit["shutdown_capacity"],
            "min_up_h": unit["min_up_time"],
            "min_down_h": unit["min_down_time"],
            "initial_h": unit["initial_status"],
            "start_cost": unit["startup_cost"][0][1],
            "cost": {"points": two_pieces(unit)},
        }
        for name, unit in units.items()
    ]
    loads = [{"id": "town", "bus": "bus", "power_mw": "load"}]
    series = {"load": load, "reserve": reserve}
    return Case(
        timing={"interval_s": 3600},
        power={"buses": [{"id": "bus"}], "loads": loads, "reserve_mw": "reserve"},
        devices=devices,
        profiles={name: {"values": values, "step_s": 3600} for name, values in series.items()},
    )


def reference_cost(units, load, reserve, features):
    """Every unit of this case starts at its minimum and stops from it."""
    model, hours = linopy.Model(), np.arange(len(load))
    coords = {"unit": list(units), "hour": hours}

    def by_unit(of):
        values = [of(unit) if callable(of) else unit[of] for unit in units.values()]
        return xr.DataArray(values, {"unit": list(units)})

    def by_hour(values):
        return xr.DataArray(values, {"hour": hours})

    def recent(switches, lengths):
        """The sum over each unit's own number of hours."""
        lags = range(int(lengths.max()))
        return sum(switches.shift(hour=lag).fillna(0) * (lengths > lag) for lag in lags)

    on, start, stop = (model.add_variables(coords=coords, binary=True) for _ in range(3))
    low, high, held, cold = (model.add_variables(0, coords=coords) for _ in range(4))
    require, hour, above = model.add_constraints, by_hour(hours), low + high
    least, span = by_unit("p_min"), by_unit("p_max") - by_unit("p_min")
    status, is_first = by_unit("initial_status"), by_hour(hours == 0)
    up, down = by_unit("min_up_time"), by_unit("min_down_time")
    require(on - on.shift(hour=1).fillna(0) - start + stop == 1.0 * (status > 0) * is_first)
    require(recent(start, up) - on <= -1.0 * ((status > 0) & (hour < up - status)))
    require(recent(stop, down) + on <= 1 - 1.0 * ((status < 0) & (hour < down + status)))
    require(low - on * span / 2 <= 0)
    require(high - on * span / 2 <= 0)
    require(above + held - (on - start - stop.shift(hour=-1).fillna(0)) * span <= 0)
    require((above + on * least).sum("unit") == by_hour(load))
    require(held.sum("unit") >= by_hour(reserve))

    before = (by_unit("initial_p_output") - least) * (status > 0) * is_first
    is_free = is_first * (FEATURES[2] not in features)
    move, ramp = above - above.shift(hour=1).fillna(0), by_unit("ramp_up_60min")
    require(held <= ramp + 0 * hour)
    require(move + held * (FEATURES[1] in features) <= ramp + before + 2 * span * is_free)
    require(-move <= by_unit("ramp_down_60min") - before + span * is_free)
    if FEATURES[2] in features:
        require(stop * before <= 0)

    cooling = by_unit(lambda unit: unit["startup_cost"][1][0])
    require(
        start - cold - recent(stop, cooling) <= 1.0 * ((status < 0) & (hour - status < cooling))
    )
    dearer = by_unit(lambda unit: unit["startup_cost"][1][1] - unit["startup_cost"][0][1])
    first, middle, last = (by_unit(lambda unit, n=n: two_pieces(unit)[n][1]) for n in range(3))
    cost = on * first + (low * (middle - first) + high * (last - middle)) * (2 / span)
    cost += start * by_unit(lambda unit: unit["startup_cost"][0][1])
    model.add_objective((cost + cold * dearer * (FEATURES[0] in features)).sum())
    model.solve("highs", output_flag=False, mip_rel_gap=GAP, threads=1, io_api="direct")
    return model.objective.value


def main() -> None:
    data = json.loads((DATA / "egret-uc" / "test_case_1.json").read_text())
    given = (
        data["elements"]["generator"],
        data["elements"]["load"]["Bus1"]["p_load"]["values"],
        data["system"]["reserve_requirement"]["values"],
    )

    def show(name, cost):
        print(f"{name:56} {cost:13,.2f} {cost / PUBLISHED - 1:+8.4%}", flush=True)

    show("published", PUBLISHED)
    began = time.process_time()
    plan = solve(our_case(*given), time_limit_s=600)
    show(f"ours (gap {plan.statistics.gap:.4%}, {time.process_time() - began:.1f} s)", plan.cost)
    show("reference with all of Egret's features", reference_cost(*given, FEATURES))
    for count, feature in enumerate(FEATURES, 1):
        show(f"  and without: {feature}", reference_cost(*given, FEATURES[count:]))


if __name__ == "__main__":
    main()
