"""Successive linearisation with a step limit: solve a linear model, simulate, and judge the step.

A step is accepted if the simulation bears the model out, or if the simulated cost and penalties
fall. After a first rejection the model is corrected by what the simulation showed. After a second
the search goes back, with a shorter step limit. The best plan that was simulated is kept.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from dispatcher.arrays import Bools, Floats
from dispatcher.errors import SolverError
from dispatcher.mpc.parameters import CONVERGENCE, Convergence
from dispatcher.optimize.generation import Optimum, Start, Strategy, generate
from dispatcher.optimize.limits import Rank, excess
from dispatcher.optimize.model import Model
from dispatcher.optimize.penalties import Penalties
from dispatcher.optimize.variables import Variables
from dispatcher.plan import Network
from dispatcher.prediction.network import Linearisation, Trajectory
from dispatcher.stopwatch import Stopwatch


@dataclass(frozen=True)
class Simulated:
    """Decisions, and each network's trajectory under them."""

    x: Floats
    trajectories: Sequence[Trajectory]


class Problem(Protocol):
    """A nonlinear problem, as the search sees it."""

    variables: Variables
    penalties: Penalties
    baseline: Simulated
    is_following_on: bool
    """Whether the baseline is the last cycle's plan, so that each cycle is one more pass."""

    def simulate(self, x: Floats) -> Simulated: ...

    def linearise(self, at: Simulated) -> list[Linearisation]: ...

    def model(self, linearisations: Sequence[Linearisation], at: Simulated) -> Model:
        """The linear model with these Jacobians, which is exact at these decisions."""

    def step_sizes(self) -> Floats:
        """[series]: the first step limit, which is infinite for what enters no network."""

    def move_sizes(self) -> dict[int, float]:
        """For series that are no flows, the MW that one unit of each stands for."""

    def first_seeds(self, model: Model) -> tuple[list[Bools] | None, Start | None]:
        """The rows and the point that the first pass begins with."""


@dataclass(frozen=True)
class Candidate:
    """The optimum of one linear model, and what the networks really do under it."""

    linearisations: Sequence[Linearisation]
    model: Model
    optimum: Optimum
    simulated: Simulated
    checked: Model
    """The same model with the simulation's values in it."""


@dataclass
class Effort:
    """What all passes have taken so far."""

    passes: int
    rounds: int
    seeded: Counter[Network]
    added: Counter[Network]


class Search:
    def __init__(
        self,
        problem: Problem,
        strategy: Strategy,
        stopwatch: Stopwatch,
        convergence: Convergence = CONVERGENCE,
    ) -> None:
        self._problem, self._strategy, self._stopwatch = problem, strategy, stopwatch
        self._convergence = convergence
        self._sizes = problem.step_sizes()[:, None]
        self._curvature = np.zeros(problem.variables.shape)
        for series, mw in problem.move_sizes().items():
            worth = problem.penalties.typical * mw * problem.variables.grid.hours
            self._curvature[series] = 2 * convergence.damping * worth / self._sizes[series]
        self._last: Candidate | None = None
        self.effort = Effort(0, 0, Counter(), Counter())

    def run(self, on_best: Callable[[Candidate], object] | None = None) -> Candidate:
        """The best plan. `on_best` is shown each best so far while the search goes on."""
        centre = around = self._problem.baseline
        radius, best, limits = 1.0, None, self._convergence
        for passes_left in reversed(range(limits.most_passes)):
            try:
                trial = self._pass(around, centre.x, radius)
            except SolverError:
                if best is None:
                    raise
                break
            step = _Step(self._problem, trial, centre, self._sizes, radius)
            with self._stopwatch.stage("verify"):
                # Where several ranks give way, many rows of one can outweigh a firmer one.
                must_spread = self._problem.penalties.spread == 1 and len(_ranks_passed(trial)) > 1
                is_over = not must_spread and step.ends_search(limits)
                is_best = best is None or step.beats(best.simulated)
                is_over |= not is_best and step.is_futile(limits)
            best = trial if is_best else best
            if is_over:
                break
            if is_best and on_best:
                on_best(trial)
            if must_spread:
                self._problem.penalties = replace(self._problem.penalties, spread=limits.spread)

            if step.is_accepted(limits):
                centre = around = trial.simulated
                radius = step.next_radius(limits, is_ending=passes_left <= limits.closing_passes)
            elif around is centre and not _leaves_load(trial.simulated):
                around = trial.simulated
            else:
                around, radius = centre, limits.shrink * step.length
            if radius < limits.least_step:
                break
        assert best is not None
        return best

    def _pass(self, around: Simulated, centre: Floats, radius: float) -> Candidate:
        problem, variables = self._problem, self._problem.variables
        with self._stopwatch.stage("model"):
            linearisations = problem.linearise(around)
            room = radius * self._sizes
            lower = np.maximum(variables.lower, centre - room)
            upper = np.minimum(variables.upper, centre + room)
            model = replace(
                problem.model(linearisations, around),
                step_limit=(lower, upper),
                damping=(self._curvature / radius, centre),
            )
            seeds, start = self._seeds(model)
            strategy = replace(self._strategy, following=start is not None)
            optimum = generate(model, strategy, self._stopwatch, seeds, start)
        self.effort.passes += 1
        self.effort.rounds += optimum.rounds
        self.effort.added += optimum.added
        with self._stopwatch.stage("verify"):
            simulated = problem.simulate(variables.feasible(optimum.x))
            checked = problem.model(linearisations, simulated)
        optimum = replace(optimum, x=simulated.x)
        self._last = Candidate(linearisations, model, optimum, simulated, checked)
        return self._last

    def _seeds(self, model: Model) -> tuple[list[Bools] | None, Start | None]:
        """From the pass before, if there was one."""
        if self._last:
            pairs = zip(self._last.optimum.chosen, model.families, strict=True)
            seeds = [rows & np.isfinite(family.targets) for rows, family in pairs]
            return seeds, self._last.optimum.as_start()
        first, start = self._problem.first_seeds(model)
        for family, rows in zip(model.families, first or (), strict=False):
            self.effort.seeded[family.network] += int(rows.sum())
        return first, start


class _Step:
    """A trial, judged against the centre that it was taken from.

    Its gain is the fall of cost plus violations. These are priced only as far above their duals as
    it takes, since at their full penalties the error of any useful step would outweigh its gain.
    """

    def __init__(
        self, problem: Problem, trial: Candidate, centre: Simulated, sizes: Floats, radius: float
    ) -> None:
        self._problem, self._trial, self._centre, self._radius = problem, trial, centre, radius
        self.length = float((np.abs(trial.simulated.x - centre.x) / sizes).max())
        self._is_cut_short = self.length > 0.99 * radius

    def ends_search(self, limits: Convergence) -> bool:
        """Whether it is borne out, and a further step is not worth taking or can wait."""
        is_damped = bool(self._problem.move_sizes()) and not self._problem.is_following_on
        has_further = self._is_cut_short or is_damped
        return self._is_borne_out and (not has_further or self._is_slight(limits))

    def is_futile(self, limits: Convergence) -> bool:
        """Whether limits give way whatever is done, and little else is left to gain."""
        return self._is_slight(limits) and bool(_ranks_passed(self._trial))

    def beats(self, other: Simulated) -> bool:
        """Whether it costs less than other decisions, at the full penalties."""
        return self._trial.checked.merit(self._trial.simulated.x) < self._at(other).merit(other.x)

    def is_accepted(self, limits: Convergence) -> bool:
        foreseen, found = self._gains
        gains = found > max(limits.accepted_share * foreseen, 0.0)
        return self._is_borne_out or gains or self.beats(self._centre)

    def next_radius(self, limits: Convergence, *, is_ending: bool) -> float:
        """Towards the end steps shrink, so that the last one's error is within the allowances."""
        foreseen, found = self._gains
        if not self._is_borne_out and (is_ending or self._is_slight(limits)):
            return limits.shrink * self.length
        is_good = self._is_borne_out or found > limits.good_share * foreseen
        return self._radius * (limits.grow if is_good and self._is_cut_short else 1.0)

    def _is_slight(self, limits: Convergence) -> bool:
        """Against the variable cost, and the penalties that no step can avoid."""
        model, x = self._trial.model, self._trial.simulated.x
        penalties = sum(
            float((family.passed(x) * np.abs(duals).max(initial=0.0)).sum())
            for family, duals in zip(model.families, self._trial.optimum.duals, strict=True)
            if Rank.TERMINAL < family.rank < Rank.DEFINITION
        )
        at_stake = np.abs(self._problem.variables.linear * x).sum() + penalties
        return bool(abs(self._gains[0]) < limits.least_gain * at_stake)

    @cached_property
    def _is_borne_out(self) -> bool:
        return _agrees(self._trial)

    @cached_property
    def _gains(self) -> tuple[float, float]:
        """As the linear model foresaw it, and as the simulation found it."""
        trial, duals = self._trial, self._trial.optimum.duals
        before = self._at(self._centre).merit(self._centre.x, duals)
        foreseen, found = (
            each.merit(trial.simulated.x, duals) for each in (trial.model, trial.checked)
        )
        return before - foreseen, before - found

    def _at(self, simulated: Simulated) -> Model:
        """No Jacobian enters a model's values at its own decisions, so the trial's serve."""
        return self._problem.model(self._trial.linearisations, simulated)


def _agrees(trial: Candidate) -> bool:
    """Whether the simulation passes no limit by clearly more than the linear model did."""
    x = trial.simulated.x
    for solved, checked in zip(trial.model.families, trial.checked.families, strict=True):
        if solved is checked or solved.rank <= Rank.TERMINAL:
            continue
        modelled = np.maximum(excess(solved.values(x), solved.targets), 0.0)
        # A priced row ties a series that the simulation has rewritten since.
        modelled *= solved.price is None
        tolerated = (1 + CONVERGENCE.share_of_excess) * modelled + checked.allowance
        if (excess(checked.values(x), checked.targets) > tolerated + checked.tolerance).any():
            return False
    return True


def _ranks_passed(trial: Candidate) -> set[Rank]:
    """Those whose limits give way in the linear model."""
    return {
        family.rank
        for family in trial.model.families
        if Rank.TERMINAL < family.rank < Rank.DEFINITION and family.passed(trial.optimum.x).any()
    }


def _leaves_load(simulated: Simulated) -> bool:
    """Near an empty pipe, no linearisation says much about anywhere else."""
    return any(trajectory.unserved.any() for trajectory in simulated.trajectories)
