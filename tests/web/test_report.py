"""The tables beside a report."""

import csv

import numpy as np
import pytest

from adapters.cli import main
from adapters.errors import InputError
from adapters.web.report import write_backtest_report, write_plan_report
from tests.support.needs import reference
from tests.support.page import BATTERY, CHP, LINE, NODE, backtested, day_ahead


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def column(table, name):
    return [float(row[name]) for row in table]


def test_the_tables_hold_the_plan_exactly(tmp_path):
    case, plan = day_ahead()
    write_plan_report(tmp_path, case, plan.model_copy(update={"prices_penalised": True}))

    setpoints, expected = rows(tmp_path / "setpoints.csv"), rows(tmp_path / "expected.csv")
    assert (setpoints[13]["period"], setpoints[13]["time"]) == ("14", "13:00")
    assert column(setpoints, f"{CHP}.power") == plan.setpoints[CHP].values.tolist()
    assert column(expected, f"{NODE}.pressure") == plan.expected[f"{NODE}.pressure"].tolist()

    prices = rows(tmp_path / "prices.csv")
    assert len(prices) == 6 * 24
    assert {row["penalised"] for row in prices} == {"true"}
    town = column([row for row in prices if row["place"] == "town"], "price_per_mwh")
    np.testing.assert_allclose(town, case.profiles["spot"].values, atol=0.01)

    binding = rows(tmp_path / "binding.csv")
    assert len(binding) == len(plan.binding)
    assert f"{LINE}.power" in {row["limit"] for row in binding}


def test_no_name_becomes_a_formula(tmp_path):
    write_plan_report(tmp_path, *day_ahead())
    assert f"'{BATTERY}.power" in rows(tmp_path / "setpoints.csv")[0]
    for path in tmp_path.glob("*.csv"):
        assert not any(c.startswith("=") for row in rows(path) for c in (*row, *row.values()))


def test_a_folder_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / "taken").write_text("a file")
    with pytest.raises(InputError, match=r"taken.*cannot be written"):
        write_plan_report(tmp_path / "taken", *day_ahead())


def test_solve_reports_a_single_hour_of_power_alone(tmp_path):
    case = reference("pglib/pglib_opf_case118_ieee.m")
    assert main(["solve", str(case), "--out", str(tmp_path)]) == 0
    assert len(rows(tmp_path / "setpoints.csv")) == 1
    assert '"carrier":"heat"' not in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_backtest_has_a_summary_and_a_table_for_each_dispatcher(tmp_path):
    case, result = backtested()
    write_backtest_report(tmp_path, case, result)
    summary = rows(tmp_path / "summary.csv")
    assert [row["dispatcher"] for row in summary] == ["daemon", "steady"]
    assert column(summary, "cost") == [run.score.cost for run in result.runs]
    for run, line in zip(result.runs, summary, strict=True):
        table = rows(tmp_path / f"{run.name}.csv")
        assert table[0]["time"] == "2026-01-14T12:00:00+01:00"
        assert sum(column(table, "cost")) == pytest.approx(float(line["operating_cost"]))
