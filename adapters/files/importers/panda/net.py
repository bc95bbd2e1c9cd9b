"""The tables in a pandapower or pandapipes file.

The libraries' own `from_json` imports and calls whatever a file names. Here it is only data.
"""

import json
import math
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from adapters.errors import InputError
from adapters.files.text import MB, read_text

__all__ = ["Net", "Record"]

_NOT_ELEMENTS = ("res_", "_")
_LARGEST_FILE = 200 * MB
"""SimBench's extra-high-voltage grid has 80 MB, nearly all of it profiles."""


@dataclass(frozen=True)
class Record:
    """One row of a table."""

    source: str
    table: str
    index: int
    values: dict[str, Any]

    @property
    def id(self) -> str:
        return f"{self.table}{self.index}"

    @property
    def place(self) -> str:
        return f"{self.source}, table {self.table}, index {self.index}"

    @property
    def in_service(self) -> bool:
        return bool(self.values.get("in_service", True))

    def optional(self, column: str) -> float | None:
        value = self.values.get(column)
        return float(value) if isinstance(value, int | float) and math.isfinite(value) else None

    def number(self, column: str, default: float | None = None) -> float:
        value = self.optional(column)
        if value is not None:
            return value
        if default is None:
            raise InputError(f"{self.place}, {column}: holds no number; give one")
        return default

    def positive(self, column: str, default: float | None = None) -> float:
        if (value := self.number(column, default)) <= 0:
            raise InputError(f"{self.place}, {column}: is {value:g}; it must be above 0")
        return value

    def scaled(self, column: str) -> float:
        return self.number(column) * self.number("scaling", 1.0)

    def key(self, column: str) -> int:
        """The index that a column refers to."""
        return int(self.number(column))


class Net:
    """A network that keeps track of what has been read of it."""

    def __init__(self, path: Path) -> None:
        self.source = str(path)
        self.out_of_service: list[str] = []
        self._read: set[str] = set()
        top = self._parsed(read_text(path, _LARGEST_FILE))
        kind = top.get("_class") if isinstance(top, dict) else None
        if kind not in ("pandapowerNet", "pandapipesNet"):
            raise InputError(f"{path}: is no pandapower or pandapipes net; save one with to_json")
        self.is_power = kind == "pandapowerNet"
        self._items = self._mapping(top)

    def setting(self, name: str, default: float) -> float:
        return Record(self.source, "net", 0, {name: self._plain(self._items.get(name))}).positive(
            name, default
        )

    def rows(self, table: str) -> list[Record]:
        """Every row of a table; none if the file has no such table."""
        self._read.add(table)
        return self._rows(table)

    def live(self, table: str, columns: Collection[str], dead: Collection[int]) -> list[Record]:
        """The rows that are in service, and whose `columns` refer to none of the `dead`."""
        rows = []
        for row in self.rows(table):
            if row.in_service and not any(row.key(column) in dead for column in columns):
                rows.append(row)
            else:
                self.out_of_service.append(row.id)
        return rows

    def unread(self) -> list[str]:
        """The tables that hold something and were never asked for."""
        names = [n for n in self._items if n not in self._read and not n.startswith(_NOT_ELEMENTS)]
        counts = {name: len(self._frame(self._items[name]).get("data") or ()) for name in names}
        return [f"{name} ({count})" for name, count in counts.items() if count]

    def profiles(self) -> dict[str, dict[str, tuple[Any, ...]]]:
        """SimBench's tables of profiles, each as its columns by name."""
        tables = self._items.get("profiles")
        frames = {n: self._frame(t) for n, t in tables.items()} if isinstance(tables, dict) else {}
        try:
            return {
                name: dict(zip(frame["columns"], zip(*frame["data"], strict=True), strict=True))
                for name, frame in frames.items()
                if frame.get("data")
            }
        except (KeyError, TypeError, ValueError):
            raise self._damaged("profiles") from None

    def pump_curve(self, pump: Record) -> list[float]:
        """Its lift in bar as a polynomial in the m³/h at its inlet, the highest power first."""
        name = pump.values.get("std_type")
        try:
            kind = self._mapping(self._items["std_types"]["pump"][name])
            return [float(self._plain(term)) for term in self._plain(kind["reg_par"])]
        except (KeyError, TypeError, ValueError):
            raise InputError(
                f"{pump.place}, std_type: the net has no curve for the pump type {name!r}; "
                "add it with create_pump_std_type"
            ) from None

    def fluid(self) -> dict[str, Any]:
        return self._mapping(self._items.get("fluid"))

    def fluid_property(self, name: str, at: float = 0.0) -> float | None:
        """A property at a temperature in K or, for compressibility, a pressure in bar."""
        properties = self._mapping(self.fluid().get("all_properties", {}))
        if name not in properties:
            return None
        curve = {key: self._plain(each) for key, each in self._mapping(properties[name]).items()}
        try:
            if "x" in curve:
                x, y = ([float(self._plain(each)) for each in curve[axis]] for axis in "xy")
                return float(np.interp(at, x, y))
            if "slope" in curve:
                return float(curve["offset"]) + float(curve["slope"]) * at
            return float(np.ravel(curve["value"])[0])
        except (KeyError, IndexError, TypeError, ValueError):
            raise InputError(
                f"{self.source}, fluid, {name}: is not constant, linear or a table; make it one"
            ) from None

    def _frame(self, item: Any) -> dict[str, Any]:
        """A table's columns, index and data; nothing if the item is no table."""
        is_table = isinstance(item, dict) and str(item.get("_class")).endswith("DataFrame")
        return self._mapping(item) if is_table else {}

    def _rows(self, table: str) -> list[Record]:
        if not (frame := self._frame(self._items.get(table))):
            return []
        try:
            return [
                Record(self.source, table, int(at), dict(zip(frame["columns"], row, strict=True)))
                for at, row in zip(frame["index"], frame["data"], strict=True)
            ]
        except (KeyError, TypeError, ValueError):
            raise self._damaged(table) from None

    def _damaged(self, table: str) -> InputError:
        return InputError(f"{self.source}, table {table}: is damaged; save it again with to_json")

    def _plain(self, item: Any) -> Any:
        """A value without the wrapping that names its Python class."""
        if not isinstance(item, dict) or "_object" not in item:
            return item
        return (
            self._parsed(item["_object"]) if isinstance(item["_object"], str) else item["_object"]
        )

    def _mapping(self, item: Any) -> dict[str, Any]:
        if not isinstance(mapping := self._plain(item), dict):
            raise InputError(f"{self.source}: lacks a table or its fluid; save it with to_json")
        return mapping

    def _parsed(self, text: str) -> Any:
        try:
            return json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(
                f"{self.source}: is not JSON ({error}); save the net with to_json, unencrypted"
            ) from None
