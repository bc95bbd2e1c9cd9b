"""The settings of a cycle that a site may change."""

from typing import Annotated, TypeAlias

from pydantic import Field

from dispatcher.arrays import Record

_Factor: TypeAlias = Annotated[float, Field(ge=0, allow_inf_nan=False)]
_Error: TypeAlias = Annotated[float, Field(gt=0, allow_inf_nan=False)]


class SensorAccuracy(Record):
    """How far a sound instrument may be off. A jump of five times this is doubted."""

    pressure_share: _Error = 0.003
    """Of the zone's gauge pressure."""
    temperature_k: _Error = 0.5
    meter_share: _Error = 0.01
    """Of the flow, power or heat that a meter reads."""


class Tuning(Record):
    """How a cycle trades cost against calm and caution."""

    solver: str = "auto"
    seeding: bool = True
    """Whether constraint generation starts from the previous solution's active constraints."""
    move_penalty: _Factor = 1.0
    """Scales the price of changing a setpoint; 0 lets setpoints jump freely."""
    margin_sigmas: _Factor = 2.0
    """Limits are backed off by this many times the recent prediction error."""
    centring: _Factor = 1.0
    """Scales the cost of line pack, pipe heat and stores being away from their targets."""
    integer_time_limit_s: _Factor = 10.0
    """How long a cycle may search for starts, stops and one-way choices."""
    integer_gap: Annotated[float, Field(ge=0, lt=1)] = 1e-3
    """That search ends once no more than this share of the horizon's turnover is left to gain."""
    hysteresis: _Factor = 0.01
    """Each hour by which an announced schedule changes must gain this share of what the unit's
    full output is worth in an hour. The share fades to 0 at the horizon's end."""
    sensors: SensorAccuracy = Field(default_factory=SensorAccuracy)
