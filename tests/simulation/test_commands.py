"""`demo` and `backtest` as a user runs them."""

import csv
import json
import os
import signal
import subprocess
import sys
import urllib.request
import zipfile

import pytest
from hatchling.builders.wheel import WheelBuilder

from adapters.cli import main
from dispatcher import solve
from tests.support.daemon import town
from tests.support.mosquitto import free_port
from tests.support.needs import ROOT
from tests.support.simulation import bundled, written


def test_a_limit_of_each_network_binds_on_the_demo_site():
    plan = solve(bundled("demo", interval_s=3600))
    limits = {binding.limit.partition(".")[2] for binding in plan.binding}
    assert limits >= {"power", "pressure", "temperature"}


def test_the_demo_runs_from_a_wheel_in_any_folder_and_leaves_nothing(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    zipfile.ZipFile(wheel).extractall(tmp_path / "installed")
    (home := tmp_path / "home").mkdir()
    places = dict.fromkeys(["HOME", "TMPDIR", "XDG_STATE_HOME"], str(home))
    program = "import adapters.cli as cli; assert 'installed' in cli.__file__; exit(cli.main())"
    done = subprocess.run(
        [sys.executable, "-c", program, "demo", "--cycles", "3", "--json"],
        cwd=home,
        env=os.environ | places | {"PYTHONPATH": str(tmp_path / "installed")},
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stderr
    summaries = [json.loads(line) for line in done.stdout.splitlines()]
    assert [summary["quality"] for summary in summaries] == ["optimal"] * 3
    assert summaries[2]["seeded"] > 0
    assert "http://127.0.0.1:" in done.stderr
    assert "Traceback" not in done.stderr
    assert list(home.iterdir()) == []


def test_the_demo_serves_metrics_until_ctrl_c(tmp_path):
    port = free_port()
    flags = "--case", written(tmp_path, town()), "--http-port", str(port), "--pace", "0.1"
    command = [sys.executable, "-m", "adapters", "demo", *flags]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, text=True) as demo:
        try:
            assert demo.stdout.readline().startswith("Mon 00:00 optimal")
            opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            with opener.open(f"http://127.0.0.1:{port}/metrics", timeout=60) as response:
                assert b"ies_" in response.read()
            demo.send_signal(signal.SIGINT)
            assert demo.wait(60) == 0
        finally:
            demo.kill()


def test_backtest_on_own_series_gives_the_cost_worked_out_by_hand(tmp_path, capsys):
    series = tmp_path / "load.csv"
    series.write_text("time,homes.power\n2026-03-02 08:00,60\n2026-03-02 09:00,64\n")
    flags = "--actuals", str(series), "--exact", "--json", "--out", str(tmp_path / "out")
    assert main(["backtest", written(tmp_path, town()), *flags]) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["start"], result["steps"]) == ("2026-03-02T08:00:00+00:00", 8)
    assert list(result["dispatchers"]) == ["daemon", "curve", "steady", "periodic", "foresight"]
    for figures in result["dispatchers"].values():
        assert figures["cost"] == pytest.approx(20 * (60 + 64), rel=1e-4)
    with (tmp_path / "out" / "daemon.csv").open() as file:
        coal = [float(row["coal.power"]) for row in csv.DictReader(file)]
    assert coal == pytest.approx([60] * 4 + [64] * 4, abs=0.01)
    assert (tmp_path / "out" / "report.html").exists()


@pytest.mark.parametrize("site", ["demo", "municipal"], ids=["wells", "gate and stores"])
def test_the_rivals_run_the_bundled_sites(site, tmp_path, capsys):
    config = tmp_path / "daemon.yaml"
    config.write_text("version: 1\ntiming: {interval_s: 3600, history_s: 21600, horizon_s: 21600}")
    flags = "--config", str(config), "--days", "0.25", "--dispatchers", "steady,periodic"
    assert main(["backtest", site, *flags]) == 0
    rows = {line[:30].strip(): line[30:].split() for line in capsys.readouterr().out.splitlines()}
    assert rows["failed cycles"] == ["0", "0"]
    steady_kpa, periodic_kpa = map(float, rows["worst pressure breach, kPa"])
    assert steady_kpa == 0
    # The periodic model misjudges line pack, which a gate makes up for and wells do not.
    assert periodic_kpa == 0 or site == "demo"
    assert float(rows["worst temperature breach, K"][0]) < 10


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--friction", "-1"], "--friction: input should be greater"),
        (["--sensor-share", "nan"], "--sensor-share"),
        (["--start", "soon"], "--start: 'soon' is not a date"),
        (["--days", "0"], "--days"),
        (["--actuals", "none.csv"], "none.csv"),
        (["--out", __file__], "cannot write there"),
        (["nowhere"], "nowhere"),
    ],
)
def test_bad_flags_are_named(flags, message, capsys):
    assert main(["backtest", *flags]) == 2
    assert message in capsys.readouterr().err
