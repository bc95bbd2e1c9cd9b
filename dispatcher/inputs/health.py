"""Recognising, from the read-back, a unit that has tripped or ignores its setpoints."""

from collections.abc import Iterator, Mapping

import numpy as np

from dispatcher.case.behaviour import STOPPED, Conditions, Order
from dispatcher.case.tags import setpoint_keys
from dispatcher.memory import Health, Memory
from dispatcher.plan import Notice
from dispatcher.snapshot import Snapshot

_RUNNING = 0.05
"""Of a unit's range."""
_MISSES = 3
_RETRY_AFTER = 8


def judge_devices(snapshot: Snapshot, memory: Memory, conditions: Conditions) -> dict[str, Health]:
    """Each measured setpoint's health, by key."""
    known = memory.health
    is_new_interval = memory.steps_until(snapshot.start) > 0
    key_of = setpoint_keys(snapshot.case)
    health = {}
    for device in (device for device in snapshot.case.devices if not device.self_acting):
        decisions = device.under(conditions).decisions
        for output in device.outputs():
            tag = f"{device.id}.{output.quantity}"
            key, value = key_of[tag], snapshot.latest.get(tag)
            before = None if device.id in snapshot.restored else known.get(key)
            if value is None or before is None:
                if (state := before if value is None else Health(output=value)) is not None:
                    health[key] = state
                continue
            decision = next(d for d in decisions if d.quantity == output.quantity)
            span = output.highest - output.lowest
            ramp = (
                min(decision.ramp_up_per_h, decision.ramp_down_per_h) * conditions.grid.interval_h
            )
            health[key] = _judged(
                before,
                value,
                snapshot.commanded.get(key),
                span,
                tolerance=float(np.clip(0.8 * ramp, 0.01 * span, _RUNNING * span)),
                can_trip=key == device.id and output.lowest == 0,
                counts=is_new_interval,
            )
    return health


def _judged(
    before: Health,
    output: float,
    commanded: float | None,
    span: float,
    *,
    tolerance: float,
    can_trip: bool,
    counts: bool,
) -> Health:
    if before.state == "tripped":
        is_back = output > _RUNNING * span
        return (
            Health(output=output)
            if is_back
            else before.model_copy(update={"count": before.count + counts})
        )
    if commanded is None:
        return Health(output=output)
    if can_trip and output < STOPPED * span and min(commanded, before.output) > _RUNNING * span:
        return Health(state="tripped")
    if before.state == "not_following":
        if abs(output - before.output) > tolerance:
            return Health(output=output)
        if before.count >= _RETRY_AFTER:
            # Held where it is, it can never show that it works again; one more miss holds it anew.
            return Health(count=_MISSES - 1, output=output)
        return before.model_copy(update={"count": before.count + counts})
    if not counts:
        return Health(count=before.count, output=output)
    asked = abs(commanded - before.output)
    if abs(commanded - output) <= max(tolerance, 0.8 * asked):
        return Health(count=before.count if asked <= tolerance else 0, output=output)
    if before.count + 1 < _MISSES:
        return Health(count=before.count + 1, output=output)
    return Health(state="not_following", output=output if abs(output) > STOPPED * span else 0.0)


def health_orders(
    health: Mapping[str, Health], tags: Mapping[str, str], steps: int
) -> Iterator[Order]:
    """Plan without a tripped unit, and with a stuck one where it is."""
    always = np.ones(steps, dtype=bool)
    for key, state in health.items():
        if state.state != "following":
            device, _, quantity = tags[key].partition(".")
            yield Order(
                device, quantity, "out" if state.state == "tripped" else "fix", state.output, always
            )


def health_notices(health: Mapping[str, Health]) -> Iterator[Notice]:
    if keys := tuple(key for key, state in health.items() if state.state == "tripped"):
        text = "tripped; planned without until it is seen running or an operator restores it"
        yield Notice(kind="tripped", subjects=keys, text=text)
    if keys := tuple(key for key, state in health.items() if state.state == "not_following"):
        text = (
            f"ignores its setpoints; held where it is, and tried again every {_RETRY_AFTER} cycles"
        )
        yield Notice(kind="not_following", subjects=keys, text=text)
