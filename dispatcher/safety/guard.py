"""The last check before a plan is published, and what to publish when there is no new one."""

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.inputs.cycle_inputs import Outlook
from dispatcher.optimize.constraints.devices import charge_limits, device_limits, stores
from dispatcher.optimize.constraints.power import power_limits
from dispatcher.optimize.limits import Rank
from dispatcher.optimize.report import find_violations, setpoints_of
from dispatcher.plan import Plan
from dispatcher.snapshot import Snapshot

_TOLERANCE = 1e-6


def breaches(snapshot: Snapshot, plan: Plan) -> list[str]:
    """Why the plan must not be published, judged from its setpoints and the snapshot alone."""
    return _breaches(Outlook(snapshot), plan)


def _breaches(outlook: Outlook, plan: Plan) -> list[str]:
    fleet, steps = outlook.fleet, plan.steps
    if (
        plan.start != outlook.snapshot.start
        or plan.setpoints.keys() != fleet.members.keys()
        or not 0 < steps <= fleet.steps
    ):
        return ["the plan is for another interval or other devices"]
    x = fleet.decisions_for(
        outlook.shifted({key: s.values for key, s in plan.setpoints.items()}, 0)
    )
    lower, upper = fleet.lower.copy(), fleet.upper.copy()
    for follower in fleet.followers:
        lower[follower.series], upper[follower.series] = follower.lower, follower.upper
    moves = np.diff(x, axis=1, prepend=x[:, :1])
    slack = _TOLERANCE * (1 + np.abs(x))
    # Written so that NaN fails.
    faults = {
        "range or first ramp": ~((x >= lower - slack) & (x <= upper + slack) & np.isfinite(x)),
        "ramp": ~((moves <= fleet.rise + slack) & (-moves <= fleet.fall + slack)),
    }
    found = [
        f"{key} is outside its {what} in step {int(where[members, :steps].any(axis=0).argmax())}"
        for what, where in faults.items()
        for key, members in fleet.members.items()
        if where[members, :steps].any()
    ]
    if found:
        return found

    families = [family for family in device_limits(fleet) if family.rank is Rank.UNIT]
    families += [
        charge_limits(fleet, unit, store, outlook.charges) for unit, store in stores(fleet)
    ]
    has_hidden_draw = any(fleet.decisions[f.series].injections for f in fleet.followers)
    if plan.quality != "fallback" and not has_hidden_draw and fleet.case.power.buses:
        families.append(next(power_limits(fleet)))
    declared = {violation.limit for violation in plan.violations}
    return [
        f"{violation}, which the plan does not declare"
        for violation in find_violations(families, x)
        if violation.first_step == 0 and violation.limit not in declared
    ]


def fall_back(snapshot: Snapshot, plan: Plan) -> Plan | None:
    """What is left of an earlier plan, within today's limits; None if nothing safe is left."""
    outlook, timing = Outlook(snapshot), snapshot.case.timing
    fleet = outlook.fleet
    if (
        plan.start is None
        or plan.step_s != timing.interval_s
        or plan.setpoints.keys() != fleet.members.keys()
    ):
        return None
    age, rest = divmod(snapshot.start - plan.start, timing.interval)
    if rest or not 0 <= age < plan.steps:
        return None
    steps = min(plan.steps - age, fleet.steps)
    x = fleet.decisions_for(
        outlook.shifted({key: s.values for key, s in plan.setpoints.items()}, age)
    )
    x = fleet.feasible(_within_charge(outlook, x))
    moved_on = Plan(
        start=snapshot.start,
        step_s=plan.step_s,
        quality="fallback",
        cost=fleet.cost(x)[:steps].sum(),
        emissions_t=fleet.emissions_t(x)[:steps].sum(),
        setpoints={
            key: s.model_copy(update={"values": s.values[:steps]})
            for key, s in setpoints_of(fleet, x).items()
        },
        expected={tag: values[age : age + steps] for tag, values in plan.expected.items()},
        violations=tuple(outlook.ramp_violations()),
        notices=tuple(outlook.notices()),
    )
    return None if _breaches(outlook, moved_on) else moved_on


def _within_charge(outlook: Outlook, x: Floats) -> Floats:
    """Cut each store's flow wherever it would run over or dry."""
    fleet, x = outlook.fleet, x.copy()
    hours = fleet.conditions.step_h * fleet.acting
    for unit, store in stores(fleet):
        gains = np.array([decision.stored_per_h for decision in unit.behaviour.decisions])
        charge = outlook.charges[unit.id]
        for step in range(fleet.steps):
            charge *= (1 - store.loss_per_h) ** fleet.conditions.step_h
            wanted = gains @ x[unit.series, step] * hours[step]
            room = np.clip(wanted, min(store.lowest - charge, 0), max(store.highest - charge, 0))
            x[unit.series, step] *= room / wanted if wanted else 1.0
            charge += room
    return x
