"""Field types that all parts of a case share."""

from typing import Annotated, Literal, TypeAlias

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

Carrier: TypeAlias = Literal["power", "gas", "heat"]

CARRIER_UNITS: dict[Carrier, str] = {"power": "MW", "gas": "kg/s", "heat": "MW"}

_LONGEST_ID = 128


def _check_id(text: str) -> str:
    if not text or text != text.strip() or len(text) > _LONGEST_ID:
        raise ValueError(f"an id has 1 to {_LONGEST_ID} characters and no space at either end")
    for character in text:
        if character in "+#/." or not character.isprintable():
            raise ValueError(
                f"{text!r} holds {character!r}, which cannot stand in an MQTT topic or a tag; "
                "use '_' or '-' instead"
            )
    return text


Id: TypeAlias = Annotated[str, AfterValidator(_check_id)]
Positive: TypeAlias = Annotated[float, Field(gt=0)]
NonNegative: TypeAlias = Annotated[float, Field(ge=0)]

Series: TypeAlias = Annotated[float | str, Field(union_mode="left_to_right")]
"""A constant, or the name of one of the case's profiles."""

SeriesKind: TypeAlias = Literal[
    "load", "availability", "weather", "process", "limit", "price", "schedule", "setting"
]
"""Decides how a series' measurement is weighed against its forecast. A `process` value, such as a
water flow, drifts back to its usual course. A `setting`, such as a held pressure, stays put."""


class Part(BaseModel):
    """Any piece of a case: frozen, finite, and strict about unknown keys."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        validate_by_name=True,
        serialize_by_alias=True,
        coerce_numbers_to_str=True,
        defer_build=True,
    )


class Network(Part):
    """A part with tables of elements. Its arrays are looked up by its hash, so that is kept."""

    # Neither a copy nor a pickle takes a slot along, so the hash cannot go stale.
    __slots__ = ("_hash",)

    def __hash__(self) -> int:
        try:
            return int(object.__getattribute__(self, "_hash"))
        except AttributeError:
            object.__setattr__(self, "_hash", hash(tuple(self.__dict__.values())))
            return hash(self)


class Element(Part):
    """A part with a name of its own."""

    id: Id


class Branch(Element):
    """An element between two buses or nodes. Flow from `from` to `to` counts as positive."""

    from_: Id = Field(alias="from")
    to: Id
    in_service: bool = True
    """False for an open breaker, a shut valve or an isolated pipe."""
