"""Setpoints as DCMD or NCMD, confirmed by what the device reports back."""

from collections.abc import Callable, Sequence
from datetime import datetime

from adapters.mqtt.messages import Message
from adapters.scada.channels import Channel, Content, InForce, Instant
from adapters.scada.sparkplug.device import Device
from adapters.scada.sparkplug.payloads import DataType, Metric, Value, command, storable
from adapters.scada.stamps import write_stamp
from adapters.scada.tag_map import Setpoint

_TRIES = 3
_SINGLE_PRECISION = 1e-6


class SparkplugChannel(Channel):
    """A command is sent at QoS 0, so it is tried again until it is read back. A value that is
    changed afterwards is reported and left alone, since an operator may have done it."""

    def __init__(
        self, rows: Sequence[Setpoint], device: Callable[[], Device | None], confirm_s: float
    ) -> None:
        super().__init__(rows)
        self._device, self._retry_s = device, confirm_s / _TRIES
        self._told: Device | None = None
        self._sent_s = 0.0
        self._tries = 0
        self._confirmed = False

    def message(self, in_force: InForce, now_s: float) -> Message | None:
        metrics = [each for _, each in self._metrics(in_force, now_s) if isinstance(each, Metric)]
        return Message(self.topic, command(metrics, now_s), qos=0) if metrics else None

    def sent(self, in_force: InForce, at: Instant) -> None:
        if self._own(in_force) != self._said or self._device() is not self._told:
            self._tries, self._confirmed = 0, False
        self._tries += 1
        self._told, self._sent_s = self._device(), at.now_s
        super().sent(in_force, at)

    def obstacles(self, in_force: InForce) -> dict[str, str]:
        if self._is_released(in_force):
            return {}
        metrics = self._metrics(in_force, self._sent_s)
        return {row.tag: each for row, each in metrics if isinstance(each, str)}

    def doubts(self, in_force: InForce) -> dict[str, str]:
        own, device, doubts = self._own(in_force), self._device(), {}
        if self._is_released(own):
            return {}
        for row, wanted in self._metrics(own, self._sent_s):
            if isinstance(wanted, str):
                doubts[row.tag] = wanted
            elif device and not _agrees(row, wanted.value, held := device.values.get(_echo(row))):
                doubts[row.tag] = f"{_echo(row)} reads {held!r} where {wanted.value!r} was sent"
        self._confirmed |= not doubts and own == self._said
        return doubts

    def _is_released(self, in_force: InForce) -> bool:
        """Once a withdrawal is confirmed, what the device does is no longer the daemon's affair."""
        return self._confirmed and not self._said and not self._own(in_force)

    def _is_to_repeat(self, in_force: InForce, silent_s: float) -> bool:
        if self._device() is not self._told:
            return bool(in_force) or not self._confirmed
        return not self._confirmed and self._tries < _TRIES and silent_s >= self._retry_s

    def _metrics(self, in_force: InForce, now_s: float) -> list[tuple[Setpoint, Metric | str]]:
        """Each row's metric to write, or why it cannot be."""
        device = self._device()
        return [
            (row, _metric(row, content, device) if device else f"{row.address} is offline")
            for row, content in self._contents(in_force, now_s)
        ]


def _metric(row: Setpoint, content: Content, device: Device) -> Metric | str:
    for name in (row.field, _echo(row)):
        if name not in device.metrics:
            return device.absence(name)
    born = device.metrics[row.field]
    if born.instances:
        return f"{row.field} is inside a template, where it cannot be written; use a plain metric"
    value: Value
    if isinstance(content, datetime):
        time_format = "epoch_ms" if born.datatype == DataType.DATETIME else row.time_format
        value = write_stamp(content, time_format, row.zone)
    else:
        value = content
    field = device.uint32_field if born.datatype == DataType.UINT32 else None
    try:
        held = storable(value, born.datatype)
        return Metric(born.name, born.alias, born.datatype, held, value_field=field)
    except ValueError as error:
        return f"{row.field}: {error}"


def _echo(row: Setpoint) -> str:
    return row.readback or row.field


def _agrees(row: Setpoint, wanted: Value | None, held: Value | None) -> bool:
    if not isinstance(wanted, int | float) or not isinstance(held, int | float):
        return wanted == held
    rounding = _SINGLE_PRECISION * abs(wanted) if row.carries == "value" else 0
    return abs(wanted - held) <= row.tolerance + rounding
