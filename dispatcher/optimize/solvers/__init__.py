"""The solver boundary: try each solver in turn, and believe none without checking its answer."""

from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module

from dispatcher.errors import SolverError, SolverUnavailableError
from dispatcher.optimize.solvers.program import (
    Hints,
    Program,
    Solution,
    SolveFailedError,
    SparseProgram,
)

SOLVER_CHAINS: dict[str, tuple[str, ...]] = {
    "auto": ("structured", "piqp", "clarabel"),
    "structured": ("structured", "piqp", "clarabel"),
    "piqp": ("piqp", "clarabel"),
    "clarabel": ("clarabel", "piqp"),
    "gurobi": ("gurobi",),
}
"""For each name that a user may give, the solvers to try."""

_MOST_INFEASIBILITY = 1e-6
_MOST_GAP = 1e-5


def solver_chain(name: str) -> tuple[str, ...]:
    if name not in SOLVER_CHAINS:
        raise SolverUnavailableError(
            f"there is no solver {name!r}; use one of {', '.join(SOLVER_CHAINS)}"
        )
    return SOLVER_CHAINS[name]


def solve_program(
    program: Program | SparseProgram,
    solvers: Sequence[str],
    hints: Hints | None = None,
) -> Solution:
    """The first answer that passes the check."""
    reasons, hints = [], hints or Hints()
    attempts = [(name, hints) for name in solvers]
    if hints.start is not None and solvers[0] == "structured":
        # A start can mislead, and starting afresh is still far quicker than handing over.
        attempts.insert(1, ("structured", replace(hints, start=None)))
    for name, own_hints in attempts:
        # Imported on demand, since most runs need only the first.
        back_end = import_module(f"{__name__}.{name}")
        try:
            if name != "structured":
                solution: Solution = back_end.solve(_unstructured(program))
            elif isinstance(program, Program):
                solution = back_end.solve(program, own_hints)
            else:
                continue
            if not solution.interrupted:
                _check(_unstructured(program), solution)
        except SolveFailedError as failure:
            reasons.append(f"{name}: {failure}")
        else:
            return solution
    raise SolverError(f"no solver found a solution ({'; '.join(reasons)})")


def _unstructured(program: Program | SparseProgram) -> SparseProgram:
    return program.sparse if isinstance(program, Program) else program


def _check(program: SparseProgram, solution: Solution) -> None:
    infeasibility, gap = program.residuals(solution)
    if not (infeasibility <= _MOST_INFEASIBILITY and gap <= _MOST_GAP):
        raise SolveFailedError(
            f"its answer is infeasible by {infeasibility:.1e} with a gap of {gap:.1e}"
        )
