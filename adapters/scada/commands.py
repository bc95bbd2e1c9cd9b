"""Mapped setpoints: each goes out when it begins to hold, and is taken back when it ends."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress

from adapters import logs
from adapters.mqtt.courier import Courier
from adapters.mqtt.messages import DeniedError, Message
from adapters.mqtt.payloads import SetpointMessage
from adapters.scada.channels import Channel, InForce, Instant, PlainChannel
from adapters.scada.sparkplug.channel import SparkplugChannel
from adapters.scada.sparkplug.device import Device
from adapters.scada.sparkplug.topics import Address, is_sparkplug
from adapters.scada.tag_map import Setpoint

_EARLY_S = 0.5
"""So that a controller has the next setpoint before the last one runs out."""
_AFTER_DENIAL_S = 2.0


class Schedule:
    """A cycle ends before its interval starts, but a bare number takes effect on arrival. So it
    waits here, while the one before it still holds. With `wall` None, the last offer holds."""

    def __init__(self, wall: Callable[[], float] | None) -> None:
        self.offers: list[InForce] = []
        self._wall = wall

    def offer(self, setpoints: Iterable[SetpointMessage]) -> None:
        """A cycle's setpoints. None at all withdraws those before."""
        new = {f"{each.device}.{each.quantity}": each for each in setpoints}
        before = [old for old in self.offers if new and _span_s(old)[0] < _span_s(new)[0]]
        self.offers = [*before[-1:], new] if new else []

    def in_force(self) -> InForce:
        for offer in reversed(self.offers):
            from_s, until_s = _span_s(offer)
            if not self._wall:
                return offer
            if from_s <= (soon_s := self._wall() + _EARLY_S):
                return offer if soon_s < until_s else {}
        return {}


def _span_s(offer: InForce) -> tuple[float, float]:
    first = next(iter(offer.values()))
    return first.valid_from.timestamp(), first.valid_until.timestamp()


class Commands:
    """`alarms` says, by tag, why a setpoint has gone unconfirmed for too long."""

    def __init__(
        self, device: Callable[[Address], Device | None], now: Callable[[], float]
    ) -> None:
        self.alarms: dict[str, str] = {}
        self.tags: set[str] = set()
        self._device, self._now = device, now
        self._channels: list[Channel] = []
        self._farewells: list[Message] = []
        self._denials: dict[str, tuple[float, str]] = {}
        self._doubted_s: dict[str, float] = {}
        self._confirm_s = 0.0
        self._lock = asyncio.Lock()

    def configure(self, rows: Sequence[Setpoint], confirm_s: float, has_begun: bool) -> None:
        """Take on a map. What it no longer names is withdrawn, if anything may have been sent."""
        kept = {(row.tag, row.topic, row.field) for row in rows}
        old = [row for channel in self._channels for row in channel.rows]
        gone = [row for row in old if has_begun and (row.tag, row.topic, row.field) not in kept]
        for channel in self._grouped(gone):
            self._farewells += filter(None, [channel.message({}, self._now())])
            for why in channel.obstacles({}).values():
                logs.error("setpoint_not_withdrawn", topic=channel.topic, detail=why)
        same = self._channels if confirm_s == self._confirm_s else []
        self._confirm_s, self.tags = confirm_s, {row.tag for row in rows}
        self._channels = [
            next((old for old in same if old.rows == new.rows), new) for new in self._grouped(rows)
        ]
        self._denials.clear()

    def hurry(self) -> None:
        for channel in self._channels:
            channel.hurry()

    def disconnected(self) -> None:
        self.hurry()
        # After the next birth, an alias may stand for another metric.
        for message in [each for each in self._farewells if is_sparkplug(each.topic)]:
            logs.error("setpoint_not_withdrawn", topic=message.topic, detail="the broker was lost")
            self._farewells.remove(message)

    def refused(self) -> tuple[str, ...]:
        """The tags on whose topics the broker refused the last message."""
        denied = (channel for channel in self._channels if channel.topic in self._denials)
        return tuple(sorted({tag for channel in denied for tag in channel.tags}))

    def outlasting(self, in_force: InForce) -> InForce:
        """The setpoints that end by themselves, and so may stand while the daemon is away."""
        rows = (row for channel in self._channels for row in channel.rows)
        safe = {row.tag for row in rows if row.carries == "valid_until" or row.watchdog_s}
        return {tag: setpoint for tag, setpoint in in_force.items() if tag in safe}

    async def flush(self, courier: Courier, in_force: Callable[[], InForce]) -> None:
        """Send what is due. A setpoint is called active only if its value could be written."""
        async with self._lock:
            for message in list(self._farewells):
                await self._send(courier, message)
                self._farewells = [each for each in self._farewells if each is not message]
            problems: dict[str, str] = {}
            for channel in self._channels:
                problems |= channel.obstacles(in_force())
            for carries_value in (True, False):
                writable = {tag: each for tag, each in in_force().items() if tag not in problems}
                channels = [each for each in self._channels if each.carries_value == carries_value]
                await self._update(courier, channels, writable)
                for channel in channels:
                    if channel.topic in self._denials:
                        problems |= dict.fromkeys(channel.tags, self._denials[channel.topic][1])
            writable = {tag: each for tag, each in in_force().items() if tag not in problems}
            for channel in self._channels:
                problems = channel.doubts(writable) | problems
            self._judge(problems)

    async def _update(
        self, courier: Courier, channels: Sequence[Channel], in_force: InForce
    ) -> None:
        at = Instant(self._now(), time.monotonic())
        due = {
            channel: message
            for channel in channels
            if at.clock_s >= self._denials.get(channel.topic, (0, ""))[0]
            and (message := channel.due(in_force, at))
        }
        accepted = await asyncio.gather(*(self._send(courier, each) for each in due.values()))
        for channel in compress(due, accepted):
            channel.sent(in_force, at)

    async def _send(self, courier: Courier, message: Message) -> bool:
        if message.expiry_s and not courier.is_v5:
            # Nothing can expire here, but brokers do not queue QoS 0 for a client that is away.
            message = replace(message, qos=0)
        try:
            await courier.send(message)
        except DeniedError as error:
            if message.topic not in self._denials:
                logs.error("publish_denied", detail=f"{error}; mend the broker's access list")
            self._denials[message.topic] = time.monotonic() + _AFTER_DENIAL_S, str(error)
            return False
        self._denials.pop(message.topic, None)
        return True

    def _judge(self, problems: dict[str, str]) -> None:
        clock_s = time.monotonic()
        self._doubted_s = {tag: self._doubted_s.get(tag, clock_s) for tag in problems}
        late = [tag for tag in problems if clock_s - self._doubted_s[tag] >= self._confirm_s]
        for tag in late:
            if tag not in self.alarms:
                logs.error("setpoint_unconfirmed", tag=tag, detail=problems[tag])
        for tag in self.alarms.keys() - set(late):
            logs.info("setpoint_confirmed", tag=tag)
        self.alarms = {tag: problems[tag] for tag in late}

    def _grouped(self, rows: Iterable[Setpoint]) -> list[Channel]:
        by_topic = defaultdict(list)
        for row in rows:
            by_topic[row.topic].append(row)
        return [
            SparkplugChannel(alike, partial(self._device, address), self._confirm_s)
            if (address := alike[0].address)
            else PlainChannel(alike)
            for alike in by_topic.values()
        ]
