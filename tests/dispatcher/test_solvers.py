"""The structured interior point against library solvers, and the checks at the boundary."""

from dataclasses import replace

import numpy as np
import pytest

from dispatcher import solve
from dispatcher.errors import SolverError, SolverUnavailableError
from dispatcher.optimize.solvers import (
    PIQP,
    STRUCTURED,
    clarabel,
    solve_program,
    solver_chain,
    structured,
)
from dispatcher.optimize.solvers.program import (
    Block,
    Hints,
    Program,
    Slacks,
    Solution,
    SolveFailedError,
)
from tests.support.sites import one_bus, town, unit


def random_program(seed, *, soft=False, spread=0.0):
    """Feasible by construction. Rows and costs span 10^±`spread`."""
    random = np.random.default_rng(seed)
    series, steps = int(random.integers(3, 8)), int(random.integers(1, 14))
    shape = series, steps
    inside = np.cumsum(random.uniform(-0.05, 0.05, shape), axis=1) + 0.5
    fixed = random.random(shape) < 0.1
    blocks = []
    for kind in random.integers(2, size=4):
        own = np.sort(random.choice(series, random.integers(1, series + 1), replace=False))
        count = int(random.integers(1, 2 * steps + 2))
        scale = 10 ** random.uniform(-spread, spread, count)
        if kind:
            blocks.append(
                Block(own, random.normal(size=(count, len(own), steps)) * scale[:, None, None])
            )
        else:
            blocks.append(
                Block(
                    own,
                    random.normal(size=(count, len(own))) * scale[:, None],
                    random.integers(steps, size=count),
                )
            )
    rows = np.concatenate([block.to_sparse(shape) @ inside.ravel() for block in blocks])
    equality = random.random(len(rows)) < 0.1
    right = rows + ~equality * random.uniform(0, 0.2, len(rows)) * np.abs(rows)
    slacks = Slacks.joined([])
    if soft:
        right -= (random.random(len(rows)) < 0.2) * random.uniform(0, 10, len(rows))
        ones = np.ones(2 * len(rows))
        signs = np.repeat([1.0, -1.0], len(rows))
        slacks = Slacks(
            np.tile(np.arange(len(rows)), 2),
            signs,
            np.inf * ones,
            10 ** random.uniform(0, 5, len(ones)),
            0 * ones,
        )
    root = random.normal(size=(steps, steps))
    return Program(
        lower=np.where(fixed, inside, -0.5),
        upper=np.where(fixed, inside, 1.5),
        rise=np.where(random.random(shape) < 0.7, 0.1, np.inf),
        fall=np.where(random.random(shape) < 0.7, 0.1, np.inf),
        linear=random.normal(size=shape) * 10 ** random.uniform(-spread, spread, (series, 1)),
        curvature=random.random(shape) * (random.random((series, 1)) < 0.5),
        moves=random.random(series) * (random.random(series) < 0.5),
        forms={0: root @ root.T / steps} if seed % 2 else {},
        blocks=blocks,
        right=right,
        equality=equality,
        slacks=slacks,
    )


@pytest.mark.parametrize("soft", [False, True])
@pytest.mark.parametrize("seed", range(25))
def test_the_structured_solver_alone_agrees_with_clarabel(seed, soft):
    program = random_program(seed, soft=soft)
    ours, theirs = solve_program(program, [STRUCTURED]), clarabel.solve(program.sparse)
    assert program.objective(ours.values) == pytest.approx(
        program.objective(theirs.values), rel=1e-6, abs=1e-6
    )


@pytest.mark.parametrize("seed", range(25))
def test_badly_scaled_programs_are_solved_or_handed_over(seed):
    program = random_program(seed, spread=3.0)
    ours, theirs = (
        solve_program(program, solver_chain("auto")),
        clarabel.solve(program.sparse),
    )
    assert program.objective(ours.values) == pytest.approx(
        program.objective(theirs.values), rel=1e-5, abs=1e-5
    )


@pytest.mark.parametrize("solver", ["structured", "piqp", "clarabel"])
@pytest.mark.parametrize("seed", range(6))
def test_no_solver_gives_an_answer_to_an_infeasible_program(seed, solver):
    program = random_program(seed)
    with pytest.raises(SolverError, match=solver):
        solve_program(replace(program, right=program.right - 1e3), solver_chain(solver)[:1])


@pytest.mark.parametrize("seed", range(6))
def test_a_program_judges_any_answer_as_its_sparse_form_does(seed):
    program, random = random_program(seed, soft=True), np.random.default_rng(seed)
    rows, columns = program.sparse.matrix.shape
    answer = Solution(random.normal(size=columns), random.normal(size=rows), "any")
    assert program.residuals(answer) == pytest.approx(program.sparse.residuals(answer), rel=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_a_misleading_start_changes_nothing(seed):
    program, random = random_program(seed, soft=True), np.random.default_rng(seed)
    start = (
        program.upper,
        100 * random.random(len(program.right)),
        random.normal(size=program.upper.shape),
    )
    cold, warm = (solve_program(program, [STRUCTURED], hints) for hints in (Hints(), Hints(start)))
    assert program.objective(warm.values) == pytest.approx(program.objective(cold.values), rel=1e-6)


def test_a_start_that_fails_is_followed_by_a_fresh_one():
    program = random_program(2)
    start = program.upper, np.full(len(program.right), np.nan), np.zeros_like(program.upper)
    warm = solve_program(program, [STRUCTURED], Hints(start))
    assert warm.values.tolist() == solve_program(program, [STRUCTURED]).values.tolist()


@pytest.mark.parametrize("fault", ["infeasible", "not optimal", "nan", "gave up"])
def test_a_wrong_answer_is_handed_over_to_a_library(monkeypatch, fault):
    program, honest = random_program(2), structured.solve

    def faulty(program, hints):
        if fault == "gave up":
            raise SolveFailedError("gave up")
        if fault == "not optimal":
            return honest(replace(program, linear=-program.linear), hints)
        solution = honest(program, hints)
        return replace(solution, values=solution.values + (np.nan if fault == "nan" else 0.01))

    monkeypatch.setattr(structured, "solve", faulty)
    assert solve_program(program, [STRUCTURED, PIQP]).solver == "piqp"


@pytest.mark.parametrize("solver", ["piqp", "clarabel", "gurobi"])
def test_every_back_end_finds_the_same_dispatch_and_prices(solver):
    ours, theirs = solve(town()), solve(town(), solver=solver)
    assert theirs.statistics.solver == solver
    assert theirs.cost == pytest.approx(ours.cost, rel=1e-6)
    assert theirs.prices["power"]["b"] == pytest.approx(ours.prices["power"]["b"], rel=1e-2)


def test_gurobi_says_when_its_licence_is_too_small():
    units = [unit(f"u{n}", 0, cost={"linear": 30, "quadratic": 0.1}) for n in range(30)]
    with pytest.raises(SolverUnavailableError, match=r"licence is too small.*240 variables"):
        solve(one_bus(units), solver="gurobi")


def test_an_unknown_solver_is_named_with_the_known_ones():
    with pytest.raises(SolverUnavailableError, match=r"'cplex'.*piqp"):
        solve(town(), solver="cplex")
