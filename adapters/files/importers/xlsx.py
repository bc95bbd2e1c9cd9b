"""The cells of a workbook, once it is known to be safe to unpack."""

import io
import posixpath
import re
import zipfile
import zlib
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import TypeAlias

from python_calamine import CalamineError, CalamineWorkbook

from adapters.errors import InputError
from adapters.files.spelling import fold
from adapters.files.text import MB, read_bytes

__all__ = ["Cell", "read_sheets"]

Cell: TypeAlias = float | str

_LARGEST_UNPACKED = 200 * MB
_MOST_CELLS = 10_000_000
# Up to two letters and four digits, a sheet cannot pass the limit on cells.
_FAR_CELL = re.compile(rb"""r=["'](?:[A-Z]{3}|[A-Z]{1,2}\d{5})""")
_FILLED_CELL = re.compile(rb"""\sr=["']([A-Z]{1,3})(\d{1,9})["'][^<>]*(?<!/)>""")
# Calamine reads both of these as blank, and blank often means "no limit".
_VALUELESS_CELL = re.compile(
    rb'r="([A-Z]{1,3})(\d{1,9})"[^<>]*(?:t="e"|><f[^<>]*>[^<>]*</f>(?:<v ?/>|<v></v>)?</c>)'
)


def read_sheets(path: Path, names: Collection[str]) -> dict[str, list[list[Cell]]]:
    """The rows from A1 on of each sheet that bears one of these names, in any case."""
    content = read_bytes(path)
    wanted = {fold(name): name for name in names}
    try:
        parts = _unpack(path, content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = {
            wanted[fold(title)]: [
                [cell if type(cell) is float else str(cell).strip() for cell in row]
                for row in book.get_sheet_by_name(title).to_python(skip_empty_area=False)
            ]
            for title in book.sheet_names
            if fold(title) in wanted
        }
    except (zipfile.BadZipFile, zlib.error, CalamineError, RuntimeError, EOFError) as error:
        raise InputError(
            f"{path}: is not a readable workbook ({error}); save it as .xlsx, without a password"
        ) from None
    problems = [
        f"{path}, sheet {title}, cell {cell}: holds an error, or a formula that was never "
        "calculated; give a number"
        for title, cell in _valueless_cells(parts)
        if fold(title) in wanted
    ]
    if problems:
        raise InputError("\n".join(problems))
    return sheets


def _unpack(path: Path, content: bytes) -> dict[str, bytes]:
    """The XML in the archive. `zipfile` fails on any part that is larger than it claims to be."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    if sum(part.file_size for part in archive.infolist()) > _LARGEST_UNPACKED:
        raise InputError(
            f"{path}: unpacks to more than the limit of {_LARGEST_UNPACKED / MB:g} MB; "
            "delete the sheets that the case does not need"
        )
    parts = {}
    for part in archive.infolist():
        with archive.open(part) as file:
            parts[part.filename] = xml = file.read(part.file_size + 1)
        if _FAR_CELL.search(xml) and _span(xml) > _MOST_CELLS:
            raise InputError(
                f"{path}: a sheet spans more than {_MOST_CELLS:,} cells; "
                "delete the stray cells far below or beside its table"
            )
    return parts


def _span(xml: bytes) -> int:
    last_column, last_row = b"A", 1
    for cell in _FILLED_CELL.finditer(xml):
        last_column = max(last_column, cell[1], key=lambda letters: (len(letters), letters))
        last_row = max(last_row, int(cell[2]))
    columns = 0
    for letter in last_column:
        columns = 26 * columns + letter - ord("A") + 1
    return columns * last_row


def _valueless_cells(parts: dict[str, bytes]) -> Iterator[tuple[str, str]]:
    for part, xml in parts.items():
        if b't="e"' in xml or b"</f>" in xml:
            cells = [cell for cell in _VALUELESS_CELL.finditer(xml) if b't="str"' not in cell[0]]
            title = _title(part, parts) if cells else ""
            yield from ((title, (cell[1] + cell[2]).decode()) for cell in cells[:20])


def _title(part: str, parts: dict[str, bytes]) -> str:
    """The name on the tab of the sheet that a part of the archive holds."""
    from defusedxml.ElementTree import fromstring

    keys = {
        link.get("Id")
        for link in fromstring(parts["xl/_rels/workbook.xml.rels"])
        if posixpath.basename(link.get("Target", "")) == posixpath.basename(part)
    }
    sheets = fromstring(parts["xl/workbook.xml"]).iterfind(".//{*}sheet")
    return next((each.get("name", "") for each in sheets if keys & {*each.attrib.values()}), "")
