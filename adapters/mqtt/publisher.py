"""The one way out for setpoints, plans and summaries. Nothing expired is sent or left behind."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Iterable, Mapping
from contextlib import suppress
from typing import TypeAlias

from aiomqtt import MqttError

from adapters import logs
from adapters.mqtt import encode
from adapters.mqtt.courier import Courier
from adapters.mqtt.documents import Documents
from adapters.mqtt.link import Link
from adapters.mqtt.messages import Message, Refusals
from adapters.mqtt.payloads import CycleMessage, DeliveryNotice, SetpointMessage
from adapters.mqtt.receipts import Receipts
from adapters.store.records import Cycle, Delivery

_LAST_CALL_S = 0.5
"""A setpoint this close to its end is neither sent nor left on the broker."""
_DELIVERIES_KEPT = 4


Relay: TypeAlias = Callable[[Courier, Mapping[str, SetpointMessage]], Awaitable[tuple[str, ...]]]
"""Is told the setpoints that now stand on the broker, to send them on in another form.
Answers with the tags for which the broker refuses that form."""


class Publisher:
    """With `wall` None, time passes only with the cycles, and messages carry no expiry."""

    def __init__(self, link: Link, prefix: str, wall: Callable[[], float] | None) -> None:
        self.relay: Relay | None = None
        self.deliveries: tuple[Delivery, ...] = ()
        self.published_s = 0.0
        """When the broker last confirmed a cycle's setpoints, by the machine's clock."""
        self.denials = 0
        self.refusal: DeliveryNotice | None = None
        """Set from when the broker refuses a setpoint until it takes them all."""
        self.documents = Documents(prefix)
        self._link, self._prefix, self._wall = link, prefix, wall
        self._setpoints: dict[str, SetpointMessage] = {}
        self._delivered = False
        self._plan: Message | None = None
        self._summary: CycleMessage | None = None
        self._remarks: list[DeliveryNotice] = []
        self._receipts = Receipts()
        self._retained: set[str] = set()
        self._found: set[str] = set()
        self._answered = asyncio.Event()
        self._lock = asyncio.Lock()

    @property
    def commanding(self) -> bool:
        """Whether the broker has confirmed setpoints that are still valid."""
        return self._delivered and self._remaining_s() > 0

    def commanded(self, until_s: float) -> dict[str, float]:
        """The setpoints that are in force just before a time."""
        for delivery in reversed(self.deliveries):
            if delivery.valid_from.timestamp() < until_s <= delivery.valid_until.timestamp():
                return delivery.values
        return {}

    def resume(self, cycle: Cycle) -> None:
        """Stand by a stored cycle, if it is still valid and nothing newer has come."""
        if self._wall and not self._answered.is_set():
            ahead_s = cycle.result.now.timestamp() - self._wall()
            self._setpoints = encode.setpoints(cycle) if ahead_s <= 0 else {}

    def heard(self, topic: str, payload: bytes, retained: bool) -> None:
        """A setpoint from the broker: one that it retains, perhaps from an earlier run, or the
        echo of one that was just sent."""
        if retained:
            self._found.add(topic)
        else:
            self._receipts.echoed(topic, payload)

    async def publish(self, cycle: Cycle) -> None:
        """On the wall clock, what cannot be sent now is sent on reconnection, if still valid.
        Under the MQTT clock this waits for the broker, since each tick must be answered;
        a shadow does not, since it may have to keep silent."""
        plan = await asyncio.to_thread(self._plan_message, cycle)
        async with self._lock:
            self._setpoints, self._delivered = encode.setpoints(cycle), False
            self._plan, self._summary, self._remarks = plan, encode.summary(cycle), []
            self._answered.clear()
            self.documents.keep(self._summary_message(self._summary))
            if plan:
                self.documents.keep(plan)
        await self._try(self.synchronise)
        if self._wall or cycle.result.shadow:
            self._answered.set()
        await self._answered.wait()

    async def tell(self, *messages: Message) -> None:
        """Send something that is not worth sending later."""
        await self._try(lambda courier: self._send(courier, messages))

    async def show(self, document: Message) -> None:
        """The same for a document, which may be too large for the broker."""
        self.documents.keep(document)
        await self._try(lambda courier: self._show(courier, document))

    async def synchronise(self, courier: Courier) -> None:
        """Bring a broker up to date. One that has restarted may have lost or revived anything."""
        async with self._lock:
            if self._wall or self._summary:
                await self._command(courier)
            # Tried once only, so that it cannot hold up the summary by costing the connection.
            plan, self._plan = self._plan, None
            if plan:
                await self._show(courier, plan)
            if self._summary:
                summary = self._summary_message(self._summary)
                self.documents.keep(summary)
                await self._show(courier, summary)
                self._summary = None
                self._answered.set()

    async def sweep(self) -> None:
        """Clear retained setpoints that have run out, which an MQTT 3.1.1 broker does not, and
        those of an earlier run that were found late."""
        if self._wall and self._retained and self._remaining_s() < _LAST_CALL_S:
            await self._try(self.synchronise)
        elif self._found and self._link.is_alone and (self._wall or self._answered.is_set()):
            async with self._lock:
                await self._try(self._clear_others)

    async def leave(self) -> None:
        """Before exit: withdraw setpoints from a broker that cannot expire them."""
        if self._wall and self._link.courier and not self._link.courier.is_v5:
            self._setpoints = {}
            await self._try(self.synchronise)

    async def _command(self, courier: Courier) -> None:
        """Setpoints balance the networks only together, so they stand together or not at all."""
        if self._remaining_s() < _LAST_CALL_S:
            self._setpoints = {}
        refusals: Refusals = {}
        self._remarks = []
        if self._setpoints:
            messages = self._setpoint_messages(courier.terms.packet_bytes)
            self._retained.update(message.topic for message in messages)
            refusals = await self._receipts.offer(courier, messages)
        if refusals:
            self._give_up(refusals)
        elif self._setpoints and not self._delivered:
            self._record_delivery()
        self._delivered = bool(self._setpoints)
        await self._clear_others(courier, known_refusals=refusals)
        if self.relay and (unsent := await self.relay(courier, self._setpoints)):
            text = "The broker refuses these setpoints on their mapped topics; the others stand"
            self._remarks.append(DeliveryNotice(kind="refused", subjects=unsent, text=text))

    def _setpoint_messages(self, most_bytes: int) -> list[Message]:
        """Where one is too large, its `next` is cut short."""
        expiry_s = max(math.floor(self._remaining_s()), 1) if self._wall else None
        messages, shortened = [], {}
        for key, setpoint in self._setpoints.items():
            message = Message(self._topic(key), setpoint.encoded(), True, expiry_s)
            while message.packet_bytes > most_bytes and setpoint.next:
                half = setpoint.next[: len(setpoint.next) // 2]
                shortened[key] = setpoint = setpoint.model_copy(update={"next": half})
                message = Message(message.topic, setpoint.encoded(), True, expiry_s)
            messages.append(message)
        if shortened:
            text = "These setpoints are too large for the broker, so their `next` is cut short"
            self._remarks.append(
                DeliveryNotice(kind="too_large", subjects=(*shortened,), text=text)
            )
        return messages

    def _record_delivery(self) -> None:
        first = next(iter(self._setpoints.values()))
        values = {key: setpoint.value for key, setpoint in self._setpoints.items()}
        new = Delivery(valid_from=first.valid_from, valid_until=first.valid_until, values=values)
        others = [each for each in self.deliveries if each.valid_from < new.valid_from]
        self.deliveries = (*others, new)[-_DELIVERIES_KEPT:]
        self.published_s, self.refusal = time.time(), None

    def _give_up(self, refusals: Refusals) -> None:
        keys = tuple(key for key in self._setpoints if self._topic(key) in refusals)
        text = (
            f"the broker refuses {len(keys)} of {len(self._setpoints)} setpoints, so all are "
            f"withdrawn ({next(iter(refusals.values()))})"
        )
        self.refusal = DeliveryNotice(kind="refused", subjects=keys, text=text)
        self._remarks.append(self.refusal)
        self._report(text)
        if self._summary:
            self._summary = self._summary.model_copy(update={"quality": "none", "reason": text})
        # The withdrawal also ends the setpoints that these were to replace.
        ended = next(iter(self._setpoints.values())).valid_from
        self.deliveries = tuple(each for each in self.deliveries if each.valid_until <= ended)
        self._setpoints = {}

    async def _clear_others(self, courier: Courier, known_refusals: Iterable[str] = ()) -> None:
        """Withdraw each retained setpoint that is not in force. Those that were found on the
        broker may be another daemon's, until it has had its time to answer."""
        if self._link.is_alone:
            self._retained |= self._found
            self._found = set()
        others = self._retained - set(map(self._topic, self._setpoints))
        withdrawals = [Message(topic, b"", retain=True) for topic in sorted(others)]
        refusals = await courier.offer(*withdrawals)
        self._retained -= others
        self._report_first({t: why for t, why in refusals.items() if t not in known_refusals})

    def _summary_message(self, summary: CycleMessage) -> Message:
        cut = [each for name, each in self.documents.notices.items() if name != "cycle"]
        told = summary.model_copy(update={"notices": (*summary.notices, *self._remarks, *cut)})
        return Message(f"{self._prefix}cycle", told.encoded())

    async def _show(self, courier: Courier, document: Message) -> None:
        self._report_first(await self.documents.publish(courier, document))

    async def _send(self, courier: Courier, messages: Iterable[Message]) -> None:
        self._report_first(await courier.offer(*messages))

    def _report_first(self, refusals: Refusals) -> None:
        if refusals:
            self._report(str(next(iter(refusals.values()))))

    def _report(self, refusal: str) -> None:
        self.denials += 1
        logs.error("publish_denied", detail=f"{refusal}; see the broker's access list and limits")

    async def _try(self, action: Callable[[Courier], Awaitable[object]]) -> None:
        if self._link.courier and self._link.speaking:
            # The link reports a lost connection, and has `synchronise` called on the next.
            with suppress(MqttError):
                await action(self._link.courier)

    def _topic(self, key: str) -> str:
        return f"{self._prefix}setpoint/{key}"

    def _plan_message(self, cycle: Cycle) -> Message | None:
        plan = encode.plan(cycle)
        expiry_s = cycle.snapshot.case.timing.horizon_s if self._wall else None
        return Message(f"{self._prefix}plan", plan, True, expiry_s) if plan else None

    def _remaining_s(self) -> float:
        for setpoint in self._setpoints.values():
            return setpoint.valid_until.timestamp() - self._wall() if self._wall else math.inf
        return -math.inf
