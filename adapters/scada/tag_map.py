"""The tag map: where a site's own SCADA keeps each of our tags, and in what form."""

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, ClassVar, Literal, NamedTuple, Self, TypeAlias
from zoneinfo import ZoneInfo

from pydantic import (
    AfterValidator,
    Field,
    PrivateAttr,
    ValidationInfo,
    field_validator,
    model_validator,
)

from adapters.files.series.options import Zone
from adapters.files.spelling import quoted, suggestion
from adapters.scada.fields import steps_of
from adapters.scada.sparkplug.topics import NAMESPACE, Address, is_sparkplug, parse_topic
from adapters.scada.stamps import checked_format, lacks_zone
from adapters.units.conversion import Conversion, Site, conversion
from dispatcher.case import Case
from dispatcher.case.fields import NonNegative, Part, Positive
from dispatcher.case.tags import Tag

_LONGEST = 1000
_NEGLIGIBLE = 1e-4
"""MW or kg/s. A solver's zero, such as -7e-10, must not reach a controller with its exponent."""
_Text: TypeAlias = Annotated[str, Field(max_length=_LONGEST), AfterValidator(str.strip)]


def own_tag(name: str, tags: Mapping[str, Tag]) -> str | None:
    """The tag that a name means, whatever its letter case, unless two tags differ only in that."""
    if name in tags:
        return name
    alike = [tag for tag in tags if tag.casefold() == name.casefold()]
    return alike[0] if len(alike) == 1 else None


class Context(NamedTuple):
    """What a map is checked against."""

    tags: Mapping[str, Tag]
    site: Site


class Binding(Part):
    """One row. A number of the site's is (number × scale + offset) × sign in `unit`.

    When it is validated with a `Context`, `tag` and `unit` are checked against the case.
    """

    sparkplug_kind: ClassVar[str]
    not_for_sparkplug: ClassVar[tuple[str, ...]]

    tag: _Text
    """Our tag, as `chp.power`."""
    topic: _Text = ""
    """The site's topic. A row without one is not used on the broker."""
    field: _Text = ""
    """A path into the JSON, or a Sparkplug metric's name; empty for a bare number."""
    unit: _Text = ""
    """The tag's own if not given. A meter's running total has one like `kWh counter`."""
    scale: Positive = 1
    offset: float = 0
    sign: Annotated[int, Field(json_schema_extra={"enum": [1, -1]})] = 1
    time_format: Annotated[_Text, AfterValidator(checked_format)] = "iso"
    """iso, epoch_s, epoch_ms, epoch_us, epoch_ns, or a pattern like `%d.%m.%Y %H:%M:%S`."""
    timezone: Zone | None = None
    """Of times without an offset."""
    note: str = ""

    @field_validator("tag")
    @classmethod
    def _known_tag(cls, name: str, info: ValidationInfo) -> str:
        if info.context is None:
            return name
        if tag := own_tag(name, info.context.tags):
            return tag
        raise ValueError(
            f"the case has no tag {quoted(name)}; {suggestion(name, info.context.tags)}"
        )

    @field_validator("unit")
    @classmethod
    def _known_unit(cls, unit: str, info: ValidationInfo) -> str:
        if info.context and "tag" in info.data:
            kind = conversion(unit, info.context.tags[info.data["tag"]], info.context.site).kind
            if kind != "value" and cls is Setpoint:
                raise ValueError(f"{quoted(unit)} is an amount; a setpoint needs a power or a flow")
            if kind == "amount" and info.data.get("topic"):
                raise ValueError(
                    f"{quoted(unit)} is an amount; for a meter's total, write '{unit} counter'"
                )
        return unit

    @field_validator("sign")
    @classmethod
    def _either_way(cls, sign: int) -> int:
        if abs(sign) != 1:
            raise ValueError(f"is {sign}; write 1, or -1 if the site counts the other way")
        return sign

    @field_validator("topic")
    @classmethod
    def _one_topic(cls, topic: str) -> str:
        if "+" in topic or "#" in topic or not topic.isprintable():
            raise ValueError(f"{quoted(topic)} is no single topic; write it out, without + or #")
        kind = cls.sparkplug_kind
        if is_sparkplug(topic) and (parse_topic(topic) or [""])[0] != kind:
            group = f"{NAMESPACE}/GROUP"
            raise ValueError(f"write it as {group}/D{kind}/NODE/DEVICE or {group}/N{kind}/NODE")
        return topic

    @field_validator("field", "time_field", "quality_field", check_fields=False)
    @classmethod
    def _path(cls, path: str, info: ValidationInfo) -> str:
        if not is_sparkplug(info.data.get("topic", f"{NAMESPACE}/")):
            steps_of(path)
        return path

    @model_validator(mode="after")
    def _fits_its_topic(self) -> Self:
        if self.field and not self.topic:
            raise ValueError("has a field but no topic; add the topic")
        if self.address and not self.field:
            raise ValueError("has a Sparkplug topic; give the metric's name as field")
        if self.address:
            self._forbid(self.not_for_sparkplug, "on a Sparkplug topic")
        return self

    def _forbid(self, names: tuple[str, ...], where: str) -> None:
        for name in names:
            if getattr(self, name) != type(self).model_fields[name].default:
                raise ValueError(f"{name} has no meaning {where}; leave it out")

    @cached_property
    def address(self) -> Address | None:
        """The Sparkplug node or device, if the topic is one's."""
        parsed = parse_topic(self.topic)
        return parsed[1] if parsed else None

    @property
    def zone(self) -> ZoneInfo | None:
        return ZoneInfo(self.timezone) if self.timezone else None


class Measurement(Binding):
    """A tag that comes in."""

    sparkplug_kind = "DATA"
    not_for_sparkplug = ("time_field", "time_format", "timezone", "quality_field", "good", "source")

    time_field: _Text = ""
    """Without one, a value counts from its arrival."""
    quality_field: _Text = ""
    good: _Text = ""
    """The qualities that are good, as `0` or `valid|manual`; else good, ok, true and 192."""
    max_age_s: Positive | None = None
    source: _Text = ""
    """A name for the sender, such as an RTU."""
    on_change: bool = False
    """Sent only when it changes, and so fresh while its source sends any other tag."""
    historian: _Text = ""
    """The tag's name in a historian's export."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.topic and not self.field:
            self._forbid(("time_field", "quality_field"), "for a bare number, which has no field")
        if self.topic and not self.time_field:
            self._forbid(("time_format",), "without a time_field")
        if self.topic and not self.quality_field:
            self._forbid(("good",), "without a quality_field")
        if self.on_change and not (self.source or self.address):
            raise ValueError("on_change needs a source; name the sender on each of its rows")
        return self

    def scaled(self, number: float) -> float:
        """A number of the site's, in `unit`."""
        return (number * self.scale + self.offset) * self.sign


class Setpoint(Binding):
    """A part of a setpoint that goes out. Rows on one topic go out as one message."""

    sparkplug_kind = "CMD"
    not_for_sparkplug = ()

    carries: Literal["value", "valid_until", "active", "curtailed"] = "value"
    """`active` is true while there is a setpoint, and false once it is withdrawn.
    `curtailed` is false while a wind or solar plant is to give all there is."""
    decimals: Annotated[int, Field(ge=0, le=12)] | None = None
    release_value: float | None = None
    """The number, as the site writes it, that hands the device back to local control."""
    watchdog_s: Annotated[float, Field(ge=1)] | None = None
    """The controller drops a value that is not written again within this time."""
    readback: _Text = ""
    """The Sparkplug metric that confirms a command; the commanded one if not given."""
    tolerance: NonNegative = 0
    """By how much the read-back may differ, as the site writes it."""
    _conversion: Conversion | None = PrivateAttr(None)

    @model_validator(mode="after")
    def _keep_conversion(self, info: ValidationInfo) -> Self:
        if info.context:
            self._conversion = conversion(self.unit, info.context.tags[self.tag], info.context.site)
        return self

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.carries != "value":
            numeric = "unit", "scale", "offset", "sign", "decimals", "release_value", "watchdog_s"
            self._forbid(numeric, f"on a row that carries {self.carries}")
        if self.carries != "valid_until":
            self._forbid(("time_format", "timezone"), f"on a row that carries {self.carries}")
        if self.topic and not self.address:
            self._forbid(("readback", "tolerance"), "outside Sparkplug")
        if lacks_zone(self.time_format) and not self.timezone:
            raise ValueError("its time_format has no offset; give the controller's timezone")
        return self

    def unscaled(self, value: float, our_unit: str) -> float:
        """One of our values, as the site writes it."""
        # A row that was not checked against a case can have only units that need none.
        scale, offset, _ = self._conversion or conversion(
            self.unit, Tag("", "", our_unit, "output"), Site.of(Case())
        )
        value = round(value, 6) if abs(value) >= _NEGLIGIBLE else 0.0
        number = ((value - offset) / scale * self.sign - self.offset) / self.scale
        # Twelve digits drop the noise of the conversions, and adding 0 the sign of a zero.
        number = float(f"{number:.12g}")
        return (number if self.decimals is None else round(number, self.decimals)) + 0.0


class TagMap(Part):
    """A site's own topics, bound to our tags."""

    version: Literal[1] = 1
    measurements: tuple[Measurement, ...] = ()
    setpoints: tuple[Setpoint, ...] = ()
