"""What the case file's reader, writer and schema have to agree on."""

from functools import cache
from pathlib import Path
from typing import Any, get_args, get_origin

from pydantic import BaseModel

from adapters.files.conform import alternatives, fields_of, is_model
from adapters.files.draft import TABLES
from dispatcher.case import Case

__all__ = [
    "NAMED_BY_ID_ALONE",
    "VERSION",
    "beside",
    "columns_of",
    "models_of",
    "series_fields",
    "tables",
]

VERSION = 1
NAMED_BY_ID_ALONE = ("power.buses", "gas.nodes")
"""The tables that may list bare ids."""


def tables() -> list[str]:
    """The name of every table, as `gas.pipes`."""
    return [*(f"{part}.{name}" for part, names in TABLES.items() for name in names), "devices"]


def models_of(table: str) -> tuple[type[BaseModel], ...]:
    """What a table's rows can be."""
    annotation: Any = Case
    for key in table.split("."):
        annotation = fields_of(annotation)[key]
    return alternatives(get_args(annotation)[0])


@cache
def columns_of(table: str) -> dict[str, bool]:
    """A table's columns in CSV, as `max_mw` or `cost.linear`, and whether each holds a list."""
    columns = {}
    for model in models_of(table):
        for key, annotation in fields_of(model).items():
            inner = fields_of(annotation) if is_model(annotation) else {"": annotation}
            for name, kind in inner.items():
                columns[f"{key}.{name}".rstrip(".")] = get_origin(kind) is tuple
    return columns


@cache
def series_fields() -> frozenset[str]:
    """The fields that may name a profile."""
    models = [Case, *(fields_of(Case)[network] for network in TABLES)]
    models += [model for table in tables() for model in models_of(table)]
    return frozenset(
        key
        for model in models
        for key, annotation in fields_of(model).items()
        if {float, str} <= set(alternatives(annotation))
    )


def beside(case_file: Path, name: str) -> Path:
    """The file that a case file names, even if it was written on Windows."""
    return case_file.parent / name.strip().replace("\\", "/")
