"""Gas networks that are joined so weakly that they never settle against each other."""

from itertools import pairwise

import numpy as np
import pytest

from dispatcher import Case, Snapshot, run_cycle
from dispatcher.estimation.parameters import BAD_DATA
from dispatcher.networks.basins import gas_basins
from dispatcher.networks.gas import gas_grid
from dispatcher.simulation.pipework import GasPipework
from dispatcher.transient.gas import GasModel
from tests.support.sites import MIDNIGHT

TOWNS = ("east", "west")
PLACES = ("", "_middle", "_end")
MAIN = {"length_km": 15.0, "diameter_m": 0.6, "friction": 0.02}
WELL = {"kind": "gas_well", "max_kg_s": 40, "price_per_mwh": 20}
TIMING = {"interval_s": 900, "history_s": 4 * 3600, "horizon_s": 2 * 3600}
OUTSKIRTS = ("east_lane", "west_lane")


def pipe(tail, head, **size):
    return {"id": f"{tail}_to_{head}", "from": tail, "to": head} | MAIN | size


def two_towns(tie_m, *more_devices):
    nodes = [*(town + place for town in TOWNS for place in PLACES), *OUTSKIRTS]
    mains = [pipe(t + a, t + b) for t in TOWNS for a, b in pairwise((*PLACES, "_lane"))]
    return Case(
        timing=TIMING,
        gas={
            "nodes": [{"id": node, "min_mpa": 0.7, "max_mpa": 1.3} for node in nodes],
            "pipes": [*mains, pipe("east_end", "west", length_km=30.0, diameter_m=tie_m)],
            "loads": [{"id": f"{t}_homes", "node": f"{t}_lane", "gas_kg_s": 3} for t in TOWNS],
        },
        devices=[*({"id": f"{t}_well", "gas_node": t} | WELL for t in TOWNS), *more_devices],
    )


def cycle_on(case, history):
    latest = {tag: values[-1] for tag, values in history.items()}
    return run_cycle(Snapshot(case=case, start=MIDNIGHT, history=history, latest=latest))


def drifting_towns(unmetered_kg_s=0.0):
    """Four hours of towns that began 400 kPa apart: the case, all true values, and the flows."""
    case = two_towns(0.12)
    grid = gas_grid(case)
    plant = GasModel(grid, cell_m=1000, basins=gas_basins(grid))
    injection = np.array([3.0, 0, 0, 3.0, 0, 0, -3.0, -3.0 - unmetered_kg_s])
    state, means_mpa = plant.shifted(plant.steady(injection), np.array([2e5, -2e5])), []
    for _ in range(18):
        span = plant.advance(state, injection, 900, 30)
        state = span.state
        means_mpa.append(span.pressure_pa.mean(axis=0) / 1e6)
    tags = [f"{node}.pressure" for node in grid.nodes]
    flows = {f"{t}_{what}.gas": np.full(16, 3.0) for t in TOWNS for what in ("well", "homes")}
    return case, dict(zip(tags, np.transpose(means_mpa[2:]), strict=True)), flows


def test_only_a_weak_tie_in_a_floating_zone_makes_two_basins():
    gate = {"kind": "city_gate", "id": "in", "gas_node": "east", "pressure_mpa": 1, "max_kg_s": 9}
    cases = two_towns(0.12), two_towns(0.6), two_towns(0.12, gate)
    assert [len(gas_basins(gas_grid(case)).zone) for case in cases] == [2, 1, 1]


def test_a_basin_needs_three_sensors_to_be_estimated_apart():
    grid = gas_grid(two_towns(0.12))
    assert gas_basins(grid, (0, 1, 2, 3, 4, 5), BAD_DATA.quorum).of.tolist() == [
        0,
        0,
        0,
        1,
        1,
        1,
        0,
        1,
    ]
    assert not gas_basins(grid, (0, 1, 2, 3, 4), BAD_DATA.quorum).of.any()


@pytest.mark.parametrize("unmetered_kg_s", [0.0, 0.15])
def test_unmeasured_nodes_are_found_at_their_own_basins_level(unmetered_kg_s):
    case, true, flows = drifting_towns(unmetered_kg_s)
    outcome = cycle_on(case, flows | {tag: v for tag, v in true.items() if "lane" not in tag})
    assert true["east_lane.pressure"][-1] - true["west_lane.pressure"][-1] > 0.1
    for tag in (f"{node}.pressure" for node in OUTSKIRTS):
        assert outcome.estimate.past[tag][-1] == pytest.approx(true[tag][-1], abs=2e-3)
        ahead = 2 * true[tag][-1] - true[tag][-2]
        assert outcome.plan.expected[tag][0] == pytest.approx(ahead, abs=0.03)


@pytest.mark.parametrize("traded_kg_s", [-3.0, 3.0])
def test_a_plant_starts_within_its_band_where_no_steady_state_is(traded_kg_s):
    injection = np.array([3 + traded_kg_s, 0, 0, 3 - traded_kg_s, 0, 0, -3, -3])
    pressures, _, _ = GasPipework(two_towns(0.12), injection).advance(injection, 60)
    assert pressures.values == pytest.approx(np.ones_like(pressures.values), abs=0.05)


def test_a_dead_sensor_is_outvoted_within_its_basin():
    case, true, flows = drifting_towns()
    outcome = cycle_on(case, flows | true | {"west_end.pressure": np.full(16, 0.4)})
    assert [n.subjects for n in outcome.plan.notices if n.kind == "outlier"] == [
        ("west_end.pressure",)
    ]
    estimated = outcome.estimate.past["west_end.pressure"][-1]
    assert estimated == pytest.approx(true["west_end.pressure"][-1], abs=2e-3)


def test_a_long_line_with_one_sensor_keeps_its_whole_friction_drop():
    size = {"length_km": 150.0, "diameter_m": 0.5, "friction": 0.012}
    case = Case(
        timing=TIMING,
        gas={
            "nodes": [{"id": node, "min_mpa": 3, "max_mpa": 7} for node in "abc"],
            "pipes": [pipe("a", "b", **size), pipe("b", "c", **size)],
            "loads": [{"id": "city", "node": "c", "gas_kg_s": 25}],
        },
        devices=[{"id": "well", "gas_node": "a"} | WELL],
    )
    steady = {"well.gas": 25.0, "city.gas": 25.0, "a.pressure": 6.0}
    outcome = cycle_on(case, {tag: np.full(16, value) for tag, value in steady.items()})
    flux = 25 * gas_grid(case).sonic_speed / (np.pi / 4 * 0.5**2)
    far_pa = np.sqrt(6e6**2 - 0.012 * 300e3 / 0.5 * flux**2)
    assert len(gas_basins(gas_grid(case)).zone) == 3
    assert outcome.estimate.past["c.pressure"][-1] == pytest.approx(far_pa / 1e6, abs=1e-3)
