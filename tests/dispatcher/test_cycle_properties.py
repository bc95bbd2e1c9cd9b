"""Whatever comes in, a cycle gives a plan that the guard lets through."""

from datetime import timedelta

import numpy as np
import pytest

from dispatcher import Case, Control, Snapshot, run_cycle
from dispatcher.case.tags import catalogue, setpoint_tags
from dispatcher.safety.fallback import fall_back
from dispatcher.safety.guard import check_plan
from tests.support.sites import MIDNIGHT, town, unit

RATES = {"capacity_mwh": 20, "max_charge_mw": 5, "max_discharge_mw": 5, "charge_efficiency": 0.9}
EXTRAS = [
    {"kind": "battery", "id": "battery", "bus": "b", "loss_per_h": 0.001} | RATES,
    {"kind": "heat_tank", "id": "tank", "pipe": "source", "min_level": 0.1} | RATES,
    {
        "kind": "gas_storage",
        "id": "cave",
        "gas_node": "end",
        "capacity_kg": 3e4,
        "max_charge_kg_s": 1,
        "max_discharge_kg_s": 1,
    },
    {
        "kind": "grid_connection",
        "id": "grid",
        "bus": "a",
        "max_import_mw": 30,
        "max_export_mw": 9,
        "price_per_mwh": "price",
    },
    {"kind": "solar", "id": "solar", "bus": "b", "available_mw": "heat", "max_mw": 30},
    {"kind": "electric_boiler", "id": "kettle", "bus": "b", "pipe": "user", "max_mw": 3},
    {
        "kind": "power_to_gas",
        "id": "p2g",
        "bus": "a",
        "gas_node": "middle",
        "max_kg_s": 0.2,
        "efficiency": 0.6,
    },
    {
        "kind": "sheddable_load",
        "id": "mill",
        "gas_node": "end",
        "demand": 0.5,
        "price_per_mwh": 300,
    },
    {
        "kind": "city_gate",
        "id": "gate",
        "gas_node": "inlet",
        "pressure_mpa": 0.9,
        "max_kg_s": 5,
        "price_per_mwh": 28,
    },
    {
        "kind": "chp",
        "id": "chp",
        "bus": "b",
        "pipe": "source",
        "gas_node": "end",
        "power_to_heat": 0.8,
        "min_mw": 3,
        "max_mw": 12,
        "efficiency": 0.35,
        "ramp_up_mw_per_h": 2,
        "ramp_down_mw_per_h": 2,
    },
    {
        "kind": "extraction_chp",
        "id": "steam",
        "bus": "a",
        "pipe": "source",
        "corners_mw": [[5, 0], [20, 0], [18, 10], [8, 10]],
        "fuel_price_per_mwh": 40,
        "ramp_up_mw_per_h": 4,
        "heat_ramp_mw_per_h": 3,
    },
    unit(
        "old",
        0,
        40,
        min_mw=10,
        start_ramp_mw_per_h=4,
        stop_ramp_mw_per_h=4,
        cost={"points": [[0, 0], [20, 500], [40, 1500]]},
    ),
]


def random_site(random):
    fields = town(6, [device for device in EXTRAS if random.random() < 0.4]).model_dump()
    booster = {"id": "booster", "from": "inlet", "to": "field", "ratio": 1.15}
    draws = {"bus": "a", "mw_per_kg_s": 0.05} if random.random() < 0.5 else {"fuel_share": 0.01}
    fields["gas"]["nodes"] += ({"id": "inlet"}, {"id": "district"})
    fields["gas"]["compressors"] = [booster | draws]
    fields["gas"]["regulators"] = [
        {"id": "station", "from": "middle", "to": "district", "outlet_mpa": 0.4}
    ]
    fields["gas"]["loads"] += ({"id": "shops", "node": "district", "gas_kg_s": 0.3},)
    fields["power"] |= {
        "reserve_mw": random.choice([0.0, 10.0]),
        "n_minus_1": random.random() < 0.3,
    }
    fields["timing"]["history_s"] = 6 * 3600
    return Case(**fields)


def random_snapshot(random, case, cycle, previous):
    history, latest, forecasts = {}, {}, {}
    for name, tag in catalogue(case).items():
        if random.random() < (
            0.9 if tag.quantity == "flow" else 0.7 if tag.role == "condition" else 0.2
        ):
            continue
        if tag.default is not None:
            usual = case.sample(tag.default, np.zeros(1))[0]
            low, high = sorted([0.5 * usual, 1.5 * usual])
            low = -200 if "price" in tag.quantity and tag.element != "site" else low
            if random.random() < 0.5:
                forecasts[name] = np.where(
                    random.random(6) < 0.2, np.nan, random.uniform(low, high, 6)
                )
        else:
            usual = {"pressure": (0.4, 1.0), "temperature": (40, 80)}.get(tag.quantity, (0, 5))
            low, high = np.where(
                np.isfinite([tag.lowest, tag.highest]), [tag.lowest, tag.highest], usual
            )
            low, high = low - 0.1 * (high - low), high + 0.1 * (high - low)
        history[name] = np.where(random.random(6) < 0.2, np.nan, random.uniform(low, high, 6))
        if random.random() < 0.8:
            latest[name] = random.uniform(low, high)
    start = MIDNIGHT + timedelta(hours=cycle)
    controls = [
        Control(
            device=random.choice(list(setpoint_tags(case))),
            action=random.choice(["out", "derate", "fix"]),
            value=random.uniform(-5, 30),
            start=start + timedelta(hours=random.uniform(-3, 3)),
        )
        for _ in range(random.integers(3))
    ]
    return Snapshot(
        case=case,
        start=start,
        history=history,
        latest=latest,
        forecasts=forecasts,
        controls=controls,
        in_service={branch.id: False for branch in case.branches() if random.random() < 0.04},
        commanded={key: s.values[0] for key, s in previous.plan.setpoints.items()}
        if previous
        else {},
        elapsed_s=random.choice([0, 0, 2000]),
        memory=previous and previous.memory,
    )


@pytest.mark.parametrize("seed", range(12))
def test_any_snapshot_gives_a_safe_plan(seed):
    random = np.random.default_rng(seed)
    case, outcome = random_site(random), None
    tags, read_back = catalogue(case), setpoint_tags(case)
    for cycle in range(2):
        snapshot = random_snapshot(random, case, cycle, outcome)
        fallback = outcome and fall_back(snapshot, outcome.plan)
        outcome = run_cycle(snapshot)
        assert all(np.isfinite(values).all() for values in outcome.plan.expected.values())
        for plan in filter(None, (outcome.plan, fallback)):
            assert check_plan(snapshot, plan) == []
            for key, setpoint in plan.setpoints.items():
                tag = tags[read_back[key]]
                assert tag.lowest <= setpoint.values.min(), key
                assert setpoint.values.max() <= tag.highest, key
