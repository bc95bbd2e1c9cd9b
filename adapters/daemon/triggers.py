"""What in the measurements calls for a cycle before the next scheduled one."""

from collections import defaultdict
from collections.abc import Mapping

from adapters.store.records import Cycle
from dispatcher.case.fields import Carrier
from dispatcher.case.tags import Tag
from dispatcher.inputs.history import Sample

_RUNNING, _STOPPED = 0.1, 0.03
"""Shares of a unit's capacity."""


def surprise(
    last: Cycle, newest: Mapping[str, Sample], tags: Mapping[str, Tag], miss: float
) -> str | None:
    """`trip` or `forecast_miss`, if the site has moved so far since the last snapshot."""
    snapshot, plan = last.snapshot, last.result.plan
    if plan is None:
        return None
    frozen_s = last.result.now.timestamp()
    moved = {
        name: (snapshot.latest[name], sample.value)
        for name, sample in newest.items()
        if name in snapshot.latest and name in tags and sample.time_s + sample.duration_s > frozen_s
    }
    for device in snapshot.case.devices:
        output = device.outputs()[0]
        before, now = moved.get(f"{device.id}.{output.quantity}", (0.0, 0.0))
        if device.self_acting or device.id not in plan.setpoints:
            continue
        running = min(before, plan.setpoints[device.id].values[0]) > _RUNNING * output.highest
        if running and abs(now) < _STOPPED * output.highest:
            return "trip"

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
