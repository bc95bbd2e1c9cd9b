"""What the daemon shows the operator's page."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import Literal, Protocol, TypeAlias

from adapters.web.alarms import Alarm, Episode
from dispatcher.case import Case
from dispatcher.memory import Health
from dispatcher.plan import Plan
from dispatcher.snapshot import Control, Estimate, Snapshot

Mode: TypeAlias = Literal["starting", "commanding", "shadow", "fallback", "not_commanding"]


class TagReport(Protocol):
    """How a tag stands. `problem` is why its last message was refused, if it was."""

    @property
    def status(self) -> Literal["good", "missing", "stale", "implausible"]: ...
    @property
    def value(self) -> float | None: ...
    @property
    def age_s(self) -> float | None: ...
    @property
    def problem(self) -> str | None: ...


@dataclass(frozen=True)
class SiteView:
    """The daemon at one moment. Another thread reads it, so nothing in it may change later.

    It is asked for every few seconds, and should only gather what is at hand. Charts are built
    anew when `case`, `snapshot` or `plan` is another object than before.
    """

    case: Case
    site: str
    now: datetime
    """By the daemon's clock, which in co-simulation is the last tick."""
    mode: Mode
    reason: str = ""
    """Why it falls back or does not command."""
    broker_connected: bool = False
    clock_stood_s: float = 0.0
    """For how much real time `now` has not moved."""
    snapshot: Snapshot | None = None
    """The input of the last cycle."""
    plan: Plan | None = None
    """The last plan made, a fallback included. It stays when commanding stops."""
    estimate: Estimate | None = None
    """What the last cycle made of `snapshot`; None if it failed."""
    cycle_seconds: float | None = None
    tags: Mapping[str, TagReport] = field(default_factory=dict)
    controls: tuple[Control, ...] = ()
    in_service: Mapping[str, bool] = field(default_factory=dict)
    """Branches that have been switched from what the case says."""
    health: Mapping[str, Health] = field(default_factory=dict)
    """By setpoint key, as the last cycle judged it."""
    faults: tuple[Alarm, ...] = ()
    """The daemon's own troubles, such as a store that cannot be written."""
    episodes: tuple[Episode, ...] = ()
    """When the alarms began, and those that have ended."""

    @property
    def current_plan(self) -> Plan | None:
        """The plan, unless it is left over from before a cycle that made none."""
        if self.plan and self.snapshot and self.plan.start != self.snapshot.start:
            return None
        return self.plan

    @cached_property
    def readings(self) -> dict[str, float]:
        """By tag: the measurements that are fresh."""
        good = ((name, tag.value) for name, tag in self.tags.items() if tag.status == "good")
        return {name: value for name, value in good if value is not None}
