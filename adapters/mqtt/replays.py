"""Tells a bridge's replay of a retained order from a new order, under MQTT 3.1.1.

A bridge that reconnects publishes its retained messages again, and MQTT 3.1.1 passes them on
without the retain flag. So after each order the broker is asked what it retains, and an order
that is the very one retained counts as a replay from then on.
"""

from collections import deque

_MOST_REMEMBERED = 10_000


class Replays:
    """Serves one connection. While `should_ask` is set, an order may be retained unnoticed."""

    def __init__(self) -> None:
        self.should_ask = False
        self._retained: dict[str, int] = {}
        self._heard: deque[int] = deque(maxlen=_MOST_REMEMBERED)

    def is_replay(self, topic: str, payload: bytes, retained: bool) -> bool | None:
        """None if it only tells what the broker retains, of an order that has had its answer."""
        order = hash((topic, payload))
        if not payload:
            self._retained.pop(topic, None)
            return False
        if retained and (topic in self._retained or len(self._retained) < _MOST_REMEMBERED):
            self._retained[topic] = order
        if retained and order in self._heard:
            return None
        self._heard.append(order)
        self.should_ask |= not retained
        return retained or self._retained.get(topic) == order
