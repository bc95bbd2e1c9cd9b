"""Array types, and the base of every frozen record that holds arrays."""

import base64
from typing import Annotated, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, PlainSerializer, PlainValidator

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


class Record(BaseModel):
    """A frozen value that survives `model_dump_json` and `model_validate_json` exactly."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)
