"""Array types, and the base of every frozen record that holds arrays."""

import base64
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Annotated, Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pydantic import (
    BaseModel,
    ConfigDict,
    PlainSerializer,
    PlainValidator,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)

Floats: TypeAlias = NDArray[np.float64]
Complexes: TypeAlias = NDArray[np.complex128]
Ints: TypeAlias = NDArray[np.intp]
Bools: TypeAlias = NDArray[np.bool_]
Sparse: TypeAlias = Any
"""A SciPy sparse array."""


def _freeze(value: Any) -> Floats:
    if isinstance(value, str):
        value = np.frombuffer(base64.b64decode(value, validate=True), dtype="<f8")
    array = np.array(value, dtype=np.float64, ndmin=1)
    if array.ndim != 1:
        raise ValueError("expected a flat list of numbers")
    array.flags.writeable = False
    return array


def _encode(array: Floats) -> str:
    return base64.b64encode(array.astype("<f8").tobytes()).decode()


Vector: TypeAlias = Annotated[
    Floats, PlainValidator(_freeze), PlainSerializer(_encode, when_used="json")
]
"""A read-only flat array. In JSON it is base64, so that NaN and the last bit survive storage."""


@dataclass(frozen=True)
class Bundle:
    """Named flat arrays, end to end in one. A city has thousands, and one is far cheaper to copy,
    to send and to store."""

    names: list[str]
    lengths: list[int]
    values: Floats

    @classmethod
    def of(cls, arrays: object) -> Self | None:
        """A copy of a dict of flat arrays of doubles; None for anything else, or an empty one."""
        if not isinstance(arrays, dict) or set(map(type, arrays.values())) != {np.ndarray}:
            return None
        try:
            values = np.concatenate([*arrays.values()], dtype=np.float64, casting="no")
        except (TypeError, ValueError):
            return None
        if values.ndim != 1 or set(map(type, arrays)) != {str}:
            return None
        return cls([*arrays], [*map(len, arrays.values())], values)

    def arrays(self) -> dict[str, Floats]:
        """Read-only views of `values`, by name."""
        return _unbundled(self.names, self.lengths, self.values)

    def __reduce__(self) -> tuple[Any, ...]:
        """It is unpickled as the dict that it was made of."""
        return _unbundled, (self.names, self.lengths, self.values)


def _unbundled(names: list[str], lengths: list[int], values: Floats) -> dict[str, Floats]:
    values.flags.writeable = False
    if len(set(lengths)) == 1:
        return dict(zip(names, values.reshape(len(names), lengths[0]), strict=True))
    spans = pairwise(accumulate(lengths, initial=0))
    return {name: values[first:end] for name, (first, end) in zip(names, spans, strict=True)}


def _freeze_all(arrays: Any, one_by_one: ValidatorFunctionWrapHandler) -> Any:
    bundle = Bundle.of(arrays)
    return bundle.arrays() if bundle else one_by_one(arrays)


Vectors: TypeAlias = Annotated[dict[str, Vector], WrapValidator(_freeze_all)]
"""A `dict[str, Vector]` whose arrays are checked and copied all at once."""


def _bundled(fields: Mapping[str, Any]) -> dict[str, Any]:
    """The same, with a `Bundle` for each dict of arrays, also within a dict of such dicts."""
    bundled = dict(fields)
    for name, value in fields.items():
        if isinstance(value, dict) and isinstance(next(iter(value.values()), 0), np.ndarray | dict):
            bundled[name] = Bundle.of(value) or _bundled(value)
    return bundled


class Record(BaseModel):
    """A frozen value that survives `model_dump_json` and `model_validate_json` exactly."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    def __getstate__(self) -> dict[Any, Any]:
        return super().__getstate__() | {"__dict__": _bundled(self.__dict__)}
