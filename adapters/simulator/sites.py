"""The sites that come with the program."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]


def case_path(given: Path | None) -> Path:
    """A case's file. `demo` (the default), `municipal` and `town` name the bundled sites."""
    given = given or Path("demo")
    if len(given.parts) == 1 and not given.is_file() and not (given / "case.yaml").exists():
        # A wheel holds config/ inside the package; a checkout has it beside the package.
        for folder in (_PACKAGE / "bundled", _PACKAGE.parent / "config"):
            if (found := folder / given / "case.yaml").is_file():
                return found
    return given
