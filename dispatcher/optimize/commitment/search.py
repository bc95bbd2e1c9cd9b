"""The search for the best integer choices, cheapest step first.

1. The relaxation gives a bound, and gathers the rows and tangents that matter.
2. The standing choices are priced. If they are within the gap of the bound, they stay.
3. So is the relaxation's own schedule, rounded.
4. Only then does the solver branch, from the best so far. Its answer is priced with all rows and
   tangents that it turns out to need, and the search goes on until the gap is closed.

Rows are only ever added, so every bound stays valid.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np

from dispatcher.arrays import Bools, Floats
from dispatcher.optimize.commitment.program import IntegerProgram
from dispatcher.optimize.integers import IntegerStage, turnover
from dispatcher.optimize.model import Model
from dispatcher.optimize.schedules import nearest_schedule
from dispatcher.optimize.variables import Variables

_MOST_BRANCHINGS = 8
_MOST_REFINEMENTS = 40
_FOR_TANGENTS = 0.2
"""The share of the gap that tangents may leave unpaid; branching gets what they leave of it."""
_OVERTIME = 0.1
"""Of the time limit: what pricing an answer may take even once the limit has passed."""
_OF_PENALTIES = 1e-3
"""Where limits must give way, this share of the whole objective counts as turnover."""


@dataclass(frozen=True)
class Choice:
    on: Mapping[str, Bools]
    """[step] by committable unit."""
    x: Floats
    """[series, step]: a dispatch that goes with it, in which no flow runs both ways."""

    def is_that_of(self, variables: Variables) -> bool:
        return all(np.array_equal(on, variables.on[unit]) for unit, on in self.on.items())


def choose_schedule(
    model: Model, stage: IntegerStage, seeds: Sequence[Bools] | None, x: Floats
) -> Choice:
    """The best schedules or, if none are found in time, the model's own with the dispatch `x`.

    Where hard limits or orders leave no schedule at all, it is the one that passes them least.
    """
    variables = model.variables
    standing = Choice({unit.id: variables.on[unit.id] for unit in variables.committed}, x)
    attempts = [(model, False)]
    if not model.soft:
        attempts.append((replace(model, soft=True), False))
    if variables.orders:
        attempts.append((replace(model, soft=True), True))
    for posed, is_loose in attempts:
        program = IntegerProgram(
            posed, stage.solver.session(), seeds, commits=True, is_loose=is_loose
        )
        search = _Search(program, stage)
        choice = search.run(standing, "schedule")
        if search.bound < math.inf:
            break
    return choice


def choose_directions(
    model: Model, stage: IntegerStage, seeds: Sequence[Bools], x: Floats
) -> Floats:
    """The best dispatch in which no flow runs both ways, or else `x`."""
    program = IntegerProgram(model, stage.solver.session(), seeds, commits=False)
    return _Search(program, stage).run(Choice({}, x), "directions").x


class _Search:
    def __init__(self, program: IntegerProgram, stage: IntegerStage) -> None:
        self._program, self._builder, self._stage = program, program.builder, stage
        self._began = perf_counter()
        self.bound, self._cost, self._turnover = -math.inf, math.inf, 0.0
        self._best: Floats | None = None
        """The columns' values under the best choices so far, which cost `_cost`."""

    def run(self, standing: Choice, kind: str) -> Choice:
        self._search(standing)
        stage, program = self._stage, self._program
        stage.spent_s += perf_counter() - self._began
        if self._best is None:
            stage.gaps[kind] = 1.0
            return standing
        stage.gaps[kind] = float(np.clip((self._cost - self.bound) / self._turnover, 0.0, 1.0))
        stage.last = self._best[program.x]
        return Choice(program.schedules(self._best), stage.last)

    def _search(self, standing: Choice) -> None:
        program, relaxed = self._program, self._continuous(None)
        if relaxed is None:
            return
        self._price(standing)
        if self._is_open():
            variables, on = program.model.variables, program.schedules(relaxed)
            rounded = {
                each.unit.id: nearest_schedule(
                    each.rules, on[each.unit.id], variables.states[each.unit.id].is_on
                )
                for each in program.units
            }
            self._price(Choice(rounded, relaxed[program.x]))
        for _ in range(_MOST_BRANCHINGS):
            if not self._is_open() or (found := self._branch()) is None:
                return
            self._price(Choice(program.schedules(found), found[program.x]))

    @property
    def _left_s(self) -> float:
        stage = self._stage
        return stage.time_limit_s - stage.spent_s - (perf_counter() - self._began)

    @property
    def _tolerated(self) -> float:
        return max(self._stage.gap, 1e-7) * self._turnover

    def _is_open(self) -> bool:
        return self._cost - self.bound > self._tolerated

    def _continuous(self, fixed: Choice | None, at_least_s: float = 0.0) -> Floats | None:
        """The optimum with all the rows that it needs: under these choices, or else relaxed."""
        program, builder = self._program, self._builder
        for _ in range(_MOST_REFINEMENTS):
            if (seconds := max(self._left_s, at_least_s)) <= 0 or not self._restrict(fixed):
                return None
            answer = builder.loaded().relax(seconds)
            if fixed is None:
                self.bound = max(self.bound, answer.bound * builder.cost_unit)
            if answer.values is None:
                return None
            values = answer.values * builder.sizes
            if fixed is None:
                self._turnover = self._turnover_of(values)
            is_rough = program.unpaid(values) > _FOR_TANGENTS * self._tolerated
            if is_rough:
                program.refine(values, _FOR_TANGENTS * self._tolerated)
            if not program.complete(values) and not is_rough:
                return values
        return values if fixed is None else None

    def _restrict(self, fixed: Choice | None) -> bool:
        """Fix the integers, or free them. Says whether their own bounds allow that."""
        builder, integers = self._builder, self._program.integers
        lower, upper = builder.lower[integers], builder.upper[integers]
        if fixed is not None:
            whole = self._program.whole_values(fixed.on, fixed.x)
            lower, upper = np.maximum(lower, whole), np.minimum(upper, whole)
        if (lower > upper).any():
            return False
        builder.loaded().set_bounds(integers, lower, upper)
        return True

    def _turnover_of(self, values: Floats) -> float:
        program, builder = self._program, self._builder
        money = turnover(program.model.variables, values[program.x])
        money += sum(each.fixed_costs(values) for each in program.units)
        return max(
            money, _OF_PENALTIES * abs(float(builder.cost @ values)), 1e-3 * builder.cost_unit
        )

    def _price(self, choice: Choice) -> None:
        """Keep these choices if they are the best so far."""
        values = self._continuous(choice, _OVERTIME * self._stage.time_limit_s)
        if values is not None:
            cost = float(self._builder.cost @ values) + self._program.unpaid(values)
            if cost < self._cost - 1e-9 * self._turnover:
                self._cost, self._best, self._choice = cost, values, choice

    def _branch(self) -> Floats | None:
        builder, start = self._builder, self._best
        if start is not None:
            # The program may have grown since.
            start = self._continuous(self._choice)
        if self._left_s <= 0 or not self._restrict(None):
            return None
        answer = builder.loaded().branch(
            self._program.integers,
            None if start is None else start / builder.sizes,
            (1 - 2 * _FOR_TANGENTS * bool(self._program.squares))
            * self._tolerated
            / builder.cost_unit,
            max(self._left_s, 0.0),
        )
        if answer.bound < math.inf or self._best is None:
            self.bound = max(self.bound, answer.bound * builder.cost_unit)
        return None if answer.values is None else answer.values * builder.sizes
