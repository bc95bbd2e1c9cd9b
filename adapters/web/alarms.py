"""The kinds of alarm, and the record of when each began and ended."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Literal, TypeAlias

Severity: TypeAlias = Literal["warning", "critical"]

KINDS: dict[str, tuple[str, Severity]] = {
    "broker_lost": ("No broker", "critical"),
    "no_data": ("No data", "critical"),
    "not_commanding": ("Not commanding", "critical"),
    "beyond_limit": ("Beyond a limit", "critical"),
    "estimate_beyond_limit": ("Estimated beyond a limit", "critical"),
    "unbalanced": ("Power not balanced", "critical"),
    "unserved": ("Demand not met", "critical"),
    "tripped": ("Unit tripped", "critical"),
    "failed_start": ("Start failed", "critical"),
    "not_following": ("Unit not following", "critical"),
    "setpoint_unconfirmed": ("Setpoint not confirmed", "critical"),
    "cut_off": ("Network cut off", "critical"),
    "fallback": ("Fallback", "warning"),
    "no_plan": ("No plan", "warning"),
    "limit_gives_way": ("Plan passes a limit", "warning"),
    "off_setpoint": ("Unit off its setpoint", "warning"),
    "tags_faulty": ("Bad data", "warning"),
    "outlier": ("Reading not believed", "warning"),
    "unobservable": ("Network not observed", "warning"),
    "node_offline": ("Edge node offline", "warning"),
    "store_failing": ("Store failing", "warning"),
    "store_damaged": ("Store damaged", "warning"),
    "reload_refused": ("Reload refused", "warning"),
    "message_too_large": ("Message too large", "warning"),
}
"""Each kind's headline and severity. The worst come first, and a cause before its effects."""

_MOST_ENDED = 50


@dataclass(frozen=True)
class Alarm:
    """One thing that is wrong. It stays the same alarm while `kind` and `subject` do."""

    kind: str
    subject: str
    """The tag, setpoint key or limit that it is about; empty for the site as a whole."""
    title: str
    detail: str = ""
    value: float | None = None
    limit: float | None = None
    unit: str = ""
    limit_name: str = ""
    """What `limit` is: `min`, `max` or `setpoint`."""

    @property
    def key(self) -> tuple[str, str]:
        return self.kind, self.subject

    @property
    def severity(self) -> Severity:
        return KINDS[self.kind][1]

    @property
    def excess(self) -> float:
        return 0.0 if self.value is None or self.limit is None else abs(self.value - self.limit)


@dataclass(frozen=True)
class Episode:
    """An alarm as it was at its worst, and when it stood."""

    alarm: Alarm
    start: datetime
    end: datetime | None = None


class AlarmLog:
    """The alarms that stand, and the last ones that have ended. A restart empties it."""

    def __init__(self) -> None:
        self._standing: dict[tuple[str, str], Episode] = {}
        self._ended: deque[Episode] = deque(maxlen=_MOST_ENDED)
        self._was_starting = False

    def record(self, alarms: Iterable[Alarm], now: datetime, *, is_starting: bool) -> None:
        """What ends while the daemon starts is forgotten, since every start has such alarms."""
        before, self._standing = self._standing, {}
        for alarm in alarms:
            episode = before.pop(alarm.key, None) or Episode(alarm, now)
            worst = alarm if alarm.excess >= episode.alarm.excess else episode.alarm
            # The first tick of a co-simulation may set the clock back.
            self._standing[alarm.key] = Episode(worst, min(episode.start, now))
        ended = () if self._was_starting else before.values()
        self._was_starting = is_starting
        for episode in ended:
            self._ended.appendleft(replace(episode, start=min(episode.start, now), end=now))

    @property
    def episodes(self) -> tuple[Episode, ...]:
        """Those that stand, and then those that have ended, the latest first."""
        return (*self._standing.values(), *self._ended)
