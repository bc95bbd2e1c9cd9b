"""Pydantic's complaints in plain words, each at the value that it concerns."""

from collections.abc import Iterator
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from adapters.files.entry import Route

__all__ = ["MISSING", "complaints"]

MISSING = "is missing; add it"

_BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}
_MESSAGES = {
    "missing": MISSING,
    "model_type": "must be a group of 'key: value' lines",
    "model_attributes_type": "must be a group of 'key: value' lines",
    "dict_type": "must be a group of 'key: value' lines",
    "tuple_type": "must be a list, as [a, b] or as lines that begin with '- '",
    "list_type": "must be a list, as [a, b] or as lines that begin with '- '",
    "float_type": "must be a number",
    "string_type": "must be text",
    "int_from_float": "must be a whole number",
}


def complaints(error: ValidationError, data: Any) -> Iterator[tuple[Route, str]]:
    """(route, message) of everything wrong with the data that was validated."""
    for detail in error.errors(include_url=False):
        route = _route(detail, data)
        if detail["type"].startswith("union_tag"):
            route += (detail.get("ctx", {})["discriminator"].strip("'"),)
        yield route, _message(detail)


def _route(detail: ErrorDetails, data: Any) -> Route:
    """Pydantic's location, without the names of union members that it puts in between."""
    route = []
    for depth, step in enumerate(detail["loc"], 1):
        if detail["type"] == "missing" and depth == len(detail["loc"]):
            route.append(step)
        elif (isinstance(data, dict) and step in data) or (
            isinstance(data, list | tuple) and isinstance(step, int)
        ):
            route.append(step)
            data = data[step]  # type: ignore[index]
    return tuple(route)


def _message(detail: ErrorDetails) -> str:
    if detail["type"] in _MESSAGES:
        return _MESSAGES[detail["type"]]
    context = detail.get("ctx", {})
    for bound, words in _BOUNDS.items():
        if isinstance(context.get(bound), int | float) and isinstance(detail["input"], int | float):
            return f"is {detail['input']:g}; it must be {words} {context[bound]:g}"
    if detail["type"] == "too_short":
        return f"has {context['actual_length']} usable values; give {context['min_length']} or more"
    # Any other input stays out of the message, since it may be a password.
    return detail["msg"].removeprefix("Value error, ").replace("Input should", "must", 1)
