"""Fourteen days of measured shapes on the paper's system: does stored energy drift to a bound?

    python -m benchmarks.closed_loop_fortnight [--days 14]

Loads follow Hamburg's cold fortnight of 2012, and wind follows a farm of RTS-GMLC with its own
day-ahead forecast. Each is scaled so that its peak is 95 % of the peak of the case's profile.
Exits 1 if a day's mean line pack or pipe heat comes within a tenth of its range of a bound.
"""

import argparse
import sys

import numpy as np

from adapters.files import load_case
from dispatcher.case import Case
from dispatcher.inputs.staircase import Staircase
from dispatcher.networks.gas import PA_PER_MPA, gas_grid
from dispatcher.simulation.foresight import spun_up
from dispatcher.simulation.imperfections import Imperfections
from dispatcher.simulation.loop import closed_loop
from dispatcher.simulation.scenario import Scenario
from dispatcher.simulation.score import score
from tests.support.needs import DATA, PAPER_CASE
from tests.support.simulation import START

PEAK_SHARE = 0.95
NEAR_A_BOUND = 0.1


def column(file: str, name: str) -> np.ndarray:
    return np.genfromtxt(DATA / file, delimiter=",", names=True, usecols=name)[name]


def fortnight(case: Case) -> Scenario:
    def scaled(values: np.ndarray, peak: float, profile: str) -> Staircase:
        values = values / peak * PEAK_SHARE * max(case.profiles[profile].values)
        # Mirrored days at both ends serve the spin-up and the last horizons.
        day = len(values) // 14
        values = np.pad(values, 2 * day, mode="symmetric")
        return Staircase.regular(START.timestamp() - 2 * 86_400, 86_400 / day, values)

    shapes = {
        "power": column("hamburg/hamburg_15min.csv", "el_load_W"),
        "gas": column("hamburg/hamburg_1h.csv", "gas_slp_share"),
        "heat": column("hamburg/hamburg_15min.csv", "heat_wilhelmsburg_W"),
    }
    actuals = {
        tag: scaled(shapes[carrier], shapes[carrier].max(), tag.partition(".")[0])
        for carrier, tag, _ in case.loads()
    }
    wind, forecast = (
        column(f"rts-wind/{kind}_wind.csv", "122_WIND_1") for kind in ("REAL_TIME", "DAY_AHEAD")
    )
    actuals["wind3.available"] = scaled(wind, wind.max(), "wind3")
    forecasts = {"wind3.available": scaled(forecast, wind.max(), "wind3")}
    return Scenario(case, Imperfections.realistic(), actuals, forecasts)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--days", type=int, choices=range(1, 15), default=14, metavar="N")
    days, case = parser.parse_args().days, load_case(DATA / PAPER_CASE)
    plant = spun_up(fortnight(case), START)
    turns, drifted = closed_loop(plant, 96 * days), False
    node, supply = case.gas.nodes[0], [pipe for pipe in case.heat.pipes if pipe.min_c]
    kg_per_mpa = gas_grid(case).capacity_kg_per_pa[0] * PA_PER_MPA
    print("day  line pack  supply heat  pipe heat MWh  mean K  peak K  mean kPa  failed")
    for day in range(1, days + 1):
        today = [next(turns) for _ in range(96)]
        run = [turn.interval for turn in today]
        mean = {tag: np.mean([each.true[tag] for each in run]) for tag in run[0].true}
        pack = mean[f"{node.id}.line_pack"] / kg_per_mpa
        levels = [
            (pack - node.min_mpa) / (node.max_mpa - node.min_mpa),
            np.mean(
                [(mean[f"{p.id}.temperature"] - p.min_c) / (p.max_c - p.min_c) for p in supply]
            ),
        ]
        drifted |= not all(NEAR_A_BOUND < level < 1 - NEAR_A_BOUND for level in levels)
        result = score(case, run[0], run, {"power": 0.0})
        print(
            f"{day:3} {levels[0]:10.0%} {levels[1]:12.0%} {mean['hPipe1.pipe_heat']:14.1f} "
            f"{result.temperature_breach_k:7.2f} {result.peak_temperature_breach_k:7.2f} "
            f"{result.pressure_breach_kpa:9.2f} {sum(bool(t.command.failure) for t in today):7}",
            flush=True,
        )
    return int(drifted)


if __name__ == "__main__":
    sys.exit(main())
