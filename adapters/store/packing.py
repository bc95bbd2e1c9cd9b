"""Records and samples as blobs.

A blob is one Zstandard frame, whose checksum reveals damage. Release 0.1.0 wrote zlib streams,
which are still read. Inside is a line of JSON, and then any bulk of numbers as little-endian
doubles:

- Samples have their tags in the JSON, and their table by columns after it.
- A record has its fields in the JSON. Each dict of arrays is left out there, and listed under
  `bundles` with its path, names and lengths.
"""

import json
import zlib
from collections.abc import Iterable, Iterator
from functools import reduce
from operator import getitem
from typing import Any, TypeAlias, TypeVar

import numpy as np
import zstandard
from pydantic import BaseModel
from pydantic_core import to_json

from dispatcher.arrays import Bundle, Floats, Record
from dispatcher.inputs.history import Rows

_M = TypeVar("_M", bound=BaseModel)
_Path: TypeAlias = tuple[str, ...]

_BUNDLES = "$bundles"
"""No field can have this name."""
_LEVEL = -1
"""The digits of measured and computed numbers hardly compress, so only repeats are sought."""


def pack(record: BaseModel, without: str = "") -> bytes:
    """NaN, infinities and the last bit of every number are kept."""
    bundles = dict(_bundles(field for field in vars(record).items() if field[0] != without))
    left_out: dict[str, Any] = {without: True}
    for *parents, name in bundles:
        reduce(lambda tree, parent: tree.setdefault(parent, {}), parents, left_out)[name] = True
    fields = record.model_dump(mode="json", exclude=left_out)
    fields[_BUNDLES] = [(path, each.names, each.lengths) for path, each in bundles.items()]
    return _blob(fields, [each.values for each in bundles.values()])


def unpack(model: type[_M], blob: bytes, **more: object) -> _M:
    """Raises `ValueError` if the blob is damaged."""
    fields, numbers = _opened(blob)
    for (*parents, name), names, lengths in fields.pop(_BUNDLES, ()):
        values, numbers = np.split(numbers, [sum(lengths)])
        reduce(getitem, parents, fields)[name] = Bundle(names, lengths, values).arrays()
    return model.model_validate(fields | more)


def pack_rows(rows: Rows) -> bytes:
    return _blob(rows.tags, [rows.table.T])


def unpack_rows(blob: bytes) -> Rows:
    tags, numbers = _opened(blob)
    return Rows(tuple(tags), numbers.reshape(5, -1).T)


def _bundles(fields: Iterable[tuple[str, Any]], path: _Path = ()) -> Iterator[tuple[_Path, Bundle]]:
    """Every dict of arrays in these fields, in their records and in their dicts of dicts."""
    for name, value in fields:
        if isinstance(value, Record):
            yield from _bundles(vars(value).items(), (*path, name))
        elif isinstance(value, dict) and value:
            if bundle := Bundle.of(value):
                yield (*path, name), bundle
            elif all(isinstance(each, dict) and each for each in value.values()):
                yield from _bundles(value.items(), (*path, name))


def _blob(head: object, bulk: Iterable[Floats]) -> bytes:
    line = to_json(head, inf_nan_mode="constants")
    content = b"".join([line, b"\n", *(np.ascontiguousarray(each, "<f8").data for each in bulk)])
    return zstandard.ZstdCompressor(level=_LEVEL, write_checksum=True).compress(content)


def _opened(blob: bytes) -> tuple[Any, Floats]:
    is_zstandard = blob[:4] == zstandard.FRAME_HEADER
    # As a stream, since a damaged header may claim any size.
    stream = zstandard.ZstdDecompressor().decompressobj() if is_zstandard else zlib.decompressobj()
    try:
        content = stream.decompress(blob)
    except (zstandard.ZstdError, zlib.error) as error:
        raise ValueError(str(error)) from None
    if not stream.eof:
        raise ValueError("it is cut short")
    line, _, bulk = content.partition(b"\n")
    return json.loads(line), np.frombuffer(bulk, "<f8")
