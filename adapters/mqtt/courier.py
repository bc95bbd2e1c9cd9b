"""Publishes without putting the daemon's connection at risk.

MQTT 3.1.1 lets a broker refuse a message only by hanging up, and some do the same under MQTT 5.
That would fire the daemon's will and cost it samples. So a message that may be refused in this
way goes over a spare connection, which has no will and no subscriptions.
"""

import asyncio
import secrets
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress

from aiomqtt import MqttError

from adapters.mqtt.broker import Connection, connect
from adapters.mqtt.messages import Message, Refusals, TooLargeError, raise_first
from adapters.settings.broker import Broker

_SURE_BYTES = 4096
"""What any broker takes."""
_SURE_IF_ANNOUNCED_BYTES = 128_000
"""AWS IoT limits the payload to 128 KB, and MQTT 5 has no way to announce a payload's limit."""
_HANGS_UP_WITHIN_S = 2.0
"""Nothing confirms a message at QoS 0, so it counts as under way for this long."""


class Courier:
    """Serves one connection. `suspects` outlasts it: the topics on which a message was under way
    when a connection was lost, and on which none has been taken since."""

    def __init__(self, connection: Connection, broker: Broker, suspects: set[str]) -> None:
        self.is_v5, self.terms = connection.is_v5, connection.terms
        self._connection, self._suspects = connection, suspects
        self._broker = broker.model_copy(update={"protocol": "5" if self.is_v5 else "3.1.1"})
        unproven_bytes = _SURE_IF_ANNOUNCED_BYTES if self.is_v5 else _SURE_BYTES
        self._sure_bytes = broker.max_packet_bytes or unproven_bytes
        self._unconfirmed_s: dict[str, float] = {}
        self._one_spare = asyncio.Lock()

    @property
    def reports_refusals(self) -> bool:
        """If not, the broker may drop a message and say nothing."""
        return self.is_v5 and self.terms.qos > 0

    async def send(self, *messages: Message) -> None:
        """Raises `DeniedError` if any is refused."""
        raise_first(await self.offer(*messages))

    async def offer(self, *messages: Message) -> Refusals:
        """Publish, and return when the broker has taken or refused each message."""
        safe = [each for each in messages if not self._is_risky(each)]
        risky = [each for each in messages if self._is_risky(each)]
        refusals, untried = await self._offer_aside(risky)
        rest = [*untried, *safe]
        unconfirmed = [each.topic for each in rest if not self._is_confirmed(each)]
        self._unconfirmed_s |= dict.fromkeys(unconfirmed, time.monotonic())
        try:
            return refusals | await self._connection.offer(*rest)
        except (MqttError, asyncio.CancelledError):
            self._suspects.update(each.topic for each in rest)
            raise

    def note_loss(self) -> None:
        """To be called when the connection has ended."""
        since_s = time.monotonic() - _HANGS_UP_WITHIN_S
        self._suspects.update(topic for topic, s in self._unconfirmed_s.items() if s > since_s)

    def _is_confirmed(self, message: Message) -> bool:
        return bool(message.qos and self.terms.qos)

    def _is_risky(self, message: Message) -> bool:
        if message.packet_bytes > self.terms.packet_bytes:
            return False  # The connection refuses it unsent.
        return message.topic in self._suspects or message.packet_bytes > self._sure_bytes

    async def _offer_aside(self, messages: Sequence[Message]) -> tuple[Refusals, list[Message]]:
        """The refusals, and the messages for which no spare connection was to be had."""
        refusals: Refusals = {}
        waiting = deque(messages)
        with suppress(MqttError):
            while waiting:
                name = f"ies{secrets.token_hex(8)}"
                async with self._one_spare, connect(self._broker, lambda *_: None, name) as spare:
                    await self._offer_until_hung_up(spare, waiting, refusals)
        return refusals, list(waiting)

    async def _offer_until_hung_up(
        self, spare: Connection, waiting: deque[Message], refusals: Refusals
    ) -> None:
        while waiting:
            message = waiting.popleft()
            try:
                refusals |= await spare.offer(message)
                if not self._is_confirmed(message):
                    await spare.forget([message.topic])  # Any answer shows that it is still up.
            except MqttError:
                refusals[message.topic] = TooLargeError(
                    f"the broker hangs up on {message.packet_bytes:,} bytes on {message.topic}, "
                    "for their size or for its access list"
                )
                return
            self._suspects.discard(message.topic)
            self._sure_bytes = max(self._sure_bytes, message.packet_bytes)
