"""Sparkplug B payloads. Only the fields that a dispatcher needs are defined; others are skipped."""

import math
import struct
import zlib
from collections.abc import Iterable, Iterator
from enum import IntEnum
from typing import Any, NamedTuple, TypeAlias

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from adapters.intake.readings import RefusedError
from adapters.settings.config import Limits

Value: TypeAlias = bool | int | float | str


class DataType(IntEnum):
    INT8 = 1
    INT16 = 2
    INT32 = 3
    INT64 = 4
    UINT8 = 5
    UINT16 = 6
    UINT32 = 7
    UINT64 = 8
    FLOAT = 9
    DOUBLE = 10
    BOOLEAN = 11
    STRING = 12
    DATETIME = 13
    TEXT = 14


def _integers(bits: int, signed: bool) -> range:
    return range(-(2 ** (bits - 1)), 2 ** (bits - 1)) if signed else range(2**bits)


_INTEGERS: dict[int, range] = {
    **{DataType[f"INT{bits}"]: _integers(bits, True) for bits in (8, 16, 32, 64)},
    **{DataType[f"UINT{bits}"]: _integers(bits, False) for bits in (8, 16, 32, 64)},
    DataType.DATETIME: _integers(64, False),
}
_LARGEST_FLOAT = 3.4e38
_EITHER_HEADER = 32 + zlib.MAX_WBITS

# Metrics are left as bytes, so that they can be counted before they are unpacked. So is text,
# since a node's faulty UTF-8 in one name must not cost the whole message.
_MESSAGES = {
    "Payload": {
        1: "uint64 timestamp",
        2: "bytes[] metrics",
        3: "uint64 seq",
        4: "bytes uuid",
        5: "bytes body",
    },
    "Template": {2: "bytes[] metrics", 5: "bool is_definition"},
    "PropertyValue": {3: "uint32 int_value", 4: "uint64 long_value"},
    "PropertySet": {1: "bytes[] keys", 2: "PropertyValue[] values"},
    "Metric": {
        1: "bytes name",
        2: "uint64 alias",
        3: "uint64 timestamp",
        4: "uint32 datatype",
        5: "bool is_historical",
        7: "bool is_null",
        9: "PropertySet properties",
        10: "uint32 int_value",
        11: "uint64 long_value",
        12: "float float_value",
        13: "double double_value",
        14: "bool boolean_value",
        15: "bytes string_value",
        18: "Template template_value",
    },
}


def _message_classes() -> dict[str, Any]:
    kinds = descriptor_pb2.FieldDescriptorProto
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug", syntax="proto2")
    for title, fields in _MESSAGES.items():
        message = file.message_type.add(name=title)
        for number, declaration in fields.items():
            kind, name = declaration.replace("[]", "").split()
            label = kinds.LABEL_REPEATED if "[]" in declaration else kinds.LABEL_OPTIONAL
            field = message.field.add(name=name, number=number, label=label)
            if kind in _MESSAGES:
                field.type, field.type_name = kinds.TYPE_MESSAGE, f".{kind}"
            else:
                field.type = getattr(kinds, f"TYPE_{kind.upper()}")
            if name.endswith("_value"):
                if not message.oneof_decl:
                    message.oneof_decl.add(name="value")
                field.oneof_index = 0
    return message_factory.GetMessages([file], descriptor_pool.DescriptorPool())


_CLASSES = _message_classes()


class Key(NamedTuple):
    """A metric goes by its name, or after its birth by its alias alone."""

    name: str
    alias: int | None


class Metric(NamedTuple):
    """A metric as it was sent. A template's members are listed one by one after their instance."""

    name: str
    alias: int | None = None
    datatype: int = 0
    value: Value | None = None
    """Integers are as on the wire, unsigned; see `typed`."""
    time_s: float | None = None
    is_historical: bool = False
    is_null: bool = False
    quality: int | None = None
    has_own_quality: bool = False
    """Whether `quality` is not just that of the instance around it."""
    instances: tuple[Key, ...] = ()
    """The templates that it lies in, the outermost first."""
    value_field: str | None = None
    """The field of the payload that holds the value, as `int_value`."""


class Payload(NamedTuple):
    time_s: float | None
    seq: int | None
    metrics: list[Metric]


def read_payload(content: bytes, limits: Limits) -> Payload:
    if len(content) > limits.payload_bytes:
        raise RefusedError("too_large", f"{len(content)} bytes; limits.payload_bytes allows fewer")
    try:
        payload = _CLASSES["Payload"].FromString(content)
        if payload.uuid == b"SPBV1.0_COMPRESSED":
            payload = _CLASSES["Payload"].FromString(_inflated(payload.body, limits))
        metrics = list(_Unpacker(limits).metrics(payload.metrics, None, limits.nesting))
    except (DecodeError, zlib.error):
        raise RefusedError("malformed", "not a Sparkplug B payload") from None
    return Payload(_time_s(payload), payload.seq if payload.HasField("seq") else None, metrics)


def _inflated(body: bytes, limits: Limits) -> bytes:
    """A body that Eclipse Tahu has compressed with DEFLATE or GZIP, as its header tells."""
    inflater = zlib.decompressobj(_EITHER_HEADER)
    content = inflater.decompress(body, limits.payload_bytes + 1)
    if len(content) > limits.payload_bytes:
        raise RefusedError("too_large", "it inflates to more than limits.payload_bytes allows")
    if not inflater.eof:
        raise zlib.error("it is cut short")
    return content


class _Unpacker:
    def __init__(self, limits: Limits) -> None:
        self._allowed = limits.samples_per_message

    def metrics(self, packed: Any, parent: Metric | None, depth: int) -> Iterator[Metric]:
        self._allowed -= len(packed)
        if self._allowed < 0:
            raise RefusedError("too_large", "too many metrics; see limits.samples_per_message")
        if not depth:
            raise RefusedError("too_deep", "templates are nested deeper than limits.nesting")
        for message in map(_CLASSES["Metric"].FromString, packed):
            metric = _metric(message) if parent is None else _member(_metric(message), parent)
            if not message.template_value.is_definition:
                yield metric
                if members := message.template_value.metrics:
                    yield from self.metrics(members, metric, depth - 1)


def _metric(message: Any) -> Metric:
    held = None if message.is_null else message.WhichOneof("value")
    value = None if held in (None, "template_value") else getattr(message, str(held))
    quality = _quality(message.properties)
    return Metric(
        name=message.name.decode(errors="replace"),
        alias=message.alias if message.HasField("alias") else None,
        datatype=message.datatype,
        value=value.decode(errors="replace") if isinstance(value, bytes) else value,
        time_s=_time_s(message),
        is_historical=message.is_historical,
        is_null=message.is_null,
        quality=quality,
        has_own_quality=quality is not None,
        value_field=held,
    )


def _quality(properties: Any) -> int | None:
    for key, value in zip(properties.keys, properties.values, strict=False):
        if key == b"Quality":
            return int(value.int_value or value.long_value)
    return None


def _member(own: Metric, instance: Metric) -> Metric:
    return own._replace(
        instances=(*instance.instances, Key(instance.name, instance.alias)),
        value=None if instance.is_null else own.value,
        time_s=own.time_s or instance.time_s,
        is_historical=own.is_historical or instance.is_historical,
        quality=own.quality if own.has_own_quality else instance.quality,
    )


def _time_s(message: Any) -> float | None:
    return message.timestamp / 1000 or None


def typed(value: Value | None, datatype: int) -> Value | None:
    """A value off the wire as its datatype. Nodes widen a negative integer to 32 bits, or not,
    and Tahu widens a large UInt32 as if it were negative."""
    if type(value) is int and datatype == DataType.UINT32 and value >= 2**64 - 2**31:
        return value % 2**32
    if type(value) is int and (span := _INTEGERS.get(datatype)) and span.start:
        return (value - span.start) % (span.stop - span.start) + span.start
    return value


def storable(value: Value, datatype: int) -> Value:
    """A value as a metric of this datatype would hold it, or a ValueError if it cannot."""
    if datatype in (DataType.STRING, DataType.TEXT):
        return str(value).lower() if isinstance(value, bool) else str(value)
    if not isinstance(value, str) and math.isfinite(value):
        if datatype == DataType.BOOLEAN and isinstance(value, bool):
            return value
        if datatype == DataType.DOUBLE:
            return float(value)
        if datatype == DataType.FLOAT and abs(value) < _LARGEST_FLOAT:
            return float(struct.unpack("f", struct.pack("f", value))[0])
        if round(value) in _INTEGERS.get(datatype, ()):
            return round(value)
    names = {each.value: each.name for each in DataType}
    raise ValueError(f"{value!r} does not fit its datatype, {names.get(datatype, datatype)}")


def command(metrics: Iterable[Metric], time_s: float) -> bytes:
    """An NCMD or DCMD of `storable` values. A metric with an alias goes by that alone."""
    payload = _CLASSES["Payload"](timestamp=round(time_s * 1000))
    for metric in metrics:
        message = _CLASSES["Metric"](timestamp=payload.timestamp, datatype=metric.datatype)
        if metric.alias is None:
            message.name = metric.name.encode()
        else:
            message.alias = metric.alias
        setattr(message, *_on_the_wire(metric))
        payload.metrics.append(message.SerializeToString())
    return bytes(payload.SerializeToString())


def _on_the_wire(metric: Metric) -> tuple[str, object]:
    value, datatype = metric.value, metric.datatype
    if isinstance(value, str):
        return "string_value", value.encode()
    if isinstance(value, bool):
        return "boolean_value", value
    if isinstance(value, int):
        # Widened to the field: a node that expects otherwise then refuses it, where the narrow
        # form could pass for a large positive number.
        is_long = _INTEGERS[datatype].stop > 2**32 or metric.value_field == "long_value"
        return ("long_value", value % 2**64) if is_long else ("int_value", value % 2**32)
    return "float_value" if datatype == DataType.FLOAT else "double_value", value
