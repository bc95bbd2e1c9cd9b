"""Stays connected to the broker, and makes sure that one daemon speaks for a site."""

import asyncio
import random
import secrets
import socket
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from datetime import UTC, datetime

from aiomqtt import MqttError

from adapters import logs
from adapters.errors import InputError
from adapters.intake.readings import RefusedError
from adapters.mqtt.broker import Connection, DeniedError, Message, Receiver, connect
from adapters.mqtt.decode import read_json, read_model
from adapters.mqtt.payloads import Presence, Status
from adapters.settings.broker import Broker
from adapters.settings.config import Limits

_FIRST_WAIT_S, _LONGEST_WAIT_S = 0.1, 10.0
_ANSWER_WITHIN_S = 3.0


class SecondDaemonError(InputError):
    """Another daemon is commanding the site."""


class Link:
    """A status of `online` may outlive its daemon, so a newcomer that finds one asks on
    `presence` whether anyone is there. If two speak at once, the one that started later gives
    way. A shadow gives way to any other by falling silent; one that would command, by exiting.
    """

    def __init__(
        self,
        broker: Broker,
        prefix: str,
        shadow: bool,
        topics: Callable[[], Sequence[str]],
        receive: Receiver,
        announce: Callable[[Connection], Awaitable[None]],
    ) -> None:
        self.connection: Connection | None = None
        """Set while subscribed."""
        self.speaking = False
        """Whether this daemon may publish."""
        self.ready = asyncio.Event()
        self.connections = 0
        self.subscribed: Sequence[str] = ()
        """The topics that were asked for on connecting."""
        self._broker, self._prefix = broker, prefix
        self._topics, self._receive, self._announce = topics, receive, announce
        self._me = Presence(
            instance=secrets.token_hex(8),
            host=socket.gethostname(),
            started=datetime.now(UTC),
            shadow=shadow,
            speaking=True,
        )
        self._seems_online = self._was_asked = False
        self._other: Presence | None = None
        self._news = asyncio.Event()

    async def run(self) -> None:
        """Connect, and reconnect with back-off, until cancelled."""
        wait_s, complaint = _FIRST_WAIT_S, ""
        loop = asyncio.get_running_loop()
        while True:
            began = loop.time()
            try:
                await self._session()
            except SecondDaemonError:
                raise
            except (MqttError, DeniedError, InputError) as error:
                if self.ready.is_set() or str(error) != complaint:
                    logs.error("broker_unavailable", url=self._broker.url, detail=str(error))
                complaint = str(error)
            self.ready.clear()
            if loop.time() - began > _LONGEST_WAIT_S:
                wait_s = _FIRST_WAIT_S
            await asyncio.sleep(wait_s * random.uniform(0.5, 1))
            wait_s = min(1.5 * wait_s, _LONGEST_WAIT_S)

    async def _session(self) -> None:
        self._seems_online, self._other = False, None
        name = f"ies{self._me.instance}"
        async with connect(self._broker, self._heard, name, self._status(False)) as connection:
            attending = asyncio.create_task(self._attend(connection))
            lost = asyncio.create_task(connection.lost())
            try:
                await asyncio.wait([attending, lost], return_when=asyncio.FIRST_COMPLETED)
                await (lost if lost.done() else attending)
            finally:
                for task in (attending, lost):
                    task.cancel()
                await asyncio.gather(attending, lost, return_exceptions=True)
                was_speaking, self.speaking, self.connection = self.speaking, False, None
                if was_speaking:
                    with suppress(MqttError, DeniedError, TimeoutError):
                        async with asyncio.timeout(2):
                            await connection.send(self._status(False))

    async def _attend(self, connection: Connection) -> None:
        await connection.listen([f"{self._prefix}status", f"{self._prefix}presence"])
        # The broker confirms this only after it has replayed the retained status.
        await self._introduce(connection, speaking=False)
        with suppress(TimeoutError):
            async with asyncio.timeout(_ANSWER_WITHIN_S):
                while self._seems_online and not self._other:
                    await self._next_news()
        self._speak_unless(self._other if self._other and not self._outranks(self._other) else None)
        self._other = None
        self.subscribed = self._topics()
        await connection.listen(self.subscribed)
        self.connection = connection
        self.connections += 1
        protocol = "5" if connection.is_v5 else "3.1.1"
        logs.info("connected", url=self._broker.url, protocol=protocol)
        if self.speaking:
            await self._claim(connection)
            await self._announce(connection)
        self.ready.set()
        while True:
            await self._next_news()
            await self._react(connection)

    async def _react(self, connection: Connection) -> None:
        other, self._other = self._other, None
        was_asked, self._was_asked = self._was_asked, False
        if other and _rank(other) < _rank(self._me):
            self._speak_unless(other)
        elif not self._seems_online or (other and self.speaking):
            self.speaking = True
            await self._claim(connection)
        elif was_asked and self.speaking:
            await self._introduce(connection, speaking=True)

    def _outranks(self, other: Presence) -> bool:
        return other.shadow and not self._me.shadow

    def _speak_unless(self, other: Presence | None) -> None:
        self.speaking = other is None
        if other and not self._me.shadow:
            raise SecondDaemonError(
                f"{self._prefix}status: a daemon on {other.host!r} is commanding this site; "
                "stop it first, or run this one with --shadow"
            )
        if other:
            self._seems_online = True
            logs.info("silent", detail=f"a daemon on {other.host!r} speaks for this site")

    async def _claim(self, connection: Connection) -> None:
        await self._introduce(connection, speaking=True)
        self._seems_online = True
        await connection.send(self._status(True))

    async def _introduce(self, connection: Connection, speaking: bool) -> None:
        me = self._me.model_copy(update={"speaking": speaking})
        await connection.send(Message(f"{self._prefix}presence", me.encoded()))

    async def _next_news(self) -> None:
        await self._news.wait()
        self._news.clear()

    def _status(self, online: bool) -> Message:
        return Message(f"{self._prefix}status", Status(online=online).encoded(), retain=True)

    def _heard(self, topic: str, payload: bytes, retained: bool) -> None:
        if topic == f"{self._prefix}status":
            self._seems_online = False
            with suppress(RefusedError):
                self._seems_online = read_model(Status, read_json(payload, Limits())).online
        elif topic == f"{self._prefix}presence":
            with suppress(RefusedError):
                other = read_model(Presence, read_json(payload, Limits()))
                if other.instance != self._me.instance and not retained:
                    self._other = other if other.speaking else self._other
                    self._was_asked = True
        else:
            return self._receive(topic, payload, retained)
        return self._news.set()


def _rank(daemon: Presence) -> tuple[bool, datetime, str]:
    return daemon.shadow, daemon.started, daemon.instance
