"""What the daemon believes of samples that are wrong, old or beyond a limit."""

from datetime import timedelta

import pytest

from tests.support import stub_plant
from tests.support.daemon import NOON, STEP
from tests.support.sites import BATTERY, heat_loop, unit

MINUTE = timedelta(minutes=1)
HEATED = stub_plant.site(
    stub_plant.GRID,
    {"kind": "heat_pump", "id": "pump", "bus": "a", "pipe": "source", "cop": 4, "max_mw": 8},
    {"kind": "gas_boiler", "id": "boiler", "pipe": "source", "max_mw": 30, "efficiency": 0.9}
    | {"fuel_price_per_mwh": 60},
    name="town",
    heat={"pipes": heat_loop(), "loads": [{"id": "flats", "pipe": "user", "heat_mw": 12}]},
)
WARM = {"pump.heat": 8.0, "boiler.heat": 4.4, "flats.heat": 12.0, "town.power": 36.0}


def notices(cycle, kind):
    return [notice for notice in cycle["notices"] if notice["kind"] == kind]


def test_one_bad_interval_of_a_load_moves_no_setpoint(start, site):
    start(case=stub_plant.site(unit("diesel", 40, 55), name="town"))
    steady = {"diesel.power": 36.0, "town.power": 36.0}
    site.backfill(values=steady)
    for step, load in enumerate([36, 0, 36, 36, -36, 36, 36]):
        cycle = site.step(NOON + step * STEP, steady | {"town.power": load})
        assert site.setpoint("diesel")["value"] == pytest.approx(36, abs=0.1)
        if load != 36:
            assert [n["subjects"] for n in notices(cycle, "outlier")] == [["town.power"]]
    assert not notices(cycle, "outlier")


def test_an_old_charge_sample_is_carried_to_now(start, site):
    battery = BATTERY | {"min_level": 0.2, "end_level": 0.2}
    daemon = start(case=stub_plant.site(stub_plant.GRID, battery, name="town"))
    flows = {"battery.power": 4.5, "grid.power": 31.5, "town.power": 36.0}
    site.backfill(values=flows)
    site.measure(NOON - 20 * MINUTE, {"battery.charge": 3.5})
    assert site.step(NOON, flows)["quality"] == "optimal"
    assert daemon.worker.snapshots[-1].ages_s["battery.charge"] == 1200
    assert site.setpoint("battery")["value"] == pytest.approx(0, abs=1e-3)


def test_a_defrost_is_no_trip(start, site):
    start(case=HEATED)
    site.backfill(values=WARM)
    site.step(NOON, WARM)
    site.measure(NOON + 11 * MINUTE, {"pump.heat": 0.0})
    cycle = site.tick(NOON + STEP)
    assert (len(notices(cycle, "dipped")), notices(cycle, "tripped")) == (1, [])
    assert site.setpoint("pump")["value"] == pytest.approx(8, abs=0.01)
    site.measure(NOON + 16 * MINUTE, WARM)
    assert not notices(site.step(NOON + 2 * STEP, WARM), "dipped")
    assert site.setpoint("pump")["value"] == pytest.approx(8, abs=0.01)


def test_a_reading_beyond_a_limit_is_announced_with_its_value_while_it_is_doubted(start, site):
    daemon = start(case=HEATED)
    steady = WARM | {"source.temperature": 100.2}
    site.backfill(values=steady)
    assert not notices(site.step(NOON, steady), "beyond_limit")
    site.measure(NOON + MINUTE, {"source.temperature": 135.0})
    cycle = site.step(NOON + STEP, WARM | {"source.temperature": 135.0})
    (alarm,) = notices(cycle, "beyond_limit")
    assert [alarm[field] for field in ("value", "limit", "unit")] == [135, 100, "°C"]
    assert alarm["subjects"] == notices(cycle, "outlier")[0]["subjects"] == ["source.temperature"]
    assert daemon.metric("reading_beyond_limit", tag="source.temperature", side="max") == 135
