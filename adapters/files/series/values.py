"""A channel's cells as numbers in its tag's unit, with what is blank or bad told apart."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from typing import Literal

import numpy as np

from adapters.files.numerals import FileMarks, parse_number
from adapters.files.quality import passes, truth
from adapters.files.series.binding import Bound
from adapters.files.series.layout import Layout
from adapters.files.series.request import Indices, Request, listed
from adapters.files.series.sheet import Column
from adapters.files.spelling import quoted
from adapters.units.conversion import Conversion, conversion
from adapters.units.money import worth
from dispatcher.arrays import Bools, Floats

__all__ = ["Cells", "Values"]

_WORD = re.compile(r"[^\W\d]|[#\[?*]|[-–—]+$")
"""Historians and exchanges write `Bad`, `I/O Timeout`, `n/e` or `-` where they have no number."""
_TWO_READINGS = re.compile(r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$", re.MULTILINE)
_HUNDREDS = re.compile(r"^-?[1-9]\d\d$", re.MULTILINE)
_NOT_PLAIN = re.compile(r"[^-0-9.,eE+\n]")
_NO_UNIT = re.compile(r"[-–\s]*|none|n/a", re.IGNORECASE)
_TEXTS_AT_ONCE = 2000
_MAP_DIFFERS = (
    "is in {}, but the tag map gives {} another unit or a scale; "
    "give the historian's name a row of its own, without a topic"
)


@dataclass(frozen=True)
class Cells:
    """Arrays are [row of the channel]."""

    values: Floats
    """In the tag's unit if `kind` is `value`; else in the file's own, for `scale`."""
    is_blank: Bools
    kind: Literal["value", "amount", "counter"]
    scale: float
    unit: str


class Values:
    """Reads the channels of one layout."""

    def __init__(self, layout: Layout, request: Request) -> None:
        self._request, self._sheet = request, layout.sheet
        times = {c for each in layout.channels for c in (each.times.stamp, each.times.end)}
        columns = [column for column in layout.sheet.columns if column not in times]
        self.marks = FileMarks(
            layout.sheet.separator,
            lambda: (text for column in columns for text in column.texts[:_TEXTS_AT_ONCE]),
            request.options.decimal,
        )
        self._parsed = cache(self._parse)

    def is_all_numbers(self, column: Column) -> bool:
        return bool(np.isfinite(self._parsed(column)).all())

    def read(self, bound: Bound, stated_unit: str) -> Cells:
        """`stated_unit` is the one that the options give."""
        channel, target, _ = bound
        column = channel.values
        codes = column.codes[channel.rows]
        numbers = self._parsed(column)[codes]
        is_blank, is_bad = np.zeros(len(codes), dtype=bool), self._is_bad(bound)
        for at in np.unique(codes[np.isnan(numbers) & ~is_bad]).tolist():
            text = column.texts[at]
            if target.tag and target.tag.unit == "1" and truth(text) is not None:
                numbers[codes == at] = truth(text)
            elif text and not _WORD.match(text):
                row = channel.rows[(codes == at).argmax()]
                raise self._request.error(
                    self._sheet.numbers[row], channel.label, self._why_not(text)
                )
        if "" in column.texts:
            is_blank = column.matches(lambda text: not text)[channel.rows] & ~is_bad
        numbers[is_bad] = np.nan
        with np.errstate(over="ignore"):
            numbers = (numbers * target.scale + target.offset) * target.sign
            return self._converted(bound, stated_unit, numbers, is_blank)

    def _parse(self, column: Column) -> Floats:
        """Each of a column's texts as a number, or NaN [text]."""
        texts, numbers = column.texts, np.full(len(column.texts), np.nan)
        find_mark = cache(partial(self._mark_in, column))
        for start in range(0, len(texts), _TEXTS_AT_ONCE):
            part = texts[start : start + _TEXTS_AT_ONCE]
            numbers[start : start + len(part)] = _plain_numbers(part, find_mark)
        for at in np.flatnonzero(~np.isfinite(numbers)):
            numbers[at] = np.nan
            with suppress(ValueError):
                numbers[at] = parse_number(texts[at], lambda text: find_mark(_mark_used(text)))
        return numbers

    def _mark_in(self, column: Column, used: str) -> str | None:
        """The decimal mark for a number like 1.234 that has the mark `used`, if it is known."""
        own = FileMarks(";", lambda: column.texts[:_TEXTS_AT_ONCE], self._request.options.decimal)
        if own.proven is not None:
            return own.proven
        # 980 beside 1.020 is rather a thousand than one.
        if _HUNDREDS.search("\n".join(column.texts)):
            return self.marks.proven
        return self.marks.mark_of(used)

    def _why_not(self, text: str) -> str:
        try:
            parse_number(text, lambda _: ".")
        except ValueError as error:
            return str(error)
        return (
            f"{quoted(text)} may have a decimal mark or a thousands separator; "
            f"give {self._request.how('decimal', ',')} if its decimal mark is a comma, or else '.'"
        )

    def _is_bad(self, bound: Bound) -> Bools:
        channel, request = bound.channel, self._request
        good = bound.target.good or request.options.good
        tests = {
            "quality": lambda text: not passes(text, good),
            "validity": lambda text: not (passes(text, good) or (truth(text) and not good)),
            "questionable": lambda text: truth(text) is not False,
        }
        is_bad = np.isin(channel.rows, [] if channel.outages is None else channel.outages)
        for role, column in channel.marks.items():
            if role in tests:
                fails = np.array([bool(text) and tests[role](text) for text in column.texts])
                codes = column.codes[channel.rows]
                is_bad |= fails[codes]
                if fails[codes].all() and role != "questionable":
                    texts = [column.texts[code] for code in np.unique(codes)]
                    request.note(
                        f"no value of {bound.target.name} has a good {quoted(column.name)}; if one "
                        f"of {listed(texts)} is good, give {request.how('good', texts[0])}"
                    )
        return is_bad

    def _converted(self, bound: Bound, stated_unit: str, numbers: Floats, is_blank: Bools) -> Cells:
        channel = bound.channel
        units, currencies = channel.marks.get("unit"), channel.marks.get("currency")
        groups: Indices = np.zeros(len(numbers), dtype=np.intp)
        for column in filter(None, (units, currencies)):
            groups = groups * len(column.texts) + column.codes[channel.rows]
        known = np.flatnonzero(~np.isnan(numbers))
        firsts = known[np.unique(groups[known], return_index=True)[1]]
        texts = {at: units.text(channel.rows[at]) if units else "" for at in firsts.tolist()}
        given = {text for text in texts.values() if not _NO_UNIT.fullmatch(text)}
        found: dict[Conversion, str] = {}
        for at, text in texts.items():
            row = channel.rows[at]
            try:
                if text not in given and len(given) > 1:
                    raise ValueError(f"has no unit, where other rows have {listed(sorted(given))}")
                unit = text if text in given else next(iter(given), "")
                currency = currencies.text(row) if currencies else ""
                one, unit = self._conversion(bound, [bound.unit, unit], currency, stated_unit)
                if (
                    found
                    and any(each.kind != "value" for each in {one, *found})
                    and one not in found
                ):
                    raise ValueError(f"changes its unit to {quoted(unit)}; keep to one")
            except ValueError as error:
                raise self._request.error(
                    self._sheet.numbers[row], channel.label, str(error)
                ) from None
            found[one] = unit
            if one.kind == "value" and one != Conversion():
                own = groups == groups[at]
                numbers[own] = numbers[own] * one.scale + one.offset
        one, unit = next(iter(found.items()), (Conversion(), ""))
        return Cells(numbers, is_blank, one.kind, one.scale, unit)

    def _conversion(
        self, bound: Bound, in_file: list[str], currency: str, stated: str
    ) -> tuple[Conversion, str]:
        """The one unit on which the file, the options and the tag map agree."""
        target, site = bound.target, self._request.site
        if target.tag is None:
            return Conversion(), ""
        units = [unit for unit in in_file if not _NO_UNIT.fullmatch(unit)]
        if currency and target.tag.unit.startswith("/"):
            units = [re.sub(r"(?i)^(currency)?(?=/)", lambda _: currency, unit) for unit in units]
            worth(currency, site.currency)
            units = units or ([] if stated else [currency + target.tag.unit])
        found = {}
        for unit in units:
            try:
                found[conversion(unit, target.tag, site)] = unit
            except ValueError as error:
                if not stated:
                    how = self._request.how("units", target.tag.unit, target.name)
                    raise ValueError(f"{error}; if that is not its unit, give {how}") from None
                self._request.note(f"took {target.name} to be in {stated}, and not {quoted(unit)}")
        if found and (target.scale, target.offset) != (1, 0):
            raise ValueError(_MAP_DIFFERS.format(units[0], target.name))
        for unit in filter(None, (stated, target.unit)):
            found[conversion(unit, target.tag, site)] = unit
        if len({(round(np.log(each.scale), 9), each.offset) for each in found}) > 1:
            if target.unit and not stated and units:
                raise ValueError(_MAP_DIFFERS.format(units[0], target.name))
            raise ValueError(f"is said to be in {listed(list(found.values()))}; keep one")
        chosen = max(found, key=lambda each: each.kind == "counter", default=Conversion())
        return chosen, found.get(chosen, "")


def _mark_used(figures: str) -> str:
    return "." if "." in figures else ","


def _plain_numbers(texts: list[str], find_mark: Callable[[str], str | None]) -> Floats | float:
    """Many numbers at once, if all are digits around one kind of decimal mark; else NaN."""
    joined = "\n".join(texts)
    if _NOT_PLAIN.search(joined):
        joined = re.sub(r"(?m)^.*[^-0-9.,eE+\n].*$", "", joined)
    used = _mark_used(joined)
    if ("." in joined and "," in joined) or (
        _TWO_READINGS.search(joined) and find_mark(used) != used
    ):
        return np.nan
    try:
        numbers = [float(text or "nan") for text in joined.replace(",", ".").split("\n")]
    except ValueError:
        return np.nan
    return np.array(numbers) if len(numbers) == len(texts) else np.nan
