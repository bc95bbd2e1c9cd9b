"""Files as bytes or text, however they were saved, up to a stated size."""

import codecs
import logging
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from adapters.errors import InputError
from adapters.files.code_pages import NAMES, likeliest_code_page

__all__ = ["LARGEST_FILE", "MB", "read_bytes", "read_text", "writing"]

MB = 1_000_000
LARGEST_FILE = 50 * MB

_log = logging.getLogger(__name__)

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_FENCE = re.compile(r"\A```\w*(\n.*\n)```\s*\Z", re.DOTALL)


def read_bytes(path: str | Path, limit: int = LARGEST_FILE) -> bytes:
    """A file's content, refused if there is more than `limit` bytes of it."""
    try:
        with Path(path).open("rb") as file:
            content = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    if len(content) > limit:
        raise InputError(f"{path}: is larger than the limit of {limit / MB:g} MB; split it up")
    return content


def read_text(
    path: str | Path,
    limit: int = LARGEST_FILE,
    encoding: str | None = None,
    notes: list[str] | None = None,
) -> str:
    """A file's text, with `\\n` line ends and composed accents.

    Every Unicode encoding is recognised. Unless a code page is named as `encoding`, the likeliest
    is taken, and a note says which. It is added to `notes`, or else logged.
    """
    content = read_bytes(path, limit)
    encoding = _marked_encoding(content) or encoding
    if not encoding and not _is_utf8(content) and (encoding := likeliest_code_page(content)):
        report = _log.warning if notes is None else notes.append
        report(
            f"{path}: is not UTF-8, and was read as {NAMES[encoding]}; "
            "if a name looks wrong, save the file as UTF-8"
        )
    encoding = encoding or "utf-8"
    try:
        text = content.decode(encoding)
    except LookupError:
        raise InputError(f"{path}: {encoding!r} is no encoding; use one like 'cp1252'") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: byte 0x{content[error.start]:02X} is not in the encoding "
            f"{encoding.upper()}; save the file as UTF-8 (in Excel, as 'CSV UTF-8')"
        ) from None
    text = text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    return _CODE_FENCE.sub(r"\1", unicodedata.normalize("NFC", text))


@contextmanager
def writing(path: Path) -> Iterator[TextIO]:
    """A UTF-8 file to write, which takes the place of `path` only once it is complete."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("w", encoding="utf-8", newline="") as file:
                yield file
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}); choose another place"
        ) from None


def _is_utf8(content: bytes) -> bool:
    try:
        content.decode()
    except UnicodeDecodeError:
        return False
    return True


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero halves of its first two letters.
    zeros = "".join("x" if byte else "0" for byte in content[:4])
    return {"x0x0": "utf-16-le", "0x0x": "utf-16-be"}.get(zeros)
