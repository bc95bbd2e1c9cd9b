"""The host application: follows the mapped edge nodes, and turns their metrics into readings."""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator

from adapters import logs
from adapters.intake.readings import Decoded, Reading, Refusal, RefusedError
from adapters.mqtt.messages import Message
from adapters.scada.decoder import number_in, source_of
from adapters.scada.sparkplug.device import Device, is_good
from adapters.scada.sparkplug.payloads import DataType, Metric, command, read_payload
from adapters.scada.sparkplug.session import Event, Loss, Session
from adapters.scada.sparkplug.topics import Address, all_from, parse_topic
from adapters.scada.tag_map import Binding, Measurement
from adapters.settings.config import Config
from dispatcher.inputs.history import Sample

_REBIRTH = Metric("Node Control/Rebirth", datatype=DataType.BOOLEAN, value=True)
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 2.0, 60.0
_MOMENT_S = 0.002
"""Times are kept to the millisecond, and a later sample must not fall on an earlier one."""


class Host:
    """A `Decoder`. `vouched` holds the tags whose last value a living session stands behind."""

    def __init__(
        self,
        rows: Iterable[Binding],
        switches: Collection[str],
        config: Config,
        now: Callable[[], float],
    ) -> None:
        self._rows: dict[Address, dict[str, list[Measurement]]] = {}
        for row in rows:
            assert row.address
            by_name = self._rows.setdefault(row.address, {})
            if isinstance(row, Measurement):
                by_name.setdefault(row.field, []).append(row)
        devices = defaultdict(set)
        for node, device in self._rows:
            devices[node].add(device)
        reorder_s = config.sparkplug.reorder_s
        self.sessions = {node: Session(each, reorder_s) for node, each in devices.items()}
        self.topics = tuple(map(all_from, self.sessions))
        self.vouched: set[str] = set()
        self.rebirth_requests = 0
        self._switches, self._now, self._limits = switches, now, config.limits
        self._ahead_s = config.measurements.max_ahead_s if config.clock == "wall" else math.inf
        self._may_ask = config.sparkplug.rebirth in ("always", "" if config.shadow else "live")
        self._newest_s: dict[str, float] = {}
        self._asked: dict[str, tuple[float, float]] = {}

    def device(self, address: Address) -> Device | None:
        """A device that is online."""
        session = self.sessions.get(address.node)
        return session.devices.get(address.device) if session else None

    def decode(self, topic: str, payload: bytes, retained: bool) -> Iterator[Decoded]:
        kind, address = parse_topic(topic) or ("", Address(""))
        session = self.sessions.get(address.node)
        if session is None or kind not in ("BIRTH", "DATA", "DEATH"):
            return
        if retained:
            yield Refusal(topic, "retained", "Sparkplug forbids it, and it may be of any age")
            return
        try:
            events = session.receive(
                kind, address.device, read_payload(payload, self._limits), time.monotonic()
            )
        except RefusedError as error:
            yield error.of(topic)
            events = session.end(f"a message from its edge node was refused: {error}")
        yield from self._decoded(address.node, events)

    def expire(self) -> Iterator[Decoded]:
        """End the sessions that have waited too long for a message."""
        for node, session in self.sessions.items():
            yield from self._decoded(node, session.expire(time.monotonic()))

    def end(self, why: str) -> Iterator[Decoded]:
        """End every session, since messages may have been missed."""
        self._asked.clear()
        for node, session in self.sessions.items():
            yield from self._decoded(node, session.end(why))

    def rebirths(self) -> Iterator[Message]:
        """The requests that are due. A node that needs one after another is asked ever less."""
        clock_s = time.monotonic()
        for node, session in self.sessions.items():
            asked_s, pause_s = self._asked.get(node, (-math.inf, 0.0))
            if session.wants_birth and clock_s - asked_s >= pause_s:
                is_new = clock_s - asked_s > 2 * _LONGEST_PAUSE_S
                pause_s = _FIRST_PAUSE_S if is_new else min(2 * pause_s, _LONGEST_PAUSE_S)
                self._asked[node] = clock_s, pause_s
                if self._may_ask:
                    self.rebirth_requests += 1
                    request = command([_REBIRTH], time.time())
                    yield Message(Address(node).topic("CMD"), request, qos=0)
                elif is_new:
                    cure = (
                        "its tags are unknown until then; `sparkplug.rebirth: always` asks for it"
                    )
                    logs.warning("sparkplug_awaits_birth", node=node, detail=cure)

    def _decoded(self, node: str, events: Iterable[Event]) -> Iterator[Decoded]:
        for event in events:
            address = Address(node, event.device)
            rows = self._rows[address]
            if isinstance(event, Loss):
                logs.warning("sparkplug_offline", device=str(address), detail=event.why)
                for row in (row for alike in rows.values() for row in alike):
                    yield from self._unknown(row, RefusedError("bad_quality", event.why))
                continue
            if event.is_birth:
                logs.info("sparkplug_online", device=str(address), metrics=len(event.metrics))
                yield from self._absent(address)
            for metric in event.metrics:
                for row in rows.get(metric.name, ()):
                    if metric.is_historical:
                        yield from self._historical(row, metric)
                    else:
                        yield from self._current(row, metric, event.is_birth)

    def _absent(self, address: Address) -> Iterator[Decoded]:
        device = self.sessions[address.node].devices[address.device]
        for name, rows in self._rows[address].items():
            for row in () if name in device.metrics else rows:
                yield from self._unknown(row, RefusedError("unknown_tag", device.absence(name)))

    def _current(self, row: Measurement, metric: Metric, is_birth: bool) -> Iterator[Decoded]:
        now_s, time_s = self._now(), metric.time_s or 0.0
        try:
            if time_s > now_s + self._ahead_s:
                ahead = f"{time_s - now_s:.0f} s ahead of the daemon; check both clocks"
                raise RefusedError("future", ahead)
            value = self._value(row, metric)
        except RefusedError as error:
            yield from self._unknown(row, error, always=True)
            return
        # A birth says what holds now, whenever it last changed. And the last value to be sent is
        # the current one, whatever the node's clock has done.
        if is_birth or time_s <= self._newest_s.get(row.tag, now_s):
            time_s = max(time_s, self._after_newest_s(row))
        self.vouched.add(row.tag)
        yield self._newest(row, time_s, value)

    def _historical(self, row: Measurement, metric: Metric) -> Iterator[Decoded]:
        if not metric.time_s or metric.time_s > self._newest_s.get(row.tag, 0) - _MOMENT_S / 2:
            yield Refusal(row.tag, "bad_time", "a historical value is not older than the live one")
            return
        try:
            value = self._value(row, metric)
        except RefusedError:
            value = math.nan
        yield _reading(row, metric.time_s, value)

    def _value(self, row: Measurement, metric: Metric) -> float:
        if not is_good(metric):
            raise RefusedError("bad_quality", f"its quality is {metric.quality}")
        return row.scaled(number_in(metric.value, row.tag in self._switches))

    def _unknown(
        self, row: Measurement, why: RefusedError, always: bool = False
    ) -> Iterator[Decoded]:
        if always or row.tag in self.vouched:
            self.vouched.discard(row.tag)
            yield self._newest(row, self._after_newest_s(row), math.nan)
        yield why.of(row.tag)

    def _after_newest_s(self, row: Measurement) -> float:
        return max(self._now(), self._newest_s.get(row.tag, 0.0) + _MOMENT_S)

    def _newest(self, row: Measurement, time_s: float, value: float) -> Reading:
        self._newest_s[row.tag] = time_s
        return _reading(row, time_s, value)


def _reading(row: Measurement, time_s: float, value: float) -> Reading:
    return Reading(row.tag, [Sample(time_s, value)], row.unit or None, source_of(row))
