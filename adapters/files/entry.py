"""Data that remembers where it was written, and the problems found in it."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

from adapters.errors import InputError
from adapters.files.numerals import parse_number

__all__ = ["Entry", "Findings", "Route"]

Route: TypeAlias = tuple[str | int, ...]
"""The keys and indices that lead to a value, as ("gas", "pipes", 3, "to")."""

_MOST_SHOWN = 200


def _number_with_point(text: str) -> float:
    return parse_number(text, lambda figures: "." if "." in figures else None)


class Entry(dict[str, Any]):
    """A mapping, with its own place in a file and that of each key that has another."""

    def __init__(
        self,
        place: str,
        items: Mapping[str, Any] | Iterable[tuple[str, Any]] = (),
        number: Callable[[str], float] = _number_with_point,
    ) -> None:
        super().__init__(items)
        self.place = place
        self.places: dict[str, str] = {}
        self.number = number
        """Reads a number the way that its file writes them."""

    def place_of(self, key: str) -> str:
        return self.places.get(key, self.place)


class Findings:
    """Every problem with an input, gathered so that all can be mended at once."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.lines: list[str] = []
        """Problems that already say where they are."""
        self.at: dict[Route, str] = {}
        """The first problem with each value."""

    def __bool__(self) -> bool:
        return bool(self.lines or self.at)

    def add(self, route: Route, message: str) -> None:
        self.at.setdefault(route, message)

    def error(self, data: Any) -> InputError:
        """The problems, one a line, each with its place in the files that `data` came from."""
        located = [f"{self._locate(data, route)}: {text}" for route, text in self.at.items()]
        lines = list(dict.fromkeys(self.lines + located))
        if len(lines) > _MOST_SHOWN:
            lines[_MOST_SHOWN:] = [f"{self.source}: and {len(lines) - _MOST_SHOWN} more problems"]
        return InputError("\n".join(lines))

    def _locate(self, data: Any, route: Route) -> str:
        place, label = self.source, ""
        for step in route:
            if isinstance(step, int):
                data = data[step] if isinstance(data, list | tuple) and step < len(data) else None
                name = data.get("id") if isinstance(data, dict) else None
                label += f"[{name if isinstance(name, str) and name else step + 1}]"
                place = data.place if isinstance(data, Entry) else place
            else:
                place = data.place_of(step) if isinstance(data, Entry) else place
                data = data.get(step) if isinstance(data, dict) else None
                label += f".{step}" if label else step
        label = "".join(letter if letter.isprintable() else "?" for letter in label[:200])
        return f"{place}, {label}" if label else place
