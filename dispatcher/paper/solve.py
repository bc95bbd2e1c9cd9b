"""From a case to a plan, without constraint generation."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from dispatcher.case import Case
from dispatcher.case.checks import require_valid
from dispatcher.case.pressures import Station
from dispatcher.day_ahead import friction
from dispatcher.day_ahead.commitment import reschedule, with_integers
from dispatcher.day_ahead.day import Day
from dispatcher.day_ahead.periodic import PeriodicModel
from dispatcher.day_ahead.solve import linearised_optimum, solve_with
from dispatcher.errors import InfeasibleError, InvalidCaseError, Problem, SolverError
from dispatcher.optimize.generation import Optimum, Strategy, generate
from dispatcher.optimize.integers import IntegerStage, both_ways, shut_one_way
from dispatcher.optimize.report import make_plan
from dispatcher.optimize.solvers import Solver, solve_program, solver_chain
from dispatcher.optimize.solvers.program import SparseProgram
from dispatcher.paper.algebra import Builder
from dispatcher.paper.basis import Basis
from dispatcher.paper.ecm import Phasors
from dispatcher.paper.fdm import FiniteDifferences
from dispatcher.paper.unprojected import Unprojected, all_rows
from dispatcher.plan import Plan
from dispatcher.stopwatch import Stopwatch

BASES: dict[str, Callable[[Builder, Day], Basis]] = {"fdm": FiniteDifferences, "ecm": Phasors}


def solve_as_in_paper(
    case: Case,
    formulation: Literal["fdm", "ecm", "ecm-vsp"],
    solvers: Sequence[Solver],
    smoothing: float,
    integers: IntegerStage | None = None,
) -> Plan:
    """The day-ahead plan with every security constraint in the program from the start.

    Starts, stops and one-way choices are made on the projected model, for all formulations alike.

    Raises `InvalidCaseError`, or `InfeasibleError` with the limits that cannot be met.
    """
    stopwatch, generating = Stopwatch(), with_integers(Strategy(solvers, integers=integers))
    # The structured solver is made for few dense rows, and no variables but the decisions. These
    # programs fill in heavily, which suits Clarabel's supernodal factors far better than PIQP's.
    libraries = solver_chain("clarabel") if solvers[0].needs_structure else solvers
    with stopwatch.stage("model"):
        require_valid(case)
        if case.heat.plants:
            message = f"the paper's {formulation} holds water flows constant; use ecm-vsp-cga"
            raise InvalidCaseError([Problem(("heat", "mains"), message)])
        day = Day(case, is_even=True)
        day.outages.watch_all()
        if day.variables.pressures:
            raise InvalidCaseError(
                [_no_range(case, each.station, formulation) for each in day.variables.pressures]
            )
        if day.supplied.violations:
            raise InfeasibleError(day.supplied.violations)
        periodic = periodic_model(day, generating, smoothing)

        def attempt(names: Sequence[Solver]) -> Plan:
            if formulation in BASES:
                return _unprojected(periodic, BASES[formulation], names, generating, stopwatch)
            plain = replace(Strategy.plain(names), integers=generating.integers)
            return _projected(periodic, plain, stopwatch)

        try:
            plan = attempt(libraries[:1])
        except SolverError:
            # No solver says which limits clash, and the next could take minutes to give up too.
            # Constraint generation raises the error that names them, if any do.
            solve_with(case, generating, smoothing)
            if not libraries[1:]:
                raise
            plan = attempt(libraries[1:])
    return generating.reported(plan).with_statistics(stage_seconds=dict(stopwatch.seconds))


def _no_range(case: Case, station: Station, formulation: str) -> Problem:
    tables: dict[tuple[str, ...], Sequence[object]] = {
        ("gas", "compressors"): case.gas.compressors,
        ("gas", "regulators"): case.gas.regulators,
        ("devices",): case.devices,
    }
    table = next(table for table, rows in tables.items() if station in rows)
    cure = "use ecm-vsp-cga, or leave out min_mpa and max_mpa"
    return Problem(
        (*table, tables[table].index(station), "min_mpa"),
        f"{formulation} cannot decide a pressure; {cure}",
    )


def periodic_model(day: Day, strategy: Strategy, smoothing: float) -> PeriodicModel:
    """Where the case gives no base velocities, all forms share those of constraint generation."""
    if day.case.gas.nodes and not friction.is_given(day):
        return linearised_optimum(day, strategy, smoothing, Stopwatch())[0]
    base = friction.base_for(day, day.variables.lower) if day.case.gas.nodes else None
    if day.variables.committed:
        reschedule(day, PeriodicModel(day, base, smoothing).model, strategy, Stopwatch())
    return PeriodicModel(day, base, smoothing)


def _projected(periodic: PeriodicModel, strategy: Strategy, stopwatch: Stopwatch) -> Plan:
    """Eq. 55."""
    model, notices = periodic.model, tuple(periodic.day.notices())
    optimum = generate(model, strategy, stopwatch, [*map(all_rows, model.families)])
    with stopwatch.stage("report"):
        return make_plan(model, optimum, None, periodic.expected(optimum.x), (), notices)


def _unprojected(
    periodic: PeriodicModel,
    make_basis: Callable[[Builder, Day], Basis],
    solvers: Sequence[Solver],
    generating: Strategy,
    stopwatch: Stopwatch,
) -> Plan:
    model, rounds, guide = periodic.model, 0, None
    upper, one_way = None, model.variables.upper
    # A second round is needed only where a store or a market would run both ways at once.
    while one_way is not upper:
        upper, rounds = one_way, rounds + 1
        whole = Unprojected(periodic, make_basis, upper)
        with stopwatch.stage("optimize"):
            solution = solve_program(whole.program, solvers)
        x = whole.decisions(solution)
        if guide is None and both_ways(model.variables, x).any():
            guide = generate(model, generating, stopwatch).x
        one_way = shut_one_way(model, x, upper, guide)

    with stopwatch.stage("report"):
        program = whole.program
        optimum = Optimum(
            x=x,
            duals=[whole.duals(family, solution) for family in model.families],
            chosen=[*map(all_rows, model.families)],
            rounds=rounds,
            added=Counter(),
            objective=program.objective(solution.values) * model.cost_unit,
            solver=solution.solver,
            program=whole.shared,
            ramp_duals=np.zeros_like(x),
        )
        # Stored gas and heat are no variables here, so the circuits tell them.
        expected = periodic.expected(x) | whole.expected(solution)
        plan = make_plan(model, optimum, None, expected, (), tuple(periodic.day.notices()))
    return plan.with_statistics(**size_of(program))


def size_of(program: SparseProgram) -> dict[str, int]:
    """The figures of Table 4. As there, a bound is no constraint."""
    return {
        "variables": int(np.count_nonzero(program.upper > program.lower)),
        "constraints": program.matrix.shape[0],
        "nonzeros": int(np.count_nonzero(program.matrix.data)),
    }
