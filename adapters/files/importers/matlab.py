"""The literal assignments of a MATPOWER case file, which is parsed and never run."""

import re
from pathlib import Path
from typing import TypeAlias

from adapters.errors import InputError
from adapters.files.spelling import quoted
from adapters.files.text import read_text

__all__ = ["Matrix", "read_assignments"]

_TEXT = r"'[^'\n]*'|\"[^\"\n]*\""
_COMMENT = re.compile(
    rf"^[ \t]*%\{{[ \t]*$(?s:.*?)(?:^[ \t]*%\}}|\Z)|({_TEXT})|[%#].*", re.MULTILINE
)
_STATEMENT = re.compile(
    r"function\b.*|(?:end|return)\b"
    rf"|\w+\.(?P<name>[\w.]+) *= *(?:\[(?P<matrix>[^][]*)\]|\{{[^{{}}]*\}}|(?:{_TEXT})"
    r"|(?P<number>[-+.\deE]+))(?=[ \t]*(?:[;,\n]|\Z))"
)
_GAP = re.compile(r"[\s;,]*")
_ROW = re.compile(r"(?:\.\.\..*\n|[^;\n])+")


Matrix: TypeAlias = list[tuple[str, list[float]]]
"""Rows of numbers, each with its place in the file. Empty for text and cell arrays."""


def read_assignments(path: Path) -> dict[str, Matrix]:
    """The fields that a file assigns. Any other statement might change them, and is refused."""
    # Comments are the only place for accents, so no code page can change what is read.
    text = read_text(path, encoding="latin-1")
    text = _COMMENT.sub(lambda match: "''" if match[1] else "\n" * match[0].count("\n"), text)
    fields = {}
    position, line = 0, 1
    while (start := _end_of_gap(text, position)) < len(text):
        line += text.count("\n", position, start)
        statement = _STATEMENT.match(text, start)
        if statement is None:
            code = text[start : start + 80].partition("\n")[0].strip()
            raise InputError(
                f"{path}, line {line}: {quoted(code)} is code, which is never run; "
                "load the case in MATPOWER and write it out again with savecase"
            )
        if statement["name"]:
            body = statement["matrix"] or statement["number"] or ""
            fields[statement["name"]] = _matrix(path, line, body)
        position = statement.end()
        line += statement[0].count("\n")
    return fields


def _end_of_gap(text: str, position: int) -> int:
    gap = _GAP.match(text, position)
    return gap.end() if gap else position


def _matrix(path: Path, line: int, body: str) -> Matrix:
    rows, position = [], 0
    for row in _ROW.finditer(body):
        line += body.count("\n", position, row.start())
        position = row.start()
        place = f"{path}, line {line}"
        if words := re.sub(r"\.\.\..*|,", " ", row[0]).split():
            rows.append((place, [_number(word, place) for word in words]))
    return rows


def _number(word: str, place: str) -> float:
    try:
        return float(word)
    except ValueError:
        raise InputError(f"{place}: {quoted(word)} is not a number; write out its value") from None
