"""The site's condition, which is as bad as the worst thing known.

The page's headline, the metrics `ies_condition` and `ies_alarms`, and through them the alert rules,
all come from `assess`.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from adapters.web.alarms import KINDS, Alarm, Severity
from adapters.web.reasons import notice_item, subject_name, violation_items
from adapters.web.view import SiteView
from adapters.web.words import counted, duration, listed, sentence
from dispatcher.case.tags import Tag, catalogue, setpoint_tags
from dispatcher.inputs.alarms import beyond_limits
from dispatcher.inputs.health import HEALTH
from dispatcher.plan import Notice, NoticeKind, Plan
from dispatcher.tuning import SensorAccuracy

NOTICE_ALARMS: dict[NoticeKind, str] = {
    "beyond_limit": "beyond_limit",
    "tripped": "tripped",
    "failed_start": "failed_start",
    "not_following": "not_following",
    "dipped": "off_setpoint",
    "cut_off": "cut_off",
    "outlier": "outlier",
    "unobservable": "unobservable",
}
"""The kind of alarm that a plan's notice raises. Other notices are only notes."""

_GRACE_S = 30.0
"""How late the next plan may be."""
_MEASURED_ROLES = ("output", "load", "sensor", "charge")
"""Other tags, such as prices and schedules, may well come from the case alone."""


@dataclass(frozen=True)
class Condition:
    """All that is wrong, the worst first."""

    alarms: tuple[Alarm, ...]

    @property
    def severity(self) -> Severity | None:
        return self.alarms[0].severity if self.alarms else None


def assess(view: SiteView) -> Condition:
    tags, plan = catalogue(view.case), view.current_plan
    found = [*_of_command(view), *_of_data(view, tags), *_of_readings(view, tags), *view.faults]
    if plan:
        found += [*_of_estimate(view, tags), *_of_violations(view, plan, tags)]
        found += [*_of_notices(view, plan), *_of_misses(view, tags)]
    rank = {kind: place for place, kind in enumerate(KINDS)}
    distinct = {alarm.key: alarm for alarm in found}.values()
    return Condition(tuple(sorted(distinct, key=lambda alarm: (rank[alarm.kind], -alarm.excess))))


def overdue_s(view: SiteView) -> float | None:
    """The age of a plan whose successor should have come by now."""
    if not view.plan or not view.plan.start:
        return None
    age_s = (view.now - view.plan.start).total_seconds()
    return age_s if age_s > view.plan.step_s + min(_GRACE_S, view.plan.step_s) else None


def _of_command(view: SiteView) -> Iterator[Alarm]:
    if not view.broker_connected:
        detail = "No setpoint goes out, and no measurement comes in"
        yield Alarm("broker_lost", "", "The broker is not connected", detail)
    reason, plan = sentence(view.reason), view.current_plan
    # In shadow mode nothing obeys a plan, so to lack one is less grave.
    lapse = "no_plan" if view.mode == "shadow" else "not_commanding"
    if view.mode == "starting":
        yield Alarm(lapse, "start", "Waiting for the first cycle")
    elif view.mode == "not_commanding":
        yield Alarm(lapse, "", "No setpoint is sent", reason)
    elif not plan:
        yield Alarm(lapse, "", "There is no plan", reason)
    elif age_s := overdue_s(view):
        yield Alarm(lapse, "", "The plan is old", f"It began {duration(age_s)} ago")
    elif view.clock_stood_s > view.case.timing.interval_s + _GRACE_S:
        detail = f"No tick has come for {duration(view.clock_stood_s)}"
        yield Alarm(lapse, "", "The clock has stopped", detail)
    elif view.mode == "fallback" or plan.quality == "fallback":
        yield Alarm("fallback", "", "Setpoints come from an older plan", reason)


def _of_data(view: SiteView, tags: dict[str, Tag]) -> Iterator[Alarm]:
    """A tag that has never been sent is no fault, since a site need not measure all it could."""
    heard = {name: tag for name, tag in view.tags.items() if tag.status != "missing"}
    faulty = [name for name, tag in heard.items() if tag.status != "good"]
    meters = [t for name, t in heard.items() if name in tags and tags[name].role in _MEASURED_ROLES]
    lost = [meter for meter in meters if meter.status != "good"]
    if 2 * len(lost) > len(meters):
        ages_s = [meter.age_s for meter in lost if meter.age_s is not None]
        detail = f"The newest of them is {duration(min(ages_s))} old" if ages_s else ""
        title = f"{len(lost):,} of {counted(len(meters), 'measurement')} stale or implausible"
        yield Alarm("no_data", "", title, detail)
    elif not meters and view.mode != "starting":
        yield Alarm("no_data", "", "No measurement has arrived")
    elif faulty:
        title = f"{counted(len(faulty), 'tag')} stale or implausible"
        yield Alarm("tags_faulty", "", title, listed(faulty))


def _of_readings(view: SiteView, tags: dict[str, Tag]) -> Iterator[Alarm]:
    """From the live readings, so that it needs no plan.

    The plan adds the limits that vary, and readings that have since gone stale.
    """
    readings, plan = view.readings, view.current_plan
    for notice in plan.notices if plan else ():
        tag = tags.get(notice.subjects[0]) if notice.kind == "beyond_limit" else None
        if tag and (tag.name not in readings or notice.limit not in (tag.lowest, tag.highest)):
            yield from _beyond("beyond_limit", [notice])
    yield from _beyond("beyond_limit", beyond_limits(tags, readings, _accuracy(view), {}))


def _of_estimate(view: SiteView, tags: dict[str, Tag]) -> Iterator[Alarm]:
    past = view.estimate.past if view.estimate else {}
    unmeasured = {
        name: float(values[-1])
        for name, values in past.items()
        if name not in view.readings and math.isfinite(values[-1])
    }
    return _beyond("estimate_beyond_limit", beyond_limits(tags, unmeasured, _accuracy(view), {}))


def _accuracy(view: SiteView) -> SensorAccuracy:
    return view.snapshot.tuning.sensors if view.snapshot else SensorAccuracy()


def _beyond(kind: str, notices: Iterable[Notice]) -> Iterator[Alarm]:
    for notice in notices:
        if notice.value is None or notice.limit is None:
            continue
        tag, side = notice.subjects[0], "max" if notice.value > notice.limit else "min"
        verb = "is" if kind == "beyond_limit" else "is estimated"
        way = "above its maximum" if side == "max" else "below its minimum"
        title = f"{subject_name(tag)} {verb} {way}"
        yield Alarm(kind, tag, title, "", notice.value, notice.limit, notice.unit or "", side)


def _of_violations(view: SiteView, plan: Plan, tags: dict[str, Tag]) -> Iterator[Alarm]:
    items = violation_items(view.case, plan, plan.violations)
    for violation, item in zip(plan.violations, items, strict=True):
        name, side = violation.limit, violation.side
        kind = "unserved" if violation.unserved else "limit_gives_way"
        kind = "unbalanced" if name.endswith(".balance") else kind
        alarm = Alarm(kind, f"{name} {side}", f"In the plan: {item.title}", item.detail)
        tag, expected = tags.get(name), plan.expected.get(name)
        if tag and expected is not None and tag.role == "sensor":
            value = float(expected[violation.step])
            if not tag.lowest <= value <= tag.highest:
                limit = tag.lowest if side == "min" else tag.highest
                alarm = replace(alarm, value=value, limit=limit, unit=tag.unit, limit_name=side)
        yield alarm


def _of_notices(view: SiteView, plan: Plan) -> Iterator[Alarm]:
    for notice in plan.notices:
        if notice.kind in NOTICE_ALARMS and notice.kind != "beyond_limit":
            item, subject = notice_item(notice), ",".join(notice.subjects)
            kind, asked = NOTICE_ALARMS[notice.kind], _asked(view, subject)
            figures = notice.value, asked, notice.unit or "", "setpoint"
            yield Alarm(kind, subject, item.title, item.detail, *figures)


def _of_misses(view: SiteView, tags: dict[str, Tag]) -> Iterator[Alarm]:
    """Units that have begun to miss their setpoints, before the plan gives up on them."""
    read_backs = setpoint_tags(view.case)
    for key, health in view.health.items():
        if health.state == "following" and health.missed_s >= HEALTH.dip_s and key in read_backs:
            detail = f"It has missed its setpoints for {duration(health.missed_s)}"
            figures = health.output, health.asked, tags[read_backs[key]].unit, "setpoint"
            yield Alarm("off_setpoint", key, f"Off its setpoint: {key}", detail, *figures)


def _asked(view: SiteView, key: str) -> float | None:
    return view.snapshot.commanded.get(key) if view.snapshot else None
