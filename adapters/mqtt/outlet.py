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
from adapters.mqtt.broker import Connection, DeniedError, Message
from adapters.mqtt.link import Link
from adapters.mqtt.payloads import CycleMessage, SetpointMessage
from adapters.store.records import Cycle, Delivery

_LAST_CALL_S = 0.5
"""A setpoint this close to its end is neither sent nor left on the broker."""
_DELIVERIES_KEPT = 4


Relay: TypeAlias = Callable[[Connection, Mapping[str, SetpointMessage]], Awaitable[None]]
"""Is told the setpoints that now stand on the broker, to send them on in another form."""


class Outlet:
    """With `wall` None, time passes only with the cycles, and messages carry no expiry."""

    def __init__(self, link: Link, prefix: str, wall: Callable[[], float] | None) -> None:
        self.relay: Relay | None = None
        self.deliveries: tuple[Delivery, ...] = ()
        self.published_s = 0.0
        """When the broker last confirmed a cycle's setpoints, by the machine's clock."""
        self.denials = 0
        self._link, self._prefix, self._wall = link, prefix, wall
        self._setpoints: dict[str, SetpointMessage] = {}
        self._delivered = False
        self._plan: Message | None = None
        self._summary: CycleMessage | None = None
        self._retained: set[str] = set()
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

    def found(self, topic: str) -> None:
        """The broker holds a retained setpoint, perhaps from an earlier run."""
        self._retained.add(topic)

    async def publish(self, cycle: Cycle) -> None:
        """On the wall clock, what cannot be sent now is sent on reconnection, if still valid.
        Under the MQTT clock this waits for the broker, since each tick must be answered;
        a shadow does not, since it may have to keep silent."""
        plan = await asyncio.to_thread(self._plan_message, cycle)
        async with self._lock:
            self._setpoints, self._delivered = encode.setpoints(cycle), False
            self._plan, self._summary = plan, encode.summary(cycle)
            self._answered.clear()
        await self._try(self.synchronise)
        if self._wall or cycle.result.shadow:
            self._answered.set()
        await self._answered.wait()

    async def tell(self, *messages: Message) -> None:
        """Send something that is not worth sending later."""
        await self._try(lambda connection: self._send(connection, messages))

    async def synchronise(self, connection: Connection) -> None:
        """Bring a broker up to date. One that has restarted may have lost or revived anything."""
        async with self._lock:
            if self._wall or self._summary:
                await self._command(connection)
            # Tried once only: a broker hangs up on a plan that is too large for it.
            plan, self._plan = self._plan, None
            await self._send(connection, [plan] if plan else [])
            if self._summary:
                topic = f"{self._prefix}cycle"
                await self._send(connection, [Message(topic, self._summary.encoded())])
                self._summary = None
                self._answered.set()

    async def sweep(self) -> None:
        """Clear retained setpoints that have run out; an MQTT 3.1.1 broker does not."""
        if self._wall and self._retained and self._remaining_s() < _LAST_CALL_S:
            await self._try(self.synchronise)

    async def leave(self) -> None:
        """Before exit: withdraw setpoints from a broker that cannot expire them."""
        if self._wall and self._link.connection and not self._link.connection.is_v5:
            self._setpoints = {}
            await self._try(self.synchronise)

    async def _command(self, connection: Connection) -> None:
        if self._remaining_s() < _LAST_CALL_S:
            self._setpoints = {}
        setpoints = self._setpoints
        expiry_s = max(math.floor(self._remaining_s()), 1) if self._wall and setpoints else None
        messages = [
            Message(f"{self._prefix}setpoint/{key}", setpoint.encoded(), True, expiry_s)
            for key, setpoint in setpoints.items()
        ]
        kept = {message.topic for message in messages}
        withdrawn = self._retained - kept
        self._retained |= kept
        messages += [Message(topic, b"", retain=True) for topic in sorted(withdrawn)]
        accepted = await self._send(connection, messages)
        self._retained -= withdrawn
        if setpoints and accepted and not self._delivered:
            first = next(iter(setpoints.values()))
            values = {key: setpoint.value for key, setpoint in setpoints.items()}
            new = Delivery(
                valid_from=first.valid_from, valid_until=first.valid_until, values=values
            )
            others = [each for each in self.deliveries if each.valid_from < new.valid_from]
            self.deliveries = (*others, new)[-_DELIVERIES_KEPT:]
            self.published_s = time.time()
        self._delivered = bool(setpoints) and accepted
        if setpoints and not accepted and self._summary:
            denied = {"quality": "none", "reason": "the broker refuses the daemon's setpoints"}
            self._summary = self._summary.model_copy(update=denied)
        if self.relay:
            await self.relay(connection, setpoints if accepted else {})

    async def _send(self, connection: Connection, messages: Iterable[Message]) -> bool:
        try:
            await connection.send(*messages)
        except DeniedError as error:
            self.denials += 1
            logs.error("publish_denied", detail=f"{error}; mend the broker's access list")
            return False
        return True

    async def _try(self, action: Callable[[Connection], Awaitable[object]]) -> None:
        if self._link.connection and self._link.speaking:
            # The link reports a lost connection, and has `synchronise` called on the next.
            with suppress(MqttError):
                await action(self._link.connection)

    def _plan_message(self, cycle: Cycle) -> Message | None:
        plan = encode.plan(cycle)
        expiry_s = cycle.snapshot.case.timing.horizon_s if self._wall else None
        return Message(f"{self._prefix}plan", plan, True, expiry_s) if plan else None

    def _remaining_s(self) -> float:
        for setpoint in self._setpoints.values():
            return setpoint.valid_until.timestamp() - self._wall() if self._wall else math.inf
        return -math.inf
