"""Finds out which of a cycle's setpoints the broker has really taken."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress

from adapters.mqtt.courier import Courier
from adapters.mqtt.messages import DeniedError, Message, Refusals

_RETRY_AFTER_S = 0.2
"""A quota that was full may have room again by then."""
_ECHO_WITHIN_S = 1.0
_ROUNDS = 3
"""An overloaded broker drops echoes too, but not the same ones so many times running."""


class Receipts:
    """A broker without MQTT 5 acknowledges even a message that it drops. But the daemon is
    subscribed to its own setpoints, so one that never comes back, while others do, was dropped.
    If none comes back, the daemon may only lack the right to read them."""

    def __init__(self) -> None:
        self.refusals: Refusals = {}
        """Of the last setpoints that were offered."""
        self._awaited: dict[str, bytes] = {}
        self._all_echoed = asyncio.Event()
        self._expects_echoes = True

    def echoed(self, topic: str, payload: bytes) -> None:
        self._expects_echoes = True
        if self._awaited.get(topic) == payload:
            del self._awaited[topic]
            if not self._awaited:
                self._all_echoed.set()

    async def offer(self, courier: Courier, messages: Sequence[Message]) -> Refusals:
        """Those refused last time go first. While they still are, no other is sent."""
        doubted = [each for each in messages if each.topic in self.refusals]
        refusals, unechoed = await self._round(courier, doubted)
        refusals = refusals or _dropped(unechoed)
        if not refusals:
            refusals = await self._offer_all(courier, messages)
        self.refusals = refusals
        return refusals

    async def _offer_all(self, courier: Courier, messages: Sequence[Message]) -> Refusals:
        refusals, unechoed = await self._round(courier, messages)
        if refusals:
            await asyncio.sleep(_RETRY_AFTER_S)
            return await courier.offer(*(each for each in messages if each.topic in refusals))
        if len(unechoed) == len(messages):
            self._expects_echoes = False
        if len(unechoed) in (0, len(messages)):
            return {}
        for _ in range(_ROUNDS - 1):
            refusals, again = await self._round(courier, messages)
            if refusals or again != unechoed:
                return refusals
        return _dropped(unechoed)

    async def _round(
        self, courier: Courier, messages: Sequence[Message]
    ) -> tuple[Refusals, set[str]]:
        """What the broker refused aloud, or else the topics that did not come back in time."""
        self._awaited = {each.topic: each.payload for each in messages}
        self._all_echoed.clear()
        refusals = await courier.offer(*messages)
        if refusals or not messages or courier.reports_refusals or not self._expects_echoes:
            return refusals, set()
        with suppress(TimeoutError):
            await asyncio.wait_for(self._all_echoed.wait(), _ECHO_WITHIN_S)
        return {}, set(self._awaited)


def _dropped(topics: set[str]) -> Refusals:
    return {topic: DeniedError(f"the broker drops messages on {topic}") for topic in sorted(topics)}
