"""Constraint generation (section 3.3): solve, check security, add what is violated, repeat."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dispatcher.arrays import Bools, Floats
from dispatcher.errors import SolverError
from dispatcher.optimize.integers import IntegerStage, both_ways, shut_one_way, turnover
from dispatcher.optimize.limits import SIGNS, Limits, excess
from dispatcher.optimize.model import Model, Rows, assemble, is_equality
from dispatcher.optimize.parameters import GENERATION
from dispatcher.optimize.selection import anticipated, missing_rows, slack_rows, standing_rows
from dispatcher.optimize.solvers import Solver, solve_program
from dispatcher.optimize.solvers.program import Hints, Program, Solution
from dispatcher.plan import Network, Plan
from dispatcher.stopwatch import Stopwatch


@dataclass(frozen=True)
class Strategy:
    """How rows come and go. `Strategy.plain()` is the paper's loop."""

    solvers: Sequence[Solver]
    added_per_step: int | None = None
    """N_r: the most rows added in a round for each family, side and step.
    None adds one for each region of a network."""
    dropping: bool = True
    """Whether rows that have turned out slack are taken out again."""
    anticipating: bool = True
    """Whether many missing rows are only sampled, and a few bring their neighbours along."""
    interrupting: bool = True
    """Whether a round may end at low accuracy once it is clear that rows are missing."""
    following: bool = False
    """Whether the start is the optimum of nearly the same model, with rows to match."""
    integers: IntegerStage | None = None
    """Makes one-way choices exactly. Without it the lesser direction is shut, as a guess."""

    def reported(self, plan: Plan) -> Plan:
        """The plan, with what the integer stage has to say of it."""
        return self.integers.reported(plan) if self.integers else plan

    @classmethod
    def plain(cls, solvers: Sequence[Solver]) -> "Strategy":
        return cls(
            solvers, added_per_step=1, dropping=False, anticipating=False, interrupting=False
        )


@dataclass(frozen=True)
class Start:
    """A solution of a similar model, for the solver to start near."""

    x: Floats
    duals: Sequence[Floats]
    ramp_duals: Floats

    def scaled(
        self, model: Model, rows: Sequence[Rows], count: int
    ) -> tuple[Floats, Floats, Floats]:
        row_duals, sizes = np.zeros(count), model.sizes[:, None]
        for family, duals, own in zip(model.families, self.duals, rows, strict=True):
            signed = SIGNS[own.sides] * duals[own.points, own.steps] * own.scale / model.cost_unit
            row_duals[own.position] = np.where(
                is_equality(family, own.points, own.steps), signed, np.maximum(signed, 0)
            )
        return self.x / sizes, row_duals, self.ramp_duals * sizes / model.cost_unit


@dataclass(frozen=True)
class Optimum:
    """A secure solution."""

    x: Floats
    """[series, step]"""
    duals: list[Floats]
    """For each family [point, step]: what raising a value by one unit would cost."""
    chosen: list[Bools]
    """For each family [side, point, step]: the rows of the last round."""
    rounds: int
    added: Counter[Network]
    objective: float
    solver: str
    program: Program
    ramp_duals: Floats
    """[series, step]"""

    def as_start(self) -> Start:
        return Start(self.x, self.duals, self.ramp_duals)


class _Rounds:
    """The rows of the program as it stands, and the security check against the rest."""

    def __init__(
        self, model: Model, strategy: Strategy, stopwatch: Stopwatch, seeds: Sequence[Bools] | None
    ) -> None:
        self._model, self._strategy, self._stopwatch = model, strategy, stopwatch
        self.chosen = [standing_rows(family) for family in model.families]
        for rows, seed, family in zip(self.chosen, seeds or (), model.families, strict=False):
            if family.lazy:
                rows |= seed & np.isfinite(family.targets)
        self._lazy = [number for number, family in enumerate(model.families) if family.lazy]
        self._undroppable = {number: np.zeros_like(self.chosen[number]) for number in self._lazy}
        self._beyond: dict[int, Floats] = {}
        self._missing: dict[int, Bools] = {}
        self.added: Counter[Network] = Counter()

    def keep_active(self, start: Start) -> None:
        """Never drop the rows that bound there, however slack a rough solution leaves them."""
        for number, rows in self._undroppable.items():
            rows |= SIGNS[:, None, None] * start.duals[number] > 0

    def decisions(self, solution: Solution) -> Floats:
        variables = self._model.variables
        scaled = solution.values[: variables.lower.size].reshape(variables.shape)
        return np.asarray(np.clip(scaled * self._model.sizes[:, None], *self._model.bounds))

    def count_missing(self, solution: Solution, leniency: float = 1.0) -> int:
        with self._stopwatch.stage("security_check"):
            x = self.decisions(solution)
            for number in self._lazy:
                family = self._model.families[number]
                self._beyond[number] = beyond = excess(family.values(x), family.targets)
                self._missing[number] = missing_rows(
                    beyond,
                    self.chosen[number],
                    self._strategy.added_per_step,
                    leniency * family.tolerance,
                    soft=self._model.soft,
                )
            return sum(map(np.count_nonzero, self._missing.values()))

    def is_hopeless(self, solution: Solution, error: float) -> bool:
        families = self._model.families
        points = sum(len(each.points) for each in families if each.network in ("gas", "heat"))
        by_chance = max(GENERATION.chance_misses, GENERATION.misses_per_point * points)
        return self.count_missing(solution, leniency=3.0) > by_chance * math.sqrt(error)

    def revise(self, rows: Sequence[Rows], solution: Solution, wild_round: int | None) -> None:
        """Drop and add rows after the last check."""
        for number in self._lazy:
            family, chosen = self._model.families[number], self.chosen[number]
            new, beyond = self._missing[number], self._beyond[number]
            if self._strategy.anticipating:
                new = anticipated(family, new, beyond, wild_round) & ~chosen
            if self._strategy.dropping:
                # A row is dropped only once, so that the loop cannot cycle.
                slack = (
                    slack_rows(rows[number], beyond, solution.duals) & ~self._undroppable[number]
                )
                self._undroppable[number] |= slack
                chosen &= ~slack
            chosen |= new
            self.added[family.network] += int(new.sum())


def generate(
    model: Model,
    strategy: Strategy,
    stopwatch: Stopwatch,
    seeds: Sequence[Bools] | None = None,
    start: Start | None = None,
) -> Optimum:
    """Solve the model, starting from the rows in `seeds` (one mask for each family).

    No flow runs both ways in the answer. Where the convex optimum does so, its cost is a bound:
    if shutting one direction costs no more than the gap, the integer stage has nothing to gain.
    """
    convex = _converge(model, model.bounds[1], strategy, stopwatch, seeds, start)
    if not both_ways(model.variables, convex.x).any():
        return convex
    stage, best = strategy.integers, None
    try:
        best = _one_way(model, convex, stage.last if stage else None, strategy, stopwatch)
    except SolverError:
        if stage is None:
            raise
    if stage is None or (
        best and best.objective - convex.objective <= stage.gap * turnover(model.variables, best.x)
    ):
        assert best is not None
        return best

    from dispatcher.optimize.commitment import choose_directions

    with stopwatch.stage("integers"):
        guide = choose_directions(model, stage, (best or convex).chosen, (best or convex).x)
    exact = _one_way(model, convex, guide, strategy, stopwatch)
    return exact if best is None or exact.objective < best.objective else best


def _one_way(
    model: Model, optimum: Optimum, guide: Floats | None, strategy: Strategy, stopwatch: Stopwatch
) -> Optimum:
    """Shut a direction wherever both run, and solve again, until none do."""
    upper = model.bounds[1]
    while (shut := shut_one_way(model, optimum.x, upper, guide)) is not upper:
        upper, before = shut, optimum
        optimum = _converge(model, upper, strategy, stopwatch, before.chosen, before.as_start())
        optimum = replace(
            optimum, rounds=before.rounds + optimum.rounds, added=before.added + optimum.added
        )
    return optimum


def _converge(
    model: Model,
    upper: Floats,
    strategy: Strategy,
    stopwatch: Stopwatch,
    seeds: Sequence[Bools] | None,
    start: Start | None,
) -> Optimum:
    """The convex optimum below these upper bounds [series, step]."""
    rounds = _Rounds(model, strategy, stopwatch, seeds)
    if start and strategy.following:
        rounds.keep_active(start)
    lower = np.minimum(model.bounds[0], upper)
    interrupt, barrier = rounds.is_hopeless if strategy.interrupting else None, 0.0
    for number in range(1, GENERATION.most_rounds + 1):
        with stopwatch.stage("rows"):
            program, rows = assemble(model, rounds.chosen, lower, upper)
        with stopwatch.stage("optimize"):
            near = start.scaled(model, rows, len(program.right)) if start else None
            hints = Hints(near, strategy.following, interrupt, barrier)
            solution = solve_program(program, strategy.solvers, hints)
        barrier = solution.barrier
        x = np.minimum(rounds.decisions(solution), upper)
        duals = [_duals(model, *pair, solution) for pair in zip(model.families, rows, strict=True)]
        ramp_duals = np.zeros(x.shape)
        ramp_duals.flat[program.ramps[0]] = solution.duals[len(program.right) :]
        start = Start(x, duals, ramp_duals * model.cost_unit / model.sizes[:, None])
        if not solution.interrupted and not rounds.count_missing(solution):
            return Optimum(
                x,
                duals,
                rounds.chosen,
                number,
                rounds.added,
                program.objective(solution.values) * model.cost_unit,
                solution.solver,
                program,
                start.ramp_duals,
            )
        rounds.revise(rows, solution, number if seeds is None else None)
    raise SolverError(f"constraint generation did not end in {GENERATION.most_rounds} rounds")


def _duals(model: Model, family: Limits, rows: Rows, solution: Solution) -> Floats:
    scaled = solution.duals[rows.position]
    if family.lazy:
        scaled = np.where(scaled > GENERATION.binding_dual, scaled, 0.0)
    duals = np.zeros(family.shape)
    np.add.at(
        duals, (rows.points, rows.steps), SIGNS[rows.sides] * scaled * model.cost_unit / rows.scale
    )
    return duals
