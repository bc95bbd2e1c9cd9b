"""Gas networks that are joined so weakly that they never settle against each other."""

import numpy as np
import pytest

from dispatcher import Case, Snapshot, run_cycle
from dispatcher.networks.basins import gas_basins
from dispatcher.networks.gas import gas_grid
from dispatcher.transient.gas import GasModel
from tests.support.sites import MIDNIGHT

TOWNS = ("east", "west")


def two_towns(tie_m, *more_devices):
    main = {"length_km": 30.0, "diameter_m": 0.6, "friction": 0.02}
    band = {"min_mpa": 0.7, "max_mpa": 1.3}
    tie = {"id": "tie", "from": "east_end", "to": "west"} | main | {"diameter_m": tie_m}
    well = {"kind": "gas_well", "max_kg_s": 9, "price_per_mwh": 20}
    return Case(
        timing={"interval_s": 900, "history_s": 4 * 3600, "horizon_s": 2 * 3600},
        gas={
            "nodes": [{"id": town + end} | band for town in TOWNS for end in ("", "_end")],
            "pipes": [
                tie,
                *({"id": f"{t}_main", "from": t, "to": f"{t}_end"} | main for t in TOWNS),
            ],
            "loads": [{"id": f"{t}_homes", "node": f"{t}_end", "gas_kg_s": 3} for t in TOWNS],
        },
        devices=[*({"id": f"{t}_well", "gas_node": t} | well for t in TOWNS), *more_devices],
    )


def test_only_a_weak_tie_in_a_floating_zone_makes_two_basins():
    gate = {"kind": "city_gate", "id": "in", "gas_node": "east", "pressure_mpa": 1, "max_kg_s": 9}
    cases = two_towns(0.12), two_towns(0.6), two_towns(0.12, gate)
    assert [gas_basins(gas_grid(case)).names for case in cases] == [TOWNS, ("east",), ("east",)]


@pytest.mark.parametrize("unmetered_kg_s", [0.0, 0.15])
def test_each_basin_is_estimated_at_its_own_level(unmetered_kg_s):
    case = two_towns(0.12)
    plant = GasModel(gas_grid(case), cell_m=1000)
    injection = np.array([3.0, -3.0, 3.0, -3.0 - unmetered_kg_s])
    state = plant.shifted(plant.steady(injection), np.array([2e5, -2e5]))
    means_mpa = []
    for _ in range(18):
        span = plant.advance(state, injection, 900, 30)
        state = span.state
        means_mpa.append(span.pressure_pa.mean(axis=0) / 1e6)
    true = np.transpose(means_mpa[2:])
    history = {
        f"{town}_{what}.gas": np.full(16, 3.0) for town in TOWNS for what in ("well", "homes")
    }
    history |= {"east.pressure": true[0], "west.pressure": true[2]}
    latest = {tag: values[-1] for tag, values in history.items()}

    outcome = run_cycle(Snapshot(case=case, start=MIDNIGHT, history=history, latest=latest))

    past, parameters = outcome.estimate.past, outcome.estimate.parameters
    assert true[1, -1] - true[3, -1] > 0.1
    assert past["east_end.pressure"][-1] == pytest.approx(true[1, -1], abs=2e-3)
    assert past["west_end.pressure"][-1] == pytest.approx(true[3, -1], abs=2e-3)
    difference = parameters["west.gas_bias"] - parameters["east.gas_bias"]
    assert difference == pytest.approx(unmetered_kg_s / 3, abs=0.02)
