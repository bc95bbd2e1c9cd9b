"""What a device's own controller does with the setpoints that it receives."""

import math
from collections import defaultdict
from datetime import datetime, timedelta

from adapters.mqtt.payloads import SetpointMessage


class SetpointBook:
    """A setpoint acts from its `valid_from`. If no other follows, its `next` values take over."""

    def __init__(self, interval: timedelta) -> None:
        self._interval = interval
        self._messages: dict[str, list[SetpointMessage]] = defaultdict(list)

    def add(self, key: str, message: SetpointMessage) -> None:
        """It replaces whatever was due from the same time on. Times need an offset."""
        if not message.valid_from.tzinfo or not message.valid_until.tzinfo:
            raise ValueError("its times have no offset")
        earlier = [known for known in self._messages[key] if known.valid_from < message.valid_from]
        self._messages[key] = [*earlier[-2:], message]

    def at(self, time: datetime) -> dict[str, float]:
        """The setpoints in force, by key. One that has run out of values is left out.

        A plant that is not curtailed has no cap.
        """
        found = {}
        for key, messages in self._messages.items():
            for message in [known for known in messages if known.valid_from <= time][-1:]:
                step = max((time - message.valid_until) // self._interval + 1, 0)
                if step == 0 and message.curtailed is False:
                    found[key] = math.inf
                elif step <= len(message.next):
                    found[key] = (message.value, *message.next)[step]
        return found
