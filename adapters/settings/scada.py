"""The daemon's settings for Sparkplug and for a historian's export."""

from pathlib import Path
from typing import Annotated, Literal, TypeAlias

from pydantic import AfterValidator

from dispatcher.case import Case
from dispatcher.case.fields import Id, NonNegative, Part, Positive

Zone: TypeAlias = Annotated[str, AfterValidator(lambda name: Case(timezone=name).timezone)]


class Sparkplug(Part):
    """How the daemon behaves as a Sparkplug host. The tag map says which nodes it follows."""

    primary_host_id: Id | None = None
    """If given, STATE is published under this id, for the edge nodes that wait for it."""
    rebirth: Literal["live", "always", "never"] = "live"
    """When a node may be asked for its birth. `always` includes shadow mode and `check --live`."""
    reorder_s: NonNegative = 2
    """How long to wait for a message that was overtaken."""
    confirm_s: Positive = 10
    """How long a command may go without its read-back."""


class HistoryExport(Part):
    """A historian's CSV export to load at start-up, and what the file cannot say for itself."""

    file: Path | None = None
    timezone: Zone | None = None
    """Of times without an offset; `measurements.timezone` if not given."""
    values: Literal["samples", "means_from", "means_until"] = "samples"
    """Whether a value holds from its time, or is the mean of the step that starts or ends then."""
    day_first: bool | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
