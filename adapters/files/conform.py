"""Brings text as people type it into the spelling and types of a model."""

from collections.abc import Mapping, Sequence
from enum import Enum
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeGuard, Union, get_args, get_origin

from pydantic import BaseModel

from adapters.files.entry import Entry, Findings, Route
from adapters.files.spelling import closest, fold, quoted, suggestion

__all__ = ["alternatives", "conform", "fields_of", "is_model", "respelt"]

_TRUTHS = {
    **dict.fromkeys(("true", "yes", "on", "1"), True),
    **dict.fromkeys(("false", "no", "off", "0"), False),
}


def conform(entry: Entry, model: type[BaseModel], findings: Findings, route: Route = ()) -> Entry:
    """A copy with the model's keys and types. What does not fit is reported and left as it is."""
    return _fields(entry, model, route, findings)


def is_model(annotation: Any) -> TypeGuard[type[BaseModel]]:
    return isinstance(annotation, type) and issubclass(annotation, BaseModel)


@cache
def fields_of(model: type[BaseModel]) -> dict[str, Any]:
    """The annotation of each field, by the key that users write."""
    return {field.alias or name: field.annotation for name, field in model.model_fields.items()}


def alternatives(annotation: Any) -> tuple[Any, ...]:
    """The plain types that an annotation allows."""
    origin = get_origin(annotation)
    if origin is Annotated:
        return alternatives(get_args(annotation)[0])
    if origin in (Union, UnionType):
        return tuple(each for member in get_args(annotation) for each in alternatives(member))
    return (annotation,)


def respelt(entry: Entry, known: Sequence[str], findings: Findings) -> Entry:
    """A copy whose keys are all known ones, whatever their case and punctuation were."""
    spellings = {fold(key): key for key in known}
    given = {fold(key) for key in entry}
    copy = Entry(entry.place, number=entry.number)
    for key, value in entry.items():
        place, name = entry.place_of(key), spellings.get(fold(key))
        if name is None:
            findings.lines.append(f"{place}: unknown key {quoted(key)}; {suggestion(key, known)}")
            # Reading on as suggested spares a second complaint, that the right key is missing.
            name = closest(key, known)
            if name is None or fold(name) in given:
                continue
        elif name in copy:
            findings.lines.append(f"{place}: {quoted(name)} is given twice; keep one")
        copy[name], copy.places[name] = value, place
    return copy


def _fields(entry: Entry, model: type[BaseModel], route: Route, findings: Findings) -> Entry:
    fields = fields_of(model)
    copy = respelt(entry, list(fields), findings)
    for key, value in list(copy.items()):
        types = alternatives(fields[key])
        if value == "" and all(map(_is_container, set(types) - {NoneType})):
            del copy[key]
        else:
            copy[key] = _value(value, types, (*route, key), copy, findings)
    return copy


def _is_container(annotation: Any) -> bool:
    return is_model(annotation) or get_origin(annotation) in (tuple, list, dict, Mapping, Sequence)


def _value(value: Any, types: Sequence[Any], route: Route, owner: Entry, findings: Findings) -> Any:
    if isinstance(value, str):
        try:
            return _scalar(value, types, owner)
        except ValueError as error:
            findings.add(route, str(error))
    elif isinstance(value, list):
        for option in types:
            if get_origin(option) in (tuple, list, set, frozenset, Sequence):
                members = [alternatives(each) for each in get_args(option) if each is not ...]
                return [
                    _value(item, members[min(at, len(members) - 1)], (*route, at), owner, findings)
                    for at, item in enumerate(value)
                ]
    elif isinstance(value, Entry):
        return _mapping(value, types, route, findings)
    return value


def _mapping(entry: Entry, types: Sequence[Any], route: Route, findings: Findings) -> Entry:
    models = [option for option in types if is_model(option)]
    if len(models) > 1:
        models = _of_stated_kind(entry, models, route, findings)
    if models:
        return _fields(entry, models[0], route, findings)
    copy = Entry(entry.place, entry, entry.number)
    copy.places = entry.places
    for option in types:
        if get_origin(option) in (dict, Mapping):
            inner = alternatives(get_args(option)[1])
            for key, value in entry.items():
                copy[key] = _value(value, inner, (*route, key), entry, findings)
            break
    return copy


def _of_stated_kind(
    entry: Entry, models: Sequence[type[BaseModel]], route: Route, findings: Findings
) -> list[type[BaseModel]]:
    """The one model, if any, that the entry names in the field that tells them apart."""
    for key in fields_of(models[0]):
        tags = [fields_of(model).get(key) for model in models]
        if any(get_origin(tag) is not Literal for tag in tags):
            continue
        kinds = {str(get_args(tag)[0]): model for tag, model in zip(tags, models, strict=True)}
        stated = next((str(value) for name, value in entry.items() if fold(name) == fold(key)), "")
        if chosen := [model for kind, model in kinds.items() if fold(kind) == fold(stated)]:
            return chosen
        wrong = f"{quoted(stated)} is unknown" if stated else "is missing"
        findings.add((*route, key), f"{wrong}; {suggestion(stated, kinds)}")
        break
    return []


def _scalar(text: str, types: Sequence[Any], owner: Entry) -> Any:
    """Text as the first of the types that it spells. Types unknown here are left to pydantic."""
    complaints = []
    for option in types:
        try:
            if option in (int, float):
                number = owner.number(text)
                return int(number) if option is int and number.is_integer() else number
            if option is bool:
                return _chosen(text, _TRUTHS)
            if get_origin(option) is Literal:
                return _chosen(text, {str(choice): choice for choice in get_args(option)})
            if isinstance(option, type) and issubclass(option, Enum):
                return _chosen(text, {str(choice.value): choice for choice in option})
        except ValueError as error:
            complaints.append(str(error))
    for_pydantic = [option for option in types if option is not NoneType][len(complaints) :]
    if complaints and not (for_pydantic and text):
        raise ValueError(complaints[0])
    return text


def _chosen(text: str, choices: Mapping[str, Any]) -> Any:
    if text in choices:
        return choices[text]
    # Folding drops signs and points, which would make -1 pass for 1.
    if any(letter.isalpha() for letter in text):
        for spelling, choice in choices.items():
            if fold(spelling) == fold(text) and spelling.islower():
                return choice
    elif (whole := text.strip().removesuffix(".0")) in choices:
        return choices[whole]
    if not text:
        raise ValueError(f"is empty; {suggestion(text, choices)}")
    raise ValueError(f"{quoted(text)} is unknown; {suggestion(text, choices)}")
