"""The simulated plant's mains, against figures worked out by hand."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq

from dispatcher.case import Case
from dispatcher.case.tags import catalogue
from dispatcher.networks.mains import MainsGrid
from dispatcher.simulation.imperfections import Imperfections
from dispatcher.simulation.mains.parcels import Parcels
from dispatcher.simulation.plant import Plant
from dispatcher.simulation.scenario import Scenario
from dispatcher.simulation.score import energy_prices, score
from tests.support.simulation import START, at_load, bundled, edited, new_plant

TRUNK = {"id": "trunk", "from": "works", "to": "square", "length_km": 2, "diameter_m": 0.25}
TRUNK_KG = 1000 * math.pi / 4 * 0.25**2 * 2000
BOILER = {"kind": "gas_boiler", "id": "boiler", "plant": "north", "max_mw": 30, "efficiency": 0.9}
GRID = {"kind": "grid_connection", "id": "grid", "bus": "a", "price_per_mwh": 50}
GRID |= {"max_import_mw": 50, "max_export_mw": 50}
TANK = {"kind": "heat_tank", "id": "tank", "plant": "north", "capacity_mwh": 20}
TANK |= {"max_charge_mw": 10, "max_discharge_mw": 10}
SOUTH_OFF = {"heat_pump": 0, "south_boiler": 0}


def line(devices=(BOILER,), trunk=(), flats=(), north=(), **heat):
    """One main to one substation. It starts at 90 °C, at which 8.4 MW take 50 kg/s."""
    substation = {"id": "flats", "node": "square", "heat_mw": 8.4, "return_c": 50}
    plant = {"id": "north", "node": "works", "min_c": 70, "max_c": 110}
    heat |= {"mains": [TRUNK | dict(trunk)], "substations": [substation | dict(flats)]}
    heat |= {"plants": [plant | dict(north)]}
    return Case(heat=heat, power={"buses": [{"id": "a"}]}, devices=[GRID, *devices])


def after(plant, intervals, setpoints):
    return [plant.advance(setpoints) for _ in range(intervals)][-1]


def both_drops_mpa(kg_s):
    """In the trunk and its return, with Colebrook's equation solved by search."""
    speed = kg_s / (1000 * math.pi / 4 * 0.25**2)
    reynolds = 1000 * speed * 0.25 / 4e-4

    def colebrook(f):
        return f**-0.5 + 2 * math.log10(1e-4 / 0.25 / 3.71 + 2.51 / reynolds * f**-0.5)

    return 2 * brentq(colebrook, 0.005, 0.1) * 2000 / 0.25 * 1000 * speed**2 / 2 / 1e6


@pytest.fixture(scope="module")
def town():
    return bundled("town")


def test_it_starts_steady_and_cools_as_the_exponential_says():
    plant = new_plant(line(trunk={"loss_w_per_m_k": 2}, ambient_c=5))

    def arriving(kg_s, celsius=90):
        return 5 + (celsius - 5) * math.exp(-2 * 2000 / (4200 * kg_s))

    kg_s = brentq(lambda m: 4200 * m * (arriving(m) - 50) - 8.4e6, 10, 100)
    for _ in range(6):
        true = plant.advance({}).true
        assert true["north.flow"] == pytest.approx(kg_s, rel=1e-3)
        assert true["flats.temperature"] == pytest.approx(arriving(kg_s), abs=0.03)
        assert true["north.return_temperature"] == pytest.approx(arriving(kg_s, 50), abs=0.03)
        assert true["boiler.heat"] == pytest.approx(true["north.heat"])


def test_a_front_arrives_sharp_and_the_valve_then_lags():
    plant = new_plant(line())
    minutes = [plant.advance({"north": 94}, 60).true for _ in range(50)]
    sent = np.array([true["north.temperature"] for true in minutes])
    arrived = np.array([true["flats.temperature"] for true in minutes])
    delay = int(TRUNK_KG / 50 / 60)
    assert arrived[:delay] == pytest.approx(90)
    assert sent[2] < arrived[delay + 4] < 94
    flows = np.array([true["flats.flow"] for true in minutes])
    assert flows[delay + 3] > 1.02 * flows[-1]
    assert flows[-1] == pytest.approx(50 * 40 / 44, rel=1e-3)
    assert [true["flats.heat"] for true in minutes] == pytest.approx([8.4] * 50)


def test_water_that_turns_round_comes_back_in_reverse_order():
    pipe, none = Parcels(MainsGrid(line().heat), 10.0), np.zeros(2)
    kg_s = np.array([TRUNK_KG / 600])
    for celsius in (60, 70, 80):
        fed = np.array([kg_s[0], 0])
        pipe.advance(kg_s, fed, celsius * fed, 10.0, 60)
    pipe.advance(0 * kg_s, none, none, 10.0, 60)
    for celsius in (80, 70, 60, 10):
        pipe.advance(-kg_s, fed[::-1], 99 * fed[::-1], 10.0, 60)
        assert pipe.node_c[0] == pytest.approx(celsius)


def test_creeping_water_keeps_its_heat_in_few_parcels():
    pipe, kg_s = Parcels(MainsGrid(line().heat), 0.0), np.array([TRUNK_KG / 60 / 5000])
    fed = np.array([kg_s[0], 0])
    for step in range(1000):
        pipe.advance(kg_s, fed, (step % 7) * fed, 0.0, 60)
        pipe.tidy()
    assert pipe.mean_c()[0] == pytest.approx(sum(step % 7 for step in range(1000)) / 5000)
    assert len(pipe._pipe) <= 129


def test_the_pump_gives_the_head_that_is_needed_and_is_paid_for():
    case = line(north={"pump_price_per_mwh": 100}, min_differential_mpa=0.1)
    interval = new_plant(case).advance({})
    head_mpa = 0.1 + both_drops_mpa(50)
    assert interval.true["north.head"] == pytest.approx(head_mpa, rel=1e-4)
    assert interval.cost == pytest.approx(100 * head_mpa * 0.05 / 0.75 / 4, rel=1e-4)

    # Water at 50 and 90 °C weighs 988.0 and 965.3 kg/m³.
    uphill = new_plant(edited(case, heat={"heights_m": {"square": 100}})).advance({})
    lift_mpa = head_mpa - uphill.true["north.head"]
    assert lift_mpa == pytest.approx(22.7 * 9.81 * 100 / 1e6, rel=0.03)


@pytest.mark.parametrize(
    ("changes", "breach"),
    [
        ({"flats": {"max_kg_s": 60}}, {}),
        ({"north": {"max_kg_s": 60}}, {"north.flow": 20}),
        ({"north": {"max_kg_s": 60}, "min_differential_mpa": 0.1}, {"north.flow": 20}),
    ],
)
def test_a_flow_limit_leaves_heat_unserved(changes, breach):
    interval = after(new_plant(line(**changes)), 8, {"north": 75})
    assert interval.true["flats.flow"] == pytest.approx(60, rel=1e-4)
    assert interval.true["flats.heat"] == pytest.approx(60 * 4200 * 25 / 1e6, rel=1e-4)
    assert interval.unserved_mwh == pytest.approx((8.4 - 6.3) / 4, rel=1e-3)
    assert interval.breaches == pytest.approx(breach)


def test_a_valve_without_its_differential_pressure_passes_less():
    case = line(north={"pump_curve": [[0, 0.4], [100, 0.2]]}, min_differential_mpa=0.1)
    interval = after(new_plant(case), 8, {"north": 75})
    kg_s = brentq(lambda m: 0.4 - 0.002 * m - both_drops_mpa(m) - 0.1 * (m / 80) ** 2, 10, 80)
    assert interval.true["north.flow"] == pytest.approx(kg_s, rel=1e-3)
    assert interval.true["north.head"] == pytest.approx(0.4 - 0.002 * kg_s, rel=1e-3)
    assert interval.unserved_mwh == pytest.approx(8.4 * (1 - kg_s / 80) / 4, rel=0.01)
    lacking_mpa = 0.1 + both_drops_mpa(80) - 0.24
    assert interval.breaches == pytest.approx({"north.head": lacking_mpa}, rel=1e-3)


def test_a_minimum_counts_only_while_water_is_drawn():
    idle, lossy = {"heat_mw": 0, "min_c": 85}, {"loss_w_per_m_k": 1}
    shut = new_plant(line(flats=idle, trunk=lossy)).advance({})
    assert (shut.true["flats.flow"], shut.true["boiler.heat"], shut.breaches) == (0, 0, {})
    bypassed = new_plant(line(flats=idle | {"bypass_kg_s": 1}, trunk=lossy)).advance({})
    arriving_c = 10 + 100 * math.exp(-2000 / 4200)
    assert bypassed.breaches == pytest.approx({"flats.temperature": 85 - arriving_c}, abs=0.5)


def test_a_ramp_is_judged_between_whole_intervals():
    case = line(north={"ramp_k_per_h": 12})
    plant, prices = new_plant(case), {"power": 0, "gas": 0, "heat": 0}
    run = [plant.advance({"north": c}, 300) for c in (90, 93, 96, 99) for _ in range(3)]
    assert score(case, run[0], run, prices).ramp_breach_k_per_h == 0
    steep = score(case, run[0], [plant.advance({"north": 109})], prices)
    assert steep.ramp_breach_k_per_h == pytest.approx(40 - 12, abs=2)


def test_devices_are_trimmed_in_order_and_paid_as_trimmed():
    burning = BOILER | {"fuel_price_per_mwh": 45}
    plant = new_plant(line([burning, TANK | {"initial_level": 0.1}]))
    plant.charges["tank"] = 2.0
    first, second = (plant.advance({"boiler": 2.4, "tank": 0}) for _ in range(2))
    assert (first.true["tank.heat"], first.true["boiler.heat"]) == pytest.approx((6, 2.4))
    assert (second.true["tank.heat"], second.true["boiler.heat"]) == pytest.approx((2, 6.4))
    assert second.true["tank.charge"] == pytest.approx(0, abs=1e-9)
    assert second.cost == pytest.approx(6.4 / 0.9 * 45 / 4)


def test_a_tank_takes_no_more_than_its_water_holds():
    case = line([BOILER, TANK | {"volume_m3": 300}], north={"trimmed_by": ["boiler"]})
    true = after(new_plant(case), 4, {"tank": -10}).true
    assert true["tank.charge"] == pytest.approx(300e3 * 4200 * 40 / 3.6e9)
    assert true["boiler.heat"] == pytest.approx(8.4)


def test_an_extraction_unit_is_trimmed_along_its_polygon_and_the_grid_takes_the_power():
    chp = {"kind": "extraction_chp", "id": "chp", "bus": "a", "plant": "north"}
    chp |= {"corners_mw": [[2, 0], [12, 0], [10, 10], [2, 2]]}
    true = new_plant(line([chp])).advance({"chp": 4, "chp.heat": 4}).true
    assert (true["chp.heat"], true["chp.power"], true["grid.power"]) == pytest.approx(
        (8.4, 8.4, -8.4)
    )


def test_the_temperature_sags_or_rises_when_trimming_ends():
    spare = BOILER | {"id": "spare", "min_mw": 2}
    small = line([BOILER | {"max_mw": 6.3}, spare])
    sagging = new_plant(small).advance({"spare": 0}).true
    assert (sagging["north.temperature"], sagging["spare.heat"]) == pytest.approx((80, 0))
    rising = new_plant(line([BOILER | {"min_mw": 14.7}])).advance({"boiler": 14.7})
    assert rising.breaches == pytest.approx({"north.temperature": 10})


def test_a_second_plant_gives_its_setpoints_unless_the_network_takes_less(town):
    setpoints = {"north": 90, "south": 85, "heat_pump": 8, "south_boiler": 0}
    true = after(new_plant(town), 3, setpoints).true
    spread_k = 85 - true["south.return_temperature"]
    assert true["south.flow"] == pytest.approx(8e6 / 4200 / spread_k, rel=1e-3)
    assert true["ring_link.flow"] < 0 < after(new_plant(town), 1, SOUTH_OFF).true["ring_link.flow"]

    summer = after(new_plant(at_load(town, 0.12)), 3, setpoints).true
    assert summer["north.flow"] == 0
    assert summer["heat_pump.heat"] == pytest.approx(summer["south.heat"])
    assert 3 < summer["south.heat"] < 5


def test_a_second_plant_is_held_to_its_pump_curve(town):
    north, south = town.heat.model_dump()["plants"]
    weak = edited(town, heat={"plants": [north, south | {"pump_curve": [[0, 0.4]]}]})
    interval = after(new_plant(weak), 2, {"heat_pump": 8, "south_boiler": 10})
    assert interval.true["south.head"] == pytest.approx(0.4, abs=0.005)
    assert 0 < interval.true["south.heat"] < 17
    assert interval.unserved_mwh == 0


def test_a_tripped_plant_hands_the_pressure_over(town):
    plant = new_plant(at_load(town, 0.25))
    plant.tripped.add("north")
    interval = after(plant, 2, SOUTH_OFF)
    assert interval.true["north.flow"] == interval.true["tank.heat"] == 0
    assert interval.true["south.heat"] > 6
    assert interval.unserved_mwh == pytest.approx(0, abs=1e-6)


def test_heat_and_water_are_conserved_through_starving_and_switching(town):
    mains = [main | {"loss_w_per_m_k": 0} for main in town.heat.model_dump()["mains"]]
    plant, random = new_plant(edited(town, heat={"mains": mains})), np.random.default_rng(0)
    names = [substation.id for substation in town.heat.substations]
    before, net_mwh, unserved_mwh = plant.advance({}), 0.0, 0.0
    for step in range(16):
        plant.switch("church_main", in_service=not 4 <= step < 8)
        plant.switch("village_main", in_service=not 6 <= step < 10)
        temperatures = {"north": random.uniform(72, 82), "south": random.uniform(72, 82)}
        heat = {"heat_pump": random.uniform(0, 8), "tank": random.uniform(-12, 12)}
        demand = plant.scenario.actual(plant.now, 1)
        interval = plant.advance(temperatures | heat)
        true = interval.true
        served_mw = sum(true[f"{name}.heat"] for name in names)
        short_mw = sum(demand[f"{name}.heat"][0] for name in names) - served_mw
        assert interval.unserved_mwh == pytest.approx(short_mw / 4, abs=1e-9)
        assert (true["village_houses.heat"] == 0) == (6 <= step < 10)
        drawn = sum(true[f"{name}.flow"] for name in names)
        assert true["north.flow"] + true["south.flow"] == pytest.approx(drawn)
        assert true["north.flow"] <= 220 + 1e-6
        made_mw = true["chp.power"] / 0.9 + true["north_boiler.heat"]
        made_mw += true["heat_pump.heat"] + true["south_boiler.heat"]
        net_mwh += (made_mw - served_mw - 0.001 * true["tank.charge"]) / 4
        unserved_mwh += interval.unserved_mwh
    assert unserved_mwh > 2
    gained_mwh = interval.stored_mwh["heat"] - before.stored_mwh["heat"]
    assert gained_mwh == pytest.approx(net_mwh, abs=0.05)


def test_the_usual_plant_meters_what_a_utility_does(town):
    flaws = Imperfections.realistic(scatter=0)
    plant = Plant(Scenario(town, flaws), START)
    interval = plant.advance({})
    assert interval.true.keys() >= catalogue(town).keys()
    substations = {substation.id for substation in town.heat.substations}
    far = {tag for tag in interval.measured if tag.partition(".")[0] in substations}
    assert far == {f"{name}_houses.temperature" for name in ("garden", "hill", "village")}
    for quantity in ("temperature", "return_temperature", "flow", "heat"):
        assert {f"north.{quantity}", f"south.{quantity}"} <= interval.measured.keys()
    assert not any("return" in tag for tag in plant.scenario.forecast(START, 4))

    drawn, built = MainsGrid(town.heat), MainsGrid(plant.case.heat)
    assert built.water_kg == pytest.approx(1.08 * drawn.water_kg)
    assert built.loss_w_per_k == pytest.approx(1.1 * drawn.loss_w_per_k)
    exact = new_plant(town).advance({})
    assert exact.measured.keys() >= {f"{name}.return_temperature" for name in substations}
    warmer_k = interval.true["north.return_temperature"] - exact.true["north.return_temperature"]
    assert warmer_k == pytest.approx(2, abs=0.7)


@pytest.mark.parametrize(
    ("share", "supply_c", "is_enough"), [(1, 98, 1), (1, 88, 0), (0.12, 85, 1)]
)
def test_the_north_plant_alone_serves_the_town_if_it_is_hot_enough(
    town, share, supply_c, is_enough
):
    plant = new_plant(at_load(town, share))
    before = after(plant, 12, SOUTH_OFF | {"north": supply_c})
    morning = [plant.advance({}) for _ in range(20)]
    result = score(town, before, morning, energy_prices(plant.scenario, START))
    assert (result.unserved_mwh == 0) == (result.breached_intervals == 0) == is_enough
    assert (result.water_flow_breach_kg_s == 0) == (result.head_breach_kpa == 0) == is_enough
