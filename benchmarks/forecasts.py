"""How well are loads forecast a day ahead, from the weather and their own past alone?

    python -m benchmarks.forecasts [--days 120]

Every hour a cycle's series are filled without any forecast of the loads, and the last interval of
each horizon is judged. The error is the root mean square over the mean load. Hamburg's fortnight
has the mean of its first five days as its profile, is judged on its second week, and is given its
measured temperature as the forecast. The season is judged after its first four weeks.
"""

import argparse
from datetime import UTC, datetime

import numpy as np

from dispatcher.case import Case
from dispatcher.simulation.imperfections import Imperfections
from tests.support.forecasting import Errors, day_ahead_errors, season, weather_site
from tests.support.needs import DATA

HAMBURG_START = datetime(2012, 1, 29, 23, tzinfo=UTC)


def hamburg() -> dict[str, Errors]:
    data = np.genfromtxt(DATA / "hamburg/hamburg_15min.csv", delimiter=",", names=True)
    hourly = {name: data[name].reshape(-1, 4).mean(axis=1) for name in data.dtype.names or ()}
    actual = {
        "town.power": hourly["el_load_W"] / 1e6,
        "flats.heat": hourly["heat_wilhelmsburg_W"] / 1e6,
        "site.outdoor": hourly["temp_C"],
    }
    power, heat, air = (values[:120].reshape(5, 24).mean(axis=0) for values in actual.values())
    case: Case = weather_site(power, heat, air, timezone="Europe/Berlin")
    return day_ahead_errors(case, HAMBURG_START, actual, actual["site.outdoor"], judged_from_day=7)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--days", type=int, default=120, help="the length of the season")
    days = parser.parse_args().days
    runs = {"hamburg": hamburg()}
    for noise in (0.02, 0.06):
        flaws = Imperfections.realistic(load_error=noise, day_to_day=0)
        runs[f"season, {noise:.0%} noise"] = season(flaws, days)
    print(f"{'':<18} {'load':<11} {'learnt':>7} {'day before':>11} {'profile':>8}")
    for name, loads in runs.items():
        for tag, each in loads.items():
            figures = f"{each.learnt:7.1%} {each.day_before:11.1%} {each.profile:8.1%}"
            print(f"{name:<18} {tag:<11} {figures}")


if __name__ == "__main__":
    main()
