"""A spring fortnight of real prices with a committable CHP, against hindsight and always on.

    python -m benchmarks.commitment.fortnight [--days 14]

The site is the bundled town at 45 % of its winter load, on the flawed plant of
`benchmarks.town_weeks`. Its CHP is given the figures of `COMMITTED`. Three runs share that plant:

- the daemon, which decides when the unit runs;
- the daemon, with the unit always on;
- the daemon, given the best schedule in hindsight. That is decided with the true plant and series,
  over as much of the whole run as `--hindsight-days` says, anew every day, and without notice.

Exits 1 if a least time is broken, a start is added or withdrawn inside its notice, or the daemon
costs over 1.5 % more than hindsight.
"""

import argparse
import sys
from copy import deepcopy
from itertools import pairwise

import numpy as np

from dispatcher import Control, Tuning
from dispatcher.simulation.foresight import Foresight, spun_up
from dispatcher.simulation.loop import Cycles, closed_loop
from dispatcher.simulation.score import energy_prices, score
from tests.support.commitment import keeps_least_times
from tests.support.simulation import edited
from tests.support.town import MONDAYS, town, town_scenario

COMMITTED = {"committable": True, "min_mw": 9.0, "start_cost": 600}
COMMITTED |= {"min_up_h": 4, "min_down_h": 3, "start_notice_h": 2}
MOST_ABOVE_HINDSIGHT = 0.015
HINDSIGHT = Tuning(hysteresis=0, integer_gap=1e-4, integer_time_limit_s=120)


class Ordered(Cycles):
    """The daemon, under orders for when the unit runs: `schedule` [interval] from `start`."""

    def __init__(self, name, start, interval, schedule):
        super().__init__()
        edges = [0, *(np.flatnonzero(np.diff(schedule)) + 1).tolist(), len(schedule)]
        self._controls = tuple(
            Control(
                device=f"{name}.running",
                action="fix",
                value=schedule[first],
                start=start + first * interval,
                end=start + last * interval,
            )
            for first, last in pairwise(edges)
        )

    def __call__(self, snapshot):
        return super().__call__(snapshot.model_copy(update={"controls": self._controls}))


def in_hindsight(plant, name, steps, days_ahead):
    """The intervals of a run under a dispatcher that knows the plant and the future."""
    plant = deepcopy(plant)
    plant.case = edited(plant.case, devices={name: {"start_notice_h": 0}})
    day = 86_400 // plant.case.timing.interval_s
    seer = Foresight(plant, days_ahead * day, day, HINDSIGHT)
    return [plant.advance(seer().setpoints) for _ in range(steps)]


def notice_breaches(turns, unit):
    """How many starts were added, or withdrawn, when less than their notice was left."""
    step_s, key = turns[0].snapshot.case.timing.interval_s, f"{unit.id}.running"
    notice, breaches = int(np.ceil(unit.start_notice_h * 3600 / step_s)), 0
    starts = np.diff([turn.interval.true[key] for turn in turns]) > 0
    for first, turn in enumerate(turns[:-notice] if notice else []):
        if turn.command.outcome:
            planned = turn.command.outcome.plan.setpoints[key].values[: notice + 1]
            breaches += ((np.diff(planned) > 0) != starts[first : first + notice]).sum()
    return int(breaches)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--days", type=float, default=14)
    parser.add_argument("--hindsight-days", type=int, default=2)
    arguments = parser.parse_args()
    name, start = "chp", MONDAYS["spring"]
    case = edited(town("spring"), devices={name: COMMITTED})
    (unit,), timing = case.committable(), case.timing
    steps = round(arguments.days * 86_400 / timing.interval_s)
    plant = spun_up(town_scenario("spring", case), start)
    worth, key = energy_prices(plant.scenario, start), f"{name}.running"
    before = [interval.true[key] for interval in plant.past]

    seen = in_hindsight(plant, name, steps, arguments.hindsight_days)
    best = [interval.true[key] for interval in seen]
    knowing = score(plant.case, plant.past[-1], seen, worth)
    made_mwh = sum(interval.true[f"{name}.power"] for interval in seen) * timing.interval_s / 3600
    print(
        f"With true data the cost is {knowing.cost:,.0f}, and the unit makes {made_mwh:,.0f} MWh."
    )
    dispatchers = {
        "committed": Cycles(),
        "hindsight": Ordered(name, start, timing.interval, best),
        "always on": Ordered(name, start, timing.interval, [1.0] * (steps + timing.horizon_steps)),
    }
    print(
        "run              cost  starts  hours on  least times  notice breaches  failed  worst gap"
    )
    costs, is_kept = {}, True
    for title, dispatcher in dispatchers.items():
        turns = list(closed_loop(deepcopy(plant), steps, dispatcher))
        run = [turn.interval for turn in turns]
        costs[title] = score(plant.case, plant.past[-1], run, worth).cost
        on = np.array([*before, *(interval.true[key] for interval in run)])
        if title == "always on":
            on[:-steps] = 1.0
        step_h, long_h = timing.interval_s / 3600, 1e3 if on[0] else -1e3
        holds = keeps_least_times(on, step_h, unit.min_up_h, unit.min_down_h, long_h)
        breaches = notice_breaches(turns, unit)
        is_kept &= title != "committed" or (holds and not breaches)
        gaps = [t.command.outcome.plan.statistics.gap or 0 for t in turns if t.command.outcome]
        print(
            f"{title:10} {costs[title]:10,.0f} {(np.diff(on[-steps - 1 :]) > 0).sum():7} "
            f"{on[-steps:].sum() * step_h:9.1f} {'kept' if holds else 'broken':>12} {breaches:16} "
            f"{sum(bool(turn.command.failure) for turn in turns):7} {max(gaps):10.2%}",
            flush=True,
        )
    least = min(costs["hindsight"], knowing.cost)
    above = (costs["committed"] - least) / abs(least)
    print(f"The daemon costs {above:+.2%} against hindsight.")
    return int(not is_kept or above > MOST_ABOVE_HINDSIGHT)


if __name__ == "__main__":
    sys.exit(main())
