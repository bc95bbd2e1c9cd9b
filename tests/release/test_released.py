"""What release 0.1.0 (commit 77ddc76) offered and stored keeps working. See `record.py`."""

import csv
import json
import shutil
from contextlib import closing
from pathlib import Path

import pytest

from adapters.cli import main
from adapters.files import load_case
from adapters.store.database import Store
from dispatcher.case.tags import catalogue
from tests.release import interface
from tests.release.interface import lacking
from tests.release.site import START, STEP, Feed, meanings, short_municipal
from tests.support.daemon import Running

RELEASE = Path(__file__).parent / "0.1.0"
OFFERED = json.loads((RELEASE / "interface.json").read_text())


@pytest.fixture
def state(tmp_path):
    return shutil.copytree(RELEASE / "state", tmp_path / "state")


def test_python_names_keep_their_arguments_and_need_no_new_ones():
    now = interface.python_names()
    for name, members in OFFERED["python"].items():
        assert [each for each in members if each not in now[name]] == [], name
        newly_needed = [
            each for each, needed in now[name].items() if needed and not members.get(each)
        ]
        assert newly_needed == [], name


def test_commands_keep_their_flags_and_choices():
    assert lacking(OFFERED["flags"], interface.flags()) == []


def test_tags_keep_their_names_and_units():
    tags = catalogue(load_case(RELEASE / "config/municipal/case.yaml"))
    assert lacking(OFFERED["tags"], {name: tag.unit for name, tag in tags.items()}) == []


def test_cases_settings_and_tag_maps_mean_what_they_meant():
    assert lacking(json.loads((RELEASE / "meanings.json").read_text()), meanings(RELEASE)) == []


def test_a_daemon_resumes_from_the_store_with_the_same_payloads_metrics_and_routes(broker, state):
    case = short_municipal(RELEASE)
    daemon = Running(broker.url, state, case).ready()
    try:
        feed = Feed(broker, case)
        feed.order("control/electrode_boiler", action="derate", value=4)
        feed.order("switch/cross_cable", in_service=False)
        summary = feed.tick(START + 4 * STEP)
        assert lacking(OFFERED["payloads"], interface.payloads(feed.heard())) == []
        assert lacking(OFFERED["metrics"], interface.metrics(daemon.get("/metrics")[1])) == []
        assert [daemon.get(route)[0] for route in ("/", "/healthz", "/readyz")] == [200] * 3
    finally:
        daemon.stop()
    assert summary["quality"] in ("optimal", "relaxed")
    assert summary["seeded"] > 0
    assert "warming_up" not in {notice["kind"] for notice in summary["notices"]}
    with closing(Store(state)) as store:
        snapshot = store.cycle(5).snapshot
    assert snapshot.memory.start == START + 2 * STEP
    assert snapshot.forecasts["grid.price"][0] == 140


def test_orders_outlast_the_upgrade(state):
    with closing(Store(state, "municipal")) as store:
        standing = store.standing()
    assert [(c.device, c.action, c.value) for c in standing.controls] == [
        ("electrode_boiler", "derate", 4)
    ]
    assert standing.in_service == {"cross_cable": False}


def test_solving_a_stored_cycle_again_says_which_release_made_it(state, capsys):
    assert main(["replay", "--state-dir", str(state), "3"]) in (0, 1)
    assert "Release 0.1.0 made this cycle" in capsys.readouterr().out


def test_stored_cycles_are_listed_explained_and_exported(state, tmp_path, capsys):
    replay = ["replay", "--state-dir", str(state)]
    assert main(replay) == 0
    assert capsys.readouterr().out.splitlines()[-1].split()[:4] == [
        *("4", "2026-01-12T06:45:00Z", "tick", "fallback")
    ]
    for number in OFFERED["setpoints"]:
        assert main([*replay, number, "--no-solve", "--csv", str(tmp_path / number)]) == 0
        assert "peak_boiler" in capsys.readouterr().out
        assert (tmp_path / number / "plan.csv").exists()
    assert main([*replay, "--csv", str(tmp_path)]) == 0
    with (tmp_path / "setpoints.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == sum(map(len, OFFERED["setpoints"].values()))
    for row in rows:
        stored = OFFERED["setpoints"][row["cycle"]][row["device"]]
        assert float(row["setpoint"]) == pytest.approx(stored, abs=1e-6)
