"""Everything that one cycle reads, and everything that it gives back."""

from datetime import UTC, datetime
from typing import Annotated, Literal, Self

from pydantic import AwareDatetime, Field, field_validator, model_validator

from dispatcher.arrays import Record, Vectors
from dispatcher.case import Case
from dispatcher.memory import LearntLoads, Memory
from dispatcher.plan import Plan
from dispatcher.tuning import Tuning


class Control(Record):
    """An operator's order, for every interval that its window touches.

    `out` stops the whole device and `derate` caps a setpoint, both at once; `fix` is ramped to.
    """

    device: str
    """A setpoint key."""
    action: Literal["out", "derate", "fix"]
    value: Annotated[float, Field(allow_inf_nan=False)] | None = None
    """The most (`derate`) or the exact output (`fix`), in the setpoint's unit."""
    start: AwareDatetime | None = None
    end: AwareDatetime | None = None

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if self.action != "out" and self.value is None:
            raise ValueError(f"'{self.action}' needs a value")
        if self.start and self.end and self.end <= self.start:
            raise ValueError("end must come after start")
        return self


class Snapshot(Record):
    """The frozen input of a cycle. The same snapshot always gives the same plan."""

    case: Case
    start: AwareDatetime
    """When the first interval to be dispatched begins."""
    history: Vectors = Field(default_factory=dict)
    """By tag: the mean over each interval of the history, oldest first; NaN where unknown."""
    latest: dict[str, float] = Field(default_factory=dict)
    """By tag: the newest measurement, if it is still fresh."""
    ages_s: dict[str, Annotated[float, Field(ge=0, allow_inf_nan=False)]] = Field(
        default_factory=dict
    )
    """By tag: how long before `start` + `elapsed_s` its newest sample was taken; for a mean, its
    middle. A tag that is left out counts as just measured."""
    forecasts: Vectors = Field(default_factory=dict)
    """By tag: the mean over each interval of the horizon; NaN where no forecast reaches."""
    commanded: dict[str, float] = Field(default_factory=dict)
    """By setpoint key: the setpoints in force until now. Empty when nothing was commanded."""
    controls: tuple[Control, ...] = ()
    restored: tuple[str, ...] = ()
    """Devices that an operator has declared fit again since the last cycle."""
    in_service: dict[str, bool] = Field(default_factory=dict)
    """Branches that have been switched from what the case says."""
    elapsed_s: Annotated[float, Field(ge=0)] = 0.0
    """How much of the first interval has passed, in a redispatch for the rest of it."""
    memory: Memory | None = None
    """What the previous cycle left."""
    trained: LearntLoads | None = None
    """What a historian's export has taught. It counts if the memory has been taught less."""
    tuning: Tuning = Field(default_factory=Tuning)

    @field_validator("start")
    @classmethod
    def _in_utc(cls, start: datetime) -> datetime:
        return start.astimezone(UTC)

    @model_validator(mode="after")
    def _aligned(self) -> Self:
        timing = self.case.timing
        spans = (self.history, timing.history_steps), (self.forecasts, timing.horizon_steps)
        for series, steps in spans:
            for tag, values in series.items():
                if len(values) != steps:
                    raise ValueError(f"{tag} has {len(values)} values; give {steps}")
        if self.elapsed_s >= timing.interval_s:
            raise ValueError("elapsed_s must be less than one interval")
        return self


class Estimate(Record):
    """What a cycle believes about the site."""

    coverage: float
    """The share of the history in which the site was measured."""
    past: Vectors
    """Pressures, temperatures, `<zone>.line_pack` and `<zone>.pipe_heat` over the history,
    measured or not; NaN before the first data."""
    margins: dict[str, float]
    """By tag: how far each limit was backed off."""
    parameters: dict[str, float]
    """`<zone>.friction` and `<zone>.heat_loss` as factors on the case's values, and
    `<zone>.gas_bias` and `<zone>.heat_bias` as the share of load that the meters miss."""


class Outcome(Record):
    """The result of a cycle. Hand `memory` to the next one."""

    plan: Plan
    estimate: Estimate
    memory: Memory
