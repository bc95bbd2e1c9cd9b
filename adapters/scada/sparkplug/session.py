"""What a host knows of one edge node: births, aliases, the sequence, and deaths."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from adapters.files.spelling import suggestion
from adapters.scada.sparkplug.payloads import Metric, Payload, Value, typed

_SEQUENCE = 256
_MOST_AHEAD = 32
_MOST_CURES = 10
_GOOD = range(192, 256)


class Report(NamedTuple):
    """Metrics of a device under their full names, with their types and times."""

    device: str
    metrics: list[Metric]
    is_birth: bool


class Loss(NamedTuple):
    """Nothing is known of a device from now on."""

    device: str
    why: str


Event: TypeAlias = Report | Loss


def is_good(metric: Metric) -> bool:
    return metric.quality is None or metric.quality in _GOOD


@dataclass(eq=False)
class Device:
    """One life of a device, or of the node itself, from its birth certificate on."""

    metrics: dict[str, Metric]
    names: dict[int, str]
    """By alias."""
    values: dict[str, Value | None] = field(default_factory=dict)
    """What each metric holds now; None if it is null or its quality is not good."""
    _cures: dict[str, str] = field(default_factory=dict)

    def absence(self, name: str) -> str:
        """What to say of a metric that the birth lacks. Looking for a near name is slow."""
        if name not in self._cures and len(self._cures) < _MOST_CURES:
            self._cures[name] = suggestion(name, self.metrics)
        return f"the birth has no metric {name!r}; {self._cures.get(name, 'check its name')}"


class Session:
    """Reports by exception can be trusted only if none was missed, so a gap ends the session as a
    death does. Of the node's devices, only those `followed` are kept."""

    def __init__(self, followed: Collection[str], reorder_s: float) -> None:
        self.devices: dict[str, Device] = {}
        self.wants_birth = True
        self.gaps = 0
        self._followed, self._reorder_s = followed, reorder_s
        self._bd_seq: Value | None = None
        self._next: int | None = None
        self._early: dict[int, tuple[str, str, Payload]] = {}
        self._waiting_since = 0.0

    @property
    def online(self) -> bool:
        return self._next is not None

    def receive(self, kind: str, device: str, payload: Payload, clock_s: float) -> Iterator[Event]:
        """`kind` is BIRTH, DATA or DEATH, and `clock_s` any steady clock."""
        if kind == "DEATH" and not device:
            # The will of an earlier connection can arrive after the next one's birth.
            if self._bd_seq is None or _bd_seq(payload) in (None, self._bd_seq):
                yield from self.end("its edge node has gone offline", ask=False)
        elif kind == "BIRTH" and not device:
            yield from self._lose([each for each in self.devices if each], "it awaits its birth")
            self._early.clear()
            self._bd_seq, self.wants_birth = _bd_seq(payload), False
            self._next = ((payload.seq or 0) + 1) % _SEQUENCE
            yield from self._apply(kind, device, payload)
        elif self._next is None:
            self.wants_birth = True
        elif payload.seq is None or (payload.seq - self._next) % _SEQUENCE > _MOST_AHEAD:
            yield from self._gap()
        else:
            if not self._early:
                self._waiting_since = clock_s
            self._early[payload.seq % _SEQUENCE] = kind, device, payload
            while self._next is not None and self._next in self._early:
                message = self._early.pop(self._next)
                self._next = (self._next + 1) % _SEQUENCE
                yield from self._apply(*message)
            yield from self.expire(clock_s)

    def expire(self, clock_s: float) -> Iterator[Event]:
        """Give up on a message that is overdue."""
        if self._early and clock_s - self._waiting_since >= self._reorder_s:
            yield from self._gap()

    def end(self, why: str, ask: bool = True) -> Iterator[Event]:
        self._next, self._bd_seq, self.wants_birth = None, None, ask
        self._early.clear()
        return self._lose(list(self.devices), why)

    def _gap(self) -> Iterator[Event]:
        self.gaps += 1
        return self.end(f"its edge node's message number {self._next} was lost")

    def _lose(self, devices: list[str], why: str) -> Iterator[Event]:
        return iter([Loss(each, why) for each in devices if self.devices.pop(each, None)])

    def _apply(self, kind: str, name: str, payload: Payload) -> Iterator[Event]:
        if name not in self._followed:
            return
        if kind == "DEATH":
            yield from self._lose([name], "its device has gone offline")
            return
        if kind == "BIRTH":
            self.devices[name] = Device(
                {each.name + each.member: each for each in payload.metrics},
                {each.alias: each.name for each in payload.metrics if each.alias is not None},
            )
        device = self.devices.get(name)
        metrics = _resolved(device, payload) if device else None
        if device is None or metrics is None:
            yield from self.end("its edge node sent a metric that no birth had announced")
            return
        for metric in metrics:
            if not metric.is_historical:
                device.values[metric.name] = metric.value if is_good(metric) else None
        yield Report(name, metrics, kind == "BIRTH")


def _resolved(device: Device, payload: Payload) -> list[Metric] | None:
    metrics = []
    for metric in payload.metrics:
        alias = -1 if metric.alias is None else metric.alias
        name = (metric.name or device.names.get(alias, "")) + metric.member
        if name not in device.metrics:
            return None
        value = typed(metric.value, metric.datatype or device.metrics[name].datatype)
        time_s = metric.time_s or payload.time_s
        metrics.append(metric._replace(name=name, member="", value=value, time_s=time_s))
    return metrics


def _bd_seq(payload: Payload) -> Value | None:
    return next((each.value for each in payload.metrics if each.name == "bdSeq"), None)
