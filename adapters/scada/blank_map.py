"""A tag map to fill in, with a row for every tag and setpoint of a case."""

import json
from collections.abc import Iterator
from pathlib import Path

from adapters.errors import InputError
from adapters.files.tables import csv_text
from adapters.scada.map_file import COLUMNS, is_yaml
from dispatcher.case import Case
from dispatcher.case.tags import Role, catalogue

_NOTES: dict[Role, str] = {
    "output": "a device's measured output",
    "load": "a load, positive when it consumes",
    "charge": "what a store holds",
    "sensor": "a sensor in the network; any subset will do",
    "condition": "a condition; the case's value stands in if it is not bound",
}
_HEAD = """\
# Fill in the topic of each tag that the site has; rows without one are not used.
# Leave the field empty for a bare number. Change the unit to the site's. See docs/scada.md.
version: 1
"""


def write_blank_map(path: Path, case: Case) -> None:
    """Write YAML or CSV, as the name says. A file that exists is never touched."""
    if path.suffix.lower() not in (".yaml", ".yml", ".csv"):
        raise InputError(f"{path}: end the name in .yaml or .csv")
    rows = list(_rows(case))
    text = _as_yaml(rows) if is_yaml(path) else _as_csv(rows)
    try:
        with path.open("x", encoding="utf-8", newline="") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{path}: exists, and may hold someone's work; name a new file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}); check the path") from None


def _rows(case: Case) -> Iterator[dict[str, str]]:
    tags = catalogue(case).values()
    for role, note in _NOTES.items():
        for tag in tags:
            if tag.role == role:
                yield {"direction": "in", "note": note, "tag": tag.name, "unit": tag.unit}
    for tag in tags:
        if tag.role == "output":
            row = {"direction": "out", "note": "a setpoint, and when it ends", "tag": tag.name}
            yield row | {"unit": tag.unit}
            yield row | {"carries": "valid_until"}


def _as_csv(rows: list[dict[str, str]]) -> str:
    columns = sorted(COLUMNS, key=lambda column: column == "note")
    return csv_text(columns, ([(row | {"version": "1"}).get(c) for c in columns] for row in rows))


def _as_yaml(rows: list[dict[str, str]]) -> str:
    lines = [_HEAD]
    for direction, section in (("in", "measurements"), ("out", "setpoints")):
        lines.append(f"{section}:")
        noted = ""
        for row in rows:
            if row["direction"] != direction:
                continue
            if row["note"] != noted:
                noted = row["note"]
                lines.append(f"  # {noted}")
            pairs = [("tag", row["tag"]), ("topic", ""), ("field", "")]
            pairs += [(key, row[key]) for key in ("unit", "carries") if key in row]
            texts = (f"{key}: {json.dumps(text, ensure_ascii=False)}" for key, text in pairs)
            lines.append(f"  - {{{', '.join(texts)}}}")
        lines.append("")
    return "\n".join(lines)
