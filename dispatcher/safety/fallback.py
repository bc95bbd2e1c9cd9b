"""What is left of an earlier plan, for when there is no new one."""

from dataclasses import replace

import numpy as np

from dispatcher.arrays import Bools, Floats
from dispatcher.case.behaviour import STOPPED
from dispatcher.case.decisions import Unit
from dispatcher.case.tags import setpoint_tags
from dispatcher.inputs.cycle_inputs import CycleInputs, read_inputs
from dispatcher.optimize.report import beginning_of, ramp_violations, setpoints_of
from dispatcher.optimize.variables import Variables
from dispatcher.plan import Plan
from dispatcher.safety.guard import check_plan
from dispatcher.snapshot import Snapshot


def fall_back(snapshot: Snapshot, plan: Plan) -> Plan | None:
    """The plan moved on to now, within today's limits; None if nothing safe is left of it."""
    timing = snapshot.case.timing
    if plan.start is None or plan.step_s != timing.interval_s:
        return None
    age, rest = divmod(snapshot.start - plan.start, timing.interval)
    if rest or not 0 <= age < plan.steps:
        return None
    inputs = read_inputs(snapshot)
    variables, grid = inputs.variables, inputs.grid
    if plan.setpoints.keys() != setpoint_tags(snapshot.case).keys():
        return None

    earlier = {key: grid.moved_on(each.values, age) for key, each in plan.setpoints.items()}
    if variables.committed:
        states = dict(variables.states)
        for unit in variables.committed:
            on = (earlier[f"{unit.id}.running"] >= 0.5) | _too_high_to_stop(variables, unit)
            states[unit.id] = replace(states[unit.id], announced=on)
        variables = variables.with_states(states)
    x = variables.feasible(_within_charge(inputs, variables.from_setpoints(earlier)))
    whole = Plan(
        start=snapshot.start,
        step_s=plan.step_s,
        quality="fallback",
        cost=0.0,
        emissions_t=0.0,
        setpoints=setpoints_of(variables, x),
        expected={tag: values[age:] for tag, values in plan.expected.items()},
        violations=tuple(ramp_violations(variables)),
        notices=inputs.notices,
    )
    moved_on = beginning_of(whole, variables, x, min(plan.steps - age, inputs.published))
    return None if check_plan(snapshot, moved_on) else moved_on


def _too_high_to_stop(variables: Variables, unit: Unit) -> Bools:
    """[step]: whether its ramp cannot yet have brought it down to where it may stop."""
    main, grid = unit.behaviour.decisions[0], variables.grid
    if np.isinf(main.ramp_down_per_h):
        return np.zeros(grid.steps, dtype=bool)
    hours_before = np.append(0.0, np.cumsum(grid.ramp_hours)[:-1])
    lowest_before = variables.initial[unit.series[0]] - main.ramp_down_per_h * hours_before
    stops_from = np.maximum(main.lower, main.ramp_down_per_h * grid.interval_h)
    return np.asarray(lowest_before > stops_from + STOPPED * main.upper)


def _within_charge(inputs: CycleInputs, x: Floats) -> Floats:
    """Cut each store's flow wherever it would run over or dry."""
    x, hours = np.array(x), inputs.grid.hours * inputs.grid.fraction
    for unit, store in inputs.variables.stores():
        charge = inputs.charges[unit.id]
        for step, step_h in enumerate(hours):
            gain_per_h = unit.behaviour.gain_per_h(x[unit.series, step])
            charge, share = store.after(charge, gain_per_h, step_h)
            x[unit.series, step] *= share
    return x
