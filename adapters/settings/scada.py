"""The daemon's settings for Sparkplug and for a historian's export."""

from pathlib import Path
from typing import Literal

from adapters.files.series.options import SeriesOptions
from dispatcher.case.fields import Id, NonNegative, Part, Positive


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


class HistoryExport(SeriesOptions):
    """A historian's CSV export to load at start-up, and what the file cannot say for itself."""

    file: Path | None = None
