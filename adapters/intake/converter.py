"""Samples and forecasts from the sender's unit into their tag's own."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from adapters.intake.readings import Prediction, Refusal, RefusedError
from adapters.units.conversion import Conversion, Site, conversion
from adapters.units.counters import Meter
from adapters.units.plausible import Range, likely_unit, outside
from dispatcher.arrays import Floats
from dispatcher.case import Case
from dispatcher.case.tags import Tag
from dispatcher.inputs.history import Sample

_AS_IT_IS = Conversion()


class Converter:
    """It remembers where each counter stands."""

    def __init__(self, case: Case, tags: Mapping[str, Tag], ranges: Mapping[str, Range]) -> None:
        self._tags, self._ranges = tags, ranges
        self._site, self._interval_s = Site.of(case), case.timing.interval_s
        self._meters: dict[tuple[str, float], Meter] = {}

    def conversion(self, name: str, unit: str | None) -> Conversion:
        if name not in self._tags:
            raise RefusedError("unknown_tag", "the case has no such tag")
        try:
            return conversion(unit, self._tags[name], self._site) if unit else _AS_IT_IS
        except ValueError as error:
            raise RefusedError("bad_unit", str(error)) from None

    def samples(
        self, name: str, unit: str | None, samples: Sequence[Sample]
    ) -> Iterator[Sample | Refusal]:
        scale, offset, kind = found = self.conversion(name, unit)
        if found == _AS_IT_IS:
            yield from samples
        elif kind == "counter":
            yield from self._differenced(name, scale, samples)
        else:
            for time_s, value, duration_s, hold_s in samples:
                if kind == "value" or math.isnan(value):
                    yield Sample(time_s, value * scale + offset, duration_s, hold_s)
                elif duration_s:
                    yield Sample(time_s, value * scale / duration_s, duration_s)
                else:
                    cure = f'send its "duration", or for a meter\'s total "unit": "{unit} counter"'
                    yield Refusal(name, "bad_unit", f"{unit!r} is an amount; {cure}")

    def forecast(self, prediction: Prediction) -> Floats:
        """Its values [step]. An amount is that of each step."""
        scale, offset, kind = self.conversion(prediction.tag, prediction.unit)
        if kind == "counter":
            raise RefusedError("bad_unit", "a forecast is no counter; send each step's amount")
        if kind == "amount":
            scale /= prediction.step_s
        with np.errstate(over="ignore"):
            return np.asarray(np.array(prediction.values) * scale + offset)

    def implausible(self, name: str, value: float, unit: str | None) -> str:
        """Why a value is refused, with a unit that would explain it if none was given."""
        tag, plausible = self._tags[name], self._ranges[name]
        detail = outside(value, tag, plausible)
        if unit in (None, "", tag.unit) and (
            other := likely_unit(value, tag, plausible, self._site)
        ):
            detail += f'; if it is in {other}, send "unit": "{other}"'
        return detail

    def _differenced(
        self, name: str, scale: float, samples: Sequence[Sample]
    ) -> Iterator[Sample | Refusal]:
        if any(math.isnan(sample.time_s) for sample in samples):
            yield Refusal(name, "bad_time", "under the MQTT clock, a counter needs its own times")
            return
        spare = Meter(scale, self._ranges[name], self._interval_s)
        live = self._meters.setdefault(
            (name, scale), Meter(scale, self._ranges[name], self._interval_s)
        )
        newest_s = live.newest_s
        for time_s, count, _, _ in sorted(samples):
            if math.isnan(count):
                yield Sample(time_s, math.nan)
                continue
            # A backfill is differenced by itself, and leaves the live count alone.
            meter = spare if time_s <= newest_s else live
            if span := meter.read(time_s, count):
                yield Sample(*span)
            elif meter.doubt:
                yield Refusal(name, "implausible", meter.doubt)
