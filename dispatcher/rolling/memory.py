"""What one cycle leaves for the next."""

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
    setpoints: dict[str, Vector] = Field(default_factory=dict)
    """By setpoint key: the plan from `start` on."""
    active: dict[str, tuple[int, ...]] = Field(default_factory=dict)
    """By `<limit>:<side>`: the steps in which it bound."""
    predicted: dict[str, Vector] = Field(default_factory=dict)
    """By tag: what the plan expected in its first few steps."""
    variances: dict[str, float] = Field(default_factory=dict)
    """By tag: the recent mean square of the prediction error."""
    parameters: dict[str, float] = Field(default_factory=dict)
    """Adapted friction, heat loss and meter bias."""
    base_point: dict[str, float] = Field(default_factory=dict)
    """The flows and pressures at which the kernels were built."""
    stored: dict[str, Vector] = Field(default_factory=dict)
    """Line pack and pipe heat over the history, and each store's charge, up to `start`."""
    health: dict[str, Health] = Field(default_factory=dict)
    out_of_service: tuple[str, ...] = ()
    switched_at: AwareDatetime | None = None
    """When the gas or heat topology last changed."""
