"""Reading payloads: JSON within its limits, and our own measurement and forecast topics."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from difflib import get_close_matches
from itertools import pairwise
from typing import Any, TypeVar
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import ValidationError
from pydantic_core import from_json

from adapters.files.quality import is_good
from adapters.intake.readings import Decoded, Prediction, Reading, Reason, Refusal, RefusedError
from adapters.mqtt.payloads import Forecast, Measurement, Payload
from adapters.settings.config import Limits
from dispatcher.inputs.history import Sample

_P = TypeVar("_P", bound=Payload)

_NOT_BRACKETS = bytes(set(range(256)) - set(b'[]{}"'))
_ESCAPE = re.compile(rb"\\.", re.DOTALL)
_REASONS: dict[str, Reason] = {
    "time": "bad_time",
    "start": "bad_time",
    "end": "bad_time",
    "value": "bad_value",
    "values": "bad_value",
    "unit": "bad_unit",
}


def read_json(payload: bytes, limits: Limits) -> Any:
    """The payload's JSON. NaN and infinities pass here, so that a list loses only those samples."""
    if len(payload) > limits.payload_bytes:
        raise RefusedError("too_large", f"{len(payload)} bytes; limits.payload_bytes allows fewer")
    if payload.count(b"[") + payload.count(b"{") > limits.nesting < _depth(payload):
        raise RefusedError("too_deep", f"nested deeper than limits.nesting, {limits.nesting}")
    try:
        return from_json(payload.removeprefix(b"\xef\xbb\xbf"))
    except ValueError as error:
        raise RefusedError("malformed", f"not JSON: {error}") from None


def _depth(payload: bytes) -> int:
    marks = np.frombuffer(_ESCAPE.sub(b"", payload).translate(None, _NOT_BRACKETS), np.uint8)
    in_text = np.logical_xor.accumulate(marks == ord('"'))
    steps = np.isin(marks, list(b"[{")).astype(np.int8) - np.isin(marks, list(b"]}"))
    return int(np.cumsum(steps * ~in_text, dtype=np.int32).max(initial=0))


def read_model(model: type[_P], data: Any, zone: ZoneInfo | None = None) -> _P:
    """JSON data as a payload. `zone` is that of times without an offset."""
    try:
        return model.model_validate(data, context=zone)
    except ValidationError as error:
        first = min(error.errors(include_url=False), key=lambda e: e["type"] != "extra_forbidden")
    if not first["loc"]:
        raise RefusedError("malformed", f"expected an object with {', '.join(model.model_fields)}")
    name, problem = str(first["loc"][0])[:40], first["msg"].removeprefix("Value error, ")
    if first["type"] == "extra_forbidden":
        likely = get_close_matches(name, model.model_fields, n=1)
        problem = "no such field" + (f"; did you mean {likely[0]!r}?" if likely else "")
    raise RefusedError(_REASONS.get(name, "malformed"), f"{name}: {problem}")


class NativeDecoder:
    """`measurement/<tag>` and `forecast/<tag>`."""

    def __init__(self, prefix: str, limits: Limits, zone: ZoneInfo | None) -> None:
        self.topics = (f"{prefix}measurement/#", f"{prefix}forecast/#")
        self._prefix, self._limits, self._zone = prefix, limits, zone

    def decode(self, topic: str, payload: bytes, retained: bool) -> Iterator[Decoded]:
        if not payload:
            return  # Someone is clearing a retained message.
        kind, _, tag = topic.removeprefix(self._prefix).partition("/")
        try:
            data = read_json(payload, self._limits)
            if kind == "forecast":
                yield self._forecast(tag, data)
            else:
                yield from self._measurements(tag, data if isinstance(data, list) else [data])
        except RefusedError as error:
            yield error.of(tag)

    def _check_count(self, count: int) -> None:
        if count > self._limits.samples_per_message:
            raise RefusedError("too_large", f"{count} values; see limits.samples_per_message")

    def _forecast(self, tag: str, data: Any) -> Prediction:
        forecast = read_model(Forecast, data, self._zone)
        self._check_count(len(forecast.values))
        start_s = forecast.start.timestamp()
        return Prediction(tag, start_s, forecast.step, forecast.values, forecast.unit)

    def _measurements(self, tag: str, items: list[Any]) -> Iterator[Decoded]:
        self._check_count(len(items))
        by_unit: dict[str | None, list[Sample]] = defaultdict(list)
        refused: dict[Reason, Refusal] = {}
        for item in items:
            try:
                one = read_model(Measurement, item, self._zone)
                if not is_good(one.quality):
                    by_unit[one.unit].append(Sample(one.time.timestamp(), math.nan))
                    raise RefusedError("bad_quality", f"its quality is {one.quality!r}")
                by_unit[one.unit].append(Sample(one.time.timestamp(), one.value, one.duration or 0))
            except RefusedError as error:
                count = refused[error.reason].samples if error.reason in refused else 0
                refused[error.reason] = Refusal(tag, error.reason, str(error), count + 1)
        for unit, samples in by_unit.items():
            yield Reading(tag, samples if refused or len(samples) < 2 else _held(samples), unit)
        yield from refused.values()


def _held(samples: list[Sample]) -> list[Sample]:
    """A whole list is a record without gaps: each sample holds until the next, however long."""
    samples.sort(key=lambda sample: sample.time_s)
    held = [Sample(*one[:3], after.time_s - one.time_s) for one, after in pairwise(samples)]
    return [*held, samples[-1]]
