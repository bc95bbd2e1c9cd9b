"""Generated series, and the user's own from CSV."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from adapters.errors import InputError
from adapters.simulator.series import read_series
from dispatcher.simulation.imperfections import Imperfections
from dispatcher.simulation.scenario import Scenario
from tests.support.simulation import START, bundled

LOAD = "town_load.power"


@pytest.fixture(scope="module")
def case():
    return bundled("municipal")


def test_forecast_errors_have_the_stated_size_and_persist(case):
    scenario, steps = Scenario(case, Imperfections(load_error=0.03)), 96 * 75
    actual, forecast = scenario.actual(START, steps), scenario.forecast(START, steps)
    error = actual[LOAD] / forecast[LOAD] - 1
    assert error.std() == pytest.approx(0.03, rel=0.1)
    assert np.corrcoef(error[16:], error[:-16])[0, 1] == pytest.approx(np.exp(-1), abs=0.12)
    for exact in ("grid.price", "solar_park.available"):
        assert forecast[exact] == pytest.approx(actual[exact])


def test_days_differ_within_the_stated_share(case):
    varied = Scenario(case, Imperfections(day_to_day=0.05)).actual(START, 96 * 14)[LOAD]
    factor = varied / Scenario(case).actual(START, 96 * 14)[LOAD]
    assert 0.02 < np.abs(factor - 1).max() <= 0.05


def test_series_depend_on_time_and_seed_alone(case):
    def loads(seed, skipped, steps):
        scenario = Scenario(case, Imperfections.realistic(seed=seed))
        return scenario.actual(START + timedelta(minutes=15 * skipped), steps)[LOAD]

    assert loads(1, 90, 20) == pytest.approx(loads(1, 0, 200)[90:110])
    assert loads(1, 0, 20) != pytest.approx(loads(2, 0, 20))


@pytest.mark.parametrize(
    "text",
    [
        "time,town_load.power,spot\n2026-01-12T00:00Z,10.5,-20\n2026-01-12T01:00Z,12,30\n",
        "Export\n\nTime;Town_Power;SPOT\n12.01.2026 02:00;12;30\n12.01.2026 01:00;10,5;-20\n",
    ],
)
def test_own_series_replace_the_profiles_where_they_reach(case, tmp_path, text):
    (tmp_path / "own.csv").write_text(text)
    actual = Scenario(case, actuals=read_series(tmp_path / "own.csv", case)).actual(START, 9)
    assert actual[LOAD][:8] == pytest.approx([10.5] * 4 + [12] * 4)
    assert actual["grid.price"][0] == -20
    assert actual[LOAD][8] == Scenario(case).actual(START, 9)[LOAD][8]


def test_the_hour_that_comes_twice(case, tmp_path):
    rows = [f"2026-10-25 0{hour}:00,{n}" for n, hour in enumerate([1, 2, 2, 3])]
    (tmp_path / "own.csv").write_text("\n".join(["time,spot", *rows]))
    price = read_series(tmp_path / "own.csv", case)["grid.price"]
    first_s = datetime(2026, 10, 24, 23, tzinfo=UTC).timestamp()
    assert price.means(first_s, 3600, 4).tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,town_lod.power\n2026-01-12 00:00,1\n", "row 1: .*did you mean .town_load.power"),
        ("time,spot\n2026-01-12 00:00,1\n2026-01-12 01:00,\n", "row 3, spot"),
        ("time,sun\n2026-01-12 00:00,9000\n2026-01-12 01:00,1\n", "row 2, sun: .*in kW, give"),
        ("time,spot\n2026-01-12 00:00,1\n2026-01-12 00:00,2\n", "row 3, time: .* is also in row 2"),
        ("time,spot\nnoon,1\n", "row 2, time: .*not a date"),
        ("spot,sun\n1,1\n", "no column is named 'time'"),
        ("time,spot\n2026-01-12 00:00,1\n", "two or more rows"),
        ("time,spot\n" + "".join(f"2026-01-12 0{h}:00,1\n" for h in "0129"), "row 5.*missing"),
    ],
)
def test_bad_series_name_their_place(case, tmp_path, text, message):
    (tmp_path / "own.csv").write_text(text)
    with pytest.raises(InputError, match=f"own.csv.*{message}"):
        read_series(tmp_path / "own.csv", case)
