"""A committable unit through the daemon, a broker and the commands."""

import asyncio
import json
import re

import pytest

from adapters.cli import main
from adapters.daemon.orders import Orders
from adapters.files import load_case
from adapters.scada.map_file import load_tag_map
from adapters.settings.broker import Broker
from adapters.settings.config import Config
from adapters.simulator.client import Simulator
from dispatcher.simulation.foresight import spun_up
from dispatcher.simulation.imperfections import Imperfections
from dispatcher.simulation.scenario import Scenario
from tests.support.daemon import Running
from tests.support.needs import ROOT
from tests.support.simulation import START


@pytest.fixture
def path(tmp_path):
    """The manual's example."""
    manual = (ROOT / "docs" / "commitment.md").read_text("utf-8")
    (tmp_path / "case.yaml").write_text(re.search(r"```yaml\n(.*?)```", manual, re.S)[1])
    return tmp_path / "case.yaml"


def test_solve_prints_and_reports_the_schedule(path, capsys):
    assert main(["solve", str(path), "--json", "--out", str(path.parent / "out")]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["setpoints"]["engine.running"] == [0, 0, 1, 1, 1, 1, 0, 0]
    assert result["cost"] == pytest.approx(400 + 8 * 10 - 20 * (40 + 50) + 8 * 5, abs=0.01)
    assert result["gap"] <= 1e-4


def test_the_simulated_plant_starts_and_stops_on_the_daemons_word(path, broker):
    case, heard = load_case(path), []
    plant = spun_up(Scenario(case, Imperfections()), START)
    daemon = Running(broker.url, path.parent / "state", case).ready()
    try:
        simulator = Simulator(plant, Broker(url=broker.url), case.name)
        run = simulator.drive_clock(8, 0, lambda *both: heard.append(both))
        asyncio.run(asyncio.wait_for(run, 120))
        assert daemon.metric("ies_setpoint", device="engine", quantity="running", unit="1") == 0
        assert daemon.metric("ies_integer_gap_ratio") <= 1e-3
    finally:
        daemon.stop()
    assert {summary.quality for summary, _ in heard} == {"optimal"}
    assert [each.true["engine.running"] for _, each in heard] == [0, 0, 1, 1, 1, 1, 0, 0]


def test_an_order_on_running_is_zero_or_one(path):
    orders = Orders(load_case(path), Config())

    def give(value):
        payload = json.dumps({"action": "fix", "value": value}).encode()
        return orders.take("control/engine.running", payload, False, START)

    assert give(1).accepted
    assert "0 or 1" in give(0.5).reason


def test_a_tag_map_can_send_running(path):
    row = {"tag": "engine.running", "topic": "plc/engine/run", "release_value": 0}
    (path.parent / "map.yaml").write_text(json.dumps({"version": 1, "setpoints": [row]}))
    (sent,) = load_tag_map(path.parent / "map.yaml", load_case(path), "site").setpoints
    assert sent.tag == "engine.running"


def test_the_integer_stage_leaves_time_for_the_rest_of_the_cycle(path):
    config = Config(cycle={"lead_s": 15})
    assert config.tuning_within_deadline(load_case(path).timing).integer_time_limit_s == 4
