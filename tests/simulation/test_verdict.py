"""What a backtest may claim, in the terminal, in JSON and in its report."""

import csv
import json
from dataclasses import replace

import pytest

from adapters.cli import main
from adapters.cli.backtest_output import as_json, as_text
from adapters.web.comparison import verdict
from dispatcher.simulation.backtest import backtest
from dispatcher.simulation.ranking import why_unranked
from tests.simulation.test_thermostat import ring
from tests.support.daemon import town
from tests.support.simulation import edited, new_plant, written


@pytest.fixture(scope="module")
def plant():
    plant = new_plant(town(currency="EUR"))
    plant.advance({})
    return plant


@pytest.fixture(scope="module")
def result(plant):
    return backtest(plant, 1, ("daemon", "curve", "foresight"))


def costing(result, *costs, **first):
    runs = [
        replace(r, score=replace(r.score, cost=c)) for r, c in zip(result.runs, costs, strict=False)
    ]
    runs[0] = replace(runs[0], score=replace(runs[0].score, **first))
    return replace(result, runs=tuple(runs))


@pytest.mark.parametrize(
    ("costs", "level", "words"),
    [
        ((900, 1000), "good", "saved 100 EUR (10 %) against the merit order."),
        ((1050, 1000), "info", "cost 50 EUR (5 %) more than the merit order."),
        ((-300, -200), "good", "saved 100 EUR against the merit order."),
        ((1000, 1000), "info", "cost the same as the merit order."),
    ],
)
def test_the_headline_gives_the_saving_and_against_what(plant, result, costs, level, words):
    found = verdict(plant.case, costing(result, *costs))
    assert found.headline == f"The daemon {words} The daemon breached no limit."
    assert (found.level, found.against, found.saving) == (level, "curve", costs[1] - costs[0])


def test_a_saving_is_never_quoted_without_its_breach(plant, result):
    breached = costing(result, 900, 1000, 890, temperature_breach_k=3.2)
    lines = as_text(plant.scenario, breached, []).splitlines()
    assert lines[0].endswith("merit order. The daemon passed a temperature limit by 3.2 K.")
    assert "more than foresight (our own cycle with true data)" in lines[1]
    assert verdict(plant.case, breached).level == "warning"


def test_a_brief_excess_is_not_called_no_breach(plant, result):
    found = verdict(plant.case, costing(result, 900, 1000, peak_temperature_breach_k=4.1))
    assert found.headline.endswith("in each interval's mean, but was briefly 4.1 K beyond.")


def test_nothing_is_saved_against_a_baseline_that_diverged(plant, result):
    daemon, curve = costing(result, 900, float("nan")).runs
    failed = replace(result, runs=(daemon, replace(curve, unranked="diverged")))
    told = json.loads(as_json(plant.scenario, failed, []), parse_constant=pytest.fail)
    assert [each["rank"] for each in told["dispatchers"].values()] == [1, None]
    assert told["verdict"]["saving"] is told["verdict"]["saving_share"] is None
    text = as_text(plant.scenario, failed, [])
    assert text.startswith("No saving is stated against the merit order, which diverged.")
    assert "%" not in text


def test_water_far_beyond_its_limit_has_diverged():
    plant = new_plant(ring(0.5))
    calm = [plant.advance({})]
    assert why_unranked(plant.case, calm) == ""
    boiling = [plant.advance({"main": 30}) for _ in range(3)]
    assert why_unranked(plant.case, calm + boiling).startswith("diverged (works.temperature")


@pytest.mark.parametrize(
    ("case", "words"),
    [
        (ring(0.2, load=[36]), "MWh of gas or heat unserved"),
        (
            edited(town(), devices={"coal": {"max_mw": 40}, "peaker": {"max_mw": 10}}),
            "left 10 MWh of power unserved",
        ),
    ],
    ids=["heat", "power"],
)
def test_a_site_that_lacks_capacity_is_ranked_nowhere(case, words, tmp_path, capsys):
    flags = "--exact", "--days", "0.04", "--dispatchers", "daemon,foresight", "--out", str(tmp_path)
    assert main(["backtest", written(tmp_path, case), *flags]) == 0
    text = capsys.readouterr().out
    assert text.startswith("No saving is stated: the daemon ")
    assert words in text.splitlines()[0]
    assert "%" not in text
    with (tmp_path / "summary.csv").open(encoding="utf-8-sig") as file:
        assert [row["rank"] for row in csv.DictReader(file)] == ["", ""]
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert '["Cost","\\u2013 not ranked","\\u2013 not ranked"]' in report
