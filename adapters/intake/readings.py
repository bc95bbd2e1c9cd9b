"""What a decoder makes of a message. Any source of data is one `Decoder`."""

from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple, Protocol, TypeAlias

from dispatcher.inputs.history import Sample

Reason: TypeAlias = Literal[
    "too_large",
    "too_deep",
    "too_fast",
    "malformed",
    "unknown_tag",
    "bad_value",
    "bad_time",
    "future",
    "bad_unit",
    "bad_quality",
    "implausible",
    "retained",
    "bad_order",
]


class Reading(NamedTuple):
    """Samples of one tag, in `unit` or else the tag's own.

    A sample whose time is NaN is stamped on arrival. One whose value is NaN marks the tag as
    unknown from then on. `source` names the sender, whose life keeps its report-on-change tags
    fresh.
    """

    tag: str
    samples: Sequence[Sample]
    unit: str | None = None
    source: str = ""


class Prediction(NamedTuple):
    """A forecast of one tag, in `unit` or else the tag's own."""

    tag: str
    start_s: float
    step_s: float
    values: Sequence[float]
    unit: str | None = None


class Refusal(NamedTuple):
    """Something that was not taken in. `subject` is its tag if known, and else its topic."""

    subject: str
    reason: Reason
    detail: str
    samples: int = 1


Decoded: TypeAlias = Reading | Prediction | Refusal


class Decoder(Protocol):
    """Turns the messages on some topics into readings. It never raises on a bad payload."""

    @property
    def topics(self) -> Sequence[str]:
        """The topic filters to subscribe to."""

    def decode(self, topic: str, payload: bytes, retained: bool) -> Iterable[Decoded]: ...


class RefusedError(Exception):
    """Raised while reading a payload, to become a `Refusal`."""

    def __init__(self, reason: Reason, detail: str) -> None:
        super().__init__(detail)
        self.reason: Reason = reason

    def of(self, subject: str) -> Refusal:
        return Refusal(subject, self.reason, str(self))
