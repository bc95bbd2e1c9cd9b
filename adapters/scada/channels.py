"""One topic on which setpoints go out, in the form that the tag map gives them."""

import json
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any, NamedTuple, TypeAlias

from adapters.mqtt.messages import Message
from adapters.mqtt.payloads import SetpointMessage, utc
from adapters.scada.fields import steps_of, with_value
from adapters.scada.stamps import write_stamp
from adapters.scada.tag_map import Setpoint

InForce: TypeAlias = Mapping[str, SetpointMessage]
"""By tag. A tag that is not in it is withdrawn."""
Content: TypeAlias = float | bool | datetime

_REPEAT_S = 30.0
_EXPIRY_S = 5
_LONG_PAST = timedelta(days=1)
"""A withdrawal's `valid_until` is past even for a controller whose clock is slow."""


class Instant(NamedTuple):
    """The daemon's time, and that of a steady clock."""

    now_s: float
    clock_s: float


class Channel(ABC):
    """Says what is due on its topic. The caller sends it, and reports back with `sent`."""

    def __init__(self, rows: Sequence[Setpoint]) -> None:
        self.rows, self.topic = tuple(rows), rows[0].topic
        self.tags = {row.tag for row in rows}
        self.carries_value = any(row.carries == "value" for row in rows)
        self._watchdog_s = min((row.watchdog_s for row in rows if row.watchdog_s), default=math.inf)
        self._said: InForce | None = None
        self._said_s = -math.inf

    @abstractmethod
    def message(self, in_force: InForce, now_s: float) -> Message | None:
        """What states these setpoints, if anything does."""

    @abstractmethod
    def _is_to_repeat(self, in_force: InForce, silent_s: float) -> bool: ...

    def due(self, in_force: InForce, at: Instant) -> Message | None:
        own, silent_s = self._own(in_force), at.clock_s - self._said_s
        is_awaited = bool(own) and silent_s >= self._watchdog_s / 3
        if own != self._said or is_awaited or self._is_to_repeat(own, silent_s):
            return self.message(own, at.now_s)
        return None

    def sent(self, in_force: InForce, at: Instant) -> None:
        self._said, self._said_s = self._own(in_force), at.clock_s

    def hurry(self) -> None:
        """Make the next repetition due now."""
        self._said_s = -math.inf

    def obstacles(self, in_force: InForce) -> dict[str, str]:
        """By tag, why its setpoint cannot be written."""
        return {}

    def doubts(self, in_force: InForce) -> dict[str, str]:
        """By tag, why what was written may not have arrived."""
        return {}

    def _own(self, in_force: InForce) -> InForce:
        return {tag: in_force[tag] for tag in self.tags if tag in in_force}

    def _contents(self, in_force: InForce, now_s: float) -> list[tuple[Setpoint, Content]]:
        contents = ((row, _content(row, in_force.get(row.tag), now_s)) for row in self.rows)
        return [(row, content) for row, content in contents if content is not None]


def _content(row: Setpoint, setpoint: SetpointMessage | None, now_s: float) -> Content | None:
    if row.carries == "active":
        return setpoint is not None
    if row.carries == "curtailed":
        return setpoint is not None and setpoint.curtailed is not False
    if row.carries == "valid_until":
        return setpoint.valid_until if setpoint else utc(now_s) - _LONG_PAST
    return row.unscaled(setpoint.value, setpoint.unit) if setpoint else row.release_value


class PlainChannel(Channel):
    """A bare value or JSON. It is repeated and never retained, so a controller that was away gets
    what holds now and never what held then."""

    def message(self, in_force: InForce, now_s: float) -> Message | None:
        data: Any = None
        for row, content in self._contents(in_force, now_s):
            data = with_value(data, steps_of(row.field), _as_json(row, content))
        if data is None:
            return None
        text = data if isinstance(data, str) else json.dumps(data, ensure_ascii=False)
        return Message(self.topic, text.encode(), expiry_s=_expiry_s(in_force, now_s))

    def _is_to_repeat(self, in_force: InForce, silent_s: float) -> bool:
        # A release is said once, or it would overwrite what an operator has set since.
        releases = any(r.release_value is not None and r.tag not in in_force for r in self.rows)
        return silent_s >= _REPEAT_S and (bool(in_force) or not releases)


def _as_json(row: Setpoint, content: Content) -> object:
    if isinstance(content, datetime):
        return write_stamp(content, row.time_format, row.zone)
    if isinstance(content, bool):
        return content if row.field else int(content)
    return int(content) if row.decimals == 0 and content.is_integer() else content


def _expiry_s(in_force: InForce, now_s: float) -> int | None:
    """A withdrawal does not expire: late is better than never."""
    ends_s = [setpoint.valid_until.timestamp() for setpoint in in_force.values()]
    return max(1, min(_EXPIRY_S, int(min(ends_s) - now_s))) if ends_s else None
