"""People's files in and out: cases in every format, tables and YAML."""

from pathlib import Path

from dispatcher.case import Case

__all__ = ["load_case"]


def load_case(path: str | Path) -> Case:
    """Read and check a case in any format."""
    from adapters.files.workbook import read_workbook
    from dispatcher.case.checks import require_valid

    case = Case.model_validate(read_workbook(Path(path)))
    require_valid(case)
    return case
