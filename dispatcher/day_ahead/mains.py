"""A periodic day with mains, which are not linear and so take a search of their own."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dispatcher.arrays import Bools, Floats
from dispatcher.case.profile import DAY_S
from dispatcher.day_ahead.day import DayOptimum
from dispatcher.estimation.mains import nominal_estimate
from dispatcher.mpc.linearisation import Search, Simulated
from dispatcher.mpc.parameters import Convergence
from dispatcher.networks.mains import mains_grid
from dispatcher.optimize.generation import Start, Strategy
from dispatcher.optimize.model import Model
from dispatcher.optimize.penalties import penalties_for
from dispatcher.optimize.steady import steady_dispatch
from dispatcher.optimize.variables import Variables
from dispatcher.prediction.mains import MainsPredictor
from dispatcher.prediction.network import Linearisation
from dispatcher.stopwatch import Stopwatch

_CONVERGENCE = Convergence(most_passes=40, closing_passes=4, least_gain=1e-4)
_STRICTER = 0.2
"""No later cycle mends this plan, so it must agree with its simulation more closely throughout."""
_RENEWALS = 2.0
"""The water is replaced so often before the lap that counts, since the cells smear its front."""
_LONGEST_LEAD_IN_S = 10 * DAY_S
"""By then, water that hardly moves has cooled to the ground."""


class MainsDay:
    """The periodic model of the other networks, with the mains' limits beside it.

    The day is simulated over and over until the lap that counts no longer depends on the first
    water in the pipes.
    """

    is_following_on = False

    def __init__(self, model: Model, x: Floats) -> None:
        self._others, self.variables = model, model.variables
        self.penalties = penalties_for(self.variables, x)
        laps = 1 + math.ceil(_lead_in_s(self.variables) / self.variables.grid.seconds.sum())
        estimate = nominal_estimate(self.variables, x)
        self.network = MainsPredictor(self.variables, estimate, {}, x, laps)
        self.baseline = Simulated(x, [self.network.baseline])

    def simulate(self, x: Floats) -> Simulated:
        return Simulated(x, [self.network.simulate(x)])

    def linearise(self, at: Simulated) -> list[Linearisation]:
        return [self.network.linearise(at.trajectories[0])]

    def model(self, linearisations: Sequence[Linearisation], at: Simulated) -> Model:
        limits = self.network.limits(linearisations[0], at.trajectories[0])
        agreement = _STRICTER * np.asarray(self.network.errors.agreement)[:, None]
        families = [
            *self._others.families,
            *(
                replace(f, allowance=agreement[p], tolerance=agreement[p] / 20)
                for f, p in limits.states
            ),
            *(replace(family, allowance=_STRICTER * family.allowance) for family in limits.others),
        ]
        return replace(self._others, families=families, penalties=self.penalties, soft=True)

    def step_sizes(self) -> Floats:
        sizes = np.full(len(self.variables.decisions), np.inf)
        for series, size in self.network.step_sizes().items():
            sizes[series] = size
        return sizes

    def move_sizes(self) -> dict[int, float]:
        return self.network.move_sizes()

    def first_seeds(self, model: Model) -> tuple[list[Bools] | None, Start | None]:
        return None, None


def _lead_in_s(variables: Variables) -> float:
    """A day, or longer where the least flow, at the hottest supply, renews the water slowly.

    With less, a plan would live off the first water, and leave pipes behind that are too cold.
    """
    grid, conditions = mains_grid(variables.case.heat), variables.conditions
    load_mw, return_c = (
        np.array([conditions.of(each.id, quantity).mean() for each in grid.substations])
        for quantity in ("heat", "return_temperature")
    )
    least_kg_s = grid.usual_kg_s(load_mw, max(plant.max_c for plant in grid.plants) - return_c)
    water_kg = np.bincount(grid.zone[grid.tails], grid.water_kg, len(least_kg_s))
    renewal_s = (water_kg[least_kg_s > 0] / least_kg_s[least_kg_s > 0]).max(initial=0.0)
    return float(np.clip(_RENEWALS * renewal_s, DAY_S, _LONGEST_LEAD_IN_S))


def with_mains(
    model: Model, strategy: Strategy, stopwatch: Stopwatch, earlier: DayOptimum | None
) -> DayOptimum:
    """The best dispatch, searched for from an earlier one or from one that ignores the pipes."""
    variables = model.variables
    x = earlier.optimum.x if earlier else steady_dispatch(variables, strategy.solvers).x
    day = MainsDay(model, variables.feasible(x))
    search = Search(day, strategy, stopwatch, _CONVERGENCE)
    best = search.run()
    (trajectory,) = best.simulated.trajectories
    expected = dict(zip(day.network.estimate.points, trajectory.mean, strict=True))
    optimum = replace(best.optimum, rounds=search.effort.rounds)
    cost = float(np.sum(trajectory.cost))
    return DayOptimum(best.checked, optimum, expected | trajectory.others, cost)
