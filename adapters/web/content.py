"""All that is shown of a plan, on the operator's page and in a report alike."""

from dataclasses import replace

from adapters.web.charts import board
from adapters.web.commands import commands
from adapters.web.condition import NOTICE_ALARMS
from adapters.web.parts import Tile
from adapters.web.reasons import binding_items, notice_item, plan_items
from adapters.web.timeline import Clock, cycle_timeline, plan_timeline
from adapters.web.view import SiteView
from adapters.web.words import amount, duration, sentence
from dispatcher.case import Case
from dispatcher.plan import Plan


def cycle_content(view: SiteView) -> dict[str, object]:
    """What changes once a cycle."""
    case, plan = view.case, view.current_plan
    content: dict[str, object] = {"tiles": [], "notes": [], "binding": []}
    if plan:
        notes = [notice_item(each) for each in plan.notices if each.kind not in NOTICE_ALARMS]
        content = {
            "tiles": _tiles(case, plan, view.cycle_seconds),
            "notes": [replace(note, level="info") for note in notes],
            "binding": binding_items(case, plan),
        }
    content["commands"] = commands(view)
    if view.snapshot:
        content["board"] = board(cycle_timeline(view.snapshot, view.estimate, view.plan), view.plan)
    else:
        content["board"] = view.plan and board(plan_timeline(case, view.plan), view.plan)
    return content


def plan_content(case: Case, plan: Plan, seconds: float | None) -> dict[str, object]:
    """Headline figures, what needs attention and what binds."""
    return {
        "tiles": _tiles(case, plan, seconds),
        "alerts": plan_items(case, plan),
        "binding": binding_items(case, plan),
    }


def _tiles(case: Case, plan: Plan, seconds: float | None) -> list[Tile]:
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
    return tiles
