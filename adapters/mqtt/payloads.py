"""Every payload under `ies/<site>/`. Data may carry further fields; an order may not."""

from datetime import UTC, datetime
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo

from dispatcher.plan import Binding, Notice, Quality, Violation
from dispatcher.snapshot import Control

_YEARS = range(1971, 2200)
_LONGEST_S = 366 * 86_400


def _read_time(text: Any, info: ValidationInfo) -> datetime:
    """The validation context is the zone of times without an offset, if one is configured."""
    time = text
    if not isinstance(time, datetime):
        try:
            time = datetime.fromisoformat(text.upper())
        except (AttributeError, ValueError):
            raise ValueError("write it as in RFC 3339, like 2026-01-31T12:00:00Z") from None
    if time.year not in _YEARS:
        raise ValueError(f"the year {time.year} cannot be right; check the sender's clock")
    if time.tzinfo is None:
        if info.context is None:
            raise ValueError("it has no offset; add one, or set measurements.timezone")
        time = time.replace(tzinfo=info.context)
        if time.utcoffset() != time.replace(fold=1).utcoffset():
            raise ValueError("the clocks change in that hour, so it needs an offset")
    assert isinstance(time, datetime)
    return time.astimezone(UTC)


def utc(time_s: float) -> datetime:
    return datetime.fromtimestamp(time_s, UTC)


Time: TypeAlias = Annotated[datetime, BeforeValidator(_read_time)]
_Text: TypeAlias = Annotated[str, Field(max_length=256)]


class Payload(BaseModel):
    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False, defer_build=True)

    def encoded(self) -> bytes:
        return self.model_dump_json().encode()


class Measurement(Payload):
    """In, on `measurement/<tag>`, alone or in a list."""

    time: Time
    value: float
    duration: Annotated[float, Field(ge=0, le=_LONGEST_S)] | None = None
    """If given, the value is the mean over so many seconds from `time`."""
    unit: _Text | None = None
    quality: _Text | bool | int | None = None
    """`good` (also `ok`, true, or OPC's 192); anything else marks the tag as unknown."""


class Forecast(Payload):
    """In, on `forecast/<tag>`. Each value holds for `step` seconds, the first from `start`."""

    start: Time
    step: Annotated[float, Field(ge=1, le=_LONGEST_S)]
    values: Annotated[list[float], Field(min_length=1, fail_fast=True)]
    unit: _Text | None = None


class Tick(Payload):
    """In, on `clock`."""

    time: Time


class Order(Payload):
    """What controls and switching share."""

    model_config = ConfigDict(extra="forbid")

    id: _Text | None = None
    """Comes back in the acknowledgement."""
    time: Time | None = None
    """When it was given. One that is older than the last for the same element is refused."""
    by: _Text | None = None
    note: _Text | None = None


class ControlOrder(Order):
    """In, on `control/<id>`."""

    action: Literal["out", "derate", "fix", "clear"]
    value: float | None = None
    start: Time | None = None
    end: Time | None = None


class SwitchOrder(Order):
    """In, on `switch/<id>`."""

    in_service: bool


class Acknowledgement(Payload):
    """Out, on `ack/control/<id>` and `ack/switch/<id>`."""

    id: str | None
    accepted: bool
    reason: str | None
    stored: bool = False
    """Whether it will outlast a restart."""


class OrdersInForce(Payload):
    """Out and retained, on `orders`."""

    controls: tuple[Control, ...]
    in_service: dict[str, bool]


class SetpointMessage(Payload):
    """Out and retained, on `setpoint/<id>`."""

    device: str
    quantity: str
    value: float
    unit: str
    valid_from: datetime
    valid_until: datetime
    quality: Quality
    next: list[float]
    """The values of the following intervals."""
    curtailed: bool | None = Field(default=None, exclude_if=lambda value: value is None)
    """For wind and sun only: false where the plant is to give all there is, even beyond `value`."""


class DeliveryNotice(Payload):
    """What the broker did not take: a message that is `too_large`, or `refused` setpoints."""

    kind: Literal["too_large", "refused"]
    subjects: tuple[str, ...]
    text: str


class PlannedSetpoint(Payload):
    device: str
    quantity: str
    unit: str
    values: list[float]
    curtailed: tuple[bool, ...] | None = Field(default=None, exclude_if=lambda value: value is None)


class PlanMessage(Payload):
    """Out and retained, on `plan`. Each list has one value a step; null is unknown."""

    start: datetime
    step: int
    quality: Quality
    shadow: bool
    cost: float
    emissions_t: float
    setpoints: dict[str, PlannedSetpoint]
    expected: dict[str, list[float | None]]
    prices: dict[str, dict[str, list[float | None]]]
    prices_penalised: bool
    binding: tuple[Binding, ...]
    violations: tuple[Violation, ...]
    notices: tuple[Notice | DeliveryNotice, ...]


class CycleMessage(Payload):
    """Out, on `cycle`, after the setpoints."""

    time: datetime
    """The interval's start."""
    quality: Quality | Literal["none"]
    reason: str | None = None
    """Why the quality is `fallback` or `none`."""
    cost: float | None = None
    rounds: int = 0
    seeded: int = 0
    seconds: float = 0.0
    violations: tuple[Violation, ...] = ()
    notices: tuple[Notice | DeliveryNotice, ...] = ()
    stale: tuple[str, ...] = ()
    """Tags that have been measured, but have no fresh and plausible value."""
    trigger: str
    now: datetime
    """When the snapshot was frozen: under the MQTT clock, the tick that this answers."""
    shadow: bool = False


class Status(Payload):
    """Out and retained, on `status`."""

    online: bool


class Presence(Payload):
    """Between daemons, on `presence`: how a second one for the same site finds the first."""

    instance: _Text
    host: _Text
    started: Time
    shadow: bool
    speaking: bool
    """False while it is only asking whether another is there."""
