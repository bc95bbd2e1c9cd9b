"""YAML as mappings, lists and text.

No scalar is given a type here. The model that it is read into knows whether `no`, `007` or `12:30`
is meant as text, which YAML's own guesses get wrong.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from adapters.errors import InputError
from adapters.files.entry import Entry, Findings
from adapters.files.spelling import quoted
from adapters.files.text import MB, read_text

__all__ = ["read_yaml"]

_LARGEST_FILE = 10 * MB
_MOST_VALUES = 1_000_000
_DEEPEST = 32
_NULLS = ("null", "Null", "NULL", "~")
_PARSER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


def read_yaml(path: str | Path, findings: Findings) -> Entry:
    """A file's top mapping. `null` is None, and a key without a value holds ""."""
    text = read_text(path, _LARGEST_FILE).replace("\xa0", " ")
    try:
        tree = _Builder(str(path), yaml.parse(text, _PARSER), findings).document()
    except yaml.MarkedYAMLError as error:
        raise InputError(_syntax_message(path, text, error)) from None
    except yaml.YAMLError:
        control = re.search(r"[\0-\x08\x0b-\x1f\x7f-\x9f\ufffe\uffff]", text)
        line = text.count("\n", 0, control.start() if control else 0) + 1
        raise InputError(f"{path}, line {line}: holds a control character; delete it") from None
    if not isinstance(tree, Entry):
        raise InputError(f"{path}: holds no settings; write them as lines of 'key: value'")
    return tree


def _syntax_message(path: str | Path, text: str, error: yaml.MarkedYAMLError) -> str:
    line = error.problem_mark.line if error.problem_mark else 0
    if re.match(r" *\t", "".join(text.split("\n")[line : line + 1])):
        return f"{path}, line {line + 1}: is indented with a tab; use spaces"
    begun = error.context_mark
    since = f" {error.context} from line {begun.line + 1}" if begun and begun.line != line else ""
    return (
        f"{path}, line {line + 1}: is not YAML ({error.problem}{since}); "
        "check the indentation, brackets and quotes"
    )


class _Builder:
    def __init__(self, source: str, events: Iterator[Any], findings: Findings) -> None:
        self._source = source
        self._events = events
        self._findings = findings
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._values = 0

    def document(self) -> Any:
        tree = None
        for event in self._events:
            if isinstance(event, yaml.NodeEvent) and (value := self._value(event, 0)):
                if tree:
                    raise self._refusal(event, "begins a second document; delete the '---'")
                tree = value
        if isinstance(tree, Entry):
            tree.place = self._source
        return tree

    def _place(self, event: Any) -> str:
        return f"{self._source}, line {event.start_mark.line + 1}"

    def _refusal(self, event: Any, message: str) -> InputError:
        return InputError(f"{self._place(event)}: {message}")

    def _count(self, event: Any, values: int) -> None:
        self._values += values
        if self._values > _MOST_VALUES:
            raise self._refusal(
                event, f"passes {_MOST_VALUES:,} values, aliases expanded; move long tables to CSV"
            )

    def _value(self, event: Any, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._refusal(event, f"no &{event.anchor} is complete before this alias")
            value, size = self._anchors[event.anchor]
            self._count(event, size)
            return value
        if depth > _DEEPEST:
            raise self._refusal(event, f"is nested more than {_DEEPEST} deep; flatten it")
        if event.tag and not re.fullmatch(r"tag:yaml.org,2002:(str|int|float|bool)", event.tag):
            raise self._refusal(event, f"has the tag {quoted(event.tag)}; put the text in quotes")
        before = self._values
        self._count(event, 1)
        if isinstance(event, yaml.ScalarEvent):
            value = None if event.implicit[0] and event.value in _NULLS else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._value(item, depth + 1) for item in self._children()]
        else:
            value = self._mapping(event, depth + 1)
        if event.anchor:
            self._anchors[event.anchor] = value, self._values - before
        return value

    def _children(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _mapping(self, start: Any, depth: int) -> Entry:
        entry, inherited = Entry(self._place(start)), []
        for event in self._children():
            if not isinstance(event, yaml.ScalarEvent):
                raise self._refusal(event, "has a key that is not plain text; put it in quotes")
            key, value = event.value, self._value(next(self._events), depth)
            if key == "<<" and event.implicit[0]:
                inherited += value if isinstance(value, list) else [value]
            elif key in entry:
                first = entry.places[key].rpartition(", ")[2]
                self._findings.lines.append(
                    f"{self._place(event)}: {quoted(key)} is already given on {first}; keep one"
                )
            else:
                entry[key], entry.places[key] = value, self._place(event)
        for parent in inherited:
            if not isinstance(parent, Entry):
                raise self._refusal(start, "'<<' merges mappings only; give it one")
            for key in [key for key in parent if key not in entry]:
                entry[key], entry.places[key] = parent[key], parent.places[key]
        return entry
