"""People's files in and out: cases in every format, tables and YAML."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TypeAlias

from adapters import progress

if TYPE_CHECKING:
    from dispatcher.case import Case

__all__ = ["HeatForm", "Loaded", "load_case", "load_case_with_notes"]

HeatForm: TypeAlias = Literal["mains", "pipes"]

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Loaded:
    """A checked case, with all that its import had to leave out or assume."""

    case: "Case"
    notes: tuple[str, ...]


def load_case(path: str | Path) -> "Case":
    """Read and check a case in any format, and log the notes on it as warnings.

    Raises an InputError that holds every problem, each with its file, row and field.
    """
    loaded = load_case_with_notes(path)
    for note in loaded.notes:
        _log.warning("%s", note)
    return loaded.case


def load_case_with_notes(path: str | Path, heat: HeatForm = "pipes") -> Loaded:
    """Like `load_case`, but hands the notes back. `heat` is the form for a pandapipes heat net."""
    from adapters.files.formats import read_draft

    with progress.showing(f"Reading {Path(path).name!r}") as shown:
        draft = read_draft(Path(path), heat)
        shown.title = f"Checking {Path(path).name!r}"
        return Loaded(draft.finish(), tuple(draft.notes))
