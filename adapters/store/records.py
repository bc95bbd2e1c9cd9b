"""What is stored."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

from pydantic import AwareDatetime, Field

from dispatcher.arrays import Record
from dispatcher.inputs.history import Rows
from dispatcher.inputs.staircase import Staircase
from dispatcher.plan import Plan, Quality
from dispatcher.snapshot import Control, Outcome, Snapshot


class Result(Record):
    """What came of a cycle."""

    release: str = "0.1.0"
    """The release that ran it. The first did not say."""
    trigger: str
    now: AwareDatetime
    """When the snapshot was frozen."""
    shadow: bool = False
    seconds: float = 0.0
    reason: str | None = None
    """Why there is no outcome."""
    outcome: Outcome | None = None
    fallback: Plan | None = None
    stale: tuple[str, ...] = ()

    @property
    def plan(self) -> Plan | None:
        return self.outcome.plan if self.outcome else self.fallback

    @property
    def quality(self) -> Quality | Literal["none"]:
        return self.plan.quality if self.plan else "none"


@dataclass(frozen=True)
class Cycle:
    """One cycle, whole."""

    snapshot: Snapshot
    result: Result


@dataclass(frozen=True)
class Listed:
    """One cycle, in brief."""

    number: int
    start: datetime
    trigger: str
    quality: str
    cost: float | None
    seconds: float
    reason: str | None


class Delivery(Record):
    """Setpoints that the broker has confirmed, by setpoint key."""

    valid_from: AwareDatetime
    valid_until: AwareDatetime
    values: dict[str, float]


class Standing(Record):
    """The little that stands between cycles: operators' orders, and what was commanded."""

    controls: tuple[Control, ...] = ()
    in_service: dict[str, bool] = Field(default_factory=dict)
    restored: tuple[str, ...] = ()
    ordered_at: dict[str, AwareDatetime] = Field(default_factory=dict)
    """By `control/<id>` or `switch/<id>`: the time on the last order that had one."""
    deliveries: tuple[Delivery, ...] = ()


class Event(Record):
    """An operator's order as it came, for the audit trail."""

    time: AwareDatetime
    topic: str
    payload: str
    refusal: str | None = None


@dataclass
class Batch:
    """What is written in one transaction."""

    samples: list[Rows] = field(default_factory=list)
    replaces_samples: bool = False
    forecasts: dict[str, Staircase] = field(default_factory=dict)
    standing: Standing | None = None
    events: list[Event] = field(default_factory=list)
    cycles: list[Cycle] = field(default_factory=list)


@dataclass(frozen=True)
class Saved:
    """What a daemon resumes from."""

    standing: Standing
    samples: list[Rows] = field(default_factory=list)
    forecasts: dict[str, Staircase] = field(default_factory=dict)
    last: Cycle | None = None
    last_good: Cycle | None = None
