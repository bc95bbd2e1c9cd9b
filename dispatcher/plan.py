"""What the dispatcher gives back: setpoints, what they lead to, and why."""

from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import Literal, Self, TypeAlias

import numpy as np
from pydantic import AwareDatetime, Field

from dispatcher.arrays import Floats, Record, Vector, Vectors
from dispatcher.case.fields import Carrier

Quality: TypeAlias = Literal["optimal", "relaxed", "fallback"]
Network: TypeAlias = Literal["power", "gas", "heat", "device"]
Side: TypeAlias = Literal["min", "max"]

NoticeKind: TypeAlias = Literal[
    "warming_up",
    "unobservable",
    "outlier",
    "estimated",
    "forecast_extended",
    "forecast_made",
    "tighter_limit",
    "tripped",
    "not_following",
    "dipped",
    "beyond_limit",
    "cut_off",
    "unsecured_outage",
    "cut_short",
    "failed_start",
    "integer_gap",
]


class Setpoint(Record):
    """What one device is to do, in each step of the horizon."""

    device: str
    quantity: str
    unit: str
    values: Vector
    curtailed: tuple[bool, ...] | None = None
    """For wind and sun: false where the plant is to give all there is, even beyond its value."""

    def first(self, steps: int) -> "Setpoint":
        curtailed = self.curtailed and self.curtailed[:steps]
        return self.model_copy(update={"values": self.values[:steps], "curtailed": curtailed})


class Violation(Record):
    """A limit that gives way: by `amount` at its worst `step`, between a first and a last one.

    `limit` is a tag such as `hPipe3.temperature`, or a name in the same form: `<bus>.balance`,
    `<zone>.supply`, `<zone>.line_pack`, `<zone>.pipe_heat`, `site.reserve`,
    `<line>.power_after_<line>`, `<device>.region` or `<device>.ramp`. `side` is the bound passed.
    Load that is not served stands under its own tag, or under `<place>.supply`.
    """

    limit: str
    network: Network
    side: Side
    amount: float
    unit: str
    step: int = 0
    first_step: int = 0
    last_step: int = 0
    unserved: bool = False
    """Whether it is demand that is not served, and no limit of a network or a unit."""

    @classmethod
    def over(
        cls,
        amounts: Floats,
        limit: str,
        network: Network,
        side: Side,
        unit: str,
        *,
        unserved: bool = False,
    ) -> Self:
        """From how far the limit is passed in each step, which is positive in at least one."""
        steps = np.flatnonzero(amounts > 0)
        return cls(
            limit=limit,
            network=network,
            side=side,
            amount=amounts.max(),
            unit=unit,
            unserved=unserved,
            step=int(amounts.argmax()),
            first_step=int(steps[0]),
            last_step=int(steps[-1]),
        )

    def __str__(self) -> str:
        way = "above its maximum" if self.side == "max" else "below its minimum"
        when = f"period {self.step + 1}"
        if self.first_step != self.last_step:
            when = f"periods {self.first_step + 1} to {self.last_step + 1}, worst in {when}"
        what = ": that much load is not served" if self.unserved else ""
        return f"{self.limit} is {self.amount:.4g} {self.unit} {way} in {when}{what}"


class Binding(Record):
    """A limit that shapes the plan in one step. Easing it by one `unit` would save `price`."""

    limit: str
    network: Network
    side: Side
    step: int
    bound: float
    unit: str
    price: float


class Notice(Record):
    """Something that an operator should know about how a plan came to be."""

    kind: NoticeKind
    subjects: tuple[str, ...]
    text: str
    value: float | None = None
    """What its one subject reads, in `unit`."""
    limit: float | None = None
    """The limit that this reading passes."""
    estimate: float | None = None
    """What the plan takes to be true now, instead of this reading."""
    unit: str | None = None

    @classmethod
    def about(cls, kind: NoticeKind, subjects: Iterable[str], text: str) -> tuple[Self, ...]:
        """One notice on these subjects, or none if there are none."""
        subjects = tuple(subjects)
        return (cls(kind=kind, subjects=subjects, text=text),) if subjects else ()


class Statistics(Record):
    """What a solve took. The three counts by network are of security constraints."""

    solver: str = ""
    rounds: int = 0
    passes: int = 1
    """How often the networks were linearised and the program solved."""
    variables: int = 0
    constraints: int = 0
    nonzeros: int = 0
    objective: float = 0.0
    """The cost with smoothing and penalties."""
    gap: float | None = None
    """How much cheaper other on/off and one-way choices could at most be, as a share of the money
    that changes hands: 1 if nothing is known, and None if there was no integer stage."""
    seeded: dict[Network, int] = Field(default_factory=dict)
    added: dict[Network, int] = Field(default_factory=dict)
    active: dict[Network, int] = Field(default_factory=dict)
    stage_seconds: dict[str, float] = Field(default_factory=dict)


class Plan(Record):
    """A dispatch over the horizon. Every array is [step]."""

    start: AwareDatetime | None
    """None for a day-ahead plan, which starts at the midnight of no day in particular."""
    step_s: int
    quality: Quality
    cost: float
    """Operating cost over the horizon (W₁ of eq. 49), without smoothing or penalties."""
    emissions_t: float
    setpoints: dict[str, Setpoint]
    """By setpoint key: the device's id, or the tag for any but its main setpoint."""
    expected: Vectors = Field(default_factory=dict)
    """By tag: the loads and conditions assumed, and the flows, pressures, temperatures and
    charges that follow. Also `<zone>.line_pack` in kg and `<zone>.pipe_heat` in MWh, where a zone
    is named after its first node or pipe. In a cycle's plan,
    these two and charges are at each step's end."""
    prices: dict[Carrier, Vectors] = Field(default_factory=dict)
    """The cost of one more MWh of demand, by carrier and bus, gas node or heat pipe."""
    prices_penalised: bool = False
    """Whether the prices hold the penalty of a limit or margin that gave way."""
    binding: tuple[Binding, ...] = ()
    violations: tuple[Violation, ...] = ()
    notices: tuple[Notice, ...] = ()
    statistics: Statistics = Field(default_factory=Statistics)

    @property
    def steps(self) -> int:
        return len(next(iter(self.setpoints.values())).values)

    def with_statistics(self, **figures: object) -> Self:
        return self.model_copy(update={"statistics": self.statistics.model_copy(update=figures)})

    def time_of(self, step: int) -> datetime | None:
        """When a step begins."""
        return self.start and self.start + timedelta(seconds=step * self.step_s)
