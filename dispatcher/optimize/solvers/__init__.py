"""The solver boundary: try each solver in turn, and believe none without checking its answer."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib import import_module

from dispatcher.errors import SolverError, SolverUnavailableError
from dispatcher.optimize.solvers.linear import Session
from dispatcher.optimize.solvers.program import (
    Hints,
    Program,
    Solution,
    SolveFailedError,
    SparseProgram,
)


@dataclass(frozen=True)
class Solver:
    """A back end, which is the module of this name here, and what it can do."""

    name: str
    needs_structure: bool = False
    """Whether it takes only a `Program`, with `Hints`. The others take a `SparseProgram`."""
    warm_starts: bool = False
    integers: bool = False
    """Whether it takes mixed-integer linear programs, in a `session`."""

    def session(self) -> Session:
        session: Session = import_module(f"{__name__}.{self.name}").LinearSession()
        return session

    def solve(self, program: Program | SparseProgram, hints: Hints) -> Solution:
        # Imported on demand, since most runs need only one.
        back_end = import_module(f"{__name__}.{self.name}")
        arguments = (program, hints) if self.needs_structure else (_unstructured(program),)
        solution: Solution = back_end.solve(*arguments)
        return solution


STRUCTURED = Solver("structured", needs_structure=True, warm_starts=True)
PIQP, CLARABEL = Solver("piqp"), Solver("clarabel")
GUROBI, HIGHS = Solver("gurobi", integers=True), Solver("highs", integers=True)

SOLVER_CHAINS: dict[str, tuple[Solver, ...]] = {
    "auto": (STRUCTURED, PIQP, CLARABEL),
    "structured": (STRUCTURED, PIQP, CLARABEL),
    "piqp": (PIQP, CLARABEL),
    "clarabel": (CLARABEL, PIQP),
    "gurobi": (GUROBI,),
}
"""For each name that a user may give, the solvers to try."""

_MOST_INFEASIBILITY = 1e-6
_MOST_GAP = 1e-5


def solver_chain(name: str) -> tuple[Solver, ...]:
    if name not in SOLVER_CHAINS:
        raise SolverUnavailableError(
            f"there is no solver {name!r}; use one of {', '.join(SOLVER_CHAINS)}"
        )
    return SOLVER_CHAINS[name]


def integer_solver(solvers: Sequence[Solver]) -> Solver:
    """The first of these that takes integers, or else HiGHS, which serves for nothing else."""
    return next((solver for solver in solvers if solver.integers), HIGHS)


def solve_program(
    program: Program | SparseProgram, solvers: Sequence[Solver], hints: Hints | None = None
) -> Solution:
    """The first answer that passes the check."""
    reasons, hints = [], hints or Hints()
    attempts = []
    for solver in solvers:
        if isinstance(program, Program) or not solver.needs_structure:
            attempts.append((solver, hints))
            if solver.warm_starts and hints.start is not None:
                # A start can mislead, and starting afresh is still far quicker than handing over.
                attempts.append((solver, replace(hints, start=None)))
    for solver, own_hints in attempts:
        try:
            solution = solver.solve(program, own_hints)
            if not solution.interrupted:
                _check(program, solution)
        except SolveFailedError as failure:
            reasons.append(f"{solver.name}: {failure}")
        else:
            return solution
    raise SolverError(f"no solver found a solution ({'; '.join(reasons)})")


def _unstructured(program: Program | SparseProgram) -> SparseProgram:
    return program.sparse if isinstance(program, Program) else program


def _check(program: Program | SparseProgram, solution: Solution) -> None:
    infeasibility, gap = program.residuals(solution)
    if not (infeasibility <= _MOST_INFEASIBILITY and gap <= _MOST_GAP):
        raise SolveFailedError(
            f"its answer is infeasible by {infeasibility:.1e} with a gap of {gap:.1e}"
        )
