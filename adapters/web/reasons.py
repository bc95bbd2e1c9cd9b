"""Violations, notices and binding limits in an operator's words."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from adapters.web.parts import Item, Level
from adapters.web.timeline import Clock
from adapters.web.words import amount, counted, figure, listed, sentence, sentences
from dispatcher.case import Case
from dispatcher.case.tags import Tag, catalogue
from dispatcher.plan import Binding, Network, Notice, NoticeKind, Plan, Violation

_MOST_VIOLATIONS = 12
_MOST_BINDING = 3
"""For each network. Their prices are in different units, so networks are not ranked together."""
_NETWORKS: tuple[Network, ...] = ("power", "gas", "heat", "device")

_NOTICES: dict[NoticeKind, tuple[str, Level]] = {
    "tripped": ("Tripped", "alarm"),
    "not_following": ("Not following its setpoint", "alarm"),
    "failed_start": ("Failed to start", "alarm"),
    "beyond_limit": ("Beyond its limit", "alarm"),
    "dipped": ("Stopped for a moment", "warning"),
    "cut_off": ("Cut off", "alarm"),
    "warming_up": ("Warming up", "warning"),
    "unobservable": ("Unobservable", "warning"),
    "outlier": ("Measurement rejected", "warning"),
    "tighter_limit": ("Limit measured tighter", "warning"),
    "estimated": ("Estimated", "info"),
    "forecast_extended": ("Forecast extended", "info"),
    "forecast_made": ("No forecast received", "info"),
    "cut_short": ("Cut short", "info"),
    "integer_gap": ("Schedule not proven best", "info"),
    "unsecured_outage": ("Outside N-1", "info"),
}

_SUBJECTS = {
    "pressure": "Pressure at {}",
    "temperature": "Temperature at {}",
    "charge": "Charge of {}",
    "gas": "Gas flow through {}",
    "line_pack": "Line pack of zone {}",
    "pipe_heat": "Pipe heat of zone {}",
    "reserve": "Spinning reserve",
    "ramp": "Ramp of {}",
    "flow": "Water flow at {}",
    "head": "Pump head at {}",
    "water": "Heat in the water of {}",
    "power": "Power at {}",
    "heat": "Heat from {}",
    "rise": "Pressure rise across {}",
    "drop": "Pressure drop across {}",
    "margin": "Pressure margin at {}",
}


def plan_items(case: Case, plan: Plan) -> list[Item]:
    """What gave way, the firmest limit first, and then the plan's notices."""
    items = violation_items(case, plan, plan.violations[:_MOST_VIOLATIONS])
    if rest := [violation.limit for violation in plan.violations[_MOST_VIOLATIONS:]]:
        items.append(Item(f"{counted(len(rest), 'more limit')} passed", listed(rest), "alarm"))
    if plan.quality == "fallback":
        detail = "Flows, pressures and temperatures are as it expected them, and not checked again"
        items.append(Item("This is an older plan, moved on", detail, "warning"))
    return [*items, *map(notice_item, plan.notices)]


def violation_items(case: Case, plan: Plan, violations: Sequence[Violation]) -> list[Item]:
    clock, tags = Clock(plan.start, plan.step_s, case.timezone), catalogue(case)
    return [
        Item(_passed(violation, plan.steps, tags), _when_passed(violation, clock), "alarm")
        for violation in violations
    ]


def notice_item(notice: Notice) -> Item:
    title, level = _NOTICES.get(notice.kind, (sentence(notice.kind.replace("_", " ")), "info"))
    text = re.sub(f"^{re.escape(title)}[:;] ", "", notice.text, flags=re.IGNORECASE)
    if notice.subjects:
        title += f": {listed(notice.subjects, 3)}"
    return Item(title, sentence(text), level)


def subject_name(limit: str) -> str:
    """A tag or a limit in words, as "Pressure at field"."""
    element, _, quantity = limit.partition(".")
    return _SUBJECTS[quantity].format(element) if quantity in _SUBJECTS else limit


def _line(limit: str) -> tuple[str, str] | None:
    """For a line's rating: the line, and words for the outage after which it applies."""
    line, _, quantity = limit.partition(".")
    if quantity.startswith("power_after_"):
        return line, f" if {quantity.removeprefix('power_after_')} trips"
    return (line, "") if quantity == "power" else None


def _passed(violation: Violation, steps: int, tags: Mapping[str, Tag]) -> str:
    element, _, quantity = violation.limit.partition(".")
    size, is_low = amount(*_handy(violation.amount, violation.unit), 3), violation.side == "min"
    role = tags[violation.limit].role if violation.limit in tags else None
    if role == "load":
        return f"{size} of demand at {element} is not served"
    if quantity in ("balance", "supply"):
        way = "short of" if is_low else "above"
        return f"{sentence(violation.network)} supply around {element} is {size} {way} demand"
    if quantity == "region":
        return f"{element} is {size} outside its operating region"
    if role != "output" and (line := _line(violation.limit)):
        return f"{line[0]} is overloaded by {size}{line[1]}"
    if _is_end_level(violation, steps):
        return f"{subject_name(violation.limit)} ends the plan {size} short"
    way = "below its minimum" if is_low else "above its maximum"
    return f"{subject_name(violation.limit)} is {size} {way}"


def _when_passed(violation: Violation, clock: Clock) -> str:
    span = clock.span(violation.first_step, violation.last_step)
    if violation.first_step == violation.last_step:
        return span
    return f"{span}, worst at {clock.label(violation.step)}"


def _handy(value: float, unit: str) -> tuple[float, str]:
    """A difference or a stock, in the unit in which people speak of one."""
    return {"MPa": (1e3 * value, "kPa"), "kg": (value / 1e3, "t")}.get(unit, (value, unit))


def binding_items(case: Case, plan: Plan) -> list[Item]:
    """The limits that cost the most in each network, with when they bind and what they cost."""
    if plan.quality == "fallback":
        return [Item("Not known of an older plan")]
    clock, tags = Clock(plan.start, plan.step_s, case.timezone), catalogue(case)
    by_limit: dict[tuple[str, str, bool], list[Binding]] = defaultdict(list)
    # A plant's heat balance always holds, and nobody could ease it.
    balances = {f"{plant.id}.supply" for plant in case.heat.plants}
    for binding in (each for each in plan.binding if each.limit not in balances):
        by_limit[binding.limit, binding.side, _is_end_level(binding, plan.steps)].append(binding)
    ranked = sorted(by_limit.values(), key=lambda steps: -sum(each.price for each in steps))
    items, rest = [], []
    for network in _NETWORKS:
        own = [steps for steps in ranked if steps[0].network == network]
        rest += [steps[0].limit for steps in own[_MOST_BINDING:]]
        for steps in own[:_MOST_BINDING]:
            dearest = max(steps, key=lambda each: each.price)
            title = _held(dearest, plan.steps, case, tags)
            detail = sentences(_when(steps, plan.steps, clock), _worth(steps, case, plan))
            is_now = plan.start is not None and any(each.step == 0 for each in steps)
            items.append(Item(title, detail, badge="now" if is_now else ""))
    items.sort(key=lambda item: not item.badge)
    if rest := list(dict.fromkeys(rest)):
        items.append(Item(counted(len(rest), "lesser limit"), listed(rest)))
    return items


def _is_end_level(limit: Binding | Violation, steps: int) -> bool:
    """Whether it is what must be left in a store or in the pipes when the plan ends."""
    is_stored = limit.limit.endswith((".charge", ".line_pack", ".pipe_heat"))
    return is_stored and limit.side == "min" and limit.step == steps - 1


def _held(binding: Binding, steps: int, case: Case, tags: Mapping[str, Tag]) -> str:
    element, _, quantity = binding.limit.partition(".")
    unit = "°C" if binding.unit == "K" else binding.unit
    if quantity == "region":
        return f"{element} runs at the edge of its operating region"
    if quantity == "water":
        return f"{element} holds all the heat that its water can at this supply temperature"
    if quantity == "supply":
        return f"{sentence(binding.network)} supply in zone {element} just covers the day's demand"
    if (line := _line(binding.limit)) and (ends := _ends(case, line[0])):
        source, sink = ends if binding.side == "max" else ends[::-1]
        flow = amount(abs(binding.bound), unit)
        return f"{line[0]} is at its rating{line[1]}: {flow} from {source} to {sink}"
    subject, bound = subject_name(binding.limit), amount(binding.bound, unit)
    if _is_end_level(binding, steps):
        return f"{subject} must end the plan at {amount(*_handy(binding.bound, unit))} or more"
    side = "minimum" if binding.side == "min" else "maximum"
    if tag := tags.get(binding.limit):
        stated = tag.lowest if binding.side == "min" else tag.highest
        if math.isfinite(stated) and amount(stated, unit) != bound:
            return f"{subject} is held at {bound} ({binding.side} {figure(stated)})"
    return f"{subject} is held at its {side}, {bound}"


def _ends(case: Case, line_id: str) -> tuple[str, str] | None:
    return next(((line.from_, line.to) for line in case.power.lines if line.id == line_id), None)


def _worth(steps: Sequence[Binding], case: Case, plan: Plan) -> str:
    """The duals of all steps together: what easing the limit for the whole plan would save."""
    per_unit, unit = _handy(1.0, steps[0].unit)
    saving = sum(each.price for each in steps) / per_unit
    caveat = ", penalties included" if plan.prices_penalised else ""
    return f"Easing it saves {amount(saving, case.currency, 3)} per {unit}{caveat}."


def _when(steps: Sequence[Binding], horizon: int, clock: Clock) -> str:
    if _is_end_level(steps[0], horizon) or steps[0].limit.endswith(".supply"):
        return ""
    binds = sorted({each.step for each in steps})
    if len(binds) == horizon:
        return "throughout"
    runs = np.split(binds, np.flatnonzero(np.diff(binds) > 1) + 1)
    return listed([clock.span(int(run[0]), int(run[-1])) for run in runs], 2)
