"""The plan, the cycle's summary and the orders in force, any of which may outgrow the broker."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace

import orjson

from adapters import logs
from adapters.mqtt.courier import Courier
from adapters.mqtt.messages import Message, Refusals, TooLargeError
from adapters.mqtt.payloads import DeliveryNotice

DISPENSABLE = {
    "plan": ("expected", "prices", "binding", "setpoints", "notices", "violations"),
    "cycle": ("stale", "notices", "violations"),
    "orders": (),
}
"""By document: the fields that are emptied, in this order, until the broker takes it."""
_RETRY_AFTER_S = 3600
"""How long a size that was refused is not tried again; the broker's limit may be raised."""
_NEAR_SIZE = 0.9
"""A document varies from cycle to cycle. One above this share of a refused size is not tried."""


class Documents:
    """`whole` holds the last of each for the HTTP server, and `notices` those that were cut."""

    def __init__(self, prefix: str) -> None:
        self.whole: dict[str, bytes] = {}
        self.notices: dict[str, DeliveryNotice] = {}
        self._prefix = prefix
        self._refused: dict[str, tuple[int, float]] = {}

    def keep(self, message: Message) -> None:
        self.whole[message.topic.removeprefix(self._prefix)] = message.payload

    async def publish(self, courier: Courier, message: Message) -> Refusals:
        """Publish as much of a document as the broker takes."""
        name = message.topic.removeprefix(self._prefix)
        refusals: Refusals = {}
        for version, notice in _versions(name, message):
            size = version.packet_bytes
            if size > min(courier.terms.packet_bytes, self._most_bytes(name)):
                refusals = {message.topic: TooLargeError(f"{message.topic} is too large")}
                continue
            refusals = await courier.offer(version)
            if not refusals:
                self._note(name, notice)
                return {}
            if not isinstance(refusals[message.topic], TooLargeError):
                break
            self._refused[name] = size, time.monotonic()
        self._refused.pop(name, None)  # No version was taken, so their size may not be the cause.
        return refusals

    def _most_bytes(self, name: str) -> float:
        size, refused_s = self._refused.get(name, (0, -math.inf))
        return _NEAR_SIZE * size if time.monotonic() - refused_s < _RETRY_AFTER_S else math.inf

    def _note(self, name: str, notice: DeliveryNotice | None) -> None:
        if notice is None:
            self.notices.pop(name, None)
            return
        if name not in self.notices:
            logs.warning("message_too_large", detail=notice.text)
        self.notices[name] = notice


def _versions(name: str, whole: Message) -> Iterator[tuple[Message, DeliveryNotice | None]]:
    """The document, and then ever shorter ones, each with the notice of what it lacks."""
    yield whole, None
    data, emptied = orjson.loads(whole.payload), []
    for field in DISPENSABLE[name]:
        if data[field]:
            data[field] = type(data[field])()
            emptied.append(field)
            notice = _notice(name, whole, f"lacks {', '.join(emptied)}")
            marked = data | {"notices": [*data["notices"], notice.model_dump()]}
            yield replace(whole, payload=orjson.dumps(marked)), notice
    if whole.retain:
        # An older one must not stay on the broker, where it would pass for the present one.
        yield replace(whole, payload=b""), _notice(name, whole, "is empty")


def _notice(name: str, whole: Message, how: str) -> DeliveryNotice:
    text = (
        f"The {name} message is too large for the broker ({whole.packet_bytes:,} bytes), so on "
        f"MQTT it {how}. The daemon serves all of it over HTTP, at /{name}"
    )
    return DeliveryNotice(kind="too_large", subjects=(name,), text=text)
