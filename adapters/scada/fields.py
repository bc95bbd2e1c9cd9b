"""Paths into a JSON message, as `data.power`, `values[0]` or `values[id=CHP.P].v`."""

import json
import re
from collections import defaultdict
from functools import cache
from typing import Any, NamedTuple, TypeAlias

_STEP = re.compile(r"\.?(?:([^.\[\]]+)|\[([^\[\]]+)\])")
_MOST_ITEMS = 1000


class Match(NamedTuple):
    """The records whose `key` has this value."""

    key: str
    value: str


Step: TypeAlias = str | int | Match
Trail: TypeAlias = tuple[Any, ...]
"""A value, then each object that encloses it, outwards."""


@cache
def steps_of(path: str) -> tuple[Step, ...]:
    """The steps of a path from the tag map, or a ValueError with the cure."""
    text = path.removeprefix("$.")
    found = list(_STEP.finditer(text))
    if "".join(each[0] for each in found) != text:
        raise ValueError("is no path; write it like data.power, values[0] or values[id=P1].v")
    return tuple(each[1] or _bracketed(each[2]) for each in found)


def _bracketed(text: str) -> Step:
    if text.isascii() and text.isdigit():
        return int(text)
    key, equals, value = (part.strip(" '\"") for part in text.partition("="))
    return Match(key, value) if equals else key


def as_text(value: Any) -> str:
    """A JSON value as someone would type it into the map."""
    return value if isinstance(value, str) else json.dumps(value)


class Document:
    """One message, in which many tags may look for their fields."""

    def __init__(self, data: Any) -> None:
        self._data = data
        self._indexes: dict[tuple[int, str], dict[str, list[Any]]] = {}

    def find(self, path: str) -> list[Trail]:
        """Every value on a path. A name that meets a list is looked up in each of its items."""
        return self._follow((self._data,), path)

    def beside(self, trail: Trail, path: str) -> Any:
        """The value on a path from the nearest object around a trail that has it, or None."""
        for depth in range(1, len(trail)):
            if found := self._follow(trail[depth:], path):
                return found[0][0]
        return None

    def _follow(self, start: Trail, path: str) -> list[Trail]:
        # A key may hold dots of its own, as SCADA names do.
        if whole := self._step(start, path):
            return whole
        trails = [start]
        for step in steps_of(path):
            trails = [further for trail in trails for further in self._step(trail, step)]
        return trails

    def _step(self, trail: Trail, step: Step) -> list[Trail]:
        here, around = trail[0], trail[1:]
        if isinstance(step, int):
            return [(here[step], *around)] if isinstance(here, list) and step < len(here) else []
        if isinstance(step, Match):
            return [(record, *around) for record in self._index(here, step.key).get(step.value, ())]
        return [(record[step], record, *around) for record in _records(here) if step in record]

    def _index(self, here: Any, key: str) -> dict[str, list[Any]]:
        """Records by one of their fields, so that a thousand tags need not search a thousand."""
        if (id(here), key) not in self._indexes:
            index = self._indexes[id(here), key] = defaultdict(list)
            for record in _records(here):
                if key in record:
                    index[as_text(record[key])].append(record)
        return self._indexes[id(here), key]


def _records(here: Any) -> list[dict[str, Any]]:
    return [item for item in (here if isinstance(here, list) else [here]) if isinstance(item, dict)]


def with_value(data: Any, steps: tuple[Step, ...], value: Any) -> Any:
    """A message under construction, with one more value; a ValueError if the place is taken."""
    if data is not None and not (steps and isinstance(data, _container(steps[0]))):
        raise ValueError("clashes with another row on the same topic; give each its own field")
    if not steps:
        return value
    step, rest = steps[0], steps[1:]
    data = _container(step)() if data is None else data
    if isinstance(step, str):
        return data | {step: with_value(data.get(step), rest, value)}
    if isinstance(step, Match):
        own = [each for each in _records(data) if each.get(step.key) == step.value]
        at, record = (data.index(own[0]), own[0]) if own else (len(data), {step.key: step.value})
    elif step < _MOST_ITEMS:
        data = data + [None] * (step + 1 - len(data))
        at, record = step, data[step]
    else:
        raise ValueError(f"has an index of {_MOST_ITEMS} or more; use a smaller one")
    return [*data[:at], with_value(record, rest, value), *data[at + 1 :]]


def _container(step: Step) -> type[Any]:
    return dict if isinstance(step, str) else list
