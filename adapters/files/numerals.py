"""Numbers as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from functools import cached_property

from adapters.files.spelling import quoted

__all__ = ["FileMarks", "decimal_mark", "format_number", "parse_number"]

_CLEAR = re.compile(r"-?(0\.\d+|\d{1,99}(\.\d\d?|\.\d{4,})?)", re.ASCII)
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(\d+|[1-9]\d{{0,2}}([{group} '’]\d{{3}})+|(?=[{mark}]\d))"
        rf"([{mark}]\d*)?(e[+-]?\d+)?",
        re.ASCII | re.IGNORECASE,
    )
    for mark, group in (".,", ",.")
}
_TO_PYTHON = {mark: str.maketrans(mark, ".", f"{group} '’") for mark, group in (".,", ",.")}


def parse_number(text: str, find_mark: Callable[[str], str | None]) -> float:
    """A finite number, or a ValueError that says how to write one.

    `1,234` and `1.234` can be read in two ways. For those alone, `find_mark` is given the text and
    asked for the decimal mark of the file that it came from.
    """
    if _CLEAR.fullmatch(text):
        return float(text)
    figures = _plain(text)
    marks = ".,"
    if _AMBIGUOUS.fullmatch(figures) and not (marks := find_mark(figures) or ""):
        whole, fraction = re.sub("[.,]", "", figures), figures.replace(",", ".")
        raise ValueError(
            f"{quoted(text)} may have a decimal mark or a thousands separator; "
            f"write {fraction}0 or {whole}"
        )
    for mark in marks:
        if _SPELLINGS[mark].fullmatch(figures):
            value = float(figures.translate(_TO_PYTHON[mark]))
            if math.isfinite(value):
                return value
    if not figures:
        raise ValueError("is empty; give a number")
    raise ValueError(f"{quoted(text)} is not a number; write one like 12.5, without a unit")


def decimal_mark(texts: Iterable[str]) -> str | None:
    """The decimal mark that some texts prove, or "" if they prove both, or None if neither."""
    marks = set()
    for figures in map(_plain, texts):
        fitting = [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(figures)]
        if len(fitting) == 1:
            marks.add(fitting[0])
        if len(marks) > 1:
            break
    return None if not marks else marks.pop() if len(marks) == 1 else ""


class FileMarks:
    """What a file shows of its decimal mark. `texts` gives its cells, and is seldom called."""

    def __init__(
        self, separator: str, texts: Callable[[], Iterable[str]], stated: str | None = None
    ) -> None:
        self._separator, self._texts, self._stated = separator, texts, stated

    def mark_of(self, figures: str) -> str | None:
        """The decimal mark with which to read a number such as `1.234`, if it is known."""
        if self._stated:
            return self._stated
        # No spreadsheet writes commas between cells where the comma is the decimal mark.
        if "." in figures and self._separator == ",":
            return None if self.has_decimal_commas else "."
        return self.proven

    @cached_property
    def has_decimal_commas(self) -> bool:
        return decimal_mark(text for text in self._texts() if "," in text) in (",", "")

    @cached_property
    def proven(self) -> str | None:
        return self._stated or decimal_mark(self._texts())


def format_number(value: float) -> str:
    """The shortest text that reads back as the same number."""
    mantissa, _, exponent = repr(float(value) + 0.0).partition("e")
    if not exponent:
        return mantissa.removesuffix(".0")
    # Other programs' YAML 1.1 readers take 1e-05 for text, and 1.0e-05 for a number.
    return f"{mantissa}{'' if '.' in mantissa else '.0'}e{exponent}"


def _plain(text: str) -> str:
    figures = text.strip()
    if not figures.isascii():
        # Superscripts would turn into digits, and 10² into 102.
        figures = "".join(
            letter
            if unicodedata.category(letter) == "No"
            else unicodedata.normalize("NFKC", letter)
            for letter in figures
        ).translate({0x2212: "-", 0x2013: "-"})
    if figures.startswith("(") and figures.endswith(")"):
        return "-" + figures[1:-1]
    return "-" + figures[:-1] if figures.endswith("-") else figures
