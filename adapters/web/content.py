"""All that is shown of a plan, on the operator's page and in a report alike."""

from adapters.web.charts import board
from adapters.web.parts import Grid, Tile
from adapters.web.reasons import binding_items, plan_items
from adapters.web.timeline import Clock, cycle_timeline, plan_timeline
from adapters.web.view import SiteView
from adapters.web.words import amount, duration, figure, kind_name, sentence
from dispatcher.case import Case
from dispatcher.plan import Plan

_STEPS_LISTED = 4


def cycle_content(view: SiteView) -> dict[str, object]:
    """What changes once a cycle."""
    case = view.snapshot.case if view.snapshot else view.case
    content: dict[str, object] = {"tiles": [], "alerts": [], "binding": [], "grid": None}
    if view.plan:
        content = plan_content(case, view.plan, view.cycle_seconds)
        content["grid"] = _setpoints(case, view.plan, view.snapshot.latest if view.snapshot else {})
    if view.snapshot:
        content["board"] = board(cycle_timeline(view.snapshot, view.estimate, view.plan), view.plan)
    else:
        content["board"] = view.plan and board(plan_timeline(case, view.plan), view.plan)
    return content


def plan_content(case: Case, plan: Plan, seconds: float | None) -> dict[str, object]:
    """Headline figures, what needs attention and what binds."""
    horizon = duration(plan.steps * plan.step_s)
    label = "Plan"
    if plan.start:
        label += f" from {Clock(plan.start, plan.step_s, case.timezone).label(0)}"
    tiles = [
        Tile(label, sentence(plan.quality), "info" if plan.quality == "optimal" else "warning"),
        Tile(f"Cost, {horizon}", amount(plan.cost, case.currency)),
        Tile(f"CO₂, {horizon}", amount(plan.emissions_t, "t", 3)),
    ]
    if seconds is not None:
        tiles.append(Tile("Cycle", amount(seconds, "s", 2)))
    return {"tiles": tiles, "alerts": plan_items(case, plan), "binding": binding_items(case, plan)}


def _setpoints(case: Case, plan: Plan, latest: dict[str, float]) -> Grid:
    clock = Clock(plan.start, plan.step_s, case.timezone)
    kinds = {device.id: kind_name(device.kind) for device in case.devices}
    steps = range(min(_STEPS_LISTED, plan.steps))
    rows = [
        [
            key,
            kinds.get(setpoint.device, ""),
            f"{setpoint.unit} {setpoint.quantity}",
            figure(latest.get(f"{setpoint.device}.{setpoint.quantity}", float("nan"))),
            *(figure(setpoint.values[step]) for step in steps),
        ]
        for key, setpoint in plan.setpoints.items()
    ]
    return Grid("Setpoints", ["Device", "Kind", "Unit", "Measured", *map(clock.label, steps)], rows)
