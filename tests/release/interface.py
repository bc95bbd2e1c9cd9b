"""The public interface as plain data, so that two releases can be compared."""

import argparse
import inspect
import re
from importlib import import_module

from prometheus_client.parser import text_string_to_metric_families
from pydantic import BaseModel

from adapters import cli

PUBLIC_MODULES = ("dispatcher", "dispatcher.case", "adapters.files")
COMMANDS = ("demo", "run", "solve", "simulate", "backtest", "replay", "check", "convert")


def python_names():
    """By public name: its parameters or fields, and whether each must be given."""
    return {
        f"{module}.{name}": _members(getattr(import_module(module), name))
        for module in PUBLIC_MODULES
        for name in import_module(module).__all__
    }


def _members(thing):
    if inspect.isclass(thing) and issubclass(thing, BaseModel):
        return {name: field.is_required() for name, field in thing.model_fields.items()}
    if inspect.isfunction(thing):
        parameters = inspect.signature(thing).parameters.values()
        return {each.name: each.default is each.empty for each in parameters}
    return {}


def flags():
    """By command and flag: the values that it takes, where it names them."""
    found = {}
    for command in COMMANDS:
        parser = argparse.ArgumentParser()
        import_module(f"{cli.__name__}.{command}").configure(parser)
        found[command] = {
            flag: dict.fromkeys(map(str, action.choices or ()), True)
            for action in parser._actions
            for flag in action.option_strings or [action.dest]
        }
    return found


def metrics(text):
    """By metric: its type and its labels."""
    return {
        family.name: {"type": family.type}
        | {label: "label" for sample in family.samples for label in sample.labels}
        for family in text_string_to_metric_families(text)
        if family.name.startswith("ies_")
    }


def payloads(messages):
    """By topic: the fields of the last payload, each with its JSON type."""
    return {message.topic: _shape(message.json) for message in messages if message.payload}


def _shape(value):
    if isinstance(value, dict):
        return {key: _shape(each) for key, each in value.items() if each is not None}
    return re.sub("int|float", "number", type(value).__name__)


def lacking(old, new, path=""):
    """Where `new` lacks or changes something of `old`. It may hold more."""
    if isinstance(old, dict) and isinstance(new, dict):
        gone = [f"{path}/{key} is gone" for key in old if key not in new]
        return gone + [
            each
            for key in old
            if key in new
            for each in lacking(old[key], new[key], f"{path}/{key}")
        ]
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return [each for pair in zip(old, new, strict=True) for each in lacking(*pair, path)]
    return [] if old == new else [f"{path} was {old!r} and is {new!r}"]
