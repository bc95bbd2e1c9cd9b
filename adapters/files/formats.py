"""Which reader a file goes to. Only that one is imported, to keep a cold start short."""

from importlib import import_module
from pathlib import Path

from adapters.errors import InputError
from adapters.files import HeatForm
from adapters.files.draft import Draft
from adapters.files.rounding import mend_rounding

__all__ = ["CASE_FILE", "is_case", "read_draft"]

CASE_FILE = "case.yaml"

_READERS = {
    ".yaml": "native.reader",
    ".yml": "native.reader",
    ".xlsx": "importers.workbook",
    ".xlsm": "importers.workbook",
    ".m": "importers.matpower",
    ".net": "importers.gaslib",
    ".json": "importers.panda",
    ".csv": "importers.pipe_table",
}


def is_case(path: Path) -> bool:
    """Whether the name alone marks this as a case. Other YAML, and so JSON, may be settings."""
    only_cases = _READERS.keys() - {".yaml", ".yml", ".json"}
    return path.name == CASE_FILE or path.suffix.lower() in only_cases


def read_draft(path: Path, heat: HeatForm = "pipes") -> Draft:
    """Read a file of any format, or a folder that holds a case file, without checking it yet."""
    if path.is_dir():
        path /= CASE_FILE
    reader = _READERS.get(path.suffix.lower())
    if reader is None:
        fault = "is no format of case" if path.exists() else "does not exist"
        raise InputError(
            f"{path}: {fault}; give a folder with a {CASE_FILE}, "
            f"or a file that ends in one of {', '.join(_READERS)}"
        )
    draft = Draft(path, heat)
    import_module(f"adapters.files.{reader}").read(path, draft)
    mend_rounding(draft)
    return draft
