"""What one cycle leaves for the next."""

from datetime import datetime
from typing import Literal

from pydantic import AwareDatetime, Field

from dispatcher.arrays import Record, Vector


class Health(Record):
    """How a device has been following its setpoints."""

    state: Literal["following", "not_following", "tripped"] = "following"
    count: int = 0
    """Cycles missed in a row while following; otherwise cycles since the state began."""
    output: float = 0.0
    """Its measured output when last judged."""


class Memory(Record):
    """Keyed by names throughout, so that it stays valid when the case is edited."""

    start: AwareDatetime
    step_s: int
    elapsed_s: float = 0.0
    setpoints: dict[str, Vector] = Field(default_factory=dict)
    """By setpoint key: the plan from `start` on."""
    duals: dict[str, Vector] = Field(default_factory=dict)
    """By constraint: its dual in each step, which is not 0 where it was active."""
    forecast_errors: dict[str, Vector] = Field(default_factory=dict)
    """By tag: how its forecasts have been erring."""
    outputs: dict[str, Vector] = Field(default_factory=dict)
    """By setpoint key: the history assumed for an output that was not measured throughout."""
    boundary: dict[str, float] = Field(default_factory=dict)
    """By tag: the newest value at `start`."""
    held_steps: dict[str, int] = Field(default_factory=dict)
    """By tag: for how many of the last intervals it was sampled only at their start."""
    predicted: dict[str, Vector] = Field(default_factory=dict)
    """By tag: what the plan expected in its first few steps."""
    variances: dict[str, float] = Field(default_factory=dict)
    """By tag: the recent mean square of the prediction error."""
    parameters: dict[str, float] = Field(default_factory=dict)
    """Adapted friction, heat loss and meter bias."""
    base_point: dict[str, float] = Field(default_factory=dict)
    """The flows and pressures at which the kernels were built."""
    levels: dict[str, Vector] = Field(default_factory=dict)
    """Each zone's mean pressure or temperature at each boundary of the history's intervals."""
    profiles: dict[str, Vector] = Field(default_factory=dict)
    """Temperatures along the heat pipes where the next replay will begin."""
    health: dict[str, Health] = Field(default_factory=dict)
    out_of_service: tuple[str, ...] = ()
    switched_at: AwareDatetime | None = None
    """When the gas or heat topology last changed."""

    def steps_until(self, start: datetime) -> int:
        return round((start - self.start).total_seconds() / self.step_s)
