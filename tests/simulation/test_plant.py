"""The plant by itself, against balances worked out by hand."""

import numpy as np
import pytest

from dispatcher.case import Case
from dispatcher.case.tags import catalogue
from dispatcher.simulation.score import energy_prices, score
from tests.support.simulation import START, bundled, edited, new_plant


@pytest.fixture(scope="module")
def demo():
    return bundled("demo")


@pytest.fixture(scope="module")
def municipal():
    return bundled("municipal")


def random_setpoints(case, random):
    return {
        f"{device.id}.{output.quantity}" if rank else device.id: random.uniform(
            output.lowest, min(output.highest, 30)
        )
        for device in case.devices
        for rank, output in enumerate(device.outputs())
    }


def net_heat_mw(true):
    made = true["chp.power"] / 0.9 + true["heat_pump.heat"] + true["boiler.heat"]
    return made - true["old_town_load.heat"] - true["campus_load.heat"]


def test_gas_and_heat_are_conserved(demo):
    # Not 0, because a loop without any loss is given a trace of it.
    pipes = [pipe | {"loss_w_per_m_k": 1e-12} for pipe in demo.heat.model_dump()["pipes"]]
    plant, random = new_plant(edited(demo, heat={"pipes": pipes})), np.random.default_rng(1)
    before = plant.advance({})
    for _ in range(4):
        after = plant.advance(random_setpoints(demo, random))
        true = after.true
        burnt = true["turbine.power"] / 0.5 + true["chp.power"] / 0.42 + true["boiler.heat"] / 0.92
        fed = true["field_gas.gas"] + true["terminal_gas.gas"]
        gas_mw = 50 * (fed - true["town_burners.gas"] - true["works_burners.gas"]) - burnt
        heat_mw = net_heat_mw(true)
        assert after.stored_mwh["gas"] - before.stored_mwh["gas"] == pytest.approx(gas_mw / 4)
        assert after.stored_mwh["heat"] - before.stored_mwh["heat"] == pytest.approx(heat_mw / 4)
        before = after


def test_the_grid_and_the_gate_take_up_what_is_left(municipal):
    plant, random = new_plant(municipal), np.random.default_rng(2)
    before = plant.advance({})
    interval = plant.advance(random_setpoints(municipal, random) | {"grid": 0, "city_gate": 0})
    true = interval.true
    used = sum(true[f"{name}_load.power"] for name in ("town", "estate", "village"))
    used += true["cold_store.power"] + true["electrode_boiler.heat"] / 0.99
    used += true["river_pump.heat"] / true["river_pump.cop"]
    made = true["chp.power"] + true["solar_park.power"] + true["battery.power"]
    assert true["grid.power"] == pytest.approx(used - made)
    assert interval.imbalance_mwh == 0

    burnt_mw = (true["chp.power"] + 0.15 * true["chp.heat"]) / 0.47
    burnt_mw += true["peak_boiler.heat"] / 0.93
    packed_mw = 4 * (interval.stored_mwh["gas"] - before.stored_mwh["gas"])
    taken = true["town_burners.gas"] + true["estate_burners.gas"] + (burnt_mw + packed_mw) / 47
    assert true["city_gate.gas"] == pytest.approx(taken)
    assert true["station_out.pressure"] == pytest.approx(0.5)


def test_without_a_grid_the_imbalance_is_recorded_and_priced(demo):
    plant = new_plant(demo)
    plant.tripped.add("tie")
    before = plant.advance({})
    after = plant.advance({"turbine": 20, "chp": 10, "wind_farm": 5, "heat_pump": 0})
    load = sum(after.true[f"{name}_load.power"] for name in ("centre", "works", "suburb"))
    assert after.true["tie.power"] == 0
    assert after.imbalance_mwh == pytest.approx((load - 35) / 4)
    result = score(demo, before, [after], {"power": 100.0, "gas": 30.0})
    assert result.imbalance_cost == pytest.approx(25 * (load - 35))
    used_mwh = before.stored_mwh["gas"] - after.stored_mwh["gas"]
    assert result.cost == pytest.approx(after.cost + result.imbalance_cost + 30 * used_mwh)


def test_wind_gives_the_lesser_of_setpoint_and_weather(demo):
    plant = new_plant(demo)
    capped, free = plant.advance({"wind_farm": 10}), plant.advance({"wind_farm": 70})
    assert capped.true["wind_farm.power"] == 10
    assert capped.curtailed_mwh == pytest.approx((capped.true["wind_farm.available"] - 10) / 4)
    assert free.true["wind_farm.power"] == free.true["wind_farm.available"] < 70
    assert free.breaches["coast_line.power"] == pytest.approx(free.true["coast_line.power"] - 32)


def test_a_store_has_losses_and_stops_when_full_or_empty(municipal):
    plant = new_plant(municipal)
    filling = [plant.advance({"battery": -5, "tank": 0}).true for _ in range(6)]
    assert filling[0]["battery.charge"] == pytest.approx(5 + 0.95 * 5 / 4)
    assert sum(true["battery.power"] for true in filling) / 4 == pytest.approx(-5 / 0.95)
    assert filling[-1]["tank.charge"] == pytest.approx(60 * 0.999**1.5)
    emptying = [plant.advance({"battery": 99}).true for _ in range(8)]
    assert emptying[0]["battery.power"] == 5
    assert sum(true["battery.power"] for true in emptying) / 4 == pytest.approx(9 * 0.95)
    assert emptying[-1]["battery.charge"] == pytest.approx(1)


def test_trips_stuck_units_and_missing_setpoints(demo):
    plant = new_plant(demo)
    plant.advance({"turbine": 20, "chp": 20, "boiler": 5})
    plant.tripped.add("turbine")
    plant.stuck.add("chp")
    true = plant.advance({"turbine": 30, "chp": 30}).true
    assert [true["turbine.power"], true["chp.power"], true["boiler.heat"]] == [0, 20, 5]


def test_compressors_gas_stores_and_power_to_gas(demo):
    gas = demo.gas.model_dump()
    gas["nodes"] = [*gas["nodes"], {"id": "boosted"}]
    gas["compressors"] = [
        {"id": "booster", "from": "town", "to": "boosted", "ratio": 1.3}
        | {"bus": "centre", "mw_per_kg_s": 2.0}
    ]
    sizes = {"capacity_kg": 4000, "max_charge_kg_s": 1, "max_discharge_kg_s": 1}
    more = [
        {"id": "cavern", "kind": "gas_storage", "gas_node": "boosted", **sizes},
        {"id": "methaniser", "kind": "power_to_gas", "gas_node": "port", "bus": "coast"}
        | {"efficiency": 0.5, "max_kg_s": 0.2},
    ]
    plant = new_plant(edited(demo, gas=gas, more_devices=more))
    true = plant.advance({"cavern": -0.5, "methaniser": 0.1}).true
    assert true["cavern.charge"] == pytest.approx(2000 + 450)
    assert true["booster.gas"] == pytest.approx(0.5)
    assert true["boosted.pressure"] == pytest.approx(1.3 * true["town.pressure"])
    used = sum(true[f"{name}_load.power"] for name in ("centre", "works", "suburb"))
    made = sum(true[f"{name}.power"] for name in ("tie", "turbine", "chp", "wind_farm"))
    assert made == pytest.approx(used + true["heat_pump.heat"] / 3 + 2 * 0.5 + 0.1 * 50 / 0.5)


def test_switching_reroutes_flows_and_loses_no_gas(demo):
    steady, switched = new_plant(demo), new_plant(demo)
    for name in ("dyke_line", "town_main", "link_supply", "link_return"):
        switched.switch(name, in_service=False)
    was, true = steady.advance({}).true, switched.advance({}).true
    assert true["dyke_line.power"] == true["link_supply.flow"] == 0
    assert true["coast_line.power"] == pytest.approx(true["wind_farm.power"])
    assert true["town.pressure"] < was["town.pressure"] - 0.002
    assert true["harbour_plant.flow"] == pytest.approx(true["old_town.flow"])
    switched.switch("town_main", in_service=True)
    expected_mwh = steady.advance({}).stored_mwh["gas"]
    assert switched.advance({}).stored_mwh["gas"] == pytest.approx(expected_mwh, rel=2e-3)


def test_a_load_that_is_cut_off_takes_nothing(municipal):
    plant = new_plant(municipal)
    plant.switch("estate_cable", in_service=False)
    plant.switch("ring_cable", in_service=False)
    plant.switch("estate_main", in_service=False)
    plant.switch("ring_main", in_service=False)
    interval = plant.advance({"battery": 0, "cold_store": 0})
    assert interval.true["estate_burners.gas"] == 0
    loads = interval.true["estate_load.power"] + interval.true["village_load.power"]
    assert interval.imbalance_mwh == pytest.approx(loads / 4)


def test_scheduled_water_flow_scales_the_whole_network(demo):
    pipes = demo.heat.model_dump()["pipes"]
    pipes[0]["flow_kg_s"] = "pump"
    pump = {"values": [230, 184], "step_s": 900}
    plant = new_plant(edited(demo, heat={"pipes": pipes}, profiles={"pump": pump}))
    full, slow = (plant.advance({"chp": 27}) for _ in range(2))
    assert slow.measured["harbour_plant.flow"] == pytest.approx(184, abs=0.1)
    assert slow.true["harbour_return.flow"] == pytest.approx(slow.true["harbour_plant.flow"])
    for interval, flow in ((full, 230), (slow, 184)):
        rise = interval.true["harbour_plant.temperature"]
        rise -= interval.true["harbour_return.temperature"]
        assert rise == pytest.approx(30e6 / 4200 / flow, abs=0.3)


def test_parts_of_an_interval_add_up_to_the_whole(demo):
    setpoints = {"chp": 30, "field_gas": 5}
    whole, plant = new_plant(demo).advance(setpoints), new_plant(demo)
    parts = [plant.advance(setpoints, 90) for _ in range(10)]
    assert sum(part.cost for part in parts) == pytest.approx(whole.cost)
    for tag in ("estate.pressure", "harbour_supply.temperature"):
        assert np.mean([part.true[tag] for part in parts]) == pytest.approx(whole.true[tag])
        assert whole.extremes[tag][0] <= whole.true[tag] <= whole.extremes[tag][1]


def test_the_plant_differs_from_its_drawings(demo):
    def drop_and_loss(**flaws):
        plant = new_plant(demo, **flaws)
        first, second = plant.advance({}), plant.advance({})
        drop = first.true["field.pressure"] ** 2 - first.true["junction.pressure"] ** 2
        gained_mw = 4 * (second.stored_mwh["heat"] - first.stored_mwh["heat"])
        return np.array([drop, net_heat_mw(second.true) - gained_mw])

    ratios = drop_and_loss(friction=1.2, heat_loss=0.8) / drop_and_loss()
    assert ratios[0] == pytest.approx(1.2, rel=1e-3)
    assert ratios[1] == pytest.approx(0.8, abs=0.03)


def test_instruments_are_few_noisy_and_biased(demo):
    noise = {"pressure_noise_kpa": 0.5, "temperature_noise_k": 0.1, "meter_noise": 0.003}
    plant = new_plant(demo, sensor_share=0.45, meter_bias=0.02, **noise)
    run = [plant.advance({}, 15) for _ in range(120)]
    assert run[0].measured.keys() < catalogue(demo).keys()

    def errors(ending, relative=False):
        tags = [tag for tag in run[0].measured if tag.endswith(ending)]
        measured, true = (
            np.array([[getattr(interval, side)[tag] for tag in tags] for interval in run])
            for side in ("measured", "true")
        )
        return measured / true - 1 if relative else measured - true

    assert [errors(".pressure").shape[1], errors(".temperature").shape[1]] == [2, 6]
    assert errors(".pressure").std() == pytest.approx(5e-4, rel=0.15)
    assert errors(".temperature").std() == pytest.approx(0.1, rel=0.15)
    assert errors("load.power", relative=True).std() == pytest.approx(0.003, rel=0.15)
    assert errors("burners.gas", relative=True).mean() == pytest.approx(-0.02, abs=0.001)


def test_energy_is_valued_at_its_marginal_cost():
    case = Case(
        power={"buses": [{"id": "bus"}], "loads": [{"id": "load", "bus": "bus", "power_mw": 60}]},
        devices=[
            {"id": name, "kind": "thermal_unit", "bus": "bus", "max_mw": 50, "cost": {"linear": c}}
            for name, c in (("cheap", 20), ("dear", 70))
        ],
    )
    prices = energy_prices(new_plant(case).scenario, START)
    assert prices == pytest.approx({"power": 70, "gas": 0, "heat": 0}, abs=0.01)
