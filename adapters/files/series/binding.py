"""Which of a file's series is which of ours: by an option, by its name, or by its unit."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from string import ascii_letters
from typing import NamedTuple

from adapters.errors import InputError
from adapters.files.series.headers import role_of, split_unit
from adapters.files.series.layout import Channel, Layout
from adapters.files.series.request import Request, Target, listed
from adapters.files.spelling import fold, quoted, suggestion
from adapters.units.conversion import COUNTER_WORD, conversion
from adapters.units.money import is_money, worth

__all__ = ["Binder", "Bound"]

_PATH = re.compile(r"^\[[^\]]*\]|.*\\")
"""Ignition's `[provider]` and PI's `\\\\server\\` before a name."""
_BEFORE_UNIT = re.compile(r"\s+in\s+|\s*[/,]\s*|[\s_]+")
_PER_ENERGY = re.compile(r"[^\s_]*\s*/\s*\w?(?:wh|j)\b", re.IGNORECASE)
_CODE_AT_END = re.compile(r"(?<=[a-z])[A-Z]{3}$")
_POWER_PRICE = re.compile(
    r"day.?ahead|spot|auflösung|resolution|strom|electricity|elpris|电价|^(price|preis|pris|价格)(?![a-z])",
    re.IGNORECASE,
)
_OTHER_PRICE = re.compile(r"gas|ttf|co2|heat|wärme|varme|intraday|imbalance|气|热", re.IGNORECASE)
_MOST_SUFFIX_WORDS = 3


class Bound(NamedTuple):
    """`unit` is the one that the file states for the whole channel."""

    channel: Channel
    target: Target
    unit: str


class Binder:
    def __init__(self, request: Request) -> None:
        self._request = request
        by_fold = defaultdict(list)
        for name in request.targets:
            by_fold[fold(name)].append(name)
        self._by_fold = dict(by_fold)
        self._columns = {self._own(name): text for name, text in request.options.columns.items()}
        self.units = {self._own(name): unit for name, unit in request.options.units.items()}
        """By target, the unit that the options give."""

    def is_series(self, label: str) -> bool:
        is_chosen = any(fold(label) == fold(text) for text in self._columns.values())
        return is_chosen or self._by_name(label) is not None

    def bind(self, layout: Layout) -> list[Bound]:
        found = [self._chosen(layout, name, text) for name, text in self._columns.items()]
        chosen = {each.channel.label for each in found}
        for channel in layout.channels:
            named = None if channel.label in chosen else self._by_name(channel.label)
            if named and named[0].name not in self._columns:
                found.append(Bound(channel, named[0], named[1] or channel.unit))
        return found or self._by_unit(layout)

    def _own(self, name: str) -> str:
        """The target that an option names."""
        if target := self._target(name):
            return target.name
        cure = suggestion(name, self._request.targets)
        raise InputError(f"{self._request.path}: the case has no series {quoted(name)}; {cure}")

    def _target(self, name: str) -> Target | None:
        request = self._request
        if name.casefold() in request.aliases:
            return request.aliases[name.casefold()]
        if name in request.targets:
            return request.targets[name]
        alike = self._by_fold.get(fold(name), []) if fold(name) else []
        if len(alike) > 1:
            alike = [each for each in alike if each.casefold() == name.casefold()]
        return request.targets[alike[0]] if len(alike) == 1 else None

    def _by_name(self, label: str) -> tuple[Target, str] | None:
        """The target that a name means, and the unit that follows it."""
        for text in _ends(label):
            name, unit, rest = split_unit(text)
            # Folding would lose a unit like %.
            is_whole = fold(unit) or not unit or text in self._request.targets
            if is_whole and (target := self._target(text)):
                return target, ""
            if unit and (not rest or COUNTER_WORD.fullmatch(rest)):
                if target := self._target(name):
                    return target, f"{unit} {rest}".strip()
                if target := self._target(COUNTER_WORD.sub("", name).strip()):
                    return target, f"{unit} counter"
            for name, unit in _suffixes(text):
                if (target := self._target(name)) and self._is_unit(unit, target):
                    return target, unit
        return None

    def _is_unit(self, unit: str, target: Target) -> bool:
        """Whether a name's last words are a unit of the target's, in whatever currency."""
        if target.tag is None or unit.isdigit():
            return False
        try:
            conversion(unit, target.tag, replace(self._request.site, currency=""))
        except ValueError:
            return False
        return True

    def _stated_unit(self, channel: Channel, target: Target) -> str:
        """The unit of a channel whose name is not ours."""
        label = channel.label
        unit = split_unit(label).unit or channel.unit
        unit = unit or next((u for _, u in _suffixes(label) if self._is_unit(u, target)), "")
        unit = unit or self._unit_within(label, target)
        is_counter = unit and COUNTER_WORD.search(label) and not COUNTER_WORD.search(unit)
        is_amount = is_counter and self._is_unit(f"{unit} counter", target)
        return f"{unit} counter" if is_amount else unit

    def _unit_within(self, label: str, target: Target) -> str:
        """A unit that stands among the other words of a name."""
        words = [*label.replace("_", " ").split(), *_CODE_AT_END.findall(label)]
        if target.tag is None or target.tag.unit != "/MWh":
            # A single letter is more likely a meter's name than a unit.
            return next((word for word in words if word[1:] and self._is_unit(word, target)), "")
        if per_energy := _PER_ENERGY.search(label):
            return per_energy[0]
        money = next((word for word in words if is_money(word) and word not in ascii_letters), "")
        # Energinet names only the currency. Cents or øre alone could be of any amount.
        return (
            f"{money}/MWh"
            if re.fullmatch("(?i)[a-z]{3}|€", money) and worth(money, "") == 1
            else money
        )

    def _chosen(self, layout: Layout, name: str, text: str) -> Bound:
        target, labels = self._request.targets[name], [each.label for each in layout.channels]

        def names(label: str) -> list[str]:
            """A name without its unit, or without its path."""
            bare = [name for name, unit in _suffixes(label) if self._is_unit(unit, target)]
            return [fold(each) for each in (*_ends(label), split_unit(label).name, *bare)]

        matches = (
            [each for each in layout.channels if each.label == text]
            or [each for each in layout.channels if fold(each.label) == fold(text)]
            or [each for each in layout.channels if fold(text) in names(each.label)]
        )
        if len(matches) != 1:
            problem = "more than one column is" if matches else "no column is"
            cure = f"use one of {listed([each.label for each in matches] or labels)}"
            raise InputError(f"{self._request.path}: {problem} named {quoted(text)}; {cure}")
        return Bound(matches[0], target, self._stated_unit(matches[0], target))

    def _by_unit(self, layout: Layout) -> list[Bound]:
        """For a file that has none of our names: the one column that can be one target."""
        request = self._request
        filled = [each for each in layout.channels if any(map(_has_digit, each.values.texts))]
        fitting, refused = [], []
        for target in request.unnamed:
            for channel in filled:
                unit = self._stated_unit(channel, target)
                if not self._can_be(channel, unit, target, filled):
                    continue
                try:
                    if target.tag and "currency" not in fold(unit):
                        conversion(unit, target.tag, request.site)
                    fitting.append(Bound(channel, target, unit))
                except ValueError as error:
                    refused.append(
                        request.error(layout.sheet.header_row, channel.label, str(error))
                    )
        if len(fitting) == 1:
            ((channel, target, unit),) = fitting
            in_unit = f", in {unit}," if unit else ""
            request.note(f"took {quoted(channel.label)}{in_unit} for {target.name}")
        elif fitting:
            labels = list(dict.fromkeys(each.channel.label for each in fitting))
            names = list(dict.fromkeys(each.target.name for each in fitting))
            how = request.how("columns", split_unit(labels[0]).name, names[0])
            raise InputError(
                f"{request.path}, row {layout.sheet.header_row}: {listed(labels)} could be "
                f"{' or '.join(names)}; choose, as with {how}"
            )
        elif refused:
            raise refused[0]
        return fitting

    def _can_be(self, channel: Channel, unit: str, target: Target, others: list[Channel]) -> bool:
        # SMARD's older exports name only the bidding zones, of which Germany-Luxembourg is one.
        is_smard = any("/Luxemb" in each.label for each in others)
        is_market = is_smard or bool(_POWER_PRICE.search(channel.label))
        is_other = bool(_OTHER_PRICE.search(channel.label))
        if target.is_power_price:
            is_needed = self._request.use == "profile"
            if is_other or not (is_market or is_needed):
                return False
        elif is_market and not is_other and any(t.is_power_price for t in self._request.unnamed):
            return False
        if not unit:
            is_plain = role_of(channel.label) == "value" and self._request.use == "profile"
            return len(others) == 1 and (is_plain or (is_market and target.is_power_price))
        return self._is_unit(re.sub("(?i)currency", "", unit), target)


def _ends(label: str) -> list[str]:
    """A name, and what remains of it without the path before it."""
    bare = _PATH.sub("", label)
    # The slash in a unit is no path's.
    last = re.sub(r"^[^\[(]*[/|]", "", bare)
    return list(dict.fromkeys((label, bare, last)))


def _has_digit(text: str) -> bool:
    return bool(re.match(r"[-+−]?[.,]?\d", text))


def _suffixes(label: str) -> Iterator[tuple[str, str]]:
    """Each way to read a name's last words as a unit, longest first, as in `price_EUR_MWh`."""
    for gap in list(_BEFORE_UNIT.finditer(label))[-_MOST_SUFFIX_WORDS:]:
        unit = label[gap.end() :].replace("_per_", "/").replace("_", "/")
        if gap.start() and unit:
            yield label[: gap.start()], unit
