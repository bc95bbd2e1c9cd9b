"""Constraint generation (section 3.3): solve, check security, add what is violated, repeat."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from dispatcher.arrays import Bools, Floats
from dispatcher.errors import SolverError
from dispatcher.optimize.limits import SIGNS, Limits, evaluate, excess
from dispatcher.optimize.model import Model, Rows, assemble, is_equality
from dispatcher.optimize.solvers import solve_program
from dispatcher.optimize.solvers.program import Hints, Program, Solution
from dispatcher.plan import Network
from dispatcher.stopwatch import Stopwatch

_MOST_ROUNDS = 200
_BINDING_DUAL = 1e-5
_P = [1e-3, 3, 3, 1, 400, 40]
_CROWD = 4
"""With so many rows giving way in one step, only worse violations than theirs are added."""


@dataclass(frozen=True)
class Strategy:
    """How rows come and go. `Strategy.plain()` is the paper's loop."""

    solvers: Sequence[str]
    added_per_step: int = 1
    """N_r: the most rows added in a round for each family, side and step."""
    dropping: bool = True
    """Whether rows that have turned out slack are taken out again."""
    anticipating: bool = True
    """Whether a few missing rows bring their neighbours in time along."""
    interrupting: bool = True
    """Whether a round may end at low accuracy once it is clear that rows are missing."""

    @classmethod
    def plain(cls, solvers: Sequence[str]) -> "Strategy":
        return cls(
            solvers, added_per_step=1, dropping=False, anticipating=False, interrupting=False
        )


@dataclass(frozen=True)
class Start:
    """A solution of a similar model, for the solver to start near."""

    x: Floats
    duals: Sequence[Floats]
    ramp_duals: Floats

    def hints(self, model: Model, rows: Sequence[Rows], count: int) -> Hints:
        row_duals, sizes = np.zeros(count), model.sizes[:, None]
        for family, duals, own in zip(model.families, self.duals, rows, strict=True):
            signed = SIGNS[own.sides] * duals[own.points, own.steps] * own.scale / model.cost_unit
            row_duals[own.position] = np.where(
                is_equality(family, own.points, own.steps), signed, np.maximum(signed, 0)
            )
        return Hints((self.x / sizes, row_duals, self.ramp_duals * sizes / model.cost_unit))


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


def standing_rows(family: Limits) -> Bools:
    """The rows that a family has in every round."""
    if family.lazy:
        return np.zeros(family.bounds.shape, dtype=bool)
    rows = np.isfinite(family.targets)
    points, steps = np.nonzero(rows[0])
    rows[0, points, steps] = ~is_equality(family, points, steps)
    return rows


def worst_rows(beyond: Floats, count: int) -> Bools:
    """The violation filter: on each side and in each step, the worst few positive entries."""
    if beyond.shape[1] > count:
        sides, steps = np.nonzero(beyond.max(axis=1) > 0)
        worst = np.argpartition(beyond[sides, :, steps], -count, axis=1)[:, -count:]
        rows = np.zeros(beyond.shape, dtype=bool)
        rows[sides[:, None], worst, steps[:, None]] = True
        return rows & (beyond > 0)
    return beyond > 0


def generate(
    model: Model,
    strategy: Strategy,
    stopwatch: Stopwatch,
    seeds: Sequence[Bools] | None = None,
    start: Start | None = None,
) -> Optimum:
    """Solve the model, starting from the rows in `seeds` (one mask for each family)."""
    families = model.families
    chosen = [standing_rows(family) for family in families]
    if seeds is not None:
        chosen = [rows | seed for rows, seed in zip(chosen, seeds, strict=True)]
    dropped = [np.zeros_like(rows) for rows in chosen]
    lower, upper = model.fleet.lower, model.fleet.upper
    added: Counter[Network] = Counter()

    def decisions(solution: Solution) -> Floats:
        scaled = solution.values[: lower.size].reshape(lower.shape)
        return np.asarray(np.clip(scaled * model.sizes[:, None], lower, upper))

    def check(solution: Solution, leniency: float) -> tuple[list[Floats], list[Bools]]:
        with stopwatch.stage("security_check"):
            values = evaluate(families, decisions(solution))
            beyond = [excess(v, family.targets) for family, v in zip(families, values, strict=True)]
            return beyond, [
                _missing(family, amounts, rows, strategy.added_per_step, leniency)
                for family, amounts, rows in zip(families, beyond, chosen, strict=True)
            ]

    def is_insecure(solution: Solution) -> bool:
        return any(rows.any() for rows in check(solution, leniency=10.0)[1])

    for round_number in range(1, _MOST_ROUNDS + 1):
        with stopwatch.stage("rows"):
            program, rows = assemble(model, chosen, lower, upper)
        with stopwatch.stage("optimize"):
            hints = Hints() if start is None else start.hints(model, rows, len(program.right))
            if strategy.interrupting:
                hints = replace(hints, interrupt=is_insecure)
            solution = solve_program(program, strategy.solvers, hints)
        beyond, missing = check(solution, leniency=1.0)
        x = decisions(solution)
        ramp_duals = np.zeros(x.shape)
        ramp_duals.flat[program.ramps[0]] = solution.duals[len(program.right) :]
        duals = [_duals(model, *pair, solution) for pair in zip(families, rows, strict=True)]
        start = Start(x, duals, ramp_duals * model.cost_unit / model.sizes[:, None])
        if not any(new.any() for new in missing):
            one_way = _one_way_bounds(model, x, upper)
            if one_way is upper:
                objective = program.objective(solution.values) * model.cost_unit
                return Optimum(
                    x,
                    duals,
                    chosen,
                    round_number,
                    added,
                    objective,
                    solution.solver,
                    program,
                    start.ramp_duals,
                )
            upper = one_way
        for number, family in enumerate(families):
            if strategy.dropping and family.lazy:
                # A row is dropped only once, so that the loop cannot cycle.
                slack = _slack_rows(rows[number], beyond[number], solution) & ~dropped[number]
                dropped[number] |= slack
                chosen[number] &= ~slack
            new = missing[number]
            if strategy.anticipating and family.lazy:
                new = _with_neighbours(new, beyond[number], family) & ~chosen[number]
            chosen[number] |= new
            added[family.network] += int(new.sum())
    raise SolverError(f"constraint generation did not end in {_MOST_ROUNDS} rounds")


def _missing(family: Limits, beyond: Floats, chosen: Bools, count: int, leniency: float) -> Bools:
    """Violated rows that the program lacks (eq. 58), filtered to the worst few."""
    tolerance = leniency * family.tolerance
    if not family.lazy or beyond.max(initial=0) <= tolerance:
        return np.zeros_like(chosen)
    giving = np.where(chosen & (beyond > tolerance), beyond, 0.0)
    # When a whole network is out of its band, its worst points speak for the rest.
    crowded = np.count_nonzero(giving, axis=1, keepdims=True) >= _CROWD
    threshold = tolerance + 1.2 * crowded * giving.max(axis=1, keepdims=True)
    return worst_rows(np.where(chosen, 0.0, beyond - threshold), count)


def _with_neighbours(missing: Bools, beyond: Floats, family: Limits) -> Bools:
    """The missing rows, and the tightest rows of the steps around them, which tend to follow."""
    if not missing.any():
        return missing
    around = maximum_filter1d(missing.any(axis=1), 2 * _P[2] + 1, axis=1)[:, None]
    same_point = maximum_filter1d(missing, 2 * _P[3] + 1, axis=2)
    tightest = worst_rows(beyond + _P[4] * family.tolerance, 1)
    if missing.sum() > _P[5]:
        return missing
    return np.asarray(missing | ((around & tightest | same_point) & np.isfinite(beyond)))


def _slack_rows(rows: Rows, beyond: Floats, solution: Solution) -> Bools:
    where = rows.sides, rows.points, rows.steps
    room = -beyond[where] / rows.scale
    slack = np.zeros(beyond.shape, dtype=bool)
    slack[where] = room > np.maximum(_P[0], _P[1] * solution.duals[rows.position])
    return slack


def _duals(model: Model, family: Limits, rows: Rows, solution: Solution) -> Floats:
    scaled = solution.duals[rows.position]
    if family.lazy:
        scaled = np.where(scaled > _BINDING_DUAL, scaled, 0.0)
    duals = np.zeros(family.offset.shape)
    np.add.at(
        duals, (rows.points, rows.steps), SIGNS[rows.sides] * scaled * model.cost_unit / rows.scale
    )
    return duals


def _one_way_bounds(model: Model, x: Floats, upper: Floats) -> Floats:
    """Upper bounds that shut the lesser direction wherever a flow profits from running both ways.

    At a negative price a lossy store would charge and discharge at once to burn energy, and the
    net setpoint would then overfill it. Returns `upper` itself if no flow does so.
    """
    fleet, result = model.fleet, upper
    for pair in (members for members in fleet.members.values() if len(members) == 2):
        loses = abs(sum(fleet.decisions[series].stored_per_h for series in pair)) > 1e-12
        both = x[pair].min(axis=0) > 1e-6 * model.sizes[pair].max()
        steps = np.flatnonzero(both & (loses | (fleet.linear[pair].sum(axis=0) < 0)))
        if len(steps):
            result = result.copy()
            result[np.array(pair)[x[pair].argmin(axis=0)[steps]], steps] = 0.0
    return result
