"""The columns of a table of supply pipes, under the names and in the units that people use."""

import re
from dataclasses import dataclass, replace
from statistics import median

from adapters.errors import InputError
from adapters.files.draft import Draft
from adapters.files.spelling import fold, quoted
from adapters.files.tables import Row, Table

__all__ = ["HEADINGS", "Column", "find_columns"]

_NAMES = {
    "id": "id pipe pipeid main no nr name pipename",
    "from": "from fromnode nodefrom fromjunction start startnode beginningnode source "
    "node1 von fra",
    "to": "to tonode nodeto tojunction end endnode endingnode target node2 nach til",
    "length_km": "length pipelength len l länge laenge længde",
    "diameter_m": "innerdiameter insidediameter internaldiameter diameterinner di id diameter "
    "pipediameter d innendurchmesser durchmesser",
    "dn": "dn nominaldiameter nominalsize nennweite",
    "loss_w_per_m_k": "loss heatloss uvalue u losscoefficient heatlosscoefficient",
    "roughness_mm": "roughness k rauheit",
    "heat_mw": "heat load peakload heatload demand heatdemand",
}
"""Folded, by field, the best first."""
_METRES = {"km": 1e3, "m": 1.0, "cm": 1e-2, "mm": 1e-3, "ft": 0.3048, "in": 0.0254, "inch": 0.0254}
_UNITS: dict[str, dict[str, float]] = {
    "length_km": {unit: metres / 1e3 for unit, metres in _METRES.items()},
    "diameter_m": _METRES,
    "dn": {"mm": 1.0},
    "loss_w_per_m_k": {"wmk": 1.0, "wpermk": 1.0, "wkm": 1.0},
    "roughness_mm": {unit: 1e3 * metres for unit, metres in _METRES.items()},
    "heat_mw": {"mw": 1.0, "kw": 1e-3, "w": 1e-6},
}
"""By field: what one of each folded unit is in the field's own."""
_GUESSES = {
    "length_km": (("km", 0, 2), ("m", 10, 1e5)),
    "diameter_m": (("m", 0, 1.5), ("mm", 15, 2000)),
    "roughness_mm": (("mm", 0.001, 5),),
}
"""(unit, least, most): the unit of a column that names none, by its median."""

HEADINGS = [
    f"{name} {unit}".strip()
    for field, names in _NAMES.items()
    for name in names.split()
    for unit in ("", *_UNITS.get(field, ()))
]


@dataclass(frozen=True)
class Column:
    heading: str
    scale: float = 1.0
    """From the column's unit to the field's."""

    def number(self, table: Table, row: Row) -> float | None:
        """A row's value, or None if the cell is blank."""
        if not (text := re.sub(r"(?i)^DN\s*", "", row.cells[self.heading])):
            return None
        try:
            return float(f"{table.number(text) * self.scale:.9g}")
        except ValueError as error:
            raise InputError(f"{table.place(row)}, {self.heading}: {error}") from None


def find_columns(table: Table, draft: Draft) -> tuple[Table, dict[str, Column]]:
    """The table without any row of units, and its columns by field."""
    below = table.rows[0].cells if table.rows else {}
    is_units = not any(re.search(r"\d", cell) for cell in below.values())
    if is_units:
        table = replace(table, rows=table.rows[1:])
    if not table.rows:
        raise InputError(f"{table.source}: has no pipes; add a row for each supply pipe")
    folded = {name: fold(name + below[name] * is_units) for name in table.columns}
    folded = {
        name: each if each in map(fold, HEADINGS) else fold(name) for name, each in folded.items()
    }
    headings: dict[str, tuple[str, str]] = {}
    for field, names in _NAMES.items():
        units = _UNITS.get(field, {})
        fitting = (
            (heading, unit)
            for name in names.split()
            for unit in (*units, "")
            for heading, each in folded.items()
            if each == name + unit
        )
        if found := next(fitting, None):
            headings[field] = found
            del folded[found[0]]
    lacking = [field for field in ("from", "to", "length_km") if field not in headings]
    lacking += ["diameter_m"] * (not headings.keys() & {"diameter_m", "dn"})
    if lacking:
        raise InputError(
            f"{table.place()}: has no column for {', '.join(lacking)}; a table of supply pipes "
            "has a header like from,to,length_m,diameter_mm"
        )
    columns = {}
    for field, (heading, unit) in headings.items():
        is_bare = field in _UNITS and field != "dn" and not unit
        meant = _guessed_unit(table, heading, field, draft) if is_bare else unit
        columns[field] = Column(heading, _UNITS.get(field, {}).get(meant, 1.0))
    draft.note("passed over the columns", list(folded))
    return table, columns


def _guessed_unit(table: Table, heading: str, field: str, draft: Draft) -> str:
    values = [value for row in table.rows if (value := Column(heading).number(table, row))]
    for unit, least, most in _GUESSES.get(field, ()):
        if values and least <= median(values) <= most:
            draft.note(f"took {quoted(heading)} to be in {unit}, by the size of its values")
            return unit
    if not values:
        return ""
    raise InputError(
        f"{table.place()}: {quoted(heading)} names no unit; add it to the heading, as in {field}"
    )
