"""How the daemon stands: what the page asks for every few seconds."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo

from adapters.web.alarms import KINDS, Alarm, Episode, Severity
from adapters.web.condition import Condition, assess, overdue_s
from adapters.web.parts import Item, Level
from adapters.web.view import SiteView
from adapters.web.words import amount, counted, duration, listed, reading, sentence, sentences
from dispatcher.case.tags import catalogue, setpoint_tags
from dispatcher.snapshot import Control

_MOST_TAGS = 12
_MOST_ALARMS = 40
_MEASURABLE = (".power", ".gas", ".heat", ".pressure", ".temperature", ".charge")
"""Other tags, such as prices and schedules, may well come from the case alone."""
_LEVELS: dict[Severity, Level] = {"critical": "alarm", "warning": "warning"}


@dataclass(frozen=True)
class AlarmRow:
    """An alarm in words."""

    title: str
    detail: str
    level: Level
    figures: str = ""
    """Its value and its limit."""
    time: str = ""


def status(view: SiteView) -> dict[str, object]:
    local, condition = view.now.astimezone(ZoneInfo(view.case.timezone)), assess(view)
    counts = Counter[str](
        tag.status
        for name, tag in view.tags.items()
        if tag.status != "missing" or name.endswith(_MEASURABLE)
    )
    alarms, tags = _alarm_rows(view, condition), catalogue(view.case)
    return {
        "site": view.site,
        "now_s": view.now.timestamp(),
        "time": f"{local:%H:%M:%S}",
        "date": f"{local:%a} {local.day} {local:%b %Y}, {local:%Z}",
        "state": _headline(view, condition, alarms),
        "alarms": alarms,
        "history": [_alarm_row(view, each.alarm, each) for each in view.episodes if each.end],
        "force": _force(view),
        "measured": dict(_measured(view, condition)),
        "readings": {
            name: value
            for name, value in view.readings.items()
            if name in tags
            and (tags[name].role == "sensor" or tags[name].quantity == "temperature")
        },
        "beyond": [each.subject for each in condition.alarms if each.kind.endswith("beyond_limit")],
        "orders": list(_orders(view)),
        "counts": {kind: counts[kind] for kind in ("good", "stale", "implausible", "missing")},
        "tags": list(_tag_items(view)),
    }


def _headline(view: SiteView, condition: Condition, rows: list[AlarmRow]) -> Item:
    if not condition.alarms:
        if view.mode == "shadow":
            return Item("Shadow", "No alarm. Plans are made, but no setpoint is sent", "info")
        return Item("All is well", "Commanding, and the plan keeps every limit", "good")
    worst, others = rows[0], len(condition.alarms) - 1
    facts = ", ".join(filter(None, (worst.figures, worst.time)))
    rest = counted(others, "more alarm") if others else ""
    title = "Starting" if view.mode == "starting" else KINDS[condition.alarms[0].kind][0]
    # An alarm's title may begin with a name, whose case must stay.
    return Item(title, ". ".join(filter(None, (f"{worst.title} ({facts})", rest))), worst.level)


def _alarm_rows(view: SiteView, condition: Condition) -> list[AlarmRow]:
    standing = {each.alarm.key: each for each in view.episodes if not each.end}
    rows = [
        _alarm_row(view, alarm, standing.get(alarm.key) or Episode(alarm, view.now))
        for alarm in condition.alarms[:_MOST_ALARMS]
    ]
    if rest := condition.alarms[_MOST_ALARMS:]:
        names = listed([alarm.subject or alarm.title for alarm in rest])
        rows.append(AlarmRow(counted(len(rest), "more alarm"), names, _LEVELS[rest[0].severity]))
    return rows


def _alarm_row(view: SiteView, alarm: Alarm, episode: Episode) -> AlarmRow:
    zone = ZoneInfo(view.case.timezone)

    def label(time: datetime) -> str:
        local = time.astimezone(zone)
        is_today = local.date() == view.now.astimezone(zone).date()
        return f"{local:%H:%M}" if is_today else f"{local.day} {local:%b %H:%M}"

    figures = "" if alarm.value is None else amount(alarm.value, alarm.unit)
    if figures and alarm.limit is not None:
        figures += f", {alarm.limit_name} {amount(alarm.limit, alarm.unit)}"
    start = label(episode.start)
    time = f"{start}–{label(episode.end)}" if episode.end else f"since {start}"
    return AlarmRow(alarm.title, alarm.detail, _LEVELS[alarm.severity], figures, time)


def _force(view: SiteView) -> Item | None:
    """Why the setpoints that are shown are not simply in force, if they are not."""
    if view.mode == "shadow":
        return Item("Shadow: not sent")
    if view.mode in ("starting", "not_commanding") or overdue_s(view):
        return Item("Nothing is commanded", level="alarm")
    if not view.broker_connected:
        return Item("May not have reached the units", level="alarm")
    return Item("From an older plan", level="warning") if view.mode == "fallback" else None


def _measured(view: SiteView, condition: Condition) -> Iterator[tuple[str, Item]]:
    """By setpoint key: its read-back, at the level of the worst alarm about the unit."""
    tags = catalogue(view.case)
    levels = {alarm.subject: _LEVELS[alarm.severity] for alarm in reversed(condition.alarms)}
    for key, name in setpoint_tags(view.case).items():
        level, report = levels.get(key) or levels.get(name), view.tags.get(name)
        if name in view.readings:
            yield key, Item(reading(view.readings[name], tags[name].unit), level=level or "info")
        elif report and report.status != "missing":
            yield key, Item(report.status, level=level or "warning")
        else:
            yield key, Item("–", level=level or "info")


def _tag_items(view: SiteView) -> Iterator[Item]:
    """The tags in trouble, the worst first, and the meters that have never reported."""
    faulty = [
        (name, tag)
        for name, tag in view.tags.items()
        if tag.problem or tag.status in ("stale", "implausible")
    ]
    faulty.sort(key=lambda pair: pair[1].status != "implausible")
    for name, tag in faulty[:_MOST_TAGS]:
        heard = "" if tag.age_s is None else f"Last good value {duration(tag.age_s)} ago"
        badge = tag.status if tag.status in ("stale", "implausible") else "refused"
        yield Item(name, sentences(tag.problem, heard), "warning", badge)
    if rest := [name for name, _ in faulty[_MOST_TAGS:]]:
        yield Item(counted(len(rest), "more tag"), listed(rest), "warning")
    meters = [*setpoint_tags(view.case).values(), *(tag for _, tag, _ in view.case.loads())]
    if silent := [n for n in meters if n in view.tags and view.tags[n].status == "missing"]:
        title = f"{counted(len(silent), 'meter')} of devices and loads"
        yield Item(title, listed(silent), badge="not measured")


def _orders(view: SiteView) -> Iterator[Item]:
    """What operators have ordered and switched."""
    for control in view.controls:
        if control.end is None or control.end > view.now:
            yield Item(_ordered(control, view), _window(control, view), badge="control")
    for branch, is_in in view.in_service.items():
        yield Item(f"{branch} is switched {'in' if is_in else 'out'}", badge="switch")


def _ordered(control: Control, view: SiteView) -> str:
    if control.value is None or control.action == "out":
        return f"{control.device} is taken out"
    setpoint = view.plan.setpoints.get(control.device) if view.plan else None
    value = amount(control.value, setpoint.unit if setpoint else "")
    return (
        f"{control.device} is {'derated to' if control.action == 'derate' else 'fixed at'} {value}"
    )


def _window(control: Control, view: SiteView) -> str:
    def label(time: datetime) -> str:
        local = time.astimezone(ZoneInfo(view.case.timezone))
        return f"{local:%a} {local.day} {local:%b %H:%M}"

    until = f"until {label(control.end)}" if control.end else "until it is lifted"
    if control.start and control.start > view.now:
        return f"From {label(control.start)} {until}"
    return sentence(until)
