"""Any pydantic model from a YAML file."""

from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel, ValidationError

from adapters.files.conform import conform
from adapters.files.entry import Entry, Findings
from adapters.files.validation import complaints
from adapters.files.yaml_tree import read_yaml

__all__ = ["load_model", "model_from"]

_Model = TypeVar("_Model", bound=BaseModel)


def load_model(path: str | Path, model: type[_Model]) -> _Model:
    """Read a model, or raise an InputError with the line and field of every problem."""
    findings = Findings(str(path))
    return model_from(read_yaml(path, findings), model, findings)


def model_from(entry: Entry, model: type[_Model], findings: Findings | None = None) -> _Model:
    """Like `load_model`, from text that is already read, such as a table's row."""
    findings = Findings(entry.place) if findings is None else findings
    data = conform(entry, model, findings)
    try:
        result = model.model_validate(data)
    except ValidationError as error:
        for route, message in complaints(error, data):
            findings.add(route, message)
    if findings:
        raise findings.error(data)
    return result
