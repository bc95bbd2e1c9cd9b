"""A backtest on the series in a daemon's store."""

import csv
import json
import shutil
import sqlite3
from contextlib import closing
from datetime import timedelta

import numpy as np
import pytest

from adapters.cli import main
from adapters.simulator.stored import find_period, read_scenario
from dispatcher.errors import NoDataError
from dispatcher.simulation.backtest import backtest
from dispatcher.simulation.imperfections import Imperfections
from dispatcher.simulation.plant import Plant
from dispatcher.simulation.recorded import AsRun, RecordedScenario, Recording
from dispatcher.snapshot import Snapshot
from tests.simulation.test_heating_curve import TANK, site
from tests.support.brokers import usual_broker
from tests.support.daemon import NOON, PREFIX, STEP, Running, Site, town
from tests.support.needs import ROOT
from tests.support.simulation import START, edited, written

LOADS = [60, 62, 64, 62, 60, 58, 58, 60]
HOUR = timedelta(hours=1)


@pytest.fixture(scope="module")
def shadowed(tmp_path_factory):
    """The folder of a daemon in shadow, still running, whose site burns its dear peaker."""
    folder = tmp_path_factory.mktemp("shadow")
    with usual_broker(folder / "broker") as broker:
        daemon = Running(broker.url, folder / "state", shadow=True).ready()
        try:
            feed = Site(broker.client(PREFIX + "#"))
            feed.backfill(values={"coal.power": 58, "peaker.power": 2, "homes.power": 60})
            for step, load in enumerate([*LOADS, 60]):
                forecast = {"start": NOON.isoformat(), "step": 900, "values": [60 + step] * 12}
                feed.send("forecast/homes.power", forecast)
                feed.tick(NOON + step * STEP)
                given = {"coal.power": load - 2, "peaker.power": 2, "homes.power": load}
                feed.measure(NOON + step * STEP, given, duration=900)
            feed.tick(NOON + 9 * STEP)
            yield folder / "state"
        finally:
            daemon.stop()


def test_a_running_daemons_store_tells_what_the_site_spent(shadowed, tmp_path, capsys):
    period = "--start", "2026-01-05 12:15", "--days", "0.0625"
    flags = "--state-dir", str(shadowed), "--exact", "--json", "--out", str(tmp_path)
    assert main(["backtest", *flags, *period, "--dispatchers", "daemon,curve,site"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["start"], result["steps"]) == ("2026-01-05T12:15:00+00:00", 6)
    spent = sum(20 * (load - 2) + 90 * 2 for load in LOADS[1:7]) / 4
    assert result["dispatchers"]["site"]["cost"] == pytest.approx(spent)
    assert result["dispatchers"]["daemon"]["cost"] == pytest.approx(5 * sum(LOADS[1:7]), rel=0.01)
    assert result["verdict"]["against"] == "curve"
    assert "against the site's own dispatch" in result["verdict"]["comparisons"][0]
    with (tmp_path / "daemon.csv").open(encoding="utf-8-sig") as file:
        assert [float(row["homes.power"]) for row in csv.DictReader(file)] == LOADS[1:7]


def test_each_cycle_gets_the_forecast_that_had_arrived_and_no_later_one(shadowed):
    period = find_period(shadowed, None, None)
    scenario = read_scenario(period, town(), Imperfections.realistic(), HOUR)
    for step in (0, 3, 6):
        wanted = [60 + step] * min(12 - step, 8) + [np.nan] * max(step - 4, 0)
        np.testing.assert_equal(scenario.forecast(NOON + step * STEP, 8)["homes.power"], wanted)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--days", "30"], "holds cycles from 2026-01-05 12:00 to 2026-01-05 14:"),
        (["--start", "2026-01-04"], "give a --start from the first"),
        (["demo"], "ran another case: its name is 'town', not 'demo'"),
        (["--actuals", "load.csv"], "give one or the other"),
    ],
)
def test_a_period_or_case_that_the_store_lacks_is_named(shadowed, flags, message, capsys):
    assert main(["backtest", "--state-dir", str(shadowed), *flags]) == 2
    assert message in capsys.readouterr().err


def test_a_case_with_other_elements_is_refused(shadowed, tmp_path, capsys):
    case = edited(town(), devices={"peaker": {"id": "turbine"}})
    assert main(["backtest", written(tmp_path, case), "--state-dir", str(shadowed)]) == 2
    assert "only it has the tag peaker." in capsys.readouterr().err


@pytest.mark.parametrize(
    ("dropped", "message"),
    [
        ("BETWEEN 3 AND 7", "no cycle is stored from 2026-01-05 12:30 to 2026-01-05 13:45 UTC"),
        ("> 1", "holds no whole interval"),
    ],
)
def test_missing_cycles_are_named(shadowed, dropped, message, tmp_path, capsys):
    assert main(["backup", str(tmp_path), "--state-dir", str(shadowed)]) == 0
    with closing(sqlite3.connect(tmp_path / "store.sqlite")) as store, store:
        store.execute(f"DELETE FROM cycles WHERE number {dropped}")
    assert main(["backtest", "--state-dir", str(tmp_path)]) == 2
    assert message in capsys.readouterr().err


def test_the_released_store_serves_and_is_left_as_it_was(tmp_path):
    state = shutil.copytree(ROOT / "tests/release/0.1.0/state", tmp_path / "state")
    before = (state / "store.sqlite").read_bytes()
    period = find_period(state, None, None)
    assert (period.start, period.steps) == (START + 6 * HOUR, 3)
    scenario = read_scenario(period, period.last.case, Imperfections(), HOUR)
    assert "In 2 of 3 intervals, operators had given orders" in scenario.notes[-1]
    plant = Plant(scenario, period.start - STEP)
    plant.advance({})
    daemon, as_run = backtest(plant, period.steps, ["daemon", "site"]).runs
    assert (daemon.failed_cycles, daemon.series["grid.price"].tolist()) == (0, [90] * 3)
    assert as_run.series["chp.power"].tolist() == [18] * 3
    assert (state / "store.sqlite").read_bytes() == before


def recorded(case, history, latest=None):
    """Two hours at half-hourly cycles, of which the last has this history."""
    recording = Recording(case, START, 4)
    for step in range(4):
        recording.add(Snapshot(case=case, start=START + step * HOUR / 2, latest=latest or {}))
    history = {tag: np.array(values) * np.ones(4) for tag, values in history.items()}
    recording.add(Snapshot(case=case, start=START + 2 * HOUR, history=history))
    return recording


def test_a_short_gap_in_a_meter_is_bridged_and_a_long_one_refused():
    recording = recorded(
        edited(town(1800), timing={"history_s": 7200}), {"homes.power": [50, np.nan, np.nan, 56]}
    )
    scenario = RecordedScenario(recording, Imperfections(), HOUR)
    assert scenario.actual(START, 4)["homes.power"] == pytest.approx([50, 52, 54, 56])
    assert scenario.notes[0] == "homes.power had short gaps, which were bridged."
    assert "the site's own dispatch cannot be costed" in scenario.notes[1]
    with pytest.raises(NoDataError, match=r"homes\.power is unknown from 2026-01-12 00:30 to "):
        RecordedScenario(recording, Imperfections(), HOUR / 2)


def test_unmetered_substations_take_the_plants_heat_and_the_site_starts_with_its_own_charge():
    plant_mw = np.array([8.0, 9, 10, 9])
    history = {"north.heat": plant_mw, "north.temperature": 90, "north.return_temperature": 50}
    history |= {"engine.power": 0, "boiler.heat": plant_mw, "tank.heat": 0}
    case = edited(site(TANK), heat={"ambient_c": 10})
    scenario = RecordedScenario(recorded(case, history, {"tank.charge": 3}), Imperfections(), HOUR)
    # The two pipes lose 2 kW/K each, at 80 K and 40 K above the ground.
    assert scenario.actual(START, 4)["flats.heat"] == pytest.approx(plant_mw - 0.24)

    plant = Plant(scenario, START - HOUR / 2)
    before_mwh = plant.advance({"tank": 0}).stored_mwh["heat"] - plant.charges["tank"]
    assert AsRun(plant)(Snapshot(case=case, start=START + HOUR)).setpoints["boiler"] == 10
    assert plant.past[-1].stored_mwh["heat"] == pytest.approx(before_mwh + 3)


def test_heat_that_warms_the_mains_is_no_load():
    history = {"north.heat": 8, "north.temperature": [80, 80, 90, 90]}
    history |= {"north.return_temperature": 50}
    case = edited(site(), heat={"ambient_c": 10})
    load_mw = RecordedScenario(recorded(case, history), Imperfections(), HOUR).actual(START, 4)
    # 31.4 m3 of water take 0.36 MWh for 10 K, within the third half hour.
    wanted_mw = [8 - 0.22, 8 - 0.22, 8 - 0.24 - 0.72, 8 - 0.24]
    assert load_mw["flats.heat"] == pytest.approx(wanted_mw, abs=0.02)
