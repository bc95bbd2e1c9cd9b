"""The cheapest heating curve for a plant and a period, found by trying some."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import TypeAlias

from dispatcher.simulation.heating_curve import HeatingCurve, coldness
from dispatcher.simulation.loop import Dispatcher, closed_loop
from dispatcher.simulation.merit_order import MeritOrder
from dispatcher.simulation.plant import Interval, Plant
from dispatcher.simulation.score import Score, energy_prices, is_breached, score
from dispatcher.simulation.thermostat import supply_range_c

_Ends: TypeAlias = tuple[int, int]
"""A curve's floor and cap, in notches above the plants' lowest temperature."""

_NOTCHES = 32
"""In the plants' range of temperatures. A notch is about 1 K, which is worth about 0.1 %."""
_LEVELS = [((-size, -size), (size, size)) for size in (16, 8, 4, 2, 1)]
_TILTS = [((-size, 0), (0, size), (0, -size)) for size in (8, 4, 2)]
"""A compass search's moves, coarse to fine: first of the whole curve, and then of its ends."""
_MOST_RUNS, _MOST_RUNS_WITHOUT_MAINS = 20, 6
"""At constant flows the curve changes no pumping, and its level is nearly all that matters."""
_NONE_UNSERVED_MW = 1e-3


@dataclass(frozen=True)
class CurveTrial:
    """One curve, and what it did."""

    curve: HeatingCurve
    score: Score
    faults: int
    """Intervals with a breach of the heat network or with load unserved."""

    @property
    def rank(self) -> tuple[int, float, float]:
        return self.faults, round(self.score.unserved_mwh, 2), self.score.cost


def best_curve(
    plant: Plant,
    steps: int,
    dispatcher: Callable[[HeatingCurve, Plant], Dispatcher] = MeritOrder,
    progress: Callable[[], object] = lambda: None,
) -> CurveTrial:
    """The cheapest curve that keeps the limits and serves all load for so many intervals.

    If none does, the one that fails least often. It runs copies of `plant`, which needs a past,
    and calls `progress` after each interval. A run ends once it has more faults than the best,
    and no curve is tried that lies wholly below one which did.
    """
    case, prices = plant.scenario.case, energy_prices(plant.scenario, plant.now)
    weather = coldness(case, plant.scenario.actual(plant.now, steps))
    coolest, hottest = supply_range_c(case)
    notch_k = (hottest - coolest) / _NOTCHES

    def run(ends: _Ends, most_faults: int) -> CurveTrial | None:
        floor_c, cap_c = (coolest + notch_k * end for end in ends)
        curve = HeatingCurve(floor_c, cap_c, float(weather.min()), float(weather.max()))
        own, intervals, faults = deepcopy(plant), list[Interval](), 0
        for turn in closed_loop(own, steps, dispatcher(curve, own)):
            progress()
            intervals.append(turn.interval)
            faults += _is_faulty(turn.interval)
            if faults > most_faults:
                return None
        return CurveTrial(curve, score(plant.case, plant.past[-1], intervals, prices), faults)

    here = _NOTCHES, _NOTCHES
    best = run(here, steps)
    assert best is not None
    tried, too_cold = {here}, list[_Ends]()
    most_runs = _MOST_RUNS if case.heat.plants else _MOST_RUNS_WITHOUT_MAINS
    for moves in _LEVELS + _TILTS * bool(weather.max() > weather.min()):
        left = list(moves)
        while left and len(tried) < most_runs:
            move = left.pop(0)
            floor, cap = (min(max(a + b, 0), _NOTCHES) for a, b in zip(here, move, strict=True))
            is_ruled_out = floor > cap or any(floor <= a and cap <= b for a, b in too_cold)
            if is_ruled_out or (floor, cap) in tried:
                continue
            tried.add((floor, cap))
            trial = run((floor, cap), best.faults)
            if trial is None and min(move) < 0:
                too_cold.append((floor, cap))
            if trial and trial.rank < best.rank:
                best, here = trial, (floor, cap)
                # The level's steps halve a bracket, so none of them is worth a second go.
                left = list(moves) if moves in _TILTS else []
    return best


def _is_faulty(interval: Interval) -> bool:
    unserved_mw = interval.unserved_mwh * 3600 / interval.seconds
    # No curve mends a gas pressure, and a breach of one must not hide those of the water.
    of_heat = {tag: by for tag, by in interval.breaches.items() if not tag.endswith(".pressure")}
    return is_breached(replace(interval, breaches=of_heat)) or unserved_mw > _NONE_UNSERVED_MW
