"""Stays connected to the broker, and makes sure that one daemon speaks for a site."""

import asyncio
import random
import secrets
import socket
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from datetime import UTC, datetime

from aiomqtt import MqttError

from adapters import logs
from adapters.errors import InputError
from adapters.intake.readings import RefusedError
from adapters.mqtt.broker import Connection, Receiver, connect
from adapters.mqtt.courier import Courier
from adapters.mqtt.decode import read_json, read_model
from adapters.mqtt.messages import DeniedError, Message
from adapters.mqtt.payloads import Presence, Status
from adapters.mqtt.replays import Replays
from adapters.mqtt.subscriptions import Subscriptions, Wanted
from adapters.settings.broker import Broker
from adapters.settings.config import Limits
from adapters.tasks import end_tasks

_FIRST_WAIT_S, _LONGEST_WAIT_S = 0.1, 10.0
_ANSWER_WITHIN_S = 3.0


class SecondDaemonError(InputError):
    """Another daemon is commanding the site."""


class Link:
    """A status of `online` may outlive its daemon, so a newcomer asks on `presence` whether anyone
    is there, and waits for the answer unless it knows that the status is not online. If two speak
    at once, the one that started later gives way. A shadow gives way to any other by falling
    silent; one that would command, by exiting.
    """

    def __init__(
        self,
        broker: Broker,
        prefix: str,
        shadow: bool,
        topics: Callable[[], Wanted],
        receive: Receiver,
        announce: Callable[[Courier], Awaitable[None]],
    ) -> None:
        self.courier: Courier | None = None
        """Set while subscribed."""
        self.speaking = False
        """Whether this daemon may publish."""
        self.ready = asyncio.Event()
        self.connections = 0
        self._broker, self._prefix = broker, prefix
        self._topics, self._receive, self._announce = topics, receive, announce
        self._me = Presence(
            instance=secrets.token_hex(8),
            host=socket.gethostname(),
            started=datetime.now(UTC),
            shadow=shadow,
            speaking=True,
        )
        self._own_topics: Wanted = {f"{prefix}status": (), f"{prefix}presence": ()}
        self._subscriptions = Subscriptions(prefix, broker.max_subscriptions)
        self._subscribed: Wanted = {}
        self._connection: Connection | None = None
        self._suspects: set[str] = set()
        self._replays: Replays | None = None
        self._seems_online = self._was_asked = self._has_replayed = False
        self._alone_from_s = 0.0
        self._other: Presence | None = None
        self._news = asyncio.Event()

    @property
    def is_alone(self) -> bool:
        """Whether any other daemon has had its full time to answer, or is known to be gone."""
        return time.monotonic() >= self._alone_from_s

    async def resubscribe(self) -> None:
        """Follow a change of the topics. Raises `DeniedError` once for each change."""
        if self.courier and self._connection and self._topics() is not self._subscribed:
            await self._subscribe(self._connection)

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
        self._seems_online, self._has_replayed, self._other = False, False, None
        name = f"ies{self._me.instance}"
        async with connect(self._broker, self._heard, name, self._status(False)) as connection:
            self._connection = connection
            self._replays = None if connection.is_v5 else Replays()
            attending = asyncio.create_task(self._attend(connection))
            lost = asyncio.create_task(connection.lost())
            try:
                await asyncio.wait([attending, lost], return_when=asyncio.FIRST_COMPLETED)
                await (lost if lost.done() else attending)
            finally:
                await end_tasks((attending, lost))
                if self.courier:
                    self.courier.note_loss()
                was_speaking, self.speaking, self.courier = self.speaking, False, None
                if was_speaking:
                    with suppress(MqttError, DeniedError, TimeoutError):
                        async with asyncio.timeout(2):
                            await connection.send(self._status(False))

    async def _attend(self, connection: Connection) -> None:
        await self._look_for_another(connection)
        self._speak_unless(self._other if self._other and not self._outranks(self._other) else None)
        self._other = None
        await self._subscribe(connection)
        self.courier = courier = Courier(connection, self._broker, self._suspects)
        self.connections += 1
        protocol = "5" if connection.is_v5 else "3.1.1"
        logs.info("connected", url=self._broker.url, protocol=protocol)
        for shortcoming in connection.terms.shortcomings():
            logs.warning("broker_limited", detail=shortcoming)
        if self.speaking:
            await self._claim(connection)
            await self._announce(courier)
        self.ready.set()
        while True:
            await self._next_news()
            await self._react(connection)

    async def _look_for_another(self, connection: Connection) -> None:
        """A broker may replay retained messages late, and says nothing when it has none. So a
        marker is retained for a moment: once it is replayed, a status would have been too."""
        self._alone_from_s = time.monotonic() + _ANSWER_WITHIN_S
        await self._introduce(connection, speaking=False, retain=True)
        await self._subscriptions.hold(connection, self._own_topics)
        await self._introduce(connection, speaking=False)
        with suppress(TimeoutError):
            async with asyncio.timeout(_ANSWER_WITHIN_S):
                while not self._other and (self._seems_online or not self._has_replayed):
                    await self._next_news()
        if connection.terms.retains:
            await connection.send(Message(f"{self._prefix}presence", b"", retain=True))

    async def _subscribe(self, connection: Connection) -> None:
        self._subscribed = self._topics()
        await self._subscriptions.hold(connection, {**self._own_topics, **self._subscribed})

    async def _react(self, connection: Connection) -> None:
        if self._replays and self._replays.should_ask:
            self._replays.should_ask = False
            await self._subscriptions.replay_orders(connection)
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

    async def _introduce(
        self, connection: Connection, speaking: bool, retain: bool = False
    ) -> None:
        me = self._me.model_copy(update={"speaking": speaking})
        await connection.send(Message(f"{self._prefix}presence", me.encoded(), retain))

    async def _next_news(self) -> None:
        await self._news.wait()
        self._news.clear()

    def _status(self, online: bool) -> Message:
        return Message(f"{self._prefix}status", Status(online=online).encoded(), retain=True)

    def _heard(self, topic: str, payload: bytes, retained: bool) -> None:
        if topic == f"{self._prefix}status":
            self._heard_status(payload, retained)
        elif topic == f"{self._prefix}presence":
            self._heard_presence(payload, retained)
        elif self._replays and topic.startswith(self._subscriptions.order_prefixes):
            is_replay = self._replays.is_replay(topic, payload, retained)
            if is_replay is not None:
                self._receive(topic, payload, is_replay)
        else:
            return self._receive(topic, payload, retained)
        return self._news.set()

    def _heard_status(self, payload: bytes, retained: bool) -> None:
        self._seems_online = False
        with suppress(RefusedError):
            self._seems_online = read_model(Status, read_json(payload, Limits())).online
        self._has_replayed |= retained
        if retained and not self._seems_online:
            self._alone_from_s = 0.0

    def _heard_presence(self, payload: bytes, retained: bool) -> None:
        self._has_replayed |= retained
        with suppress(RefusedError):
            other = read_model(Presence, read_json(payload, Limits()))
            if other.instance != self._me.instance and not retained:
                self._other = other if other.speaking else self._other
                self._was_asked = True


def _rank(daemon: Presence) -> tuple[bool, datetime, str]:
    return daemon.shadow, daemon.started, daemon.instance
