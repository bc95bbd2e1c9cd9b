"""Operators' controls and switching: checked, acknowledged and kept."""

from collections.abc import Iterable
from datetime import datetime
from difflib import get_close_matches

from adapters.intake.readings import RefusedError
from adapters.mqtt.decode import read_json, read_model
from adapters.mqtt.payloads import Acknowledgement, ControlOrder, Order, SwitchOrder
from adapters.settings.config import Config
from adapters.store.records import Standing
from dispatcher.case import Case
from dispatcher.case.tags import catalogue, setpoint_tags
from dispatcher.snapshot import Control

_MOST_PER_SETPOINT = 32
_LONGEST_BYTES = 4096
_AHEAD_S = 300
_FRESH_S = 60
"""A retained control given no longer ago is no replay. This allows for clocks that differ."""


class Orders:
    """The orders in force. Those for elements that the case lacks lie dormant, and are kept."""

    def __init__(self, case: Case, config: Config) -> None:
        self._controls: tuple[Control, ...] = ()
        self._in_service: dict[str, bool] = {}
        self._ordered_at: dict[str, datetime] = {}
        self.restored: tuple[str, ...] = ()
        self.configure(case, config)

    def configure(self, case: Case, config: Config) -> None:
        tags = catalogue(case)
        self._zone = config.measurements.zone
        self._limits = config.limits.model_copy(update={"payload_bytes": _LONGEST_BYTES})
        self._setpoints = {key: tags[tag] for key, tag in setpoint_tags(case).items()}
        self._branches = {branch.id: branch.in_service for branch in case.branches()}

    @property
    def controls(self) -> tuple[Control, ...]:
        return tuple(each for each in self._controls if each.device in self._setpoints)

    @property
    def in_service(self) -> dict[str, bool]:
        """The branches that differ from the case."""
        switched = self._in_service.items()
        return {name: on for name, on in switched if self._branches.get(name, on) != on}

    def standing(self) -> Standing:
        return Standing(
            controls=self._controls,
            in_service=self._in_service,
            restored=self.restored,
            ordered_at=self._ordered_at,
        )

    def resume(self, saved: Standing) -> None:
        """Take on saved orders, under any that have come since the start."""
        newer = {each.device for each in self._controls} | set(self.restored)
        self._controls += tuple(each for each in saved.controls if each.device not in newer)
        self._in_service = saved.in_service | self._in_service
        self._ordered_at = saved.ordered_at | self._ordered_at
        self.restored = tuple(dict.fromkeys(saved.restored + self.restored))

    def expire(self, now: datetime) -> None:
        self._controls = tuple(each for each in self._controls if not each.end or each.end > now)

    def take(
        self, topic: str, payload: bytes, retained: bool, now: datetime | None
    ) -> Acknowledgement:
        """Carry out or refuse the order on `control/<id>` or `switch/<id>`."""
        kind, _, name = topic.partition("/")
        reference = None
        try:
            data = read_json(payload, self._limits)
            reference = data.get("id") if isinstance(data, dict) else None
            order: Order = read_model(
                ControlOrder if kind == "control" else SwitchOrder, data, self._zone
            )
            self._check_age(topic, order, retained, now)
            if isinstance(order, ControlOrder):
                self._control(name, order, now)
            elif isinstance(order, SwitchOrder):
                self._switch(name, order.in_service)
        except RefusedError as error:
            reference = reference if isinstance(reference, str) else None
            return Acknowledgement(id=reference, accepted=False, reason=str(error))
        if order.time and not (now and (order.time - now).total_seconds() > _AHEAD_S):
            self._ordered_at[topic] = order.time
        return Acknowledgement(id=order.id, accepted=True, reason=None)

    def _check_age(self, topic: str, order: Order, retained: bool, now: datetime | None) -> None:
        last = self._ordered_at.get(topic)
        if order.time and last and order.time < last:
            raise RefusedError("bad_order", f"an order of {last.isoformat()} supersedes it")
        # A breaker's dated position is a fact that stays true; an old control is not.
        is_fresh = order.time and now and abs((now - order.time).total_seconds()) <= _FRESH_S
        is_news = order.time and order.time != last and (isinstance(order, SwitchOrder) or is_fresh)
        if retained and not is_news:
            cure = "send orders without retain, or with their time"
            raise RefusedError("retained", f"it is retained, so it may be a replay; {cure}")

    def _control(self, key: str, order: ControlOrder, now: datetime | None) -> None:
        tag = self._setpoints.get(key)
        if tag is None:
            raise _unknown("setpoint", key, self._setpoints)
        others = [each for each in self._controls if each.device != key]
        own = [each for each in self._controls if each.device == key]
        own = [each for each in own if (each.start, each.end) != (order.start, order.end)]
        if (order.value is None) != (order.action in ("out", "clear")):
            needs = "needs a" if order.value is None else "takes no"
            raise RefusedError("bad_order", f"{order.action!r} {needs} value")
        if order.action == "out" and tag.quantity == "pressure":
            cure = "fix it, or take the station itself out"
            raise RefusedError("bad_order", f"a pressure cannot be out; {cure}")
        if order.action == "clear":
            if not order.start and not order.end:
                own = []
                self.restored = tuple(dict.fromkeys([*self.restored, tag.element]))
            elif len(others) + len(own) == len(self._controls):
                raise RefusedError("bad_order", "no control has that start and end")
        else:
            if order.value is not None and not tag.lowest <= order.value <= tag.highest:
                span = f"{tag.lowest:g} to {tag.highest:g} {tag.unit}"
                raise RefusedError("bad_order", f"{order.value:g} is outside {span}")
            if tag.quantity == "running" and order.value not in (None, 0, 1):
                raise RefusedError("bad_order", f"{key} is 0 or 1, not {order.value:g}")
            if order.end and any(order.end <= time for time in (order.start, now) if time):
                raise RefusedError("bad_order", "end must lie after start, and in the future")
            if len(own) >= _MOST_PER_SETPOINT:
                raise RefusedError("bad_order", f"{key} has {len(own)} controls; clear some")
            fields = order.model_dump(include={"action", "value", "start", "end"})
            own.append(Control(device=key, **fields))
        self._controls = (*others, *own)

    def _switch(self, name: str, in_service: bool) -> None:
        if name not in self._branches:
            raise _unknown("line, pipe or valve", name, self._branches)
        self._in_service[name] = in_service


def _unknown(kind: str, name: str, known: Iterable[str]) -> RefusedError:
    likely = get_close_matches(name[:200], known, n=1)
    hint = f"; did you mean {likely[0]!r}?" if likely else ""
    return RefusedError("bad_order", f"the case has no such {kind}{hint}")
