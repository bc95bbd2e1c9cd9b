"""Keeps a connection subscribed to what is wanted, within what the broker allows."""

import asyncio
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TypeAlias

from aiomqtt import MqttError

from adapters import logs
from adapters.mqtt.broker import FILTERS_PER_REQUEST, Connection
from adapters.mqtt.messages import DeniedError

Wanted: TypeAlias = Mapping[str, Sequence[str]]
"""By filter: the topics that stand in for it on a broker without wildcards, if any are known."""


class Subscriptions:
    """No broker announces how many subscriptions a connection may have. Unless `most` is given,
    it is learnt from the broker's refusal, and the site's own topics under `prefix` aside,
    filters are then joined into wider ones."""

    def __init__(self, prefix: str, most: int | None) -> None:
        self.order_prefixes = f"{prefix}control/", f"{prefix}switch/"
        self._prefix, self._most = prefix, most
        self._connection: Connection | None = None
        self._held: list[str] = []
        self._held_when_cut_off: int | None = None

    async def hold(self, connection: Connection, wanted: Wanted) -> None:
        """Subscribe to these and no others. Raises `DeniedError` after doing all that it can."""
        if connection is not self._connection:
            self._connection, self._held = connection, []
        try:
            refusals = await self._change_to(connection, self._filters(connection, wanted))
            if refusals and await self._is_full(connection, next(iter(refusals))):
                self._most = len(self._held)
                refusals = await self._change_to(connection, self._filters(connection, wanted))
        except (MqttError, asyncio.CancelledError):
            # Once may be chance. Twice at the same count is a broker that hangs up when full.
            if self._held_when_cut_off == len(self._held):
                self._most = len(self._held)
            self._held_when_cut_off = len(self._held)
            raise
        for topic, why in refusals.items():
            raise DeniedError(f"the broker refuses a subscription to {topic}: {why}")

    async def replay_orders(self, connection: Connection) -> None:
        """Subscribing again makes a broker send what it retains."""
        orders = [each for each in self._held if each.startswith(self.order_prefixes)]
        await connection.request(orders, self.order_prefixes)

    def _filters(self, connection: Connection, wanted: Wanted) -> list[str]:
        if not connection.terms.has_wildcards:
            return [topic for each, topics in wanted.items() for topic in topics or [each]]
        own = [each for each in wanted if each.startswith(self._prefix)]
        mapped = [each for each in wanted if not each.startswith(self._prefix)]
        if self._most is None or len(wanted) <= self._most:
            return own + mapped
        wider = widened(mapped, self._most - len(own), avoiding=self._prefix)
        new = ", ".join(each for each in wider if each not in wanted)
        logs.warning("subscriptions_widened", most=self._most, filters=new)
        return own + wider

    async def _change_to(self, connection: Connection, filters: Sequence[str]) -> dict[str, str]:
        """By filter, why it was refused."""
        kept, held = set(filters), set(self._held)
        await connection.forget([each for each in self._held if each not in kept])
        self._held = [each for each in self._held if each in kept]
        new = [each for each in filters if each not in held]
        at_once = FILTERS_PER_REQUEST if self._held_when_cut_off is None else 1
        refusals: dict[str, str] = {}
        for first in range(0, len(new), at_once):
            # A broker may refuse a whole request for one of its filters, or for their number.
            for topic in await self._add(connection, new[first : first + at_once]):
                refusals |= await self._add(connection, [topic])
        return refusals

    async def _add(self, connection: Connection, filters: Sequence[str]) -> dict[str, str]:
        refusals = await connection.request(filters, self.order_prefixes)
        self._held += [each for each in filters if each not in refusals]
        return refusals

    async def _is_full(self, connection: Connection, refused: str) -> bool:
        """Whether a filter is taken in place of another. MQTT 3.1.1 gives no reason to refuse."""
        if not self._held or self._held[-1].startswith(self._prefix):
            return False
        last = self._held.pop()
        await connection.forget([last])
        is_refused_again = bool(await self._add(connection, [refused]))
        if is_refused_again:
            await self._add(connection, [last])
        return not is_refused_again


def widened(filters: Sequence[str], most: int, avoiding: str) -> list[str]:
    """At most so many filters that cover the same topics, or else as few as can be had.

    Those that begin alike become `beginning/#`, the longest beginnings first, since they bring
    the fewest unwanted topics. None reaches the topics under `avoiding`, which would come twice.
    """
    result = dict.fromkeys(filters)
    deepest = max((each.count("/") for each in filters), default=0)
    for depth in range(deepest, 0, -1):
        families = defaultdict(list)
        for each in result:
            families[tuple(each.split("/")[:depth])].append(each)
        for levels, family in sorted(families.items(), key=lambda item: -len(item[1])):
            if len(result) > most and len(family) > 1 and not _reaches(levels, avoiding):
                for each in family:
                    del result[each]
                result["/".join([*levels, "#"])] = None
    return list(result)


def _reaches(levels: Sequence[str], prefix: str) -> bool:
    pairs = zip(levels, prefix.rstrip("/").split("/"), strict=False)
    return all(level in ("+", other) for level, other in pairs)
