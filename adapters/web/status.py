"""How the daemon stands: what the page asks for every few seconds."""

from collections import Counter
from collections.abc import Iterator
from datetime import datetime
from zoneinfo import ZoneInfo

from adapters.web.parts import Item, Level, Tile
from adapters.web.view import Mode, SiteView
from adapters.web.words import amount, counted, duration, listed, sentence, sentences
from dispatcher.case.tags import setpoint_tags
from dispatcher.snapshot import Control

_MOST_TAGS = 12
_GRACE_S = 30.0
_MEASURABLE = (".power", ".gas", ".heat", ".pressure", ".temperature", ".charge")
"""Other tags, such as prices and schedules, may well come from the case alone."""

_MODES: dict[Mode, Item] = {
    "starting": Item("Starting", "Waiting for the first cycle", "warning"),
    "commanding": Item("Commanding", "", "good"),
    "shadow": Item("Shadow", "Plans are made, but no setpoint is sent", "info"),
    "fallback": Item("Fallback", "Commanding from an older plan", "warning"),
    "not_commanding": Item("Not commanding", "", "alarm"),
}


def status(view: SiteView) -> dict[str, object]:
    local = view.now.astimezone(ZoneInfo(view.case.timezone))
    counts = Counter[str](
        tag.status
        for name, tag in view.tags.items()
        if tag.status != "missing" or name.endswith(_MEASURABLE)
    )
    return {
        "site": view.site,
        "now_s": view.now.timestamp(),
        "interval_s": view.case.timing.interval_s,
        "time": f"{local:%H:%M:%S}",
        "date": f"{local:%a} {local.day} {local:%b %Y}, {local:%Z}",
        "state": _state(view),
        "tiles": [_broker_tile(view), _data_tile(counts)],
        "alerts": [*(Item(sentence(text), level="alarm") for text in view.alarms), *_orders(view)],
        "counts": {kind: counts[kind] for kind in ("good", "stale", "implausible", "missing")},
        "tags": list(_tag_items(view)),
    }


def _state(view: SiteView) -> Item:
    """The headline. It never says "Commanding" of a daemon whose setpoints cannot be in force."""
    state = _MODES[view.mode]
    if view.mode not in ("starting", "not_commanding"):
        if view.plan and view.plan.start:
            age_s = (view.now - view.plan.start).total_seconds()
            if age_s > view.plan.step_s + min(_GRACE_S, view.plan.step_s):
                return Item("Plan is old", f"The last plan began {duration(age_s)} ago", "alarm")
        if not view.broker_connected:
            return Item("No broker", "No setpoint goes out, and no measurement comes in", "alarm")
    return Item(state.title, sentences(state.detail, view.reason), state.level)


def _broker_tile(view: SiteView) -> Tile:
    if view.broker_connected:
        return Tile("Broker", "Connected")
    return Tile("Broker", "Disconnected", "alarm")


def _data_tile(counts: Counter[str]) -> Tile:
    """Missing tags are no fault, since a site need not measure all that it could."""
    if faulty := counts["stale"] + counts["implausible"]:
        return Tile("Data", f"{counted(faulty, 'tag')} bad", "warning")
    if not counts["good"]:
        return Tile("Data", "None", "warning")
    return Tile("Data", f"{counted(counts['good'], 'tag')} good")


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
        level: Level = "info" if view.mode == "starting" else "warning"
        yield Item(
            f"{counted(len(silent), 'meter')} of devices and loads",
            listed(silent),
            level,
            "missing",
        )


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
