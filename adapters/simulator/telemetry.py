"""What the simulated plant publishes: its measurements and forecasts."""

import json
from collections import deque
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from statistics import fmean
from typing import NamedTuple

from adapters.mqtt.messages import Message
from dispatcher.simulation.plant import Interval, Plant

_FORECAST_SPARE_STEPS = 2
"""On the wall clock, a cycle's horizon begins with the interval after the present one."""


class _Reading(NamedTuple):
    start: datetime
    seconds: float
    values: dict[str, float]


class Telemetry:
    """Keeps a history's worth of readings, and knows which of them have been sent."""

    def __init__(self, plant: Plant, prefix: str) -> None:
        self._scenario, self._prefix = plant.scenario, prefix
        self._timing = plant.case.timing
        self._whole: deque[_Reading] = deque(maxlen=self._timing.history_steps)
        self._parts: list[_Reading] = []
        self._unsent: list[_Reading] | None = None
        self._forecast_due = True
        self._interval_start = plant.now
        for interval in plant.past:
            self.record(interval)

    def record(self, interval: Interval) -> None:
        reading = _Reading(interval.start, interval.seconds, interval.measured)
        self._parts.append(reading)
        if self._unsent is not None:
            self._unsent.append(reading)
        if interval.end - self._parts[0].start >= self._timing.interval:
            self._whole.append(self._merged(self._parts))
            self._parts, self._interval_start, self._forecast_due = [], interval.end, True

    def start_over(self) -> None:
        """Send everything next time: the listener is new, or may have missed something."""
        self._unsent, self._forecast_due = None, True

    def take(self) -> list[Message]:
        """All that is due."""
        readings = [*self._whole, *self._parts] if self._unsent is None else self._unsent
        messages = [*self._measurements(readings), *self._forecasts()]
        self._unsent, self._forecast_due = [], False
        return messages

    def _is_charge(self, tag: str) -> bool:
        return self._scenario.tags[tag].role == "charge"

    def _merged(self, parts: Sequence[_Reading]) -> _Reading:
        values = {
            tag: last if self._is_charge(tag) else fmean(part.values[tag] for part in parts)
            for tag, last in parts[-1].values.items()
            if all(tag in part.values for part in parts)
        }
        return _Reading(parts[0].start, self._timing.interval_s, values)

    def _measurements(self, readings: Sequence[_Reading]) -> Iterator[Message]:
        """A charge is a level at the reading's end; all else is a mean over it."""
        means = [{"time": r.start.isoformat(), "duration": r.seconds} for r in readings]
        ends: list[dict[str, object]] = [
            {"time": (r.start + timedelta(seconds=r.seconds)).isoformat()} for r in readings
        ]
        for tag in {**readings[0].values, **readings[-1].values} if readings else ():
            times = ends if self._is_charge(tag) else means
            pairs = zip(times, readings, strict=True)
            samples = [t | {"value": r.values[tag]} for t, r in pairs if tag in r.values]
            yield self._message(f"measurement/{tag}", samples if samples[1:] else samples[0])

    def _forecasts(self) -> Iterator[Message]:
        if self._forecast_due:
            start, steps = self._interval_start, self._timing.horizon_steps + _FORECAST_SPARE_STEPS
            axis = {"start": start.isoformat(), "step": self._timing.interval_s}
            for tag, values in self._scenario.forecast(start, steps).items():
                yield self._message(f"forecast/{tag}", axis | {"values": values.tolist()})

    def _message(self, topic: str, payload: object) -> Message:
        return Message(self._prefix + topic, json.dumps(payload).encode())
