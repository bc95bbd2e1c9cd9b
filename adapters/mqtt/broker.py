"""One connection to the broker."""

import asyncio
import logging
import socket
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import dataclass
from typing import Any, TypeAlias
from urllib.parse import urlsplit

import aiomqtt
from aiomqtt.exceptions import MqttConnectError
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from adapters.mqtt.bulk import BulkReader
from adapters.settings.broker import PORTS, Broker

Receiver: TypeAlias = Callable[[str, bytes, bool], None]
"""Takes a message's topic, its payload, and whether it is the replay of a retained one."""

_UNSUPPORTED_VERSION = 132
_FIRST_FAILURE_CODE = 128
_TIMEOUT_S, _TRY_V5_FOR_S = 30.0, 5.0

_quiet = logging.getLogger(f"{__name__}.client")
_quiet.setLevel(logging.CRITICAL)


@dataclass(frozen=True)
class Message:
    """A message to publish. `expiry_s` takes effect under MQTT 5."""

    topic: str
    payload: bytes
    retain: bool = False
    expiry_s: int | None = None
    qos: int = 1


class DeniedError(Exception):
    """The broker took a message or a subscription, and said that it would not honour it."""


class Connection(aiomqtt.Client):
    """One connection, never reused, so that nothing unsent can be delivered late.

    It hands each message over as it is read: no queue can grow, and a slow reader pushes back on
    the broker. It also reports the refusals that aiomqtt passes over.
    """

    def __init__(self, broker: Broker, receive: Receiver, is_v5: bool, **options: Any) -> None:
        address = urlsplit(broker.url)
        if is_v5:
            # Mosquitto otherwise allows 20 in flight and 1,000 waiting, and drops a burst's tail.
            options["properties"] = _properties(PacketTypes.CONNECT, ReceiveMaximum=65535)
        super().__init__(
            address.hostname or "",
            address.port or PORTS[address.scheme],
            username=broker.username,
            password=broker.secret(),
            tls_context=broker.tls(),
            protocol=aiomqtt.ProtocolVersion.V5 if is_v5 else aiomqtt.ProtocolVersion.V311,
            keepalive=broker.keepalive_s,
            timeout=_TIMEOUT_S,
            logger=_quiet,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            **options,
        )
        self.is_v5 = is_v5
        self._receive = receive
        self._unconfirmed: dict[int, asyncio.Future[Any]] = {}
        self._fault: Exception | None = None
        BulkReader(self._client, is_v5, self._hand_over)

    async def listen(self, topics: Sequence[str]) -> None:
        codes = await self._while_connected(self.subscribe([(topic, 1) for topic in topics]))
        for topic, code in zip(topics, codes, strict=True):
            if getattr(code, "value", code) >= _FIRST_FAILURE_CODE:
                raise DeniedError(f"the broker refuses a subscription to {topic}: {code}")

    async def send(self, *messages: Message) -> None:
        """Publish in order, and return when the broker has confirmed them all."""
        confirmations = []
        for message in messages:
            properties = None
            if self.is_v5 and message.expiry_s is not None:
                properties = _properties(
                    PacketTypes.PUBLISH, MessageExpiryInterval=message.expiry_s
                )
            sent = self._client.publish(
                message.topic, message.payload, message.qos, message.retain, properties
            )
            self._unconfirmed[sent.mid] = self._loop.create_future()
            confirmations.append(self._unconfirmed[sent.mid])
        codes = await self._while_connected(asyncio.gather(*confirmations))
        for message, code in zip(messages, codes, strict=True):
            if code.is_failure:
                raise DeniedError(f"the broker refuses messages on {message.topic}: {code}")

    async def lost(self) -> None:
        """Wait for the connection to end, and raise why it did."""
        await asyncio.wait([self._disconnected])
        raise self._fault or aiomqtt.MqttError(str(self._disconnected.exception() or "closed"))

    async def _open(self, within_s: float) -> None:
        self.timeout = within_s
        try:
            await self.__aenter__()
        except MqttConnectError as error:
            if error.rc == _UNSUPPORTED_VERSION:
                raise _DeclinedError(str(error)) from None
            raise
        except aiomqtt.MqttError:
            if self._client.socket():
                raise _DeclinedError("the broker does not answer") from None
            raise
        self.timeout = _TIMEOUT_S

    async def _while_connected(self, call: Any) -> Any:
        pending = asyncio.ensure_future(call)
        try:
            either = [pending, self._disconnected]
            await asyncio.wait(either, timeout=_TIMEOUT_S, return_when=asyncio.FIRST_COMPLETED)
            if pending.done():
                return pending.result()
            self._end(aiomqtt.MqttError("the broker does not answer"))
            raise aiomqtt.MqttError("the connection is lost")
        finally:
            pending.cancel()
            pending.add_done_callback(lambda done: done.cancelled() or done.exception())

    def _end(self, error: Exception) -> None:
        if not self._disconnected.done():
            self._disconnected.set_exception(error)

    def _release(self) -> None:
        """Close the socket, which aiomqtt leaves open after a failure."""
        self._client._sock_close()
        for future in (self._connected, self._disconnected):
            if future.done() and not future.cancelled():
                future.exception()

    def _hand_over(self, topic: str, payload: bytes, retained: bool) -> None:
        try:
            self._receive(topic, payload, retained)
        except Exception as error:
            # aiomqtt would take this for a lost connection; `lost` raises it as what it is.
            self._fault = self._fault or error
            self._end(error)

    def _on_publish(self, client: Any, userdata: Any, mid: int, code: Any, properties: Any) -> None:
        confirmation = self._unconfirmed.pop(mid, None)
        if confirmation and not confirmation.done():
            confirmation.set_result(code)

    def _on_disconnect(self, *arguments: Any) -> None:
        if not self._connected.done():
            self._connected.set_exception(_DeclinedError("the broker hung up; check TLS and login"))
        super()._on_disconnect(*arguments)


class _DeclinedError(aiomqtt.MqttError):
    """A broker without MQTT 5 says so, hangs up, or (as amqtt does) waits for more to come."""


def _properties(packet: int, **values: int) -> Properties:
    properties = Properties(packet)  # type: ignore[no-untyped-call]
    for name, value in values.items():
        setattr(properties, name, value)
    return properties


@asynccontextmanager
async def connect(
    broker: Broker, receive: Receiver, identifier: str, will: Message | None = None
) -> AsyncIterator[Connection]:
    """Connect with MQTT 5, or with 3.1.1 where the broker has no more. Raises `MqttError`."""
    last_words = will and aiomqtt.Will(will.topic, will.payload, will.qos, will.retain)
    versions = {"auto": (True, False), "5": (True,), "3.1.1": (False,)}[broker.protocol]
    async with AsyncExitStack() as stack:
        for is_v5 in versions:
            connection = Connection(broker, receive, is_v5, identifier=identifier, will=last_words)
            stack.callback(connection._release)
            try:
                await connection._open(_TIMEOUT_S if is_v5 == versions[-1] else _TRY_V5_FOR_S)
                break
            except _DeclinedError:
                if is_v5 == versions[-1]:
                    raise
                connection._release()
        try:
            yield connection
        finally:
            connection.timeout = 2.0
            with suppress(aiomqtt.MqttError):
                await connection.__aexit__(None, None, None)
