"""The last check before a plan is published.

It reads the case and the snapshot by itself and shares no bounds with the planner, so that a fault
in the one does not hide in the other.
"""

from collections.abc import Iterator

import numpy as np

from dispatcher.case.tags import setpoint_tags
from dispatcher.plan import Plan
from dispatcher.safety.balance import balance_faults
from dispatcher.safety.plants import plant_faults
from dispatcher.safety.reading import Reading
from dispatcher.safety.running import schedule_faults
from dispatcher.safety.setpoints import unit_faults
from dispatcher.snapshot import Snapshot

_PHYSICAL = {"pressure": (0.05, 40.0), "temperature": (-70.0, 300.0)}
"""In MPa and °C: what no pipe in service can be outside."""


def check_plan(snapshot: Snapshot, plan: Plan) -> list[str]:
    """Why the plan must not be published for this snapshot; empty if it may be.

    Setpoints must keep their ranges, ramps, least times and orders. Each island's power balance,
    each store's charge and each plant's polygon must hold, or give way by no more than the plan
    declares. Pressures and temperatures must be physical. A fallback is not expected to balance.
    """
    if faults := list(_malformed(snapshot, plan)):
        return faults
    reading = Reading(snapshot, plan)
    faults = [
        fault for device in snapshot.case.dispatched() for fault in unit_faults(reading, device)
    ]
    for unit in snapshot.case.committable():
        faults += schedule_faults(reading, unit)
    if plan.quality != "fallback" and snapshot.case.power.buses:
        faults += balance_faults(reading)
    if plan.quality != "fallback":
        faults += plant_faults(reading)
    return [*faults, *_unphysical(plan)]


def _malformed(snapshot: Snapshot, plan: Plan) -> Iterator[str]:
    timing = snapshot.case.timing
    if (plan.start, plan.step_s) != (snapshot.start, timing.interval_s):
        yield "the plan is for another interval"
    elif plan.setpoints.keys() != setpoint_tags(snapshot.case).keys():
        yield "the plan is for other devices"
    elif not 0 < plan.steps <= timing.horizon_steps:
        yield f"the plan has {plan.steps} steps"
    else:
        series = {key: setpoint.values for key, setpoint in plan.setpoints.items()}
        steps = plan.steps
        flags = [(key, each.curtailed) for key, each in plan.setpoints.items() if each.curtailed]
        for name, values in (*series.items(), *flags, *plan.expected.items()):
            if len(values) != steps:
                yield f"{name} has {len(values)} values, and the plan {steps} steps"
        for key, values in series.items():
            if not np.isfinite(values).all():
                yield f"{key} is outside its range: it is not a number"
        if plan.quality == "optimal" and plan.violations:
            yield "the plan is called optimal, but declares violations"


def _unphysical(plan: Plan) -> Iterator[str]:
    for quantity, (lowest, highest) in _PHYSICAL.items():
        tags = [tag for tag in plan.expected if tag.endswith(quantity)]
        values = np.reshape([plan.expected[tag] for tag in tags], (len(tags), plan.steps))
        wrong = ~((values >= lowest) & (values <= highest))
        for row in np.flatnonzero(wrong.any(axis=1)):
            step = int(wrong[row].argmax())
            yield f"{tags[row]} is {values[row, step]:.4g} in step {step}, which is not physical"
