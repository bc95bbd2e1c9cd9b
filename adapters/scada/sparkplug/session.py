"""What a host knows of one edge node: births, aliases, the sequence, and deaths."""

from collections.abc import Collection, Iterator
from typing import NamedTuple, TypeAlias

from adapters.scada.sparkplug.device import Device
from adapters.scada.sparkplug.payloads import Metric, Payload, Value

_SEQUENCE = 256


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


class _Message(NamedTuple):
    kind: str
    device: str
    payload: Payload
    arrived_s: float

    def fingerprint(self) -> int:
        return hash((self.kind, self.device, self.payload.time_s, *self.payload.metrics))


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
        self._early: dict[int, _Message] = {}
        self._stray: _Message | None = None
        """One that fits nowhere in the sequence. It ends the session when its time is up."""
        self._applied: dict[int, int] = {}
        self._sent_s = 0.0

    @property
    def online(self) -> bool:
        return self._next is not None

    def receive(self, kind: str, device: str, payload: Payload, clock_s: float) -> Iterator[Event]:
        """`kind` is BIRTH, DATA or DEATH, and `clock_s` any steady clock."""
        message = _Message(kind, device, payload, clock_s)
        if kind == "DEATH" and not device:
            # The will of an earlier connection can arrive after the next one's birth.
            if self._bd_seq is None or _bd_seq(payload) in (None, self._bd_seq):
                yield from self.end("its edge node has gone offline", ask=False)
        elif kind == "BIRTH" and not device:
            yield from self._lose([each for each in self.devices if each], "it awaits its birth")
            self._forget_sequence()
            self._bd_seq, self.wants_birth = _bd_seq(payload), False
            self._next = ((payload.seq or 0) + 1) % _SEQUENCE
            yield from self._apply(message)
        elif self._next is None:
            self.wants_birth = True
        elif payload.seq is None:
            yield from self._gap()
        else:
            yield from self._put_in_order(payload.seq % _SEQUENCE, message)
            yield from self.expire(clock_s)

    def expire(self, clock_s: float) -> Iterator[Event]:
        """Give up on a message that is overdue."""
        waiting = [*self._early.values(), *filter(None, [self._stray])]
        if any(clock_s - each.arrived_s >= self._reorder_s for each in waiting):
            yield from self._gap()

    def end(self, why: str, ask: bool = True) -> Iterator[Event]:
        self._next, self._bd_seq, self.wants_birth = None, None, ask
        self._forget_sequence()
        return self._lose(list(self.devices), why)

    def _gap(self) -> Iterator[Event]:
        self.gaps += 1
        return self.end(f"its edge node's message number {self._next} was lost")

    def _lose(self, devices: list[str], why: str) -> Iterator[Event]:
        return iter([Loss(each, why) for each in devices if self.devices.pop(each, None)])

    def _put_in_order(self, seq: int, message: _Message) -> Iterator[Event]:
        """The numbers wrap, so one that is far ahead may be one from behind; its time tells."""
        assert self._next is not None
        ahead, time_s = (seq - self._next) % _SEQUENCE, message.payload.time_s
        if ahead and time_s and self._applied.get(seq) == message.fingerprint():
            return  # It has come twice.
        is_behind = ahead > _SEQUENCE // 2 and time_s and time_s < self._sent_s
        twin = self._early.get(seq)
        if is_behind or (twin and twin.fingerprint() != message.fingerprint()):
            self._stray = self._stray or message
            return
        self._early.setdefault(seq, message)
        while self._next is not None and self._next in self._early:
            message = self._early.pop(self._next)
            self._applied[self._next] = message.fingerprint()
            self._next = (self._next + 1) % _SEQUENCE
            yield from self._apply(message)

    def _apply(self, message: _Message) -> Iterator[Event]:
        kind, name, payload, _ = message
        self._sent_s = payload.time_s or 0.0
        if name not in self._followed:
            return
        if kind == "DEATH":
            yield from self._lose([name], "its device has gone offline")
            return
        if kind == "BIRTH":
            self.devices[name] = Device(payload.metrics)
        metrics = self.devices[name].take(payload) if name in self.devices else None
        if metrics is None:
            yield from self.end("its edge node sent a metric that no birth had announced")
        else:
            yield Report(name, metrics, kind == "BIRTH")

    def _forget_sequence(self) -> None:
        self._early.clear()
        self._applied.clear()
        self._stray = None


def _bd_seq(payload: Payload) -> Value | None:
    return next((each.value for each in payload.metrics if each.name == "bdSeq"), None)
