"""What `check` says of a tag map, of a historian's export, and of the tags on a broker."""

import asyncio
import secrets
import signal
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from textwrap import wrap
from typing import get_args

import numpy as np
from aiomqtt import MqttError
from paho.mqtt.matcher import MQTTMatcher

from adapters.errors import InputError
from adapters.intake.intake import Intake, Status, TagState
from adapters.mqtt.broker import connect
from adapters.mqtt.decode import NativeDecoder
from adapters.mqtt.messages import DeniedError
from adapters.mqtt.subscriptions import Subscriptions
from adapters.scada.feeds import Feeds
from adapters.scada.historian import Export, read_export
from adapters.scada.tag_map import TagMap
from adapters.settings.config import Config
from dispatcher.case import Case
from dispatcher.case.tags import catalogue

_BEAT_S = 0.1
_UNHEARD = TagState("missing", None, None, None)


def describe_files(tag_map: TagMap, case: Case, config: Config) -> Iterator[str]:
    """Raises `InputError` for whatever would keep the daemon from starting."""
    config.deadline_s(case.timing)
    Intake(case, config, None)
    if config.tag_map:
        yield from _describe_map(tag_map, case)
    if config.history.file:
        export = read_export(config, tag_map, case)
        yield from _describe_export(export, case, config)
        yield from export.notes
    else:
        yield "No problems found."


def _describe_map(tag_map: TagMap, case: Case) -> Iterator[str]:
    tags = catalogue(case)
    measured = {row.tag for row in tag_map.measurements if row.topic}
    rows = [row for row in tag_map.setpoints if row.topic]
    commanded = {row.tag for row in rows}
    outputs = [name for name, tag in tags.items() if tag.role == "output"]
    needed = [name for name, tag in tags.items() if tag.role in ("output", "load", "charge")]
    ending = {row.tag for row in rows if row.carries == "valid_until" or row.watchdog_s}
    yield (
        f"Tag map: {len(measured)} of {len(tags)} tags come in, "
        f"{len(commanded)} of {len(outputs)} setpoints go out."
    )
    remarks = {
        "Outputs, loads and charges left to the daemon's own topics": set(needed) - measured,
        "Setpoints left to the daemon's own topics": set(outputs) - commanded,
        "Setpoints that would stand if the daemon were killed or cut off": commanded - ending,
    }
    for remark, names in remarks.items():
        if names:
            yield f"  {remark}: {', '.join(sorted(names))}"


def _describe_export(export: Export, case: Case, config: Config) -> Iterator[str]:
    """How much of a cycle's history the export would fill, were the cycle to run at its end."""
    until_s, step_s = export.until.timestamp(), case.timing.interval_s
    intake = Intake(case, config, lambda: until_s)
    intake.load(export.rows, "history")
    past, tags = intake.past(until_s // step_s * step_s, until_s), export.rows.tags
    hours = case.timing.history_s / 3600
    yield f"History: {len(tags)} tags, {hours:g} h until {export.until.isoformat()}"
    rows = [("tag", "covered", "mean", "")]
    for number, tag in enumerate(tags):
        means = past.get(tag, np.array([np.nan]))
        known, unit = means[np.isfinite(means)], intake.tags[tag].unit
        share, remark = f"{len(known) / len(means):.0%}", export.problems.get(tag, "")
        if not len(known):
            # Too little for any interval, but enough to show how the values were read.
            values = export.rows.table[export.rows.table[:, 0] == number, 2]
            known = values[np.isfinite(values)]
        rows.append((tag, share, f"{known.mean():.5g} {unit}" if len(known) else "", remark))
    yield from _aligned(rows)


async def listen(
    tag_map: TagMap, case: Case, config: Config, seconds: float
) -> dict[str, TagState]:
    """How each tag stands after so long, or at Ctrl-C. It is judged as a shadow daemon would."""
    config = config.model_copy(update={"shadow": True, "clock": "wall"})
    intake = Intake(case, config, time.time)
    feeds = Feeds(tag_map, config, intake, time.time)
    prefix = f"ies/{config.site or case.name}/"
    decoders = [NativeDecoder(prefix, config.limits, config.measurements.zone), *feeds.decoders]
    by_topic = {topic: decoder for decoder in decoders for topic in decoder.topics}
    routes = MQTTMatcher()  # type: ignore[no-untyped-call]
    for topic, decoder in by_topic.items():
        routes[topic] = decoder

    def receive(topic: str, payload: bytes, retained: bool) -> None:
        for decoder in routes.iter_match(topic):  # type: ignore[no-untyped-call]
            if intake.admits(topic):
                intake.take(decoder.decode(topic, payload, retained))

    loop, enough = asyncio.get_running_loop(), asyncio.Event()
    try:
        async with connect(config.broker, receive, f"ies{secrets.token_hex(8)}") as connection:
            subscriptions = Subscriptions(prefix, config.broker.max_subscriptions)
            await subscriptions.hold(connection, dict.fromkeys(by_topic, ()))
            with suppress(RuntimeError):  # Off the main thread, or on Windows.
                loop.add_signal_handler(signal.SIGINT, enough.set)
            loop.call_later(seconds, enough.set)
            lost = asyncio.create_task(connection.lost())
            while not enough.is_set():
                feeds.attend()
                await connection.send(*feeds.host.rebirths())
                if (await asyncio.wait([lost], timeout=_BEAT_S))[0]:
                    lost.result()
            lost.cancel()
    except (MqttError, DeniedError) as error:
        raise InputError(f"{config.broker.url}: {error}; check the address and login") from None
    return intake.states(time.time())


def describe_tags(states: dict[str, TagState], tag_map: TagMap, case: Case) -> Iterator[str]:
    """A line for each tag, with the trouble last, where it stays on the screen."""
    tags, order = catalogue(case), get_args(Status)
    topics = {row.tag: row.topic for row in tag_map.measurements if row.topic}
    optional = [
        name
        for name, state in states.items()
        if state == _UNHEARD and name not in topics and tags[name].role in ("condition", "sensor")
    ]
    if optional:
        yield from wrap(f"Missing, but not needed: {', '.join(optional)}", 100)
        yield ""
    rows = [("tag", "status", "value", "age", "")]
    for name in sorted(states.keys() - optional, key=lambda n: (order.index(states[n].status), n)):
        state, remark = states[name], states[name].problem or ""
        if state == _UNHEARD and name in topics:
            remark = f"nothing came on {topics[name]}"
        value = "" if state.value is None else f"{state.value:.5g} {tags[name].unit}"
        age = "" if state.age_s is None or state.value is None else f"{state.age_s:.0f} s"
        rows.append((name, state.status, value, age, remark))
    yield from _aligned(rows)
    counts = Counter(state.status for state in states.values())
    yield ", ".join(f"{counts[status]} {status}" for status in order) + (
        f"; {len(optional)} of the missing are not needed" if optional else ""
    )


def _aligned(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "  ".join(map(str.ljust, row, widths)).rstrip()
