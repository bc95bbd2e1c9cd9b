"""`solve`: a case's own day, in whichever formulation is asked for."""

import math
from collections.abc import Callable
from typing import Literal, TypeAlias, get_args

from dispatcher.case import Case
from dispatcher.day_ahead.commitment import DEFAULT_GAP, DEFAULT_TIME_LIMIT_S, with_integers
from dispatcher.day_ahead.periodic import DEFAULT_SMOOTHING
from dispatcher.day_ahead.solve import solve_with
from dispatcher.optimize.generation import Strategy
from dispatcher.optimize.solvers import solver_chain
from dispatcher.plan import Plan

Formulation: TypeAlias = Literal["fdm", "ecm", "ecm-vsp", "ecm-vsp-cga"]
FORMULATIONS: tuple[Formulation, ...] = get_args(Formulation)


def solve(
    case: Case,
    *,
    formulation: Formulation = "ecm-vsp-cga",
    solver: str = "auto",
    smoothing: float = DEFAULT_SMOOTHING,
    time_limit_s: float = DEFAULT_TIME_LIMIT_S,
    gap: float = DEFAULT_GAP,
    on_stage: Callable[[str], object] | None = None,
) -> Plan:
    """Dispatch a case's own day at least cost. `smoothing` is ε of eq. 49.

    The search for starts, stops and one-way choices, if the case has any, ends after
    `time_limit_s`, or once no more than `gap` of the day's turnover is left to gain.

    Constraint generation tells `on_stage` each stage as it begins; a round has one `optimize`.

    Raises `InvalidCaseError`, `InfeasibleError` with the limits that cannot be met, or
    `SolverError`.
    """
    if formulation not in FORMULATIONS:
        raise ValueError(f"formulation is {formulation!r}; use one of {', '.join(FORMULATIONS)}")
    if not 0 <= smoothing < math.inf:
        raise ValueError(f"smoothing is {smoothing}; give 0 or more")
    if not (time_limit_s >= 0 and 0 <= gap < 1):
        raise ValueError("give a time_limit_s of 0 or more, and a gap from 0 to below 1")
    strategy = with_integers(Strategy(solver_chain(solver)), time_limit_s, gap)
    if formulation == "ecm-vsp-cga":
        return solve_with(case, strategy, smoothing, on_stage)

    from dispatcher.paper import solve_as_in_paper

    return solve_as_in_paper(case, formulation, strategy.solvers, smoothing, strategy.integers)
