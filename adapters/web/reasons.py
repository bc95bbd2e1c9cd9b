"""Violations, notices and binding limits in an operator's words."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby

from adapters.web.parts import Item, Level
from adapters.web.timeline import Clock
from adapters.web.words import amount, counted, listed, sentence
from dispatcher.case import Case
from dispatcher.case.tags import Tag, catalogue
from dispatcher.plan import Binding, Network, NoticeKind, Plan, Violation

_MOST_VIOLATIONS = 12
_MOST_BINDING = 3
"""For each network. Their prices are in different units, so networks are not ranked together."""
_NETWORKS: tuple[Network, ...] = ("power", "gas", "heat", "device")

_NOTICES: dict[NoticeKind, tuple[str, Level]] = {
    "tripped": ("Tripped", "alarm"),
    "not_following": ("Not following its setpoint", "alarm"),
    "cut_off": ("Cut off", "alarm"),
    "warming_up": ("Warming up", "warning"),
    "unobservable": ("Unobservable", "warning"),
    "outlier": ("Measurement rejected", "warning"),
    "estimated": ("Estimated", "info"),
    "forecast_extended": ("Forecast extended", "info"),
    "forecast_made": ("No forecast received", "info"),
    "unsecured_outage": ("Outside N-1", "info"),
}

_SUBJECTS = {
    "pressure": "Pressure at {}",
    "temperature": "Temperature at {}",
    "charge": "Charge of {}",
    "gas": "Gas flow through {}",
    "line_pack": "Line pack of zone {} at the plan's end",
    "pipe_heat": "Pipe heat of zone {} at the plan's end",
    "reserve": "Spinning reserve",
    "ramp": "Ramp of {}",
}


def plan_items(case: Case, plan: Plan) -> list[Item]:
    """What gave way, the firmest limit first, and then the plan's notices."""
    clock, tags = Clock(plan.start, plan.step_s, case.timezone), catalogue(case)
    items = [
        Item(_passed(violation, tags), _when_passed(violation, clock), "alarm")
        for violation in plan.violations[:_MOST_VIOLATIONS]
    ]
    if rest := [violation.limit for violation in plan.violations[_MOST_VIOLATIONS:]]:
        items.append(Item(f"{counted(len(rest), 'more limit')} passed", listed(rest), "alarm"))
    for notice in plan.notices:
        title, level = _NOTICES.get(notice.kind, (sentence(notice.kind.replace("_", " ")), "info"))
        if notice.subjects:
            title += f": {listed(notice.subjects, 3)}"
        items.append(Item(title, sentence(notice.text), level))
    return items


def _subject(limit: str) -> str:
    element, _, quantity = limit.partition(".")
    return _SUBJECTS[quantity].format(element) if quantity in _SUBJECTS else limit


def _line(limit: str) -> tuple[str, str] | None:
    """For a line's rating: the line, and words for the outage after which it applies."""
    line, _, quantity = limit.partition(".")
    if quantity.startswith("power_after_"):
        return line, f" if {quantity.removeprefix('power_after_')} trips"
    return (line, "") if quantity == "power" else None


def _passed(violation: Violation, tags: Mapping[str, Tag]) -> str:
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
    way = "below its minimum" if is_low else "above its maximum"
    return f"{_subject(violation.limit)} is {size} {way}"


def _when_passed(violation: Violation, clock: Clock) -> str:
    span = clock.span(violation.first_step, violation.last_step)
    if violation.first_step == violation.last_step:
        return span
    return f"{span}, worst at {clock.label(violation.step)}"


def _handy(value: float, unit: str) -> tuple[float, str]:
    """A difference, in the unit in which people speak of one."""
    return (1e3 * value, "kPa") if unit == "MPa" else (value, unit)


def binding_items(case: Case, plan: Plan) -> list[Item]:
    """The limits that cost the most in each network, with when they bind and what they cost."""
    clock, tags = Clock(plan.start, plan.step_s, case.timezone), catalogue(case)
    by_limit: dict[tuple[str, str], list[Binding]] = defaultdict(list)
    for binding in plan.binding:
        by_limit[binding.limit, binding.side].append(binding)
    ranked = sorted(by_limit.values(), key=lambda steps: -sum(each.price for each in steps))
    items, rest = [], []
    for network in _NETWORKS:
        own = [steps for steps in ranked if steps[0].network == network]
        rest += [steps[0].limit for steps in own[_MOST_BINDING:]]
        for steps in own[:_MOST_BINDING]:
            binds = {each.step for each in steps}
            is_whole = len(binds) == plan.steps or steps[0].limit.endswith(".supply")
            when = "Throughout" if is_whole else listed(list(_spans(binds, clock)), 2)
            detail = f"{when}. {_worth(steps, case.currency, plan.prices_penalised)}"
            is_now = plan.start is not None and 0 in binds
            title = _held(max(steps, key=lambda each: each.price), case, tags)
            items.append(Item(title, detail, badge="now" if is_now else ""))
    items.sort(key=lambda item: not item.badge)
    if rest:
        items.append(Item(counted(len(rest), "lesser limit"), listed(rest)))
    return items


def _held(binding: Binding, case: Case, tags: Mapping[str, Tag]) -> str:
    element, _, quantity = binding.limit.partition(".")
    unit = "°C" if binding.unit == "K" else binding.unit
    if quantity == "region":
        return f"{element} runs at the edge of its operating region"
    if quantity == "supply":
        return f"{sentence(binding.network)} supply in zone {element} just covers the day's demand"
    if (line := _line(binding.limit)) and (ends := _ends(case, line[0])):
        source, sink = ends if binding.side == "max" else ends[::-1]
        flow = amount(abs(binding.bound), unit)
        return f"{line[0]} is at its rating{line[1]}: {flow} from {source} to {sink}"
    subject, bound = _subject(binding.limit), amount(binding.bound, unit)
    side = "minimum" if binding.side == "min" else "maximum"
    if tag := tags.get(binding.limit):
        stated = tag.lowest if binding.side == "min" else tag.highest
        if math.isfinite(stated) and amount(stated, unit) != bound:
            if tag.role == "charge":
                return f"{subject} must keep at {'least' if side == 'minimum' else 'most'} {bound}"
            return f"{subject} is held at {bound}, a margin from its {side}"
    return f"{subject} is held at its {side}, {bound}"


def _ends(case: Case, line_id: str) -> tuple[str, str] | None:
    return next(((line.from_, line.to) for line in case.power.lines if line.id == line_id), None)


def _worth(steps: Sequence[Binding], currency: str, is_penalised: bool) -> str:
    """The duals of all steps together: what easing the limit for the whole plan would save."""
    per_unit, unit = _handy(1.0, steps[0].unit)
    saving = sum(each.price for each in steps) / per_unit
    if unit == "kg":
        saving, unit = 1e3 * saving, "t"
    caveat = ", penalties included" if is_penalised else ""
    return f"Easing it saves {amount(saving, currency, 3)} per {unit}{caveat}."


def _spans(steps: set[int], clock: Clock) -> Iterator[str]:
    for _, pairs in groupby(enumerate(sorted(steps)), key=lambda pair: pair[1] - pair[0]):
        run = [step for _, step in pairs]
        yield clock.span(run[0], run[-1])
