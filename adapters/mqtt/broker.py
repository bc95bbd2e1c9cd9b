"""One connection to the broker."""

import asyncio
import logging
import socket
from asyncio import FIRST_COMPLETED
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import replace
from typing import Any, TypeAlias
from urllib.parse import urlsplit

import aiomqtt
from aiomqtt.exceptions import MqttConnectError
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.subscribeoptions import SubscribeOptions

from adapters.mqtt.bulk import BulkReader
from adapters.mqtt.messages import DeniedError, Message, Refusals, TooLargeError, raise_first
from adapters.mqtt.terms import Terms
from adapters.settings.broker import PORTS, Broker

Receiver: TypeAlias = Callable[[str, bytes, bool], None]
"""Takes a message's topic, its payload, and whether it is the replay of a retained one."""

FILTERS_PER_REQUEST = 8
"""AWS IoT takes no more, and no broker announces its limit."""
_REQUEST_HEADER_BYTES, _BYTES_PER_FILTER = 8, 3
_UNSUPPORTED_VERSION, _PACKET_TOO_LARGE, _UNSUPPORTED_RETAIN, _UNSUPPORTED_QOS = 132, 149, 154, 155
_FIRST_FAILURE_CODE = 128
_TIMEOUT_S, _TRY_V5_FOR_S = 30.0, 5.0
_PING_CHECK_S = 0.25
"""A broker hangs up when a ping is half a keep-alive late, and that may be half a second."""

_quiet = logging.getLogger(f"{__name__}.client")
_quiet.setLevel(logging.CRITICAL)


class Connection(aiomqtt.Client):
    """One connection, never reused, so that nothing unsent can be delivered late.

    It hands each message over as it is read: no queue can grow, and a slow reader pushes back on
    the broker. It keeps to the broker's `terms`, and reports the refusals that aiomqtt passes over.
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
        self.terms = Terms.of(broker, is_v5)
        self._settings, self._receive = broker, receive
        self._unconfirmed: dict[int, asyncio.Future[Any]] = {}
        self._fault: Exception | None = None
        BulkReader(self._client, is_v5, self._hand_over)

    async def listen(self, topics: Sequence[str]) -> None:
        """Subscribe. Raises `DeniedError` if any filter is refused."""
        for topic, why in (await self.request(topics)).items():
            raise DeniedError(f"the broker refuses a subscription to {topic}: {why}")

    async def request(
        self, filters: Sequence[str], as_published: tuple[str, ...] = ()
    ) -> dict[str, str]:
        """Subscribe, and say by filter why it was refused. Under MQTT 5, messages for a filter
        that begins as one of `as_published` keep the retain flag that their sender gave them."""
        refusals = {}
        if not self.terms.has_wildcards:
            refusals = {each: "it has no wildcards" for each in filters if {"+", "#"} & set(each)}
        for some in self._requests([each for each in filters if each not in refusals]):
            options = [(each, self._options(each.startswith(as_published))) for each in some]
            (codes,) = await self._answers([asyncio.ensure_future(self.subscribe(options))])
            if len(codes) != len(some):  # The request was refused as a whole.
                codes = [_FIRST_FAILURE_CODE] * len(some)
            for topic, code in zip(some, codes, strict=True):
                if getattr(code, "value", code) >= _FIRST_FAILURE_CODE:
                    refusals[topic] = str(code)
        return refusals

    async def forget(self, filters: Sequence[str]) -> None:
        for some in self._requests(filters):
            await self._answers([asyncio.ensure_future(self.unsubscribe(some))])

    async def send(self, *messages: Message) -> None:
        """Raises `DeniedError` if any is refused."""
        raise_first(await self.offer(*messages))

    async def offer(self, *messages: Message) -> Refusals:
        """Publish in order, and return when the broker has taken or refused each message."""
        refusals: Refusals = {}
        sent = []
        for message in messages:
            if message.packet_bytes <= self.terms.packet_bytes:
                sent.append(message)
            else:
                refusals[message.topic] = TooLargeError(
                    f"the broker refuses {message.packet_bytes:,} bytes on {message.topic}: "
                    f"it takes {self.terms.packet_bytes:,}"
                )
        codes = await self._answers([self._publish(message) for message in sent])
        for message, code in zip(sent, codes, strict=True):
            if code.is_failure:
                kind = TooLargeError if code == _PACKET_TOO_LARGE else DeniedError
                why = f"the broker refuses messages on {message.topic}: {code}"
                refusals[message.topic] = kind(why)
        return refusals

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

    def _requests(self, filters: Sequence[str]) -> Iterator[list[str]]:
        """The filters in groups that each fit one request."""
        group: list[str] = []
        for topic in filters:
            size = sum(len(each.encode()) + _BYTES_PER_FILTER for each in [*group, topic])
            is_too_large = _REQUEST_HEADER_BYTES + size > self.terms.packet_bytes
            if group and (is_too_large or len(group) == FILTERS_PER_REQUEST):
                yield group
                group = []
            group.append(topic)
        if group:
            yield group

    def _options(self, as_published: bool) -> Any:
        qos = self.terms.qos
        return SubscribeOptions(qos, retainAsPublished=as_published) if self.is_v5 else qos

    def _publish(self, message: Message) -> asyncio.Future[Any]:
        """The broker's reason code, when it comes."""
        properties = None
        if self.is_v5 and message.expiry_s is not None:
            properties = _properties(PacketTypes.PUBLISH, MessageExpiryInterval=message.expiry_s)
        qos, retain = min(message.qos, self.terms.qos), message.retain and self.terms.retains
        sent = self._client.publish(message.topic, message.payload, qos, retain, properties)
        self._unconfirmed[sent.mid] = self._loop.create_future()
        return self._unconfirmed[sent.mid]

    async def _answers(self, questions: Sequence[asyncio.Future[Any]]) -> list[Any]:
        """Wait for each in turn, so that a slow broker is not taken for a dead one."""
        try:
            for question in questions:
                if not question.done():
                    either = [question, self._disconnected]
                    await asyncio.wait(either, timeout=_TIMEOUT_S, return_when=FIRST_COMPLETED)
                if not question.done():
                    self._end(aiomqtt.MqttError("the broker does not answer"))
                    raise aiomqtt.MqttError("the connection is lost")
            return [question.result() for question in questions]
        finally:
            for question in questions:
                question.cancel()
                question.add_done_callback(lambda done: done.cancelled() or done.exception())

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

    async def _misc_loop(self) -> None:
        while self._client.loop_misc() == MQTTErrorCode.MQTT_ERR_SUCCESS:
            await asyncio.sleep(_PING_CHECK_S)

    def _on_connect(
        self, client: Any, userdata: Any, flags: Any, reason_code: Any, properties: Any = None
    ) -> None:
        self.terms = Terms.of(self._settings, self.is_v5, properties)
        # paho's setters refuse once it is connected.
        client._max_inflight_messages = self.terms.in_flight
        client._keepalive = self.terms.keepalive_s
        super()._on_connect(client, userdata, flags, reason_code, properties)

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
    async with AsyncExitStack() as stack:
        is_v5 = broker.protocol != "3.1.1"
        while True:
            last_words = will and aiomqtt.Will(will.topic, will.payload, will.qos, will.retain)
            connection = Connection(broker, receive, is_v5, identifier=identifier, will=last_words)
            stack.callback(connection._release)
            may_step_down = is_v5 and broker.protocol == "auto"
            try:
                await connection._open(_TRY_V5_FOR_S if may_step_down else _TIMEOUT_S)
                break
            except _DeclinedError:
                if not may_step_down:
                    raise
                is_v5 = False
            except MqttConnectError as error:
                # A broker's terms come too late for the will, which is part of the greeting.
                if will and will.qos and error.rc == _UNSUPPORTED_QOS:
                    will = replace(will, qos=0)
                elif will and will.retain and error.rc == _UNSUPPORTED_RETAIN:
                    will = replace(will, retain=False)
                else:
                    raise
            connection._release()
        try:
            yield connection
        finally:
            connection.timeout = 2.0
            with suppress(aiomqtt.MqttError):
                await connection.__aexit__(None, None, None)
