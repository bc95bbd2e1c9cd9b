"""A relay in front of a real broker, which adds the limits and habits of stricter ones.

It reads the packets by itself, from the standard. A client that breaks a limit is hung up on.
"""

import asyncio
import threading
from contextlib import suppress
from dataclasses import dataclass, field

CONNECT, CONNACK, PUBLISH, PUBACK, SUBSCRIBE, UNSUBSCRIBE, PINGREQ = 1, 2, 3, 4, 8, 10, 12
SUBACK_HEADER, QUOTA_EXCEEDED, FAILURE = 0x90, 0x97, 0x80


def varint(number):
    return bytes([number & 127 | 128]) + varint(number >> 7) if number > 127 else bytes([number])


def packet(header, body):
    return bytes([header]) + varint(len(body)) + body


async def read_packet(reader):
    header, size, shift = (await reader.readexactly(1))[0], 0, 0
    while True:
        digit = (await reader.readexactly(1))[0]
        size, shift = size | (digit & 127) << shift, shift + 7
        if digit < 128:
            return header, await reader.readexactly(size)


@dataclass
class Session:
    is_v5: bool = False
    has_will: bool = False
    in_flight: int = 0
    pings: int = 0
    filters: set = field(default_factory=set)
    breach: str | None = None


@dataclass
class Relay:
    """Use as a context manager. Under MQTT 5 it announces what the standard has a property for."""

    broker_port: int
    receive_maximum: int = 65535
    packet_bytes: int = 2**28
    keepalive_s: int | None = None
    wildcards: bool = True
    filters_per_request: int = 1000
    subscriptions: int = 10_000
    hangs_up_when_full: bool = False
    retained_delay_s: float = 0.0
    presence_delay_s: float = 0.0
    sessions: list = field(default_factory=list)

    def __enter__(self):
        listening = threading.Event()

        async def serve():
            self._loop, self._stop = asyncio.get_running_loop(), asyncio.Event()
            async with await asyncio.start_server(self._serve, "127.0.0.1", 0) as server:
                self.url = f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}"
                listening.set()
                await self._stop.wait()

        self._thread = threading.Thread(target=lambda: asyncio.run(serve()), daemon=True)
        self._thread.start()
        listening.wait()
        return self

    def __exit__(self, *_):
        self._loop.call_soon_threadsafe(self._stop.set)
        self._thread.join()

    @property
    def breaches(self):
        return [session.breach for session in self.sessions if session.breach]

    async def _serve(self, from_client, to_client):
        self.sessions.append(session := Session())
        from_broker, to_broker = await asyncio.open_connection("127.0.0.1", self.broker_port)
        ways = [
            asyncio.create_task(self._up(session, from_client, to_broker, to_client)),
            asyncio.create_task(self._down(session, from_broker, to_client)),
        ]
        with suppress(asyncio.CancelledError):  # The relay is closing.
            await asyncio.wait(ways, return_when=asyncio.FIRST_COMPLETED)
        to_client.close()
        to_broker.close()
        for way in ways:
            way.cancel()
        await asyncio.gather(*ways, return_exceptions=True)

    async def _up(self, session, reader, to_broker, to_client):
        while not session.breach:
            header, body = await read_packet(reader)
            kind, whole = header >> 4, packet(header, body)
            if kind == CONNECT:
                session.is_v5, session.has_will = body[6] == 5, bool(body[7] & 4)
            elif len(whole) > self.packet_bytes:
                session.breach = "packet size"
            elif kind == PUBLISH and header & 6:
                session.in_flight += 1
                if session.in_flight > self.receive_maximum:
                    session.breach = "receive maximum"
            elif kind == PINGREQ:
                session.pings += 1
            elif kind == UNSUBSCRIBE:
                session.filters -= set(_filters(body, session.is_v5, 0))
            elif kind == SUBSCRIBE and (refusal := self._subscribe(session, body)):
                to_client.write(refusal)
                continue
            if not session.breach:
                to_broker.write(whole)

    def _subscribe(self, session, body):
        """The SUBACK that refuses the request, if it is refused."""
        filters = _filters(body, session.is_v5, 1)
        if len(filters) > self.filters_per_request:
            session.breach = "filters per request"
        elif not self.wildcards and set("+#") & set("".join(filters)):
            session.breach = "wildcards"
        elif len(session.filters | set(filters)) <= self.subscriptions:
            session.filters |= set(filters)
        elif self.hangs_up_when_full:
            session.breach = "subscriptions"
        else:
            codes = bytes([QUOTA_EXCEEDED if session.is_v5 else FAILURE]) * len(filters)
            return packet(SUBACK_HEADER, body[:2] + bytes(session.is_v5) + codes)
        return None

    async def _down(self, session, reader, to_client):
        while True:
            header, body = await read_packet(reader)
            kind, delay_s = header >> 4, 0.0
            if kind == CONNACK and session.is_v5:
                body = body[:2] + self._announcement()
            elif kind == PUBACK:
                session.in_flight -= 1
            elif kind == PUBLISH and header & 1:
                delay_s = self.retained_delay_s
            elif kind == PUBLISH and b"/presence" in body[: 2 + int.from_bytes(body[:2])]:
                delay_s = self.presence_delay_s
            if delay_s:
                self._loop.call_later(delay_s, to_client.write, packet(header, body))
            else:
                to_client.write(packet(header, body))

    def _announcement(self):
        properties = b"\x21" + self.receive_maximum.to_bytes(2)
        if self.packet_bytes < 2**28:
            properties += b"\x27" + self.packet_bytes.to_bytes(4)
        if self.keepalive_s:
            properties += b"\x13" + self.keepalive_s.to_bytes(2)
        properties += b"\x28" + bytes([self.wildcards])
        return varint(len(properties)) + properties


def _filters(body, is_v5, option_bytes):
    """Those of a SUBSCRIBE or an UNSUBSCRIBE that has no properties."""
    at, filters = 2 + is_v5, []
    while at < len(body):
        end = at + 2 + int.from_bytes(body[at : at + 2])
        filters.append(body[at + 2 : end].decode())
        at = end + option_bytes
    return filters
