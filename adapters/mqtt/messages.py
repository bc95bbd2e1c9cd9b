"""A message to publish, and the ways in which a broker may refuse it."""

from dataclasses import dataclass
from typing import TypeAlias

_MOST_HEADER_BYTES = 15
"""Type 1, length 4, the topic's length 2, packet id 2, and properties 6 with an expiry."""


@dataclass(frozen=True)
class Message:
    """A message to publish. `expiry_s` takes effect under MQTT 5."""

    topic: str
    payload: bytes
    retain: bool = False
    expiry_s: int | None = None
    qos: int = 1

    @property
    def packet_bytes(self) -> int:
        """The most that it can take on the wire."""
        return _MOST_HEADER_BYTES + len(self.topic.encode()) + len(self.payload)


class DeniedError(Exception):
    """The broker does not honour a message or a subscription."""


class TooLargeError(DeniedError):
    """A smaller message on the same topic may be taken."""


Refusals: TypeAlias = dict[str, DeniedError]
"""By topic."""


def raise_first(refusals: Refusals) -> None:
    for error in refusals.values():
        raise error
