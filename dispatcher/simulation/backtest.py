"""Dispatchers compared on copies of one plant, over the same days."""

from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.case.fields import Carrier
from dispatcher.simulation.foresight import Foresight
from dispatcher.simulation.heating_curve import HeatingCurve
from dispatcher.simulation.hindsight import best_curve
from dispatcher.simulation.loop import Cycles, Dispatcher, closed_loop
from dispatcher.simulation.merit_order import MeritOrder
from dispatcher.simulation.periodic import Periodic
from dispatcher.simulation.plant import Plant
from dispatcher.simulation.ranking import why_unranked
from dispatcher.simulation.recorded import AsRun, RecordedScenario
from dispatcher.simulation.scenario import Scenario
from dispatcher.simulation.score import Score, energy_prices, score
from dispatcher.simulation.steady import SteadyState
from dispatcher.tuning import Tuning

_FORESIGHT_PLANS = 8
"""For each length of the daemon's horizon, to mend what its coarser mesh has missed."""


def _foresight(plant: Plant) -> Dispatcher:
    steps = plant.case.timing.horizon_steps
    fearless = Tuning(move_penalty=0, margin_sigmas=0, centring=0)
    return Foresight(plant, 2 * steps, max(steps // _FORESIGHT_PLANS, 1), fearless)


DISPATCHERS: Mapping[str, Callable[[Plant, HeatingCurve | None], Dispatcher]] = {
    "daemon": lambda *_: Cycles(),
    "curve": lambda plant, curve: MeritOrder(curve, plant),
    "site": lambda plant, _: AsRun(plant),
    "steady": lambda plant, curve: SteadyState(curve, plant),
    "periodic": lambda plant, _: Periodic(plant),
    "foresight": lambda plant, _: _foresight(plant),
}
CHOOSING = "choosing the curve"
"""What `progress` hears in the runs that come before the dispatchers' own."""


def dispatchers_for(scenario: Scenario) -> tuple[str, ...]:
    """Those that suit: the periodic model knows no mains, and `site` needs recorded outputs."""
    is_recorded = isinstance(scenario, RecordedScenario) and bool(scenario.outputs)
    suits = {"periodic": not scenario.case.heat.plants, "site": is_recorded}
    return tuple(name for name in DISPATCHERS if suits.get(name, True))


@dataclass(frozen=True)
class Run:
    """One dispatcher's days. Arrays are [step]."""

    name: str
    score: Score
    series: dict[str, Floats]
    """What the plant truly did, by tag."""
    cost: Floats
    failed_cycles: int
    unranked: str = ""
    """Why its cost may not be compared, if it diverged or left load unserved."""


@dataclass(frozen=True)
class Backtest:
    start: datetime
    step_s: int
    prices: dict[Carrier, float]
    """Per MWh: what imbalance and the change in stored energy are counted at."""
    runs: tuple[Run, ...]
    curve: HeatingCurve | None = None
    """The one that `curve` and `steady` followed, chosen in hindsight."""

    def rank(self, run: Run) -> int | None:
        """Its place by cost among the runs that are ranked, from 1."""
        cheaper = (not each.unranked and each.score.cost < run.score.cost for each in self.runs)
        return None if run.unranked else 1 + sum(cheaper)


def backtest(
    plant: Plant,
    steps: int,
    dispatchers: Sequence[str] | None = None,
    tuning: Tuning | None = None,
    progress: Callable[[str], object] = lambda _: None,
) -> Backtest:
    """Run a spun-up plant on under each dispatcher. `progress` hears its name after each step."""
    prices, runs = energy_prices(plant.scenario, plant.now), []
    dispatchers, curve = dispatchers or dispatchers_for(plant.scenario), None
    if (plant.case.heat.plants or plant.case.heat.pipes) and {"curve", "steady"} & set(dispatchers):
        curve = best_curve(plant, steps, progress=lambda: progress(CHOOSING)).curve
    for name in dispatchers:
        own, intervals, failed = deepcopy(plant), [], 0
        dispatcher = DISPATCHERS[name](own, curve)
        before = own.past[-1]
        for turn in closed_loop(own, steps, dispatcher, tuning):
            intervals.append(turn.interval)
            failed += bool(turn.command.failure)
            progress(name)
        series = {
            tag: np.array([each.true[tag] for each in intervals]) for tag in intervals[0].true
        }
        cost = np.array([interval.cost for interval in intervals])
        scored = score(plant.case, before, intervals, prices)
        runs.append(Run(name, scored, series, cost, failed, why_unranked(plant.case, intervals)))
    return Backtest(plant.now, plant.case.timing.interval_s, prices, tuple(runs), curve)
