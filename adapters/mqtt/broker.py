"""Where the broker is, how to log in to it, and one connection to it."""

import asyncio
import logging
import socket
import ssl
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias
from urllib.parse import urlsplit

import aiomqtt
from aiomqtt.exceptions import MqttConnectError
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from pydantic import Field, SecretStr, field_validator, model_validator

from adapters.errors import InputError
from adapters.mqtt.bulk import BulkReader
from dispatcher.case.fields import Part

Receiver: TypeAlias = Callable[[str, bytes, bool], None]
"""Takes a message's topic, its payload, and whether it is the replay of a retained one."""

_PORTS = {"mqtt": 1883, "mqtts": 8883}
_UNSUPPORTED_VERSION = 132
_FIRST_FAILURE_CODE = 128
_TIMEOUT_S, _TRY_V5_FOR_S = 30.0, 5.0

_quiet = logging.getLogger(f"{__name__}.client")
_quiet.setLevel(logging.CRITICAL)


class Broker(Part):
    """The broker. TLS is used for an `mqtts://` address."""

    url: str = "mqtt://127.0.0.1:1883"
    protocol: Literal["auto", "5", "3.1.1"] = "auto"
    username: str | None = None
    password: SecretStr | None = None
    password_file: Path | None = None
    ca_file: Path | None = None
    """The authority that signed the broker's certificate; the system's if not given."""
    certificate_file: Path | None = None
    key_file: Path | None = None
    keepalive_s: Annotated[int, Field(ge=1, le=65535)] = 30

    @field_validator("protocol", mode="before")
    @classmethod
    def _as_text(cls, protocol: object) -> str:
        return str(protocol)

    @field_validator("url")
    @classmethod
    def _address(cls, url: str) -> str:
        if "@" in url:
            raise ValueError("keep the login out of the address; set username and password_file")
        parts = urlsplit(url)
        if parts.scheme not in _PORTS or not parts.hostname or parts.port == 0:
            raise ValueError("write the address as mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS")
        parts.hostname.encode("idna")
        return url

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.ca_file or self.certificate_file) and urlsplit(self.url).scheme != "mqtts":
            raise ValueError("certificates are given, but TLS is off; start the url with mqtts://")
        if self.key_file and not self.certificate_file:
            raise ValueError("key_file needs certificate_file")
        if (self.password or self.password_file) and not self.username:
            raise ValueError("a password needs a username")
        return self

    def secret(self) -> str | None:
        """The password. Its file is read for each connection, so that it can be rotated."""
        if self.password or not self.password_file:
            return self.password.get_secret_value() if self.password else None
        try:
            return self.password_file.read_text("utf-8-sig").rstrip("\r\n")
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", "it is not UTF-8")
            raise InputError(f"{self.password_file}: cannot read the password: {cause}") from None

    def tls(self) -> ssl.SSLContext | None:
        if urlsplit(self.url).scheme != "mqtts":
            return None
        files = [self.ca_file]
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
            if self.certificate_file:
                files = [self.certificate_file, self.key_file]
                context.load_cert_chain(self.certificate_file, self.key_file, password="")
        except OSError as error:
            names = ", ".join(str(file) for file in files if file)
            raise InputError(f"{names}: {error.strerror}; give unencrypted PEM files") from None
        return context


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
            address.port or _PORTS[address.scheme],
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
