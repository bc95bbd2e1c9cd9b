"""Messages on the site's own topics, read as the tag map says."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import Any

from adapters.files.numerals import parse_number
from adapters.files.quality import passes
from adapters.files.spelling import quoted
from adapters.intake.readings import Decoded, Reading, Reason, Refusal, RefusedError
from adapters.mqtt.decode import read_json
from adapters.scada.fields import Document, Trail, as_text
from adapters.scada.stamps import instants, read_stamp
from adapters.scada.tag_map import Measurement
from adapters.settings.config import Config
from dispatcher.inputs.history import Sample

_LONGEST_NUMBER = 100


def number_in(value: Any, is_switch: bool) -> float:
    """A number, or a text of one. Only a switch, such as `running`, may be true or false."""
    text = as_text(value)[: _LONGEST_NUMBER + 1].strip()
    if is_switch and text.casefold() in ("true", "false"):
        return float(text.casefold() == "true")
    try:
        if len(text) <= _LONGEST_NUMBER:
            return parse_number(text, lambda figures: "." if "." in figures else None)
    except ValueError:
        pass
    raise RefusedError("bad_value", f"{quoted(text)} is not a number")


class MappedDecoder:
    """Bare numbers and JSON. `now` is the daemon's time, and `switches` the on-or-off tags."""

    def __init__(
        self,
        rows: Iterable[Measurement],
        switches: Collection[str],
        config: Config,
        now: Callable[[], float],
    ) -> None:
        self._rows: dict[str, list[Measurement]] = defaultdict(list)
        for row in rows:
            self._rows[row.topic].append(row)
        self.topics = tuple(self._rows)
        self._switches, self._now = switches, now
        self._limits, self._zone = config.limits, config.measurements.zone
        self._looked_for: set[str] = set()

    def decode(self, topic: str, payload: bytes, retained: bool) -> Iterator[Decoded]:
        if not payload:
            return  # Someone is clearing a retained message.
        rows = self._rows[topic]
        try:
            document = Document(self._data(payload, is_bare=not any(row.field for row in rows)))
        except RefusedError as error:
            for row in rows:
                yield from self._readings(row, [], [error])
            return
        for row in rows:
            trails = document.find(row.field)
            if len(trails) > self._limits.samples_per_message:
                problem = RefusedError("too_large", "see limits.samples_per_message")
                yield from self._readings(row, [], [problem])
            elif trails:
                yield from self._measure(row, document, trails, retained)
            elif row.tag not in self._looked_for or (len(rows) == 1 and "=" not in row.field):
                # Senders that share a topic take turns, so there an absence is told only once.
                sample = quoted(payload[:200].decode(errors="replace"))
                yield Refusal(row.tag, "malformed", f"no field {row.field!r} in {sample}")
            self._looked_for.add(row.tag)

    def _data(self, payload: bytes, is_bare: bool) -> Any:
        if is_bare and len(payload) <= _LONGEST_NUMBER:
            return payload.decode("utf-8-sig", "replace").strip('\0\r\n\t "')
        return read_json(payload.rstrip(b"\0"), self._limits)

    def _measure(
        self, row: Measurement, document: Document, trails: list[Trail], retained: bool
    ) -> Iterator[Decoded]:
        samples, errors = [], []
        for trail in trails:
            time_s = None
            try:
                time_s = self._time_s(row, document, trail, retained)
                if row.quality_field:
                    _check_quality(row, document.beside(trail, row.quality_field))
                number = number_in(trail[0], row.tag in self._switches)
                samples.append(Sample(time_s, row.scaled(number)))
            except RefusedError as error:
                errors.append(error)
                if time_s is not None and (row.on_change or error.reason == "bad_quality"):
                    samples.append(Sample(time_s, math.nan))
        return self._readings(row, samples, errors)

    @staticmethod
    def _readings(
        row: Measurement, samples: list[Sample], errors: list[RefusedError]
    ) -> Iterator[Decoded]:
        if row.on_change and not samples and errors[0].reason != "retained":
            samples = [Sample(math.nan, math.nan)]  # It has changed, to who knows what.
        if samples:
            yield Reading(row.tag, samples, row.unit or None, source_of(row))
        by_reason: dict[Reason, list[RefusedError]] = defaultdict(list)
        for error in errors:
            by_reason[error.reason].append(error)
        for reason, alike in by_reason.items():
            yield Refusal(row.tag, reason, str(alike[-1]), len(alike))

    def _time_s(self, row: Measurement, document: Document, trail: Trail, retained: bool) -> float:
        if not row.time_field:
            if retained:
                raise RefusedError("retained", "the broker replayed it, and it tells no time")
            return math.nan
        raw = document.beside(trail, row.time_field)
        if raw is None:
            raise RefusedError("bad_time", f"the message has no field {row.time_field!r}")
        try:
            either = instants(read_stamp(raw, row.time_format), row.zone or self._zone)
        except ValueError as error:
            raise RefusedError("bad_time", str(error)) from None
        # In the hour that comes twice, a message that was just sent means the one that is now.
        return either[0] if retained else min(either, key=lambda each: abs(each - self._now()))


def source_of(row: Measurement) -> str:
    """The sender whose messages keep the tag fresh. Without a name, no other tag speaks for it."""
    return f"source {row.source}" if row.source else f"tag {row.tag}"


def _check_quality(row: Measurement, quality: Any) -> None:
    if quality is None:
        raise RefusedError("bad_quality", f"the message has no field {row.quality_field!r}")
    if not passes(as_text(quality), row.good):
        raise RefusedError("bad_quality", f"its quality is {quoted(as_text(quality))}")
