"""The baselines on constant-flow pipes, and the merit order where there is no heat."""

import numpy as np
import pytest

from dispatcher.case import Case
from dispatcher.simulation.heating_curve import HeatingCurve
from dispatcher.simulation.loop import closed_loop
from dispatcher.simulation.merit_order import MeritOrder
from dispatcher.simulation.periodic import Periodic
from dispatcher.simulation.steady import SteadyState
from tests.simulation.test_heating_curve import site
from tests.support.daemon import town
from tests.support.simulation import edited, new_plant

MW_PER_K = 100 * 4200e-6
BOILER = {"kind": "gas_boiler", "efficiency": 1}


def ring(km, load=(12, 12, 14, 11, 11, 13), interval_s=900, devices=None):
    """100 kg/s pass the works, the flats and a booster. Next to nothing is lost, or damped."""
    names = ["works", "supply", "flats", "back", "booster"]
    pipes = [
        {"id": name, "from": f"n{n}", "to": f"n{(n + 1) % 5}", "diameter_m": 0.3, "flow_kg_s": 100}
        | {"length_km": km if name in ("supply", "back") else 0.02, "loss_w_per_m_k": 0.3}
        for n, name in enumerate(names)
    ]
    pipes[0] |= {"min_c": 75, "max_c": 110}
    main = BOILER | {"id": "main", "pipe": "works", "max_mw": 30, "fuel_price_per_mwh": 40}
    return Case(
        timing={"interval_s": interval_s, "history_s": 7200, "horizon_s": 7200},
        heat={
            "specific_heat_j_per_kg_k": 4200,
            "pipes": pipes,
            "loads": [{"id": "homes", "pipe": "flats", "heat_mw": "load"}],
        },
        devices=devices or [main],
        profiles={"load": {"values": load, "step_s": 7200}},
    )


def run(case, steps, kind=MeritOrder, **flaws):
    plant = new_plant(case, **flaws)
    plant.advance({})
    dispatcher = kind(HeatingCurve(90, 90), plant)
    intervals = [turn.interval for turn in closed_loop(plant, steps, dispatcher)]
    return {tag: np.array([each.true[tag] for each in intervals]) for tag in intervals[0].true}


@pytest.mark.parametrize("kind", [MeritOrder, SteadyState])
def test_the_supply_is_held_round_after_round_without_any_sensor(kind):
    true = run(ring(2), 28, kind, heat_loss=1.3, sensor_share=0, meter_bias=0.1, load_error=0.05)
    assert true["works.temperature"] == pytest.approx(90, abs=0.01)
    # The water's own energy balance, with the 0.15 K that the supply pipe loses. The thermostat
    # holds each interval's mean, so a front in the return leaves a ripple at the customer.
    error_k = (true["flats.temperature"] - (89.85 - true["homes.heat"] / MW_PER_K))[4:]
    assert abs(error_k.mean()) < 0.1
    assert abs(error_k).max() < 2


def test_the_periodic_model_cannot_drive_a_plant_past_its_limits():
    true = run(ring(4, interval_s=1800), 12, lambda _, plant: Periodic(plant))
    assert 74.9 < true["works.temperature"].min() < true["works.temperature"].max() < 110.1


def test_a_loop_that_is_shorter_than_an_interval_settles():
    true = run(ring(0.3, load=[12], interval_s=3600), 10)
    assert true["works.temperature"][5:] == pytest.approx(90, abs=0.1)
    assert true["main.heat"][5:] == pytest.approx(12, abs=0.1)


@pytest.mark.parametrize(("main_price", "booster_mw"), [(20, 3), (60, 6)])
def test_two_plants_share_in_merit_order_even_where_the_lead_is_at_its_maximum(
    main_price, booster_mw
):
    devices = [
        BOILER | {"id": "main", "pipe": "works", "max_mw": 9, "fuel_price_per_mwh": main_price},
        BOILER | {"id": "small", "pipe": "booster", "max_mw": 6, "fuel_price_per_mwh": 40},
    ]
    true = run(ring(1, load=[12], interval_s=1800, devices=devices), 24)
    assert true["small.heat"][-6:] == pytest.approx(booster_mw, abs=0.15)
    assert true["works.temperature"][-6:] == pytest.approx(90, abs=1)


def test_the_merit_order_of_an_island_sees_a_ramp_coming():
    """Coal falls by 5 MW an interval, so it must hand over to the peaker before the load drops."""
    loads = [{"id": "homes", "bus": "b", "power_mw": "load"}]
    profile = {"load": {"values": [60, 60, 40, 40], "step_s": 3600}}
    true = run(edited(town(), power={"loads": loads}, profiles=profile), 10)
    assert true["coal.power"] + true["peaker.power"] == pytest.approx(true["homes.power"], abs=0.01)
    assert true["coal.power"][3:8] == pytest.approx([60, 55, 50, 45, 40], abs=0.01)


def test_one_curve_serves_pipes_and_mains_on_one_site():
    piped, mains = ring(2, load=[12]).model_dump(), site().model_dump()
    heat = mains["heat"] | {"pipes": piped["heat"]["pipes"]}
    heat["loads"] = [{"id": "homes", "pipe": "supply", "heat_mw": 12}]
    heat["pipes"] = [pipe | {"id": pipe["id"].replace("flats", "yard")} for pipe in heat["pipes"]]
    devices = [*mains["devices"], *piped["devices"]]
    true = run(Case(**mains | {"heat": heat, "devices": devices}), 5)
    assert true["works.temperature"] == pytest.approx(90, abs=0.01)
    assert true["north.temperature"][-1] == pytest.approx(90, abs=0.01)
