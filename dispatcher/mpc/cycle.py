"""One cycle: read the inputs, estimate the state, and improve on the last plan."""

from collections.abc import Callable

from dispatcher.arrays import Floats
from dispatcher.estimation.gas import estimate_gas
from dispatcher.estimation.heat import estimate_heat
from dispatcher.estimation.mains import MainsEstimate, estimate_mains
from dispatcher.estimation.window import Window
from dispatcher.inputs.cycle_inputs import CycleInputs, read_inputs, require_data
from dispatcher.mpc.commitment import cycle_strategy, with_best_schedule
from dispatcher.mpc.linearisation import Candidate, Search
from dispatcher.mpc.outcome import outcome_of
from dispatcher.mpc.parameters import SEEDING
from dispatcher.mpc.problem import ControlProblem
from dispatcher.optimize.solvers import solver_chain
from dispatcher.optimize.steady import steady_dispatch
from dispatcher.prediction.gas import GasPredictor, resume_compressors
from dispatcher.prediction.heat import HeatPredictor
from dispatcher.prediction.mains import MainsPredictor
from dispatcher.prediction.network import Predictor
from dispatcher.snapshot import Outcome, Snapshot
from dispatcher.stopwatch import Stopwatch


def run_cycle(snapshot: Snapshot, on_interim: Callable[[Outcome], object] | None = None) -> Outcome:
    """Plan the horizon from a snapshot. Limits give way, in their ranks, rather than fail.

    Where one pass is not enough, `on_interim` is given each best outcome so far, for a caller who
    may not be able to wait. Raises `NoDataError` if nothing has been measured lately, and
    `SolverError` if no solver's answer passes the checks.
    """
    stopwatch = Stopwatch()
    with stopwatch.stage("forecast"):
        require_data(snapshot)
        inputs = read_inputs(snapshot)
    with stopwatch.stage("estimate"):
        mains = _estimate_mains(inputs) if inputs.case.heat.plants else None
    if mains and mains.inferred:
        # The loads that were shared out are forecast, and learnt, as if they had been metered.
        with stopwatch.stage("forecast"):
            history = snapshot.history | mains.inferred
            inputs = read_inputs(snapshot.model_copy(update={"history": history}))
    with stopwatch.stage("baseline"):
        x = _baseline_decisions(inputs)
        with stopwatch.stage("estimate"):
            planned = {key: values[0] for key, values in inputs.variables.setpoints(x).items()}
            window = Window(inputs, planned)

    def pose(inputs: CycleInputs, x: Floats) -> ControlProblem:
        with stopwatch.stage("baseline"):
            networks = _predictors(inputs, window, x, stopwatch)
            if mains:
                networks.append(MainsPredictor(inputs.variables, mains, inputs.charges, x))
        with stopwatch.stage("model"):
            return ControlProblem(inputs, networks, x, window.cold_start)

    strategy = cycle_strategy(snapshot.tuning)

    def reported(candidate: Candidate) -> Outcome:
        with stopwatch.stage("report"):
            outcome = outcome_of(problem, window, candidate, search.effort)
        plan = outcome.plan.with_statistics(stage_seconds=dict(stopwatch.seconds))
        return outcome.model_copy(update={"plan": strategy.reported(plan)})

    def offer(candidate: Candidate) -> None:
        if on_interim and not inputs.outages.misses(problem.variables, candidate.simulated.x):
            on_interim(reported(candidate))

    with stopwatch.stage("security_check"):
        inputs.outages.anticipate(inputs.variables, x)
    while True:
        problem = with_best_schedule(pose(inputs, x), pose, strategy, stopwatch)
        search = Search(problem, strategy, stopwatch)
        best = search.run(offer)
        with stopwatch.stage("security_check"):
            is_secure = not inputs.outages.screen(problem.variables, best.simulated.x)
        if is_secure:
            return reported(best)


def _estimate_mains(inputs: CycleInputs) -> MainsEstimate:
    """An output that was never measured or commanded is taken to be at the middle of its range."""
    variables = inputs.variables
    middle = variables.setpoints((variables.lower + variables.upper)[:, :1] / 2)
    return estimate_mains(Window(inputs, {key: values[0] for key, values in middle.items()}))


def _baseline_decisions(inputs: CycleInputs) -> Floats:
    """The last plan moved on or, without a recent one, a dispatch that ignores the pipes."""
    variables, last, grid = inputs.variables, inputs.memory.solution.setpoints, inputs.grid
    if (
        inputs.age <= SEEDING.oldest_plan * grid.intervals + 1
        and variables.members.keys() <= last.keys()
    ):
        moved_on = {key: grid.moved_on(values, inputs.age) for key, values in last.items()}
        return variables.feasible(variables.from_setpoints(moved_on))
    return steady_dispatch(variables, solver_chain(inputs.snapshot.tuning.solver)).x


def _predictors(
    inputs: CycleInputs, window: Window, x: Floats, stopwatch: Stopwatch
) -> list[Predictor]:
    """One for each kind of network that the site has, from its estimated state."""
    case, variables, base_point = inputs.case, inputs.variables, inputs.memory.solution.base_point
    with stopwatch.stage("estimate"):
        gas = estimate_gas(window) if case.gas.nodes else None
        heat = estimate_heat(window) if case.heat.pipes else None
    networks: list[Predictor] = []
    if gas:
        resume_compressors(inputs, gas, x)
        networks.append(GasPredictor(variables, gas, base_point, x))
    if heat:
        networks.append(HeatPredictor(variables, heat, inputs.water_flows, base_point, x))
    return networks
