"""The plant as an MQTT client of the real daemon, through Mosquitto."""

import asyncio
import os
import signal
import subprocess
import sys
from contextlib import closing, contextmanager
from copy import deepcopy
from datetime import datetime, timedelta
from itertools import pairwise

import pytest

from adapters.files import load_case
from adapters.mqtt.payloads import SetpointMessage
from adapters.settings.broker import Broker
from adapters.simulator.client import Simulator
from adapters.simulator.setpoints import SetpointBook
from dispatcher.simulation.backtest import backtest
from dispatcher.simulation.foresight import spun_up
from dispatcher.simulation.imperfections import Imperfections
from dispatcher.simulation.scenario import Scenario
from dispatcher.simulation.score import score
from tests.support.brokers import usual_broker
from tests.support.daemon import Process, Running, town
from tests.support.mosquitto import Mosquitto, wait_until
from tests.support.needs import PAPER_CASE, ROOT, reference
from tests.support.simulation import START, written


def test_two_days_on_the_paper_case_with_a_plant_that_differs(tmp_path):
    path = reference(PAPER_CASE)
    flaws = Imperfections.realistic(friction=1.2, heat_loss=0.8, scatter=0)
    plant = spun_up(Scenario(load_case(path), flaws), START)
    untouched, heard = deepcopy(plant), []
    with usual_broker(tmp_path / "broker") as broker:
        flags = "--case", path, "--site", "paper", "--broker", broker.url, "--clock", "mqtt"
        daemon = Process(tmp_path, *flags, "--state-dir", tmp_path / "state")
        try:
            simulator = Simulator(plant, Broker(url=broker.url), "paper")
            run = simulator.drive_clock(192, 0, lambda *both: heard.append(both))
            asyncio.run(asyncio.wait_for(run, 1800))
        finally:
            daemon.stop()

    summaries, intervals = zip(*heard, strict=True)
    assert [summary.time for summary in summaries] == [interval.start for interval in intervals]
    assert {summary.quality for summary in summaries} <= {"optimal", "relaxed"}
    assert summaries[0].seeded == 0 < summaries[1].seeded
    bound = backtest(untouched, 192, ["foresight"])
    result = score(plant.case, untouched.past[-1], intervals, bound.prices)
    print(result, bound.runs[0].score, sep="\n")
    assert result.temperature_breach_k <= 0.5
    assert result.pressure_breach_kpa <= 2
    assert result.peak_temperature_breach_k <= 2
    assert 1 <= result.cost / bound.runs[0].score.cost <= 1.01


@contextmanager
def simulating(folder, case, *flags, **environment):
    command = [
        sys.executable,
        "-m",
        "adapters",
        "simulate",
        "--case",
        written(folder, case),
        *flags,
    ]
    process = subprocess.Popen(
        command, cwd=ROOT, env=os.environ | environment, stdout=subprocess.PIPE, text=True
    )
    try:
        with closing(process.stdout):
            yield process
    finally:
        process.kill()
        process.wait()


def test_driving_the_clock_outlasts_the_broker_and_follows_switching(tmp_path):
    login = {"IES_BROKER_USERNAME": "plant", "IES_BROKER_PASSWORD": "secret"}
    with Mosquitto(tmp_path / "broker", passwords={"plant": "secret"}) as broker:
        flags = "--broker", broker.url, "--clock", "mqtt", "--pace", "0.05"
        watcher = broker.client("ies/town/#", user="plant", password="secret")
        with simulating(tmp_path, town(), *flags, **login) as plant:
            account = {"username": "plant", "password": "secret"}
            daemon = Running(broker.url, tmp_path / "state", broker=account).ready()
            try:
                assert watcher.wait_for("ies/town/cycle")["quality"] == "optimal"
                watcher.publish("ies/town/switch/north", {"in_service": False})
                watcher.wait_for("ies/town/measurement/north.power", is_sample_of(0))
                broker.restart()
                cycles = len(watcher.on("ies/town/cycle"))
                wait_until(lambda: len(watcher.on("ies/town/cycle")) > cycles + 3, "more cycles")
            finally:
                daemon.stop()
            plant.send_signal(signal.SIGTERM)
            assert plant.wait(60) == 0
            times = [datetime.strptime(line[4:9] + "Z", "%H:%M%z") for line in plant.stdout]
    assert {(b - a).seconds for a, b in pairwise(times)} == {900}


def is_sample_of(value):
    return lambda sample: isinstance(sample, dict) and sample["value"] == pytest.approx(value)


def test_on_the_wall_clock_it_backfills_forecasts_and_obeys(tmp_path):
    with usual_broker(tmp_path / "broker") as broker:
        watcher = broker.client("ies/town/#")
        with simulating(tmp_path, town(interval_s=1), "--broker", broker.url, "--exact"):
            backfill = watcher.wait_for("ies/town/measurement/homes.power")
            assert [(each["value"], each["duration"]) for each in backfill[:8]] == [(60, 1)] * 8
            assert watcher.wait_for("ies/town/forecast/homes.power")["values"][:8] == [60] * 8

            now = datetime.fromisoformat(backfill[-1]["time"])
            watcher.publish("ies/town/setpoint/peaker", "not a setpoint")
            order = setpoint(now, 7.0, [11.0] * 600, timedelta(seconds=1))
            watcher.publish("ies/town/setpoint/peaker", order.encoded())
            watcher.wait_for("ies/town/measurement/peaker.power", is_sample_of(11))


def test_on_the_wall_clock_a_late_daemon_gets_the_history_and_is_obeyed(tmp_path):
    case = town(interval_s=2)
    with usual_broker(tmp_path / "broker") as broker:
        watcher = broker.client("ies/town/#")
        with simulating(tmp_path, case, "--broker", broker.url, "--exact"):
            watcher.wait_for("ies/town/forecast/homes.power")
            daemon = Running(broker.url, tmp_path / "state", case, clock="wall").ready()
            try:
                cycle = watcher.wait_for("ies/town/cycle", lambda c: c["quality"] == "optimal")
                assert "warming_up" not in {notice["kind"] for notice in cycle["notices"]}
                watcher.publish("ies/town/control/peaker", {"action": "fix", "value": 9})
                watcher.wait_for("ies/town/measurement/peaker.power", is_sample_of(9))
            finally:
                daemon.stop()


def setpoint(start, value, following, interval):
    return SetpointMessage(
        device="peaker",
        quantity="power",
        unit="MW",
        quality="optimal",
        value=value,
        valid_from=start,
        valid_until=start + interval,
        next=following,
    )


def test_a_setpoint_waits_for_its_time_rides_out_an_outage_and_expires():
    step = timedelta(minutes=15)
    book = SetpointBook(step)
    book.add("peaker", setpoint(START, 1.0, [2.0, 3.0], step))
    book.add("peaker", setpoint(START + step, 5.0, [6.0], step))
    found = [book.at(START + steps * step).get("peaker") for steps in (-0.1, 0, 0.9, 1, 2, 2.9, 3)]
    assert found == [None, 1, 1, 5, 6, 6, None]
