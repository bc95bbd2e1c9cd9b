"""What is commanded: each setpoint with its move and its reason, and the starts and stops."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from adapters.web.motives import motives
from adapters.web.timeline import Clock
from adapters.web.view import SiteView
from adapters.web.words import kind_name, reading
from dispatcher.arrays import Floats
from dispatcher.case.tags import Tag, catalogue, setpoint_tags
from dispatcher.plan import Plan
from dispatcher.snapshot import Snapshot

_LARGE_MOVE = 0.15
"""Of a setpoint's range."""
_LEVELS = {"temperature": "Supply temperature", "pressure": "Outlet pressure"}


@dataclass(frozen=True)
class Command:
    """A row of the table. Its measurement comes with the status, under the same key."""

    key: str
    kind: str
    unit: str
    setpoint: str = ""
    move: str = ""
    """The change from the setpoint before, if it is large."""
    reason: str = ""
    course: Floats | None = None
    """The plan [step], from 0 at the bottom of its range to 1 at the top."""
    zero: float = 0.0
    """Where on that scale the unit neither gives nor takes."""


def commands(view: SiteView) -> dict[str, object]:
    """Without a current plan the rows have no setpoints, so that the measurements still show."""
    plan, snapshot, case = view.current_plan, view.snapshot, view.case
    tags, kinds = catalogue(case), {device.id: kind_name(device.kind) for device in case.devices}
    reasons = motives(snapshot, plan) if plan and snapshot else {}
    rows = []
    for key, name in setpoint_tags(case).items():
        tag = tags[name]
        if tag.quantity == "running":
            continue
        kind = _LEVELS.get(tag.quantity) or f"{kinds[tag.element]}, {tag.quantity}"
        if not (plan and snapshot and key in reasons):
            rows.append(Command(key, kind, tag.unit))
            continue
        values = plan.setpoints[key].values
        lowest, span = _range(tag, values)
        figures = reading(values[0], tag.unit), _move(snapshot, key, tag, values[0], span)
        course = np.round((values - lowest) / span, 2)
        rows.append(
            Command(key, kind, tag.unit, *figures, reasons[key], course, max(-lowest / span, 0.0))
        )
    if plan is None:
        return {"rows": rows, "interval": "", "switches": None}
    clock = Clock(plan.start, plan.step_s, case.timezone)
    switches = [text for _, text in sorted(_switches(view, plan, clock))]
    has_schedule = bool(switches or case.committable())
    return {
        "rows": rows,
        "interval": clock.span(0, 0),
        "switches": switches if has_schedule else None,
    }


def _range(tag: Tag, values: Floats) -> tuple[float, float]:
    """The bottom and the width of its range. An open end is as far as the plan goes."""
    lowest = tag.lowest if math.isfinite(tag.lowest) else float(values.min())
    highest = tag.highest if math.isfinite(tag.highest) else float(values.max())
    return lowest, max(highest - lowest, 1e-3)


def _move(snapshot: Snapshot, key: str, tag: Tag, value: float, span: float) -> str:
    move = value - snapshot.commanded.get(key, snapshot.latest.get(tag.name, value))
    if abs(move) < _LARGE_MOVE * span:
        return ""
    return f"{'▲' if move > 0 else '▼'}\N{NO-BREAK SPACE}{reading(abs(move), tag.unit)}"


def _switches(view: SiteView, plan: Plan, clock: Clock) -> Iterator[tuple[int, str]]:
    """(step, words) for each start and stop, whether the dispatcher or a schedule decides it."""
    before = view.snapshot.latest | view.snapshot.commanded if view.snapshot else {}
    for device in view.case.devices:
        tag = f"{device.id}.running"
        running = plan.setpoints[tag].values if tag in plan.setpoints else plan.expected.get(tag)
        if running is None:
            continue
        is_on = np.array([before.get(tag, running[0]), *running]) >= 0.5
        for step in np.flatnonzero(is_on[1:] != is_on[:-1]).tolist():
            is_later = clock.time(step).date() != clock.time(0).date()
            when = clock.label(step, weekday=is_later)
            yield step, f"{when} {device.id} {'starts' if is_on[step + 1] else 'stops'}"
