"""What in the measurements calls for a cycle before the next scheduled one."""

from collections import defaultdict
from collections.abc import Mapping

from adapters.store.records import Cycle
from dispatcher.case.devices.base import Supervised
from dispatcher.case.fields import Carrier
from dispatcher.case.tags import Tag
from dispatcher.inputs.health import Observation, has_stopped, next_health
from dispatcher.inputs.history import Sample
from dispatcher.inputs.supervision import rating_of, trimmed_at
from dispatcher.memory import Health


def surprise(
    last: Cycle, newest: Mapping[str, Sample], tags: Mapping[str, Tag], miss: float, now_s: float
) -> str | None:
    """`trip`, `recovery` or `forecast_miss`, if so much has changed since the last snapshot."""
    snapshot, plan = last.snapshot, last.result.plan
    if plan is None:
        return None
    frozen_s = last.result.now.timestamp()
    moved = {
        name: (snapshot.latest[name], sample.value)
        for name, sample in newest.items()
        if name in snapshot.latest and name in tags and sample.time_s + sample.duration_s > frozen_s
    }
    if trigger := _change_of_health(last, moved, now_s - frozen_s):
        return trigger

    loads: dict[Carrier, float] = defaultdict(float)
    missed, changed = loads.copy(), loads.copy()
    for name, values in plan.expected.items():
        tag = tags.get(name)
        if tag and (tag.role == "load" or tag.quantity == "available"):
            sign, carrier = 1 if tag.role == "load" else -1, tag.carrier or "power"
            loads[carrier] += max(sign * values[0], 0.0)
            if name in moved:
                before, now = moved[name]
                missed[carrier] += sign * (now - values[0])
                changed[carrier] += sign * (now - before)
    # A miss that the last cycle already saw is no news.
    for carrier, load in loads.items():
        if load and min(abs(missed[carrier]), 2 * abs(changed[carrier])) > miss * load:
            return "forecast_miss"
    return None


def _change_of_health(
    last: Cycle, moved: Mapping[str, tuple[float, float]], seconds: float
) -> str | None:
    """Whether the cycle's own state machine would now find a unit stopped, or running again."""
    snapshot, plan, outcome = last.snapshot, last.result.plan, last.result.outcome
    assert plan
    outvoted = {tag for n in plan.notices if n.kind == "outlier" for tag in n.subjects}
    trimmed = {
        d.id for plant in snapshot.case.heat.plants for d in trimmed_at(snapshot.case, plant)
    }
    for device in snapshot.case.devices:
        output = device.outputs()[0]
        tag = f"{device.id}.{output.quantity}"
        if not isinstance(device, Supervised) or tag not in snapshot.latest or tag in outvoted:
            continue
        before = outcome.memory.health.get(device.id) if outcome else None
        before = before or Health(output=snapshot.latest[tag])
        # A heat plant's own controller may trim a unit to nothing, and covers one that stops.
        if before.state == "following" and device.id in trimmed:
            continue
        if tag not in moved and before.state != "dipped":
            continue
        value = moved[tag][1] if tag in moved else before.output
        seen = Observation(value, float(plan.setpoints[device.id].values[0]), max(seconds, 0.0))
        rating = rating_of(device, output)
        after = next_health(before, seen, rating)
        is_urgent = before.state in ("dipped", "tripped") or has_stopped(before, seen, rating)
        if is_urgent and after.state != before.state:
            return "recovery" if after.state == "following" else "trip"
    return None
