"""Every sample has an age: what was measured then is carried to now."""

from collections.abc import Mapping

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.case.behaviour import Behaviour, Conditions
from dispatcher.case.tags import setpoint_tags
from dispatcher.memory import Memory
from dispatcher.snapshot import Snapshot


def seconds_since(memory: Memory, snapshot: Snapshot) -> float:
    """From the cycle that left the memory to this one."""
    between_s = (snapshot.start - memory.start).total_seconds()
    return max(between_s + snapshot.elapsed_s - memory.elapsed_s, 0.0)


def is_old(snapshot: Snapshot, tag: str) -> bool:
    """Whether the newest sample was taken before the setpoints in force were given."""
    return snapshot.ages_s.get(tag, 0.0) >= snapshot.case.timing.interval_s


def present_outputs(snapshot: Snapshot, conditions: Conditions) -> dict[str, float]:
    """Each output now: as measured, or else as commanded, or else as in the last interval.

    Since an old sample, the unit has moved towards its setpoint as fast as its ramp allows.
    """
    tags, commanded = setpoint_tags(snapshot.case), snapshot.commanded
    last = {key: snapshot.history[tag][-1] for key, tag in tags.items() if tag in snapshot.history}
    now = {key: snapshot.latest[tag] for key, tag in tags.items() if tag in snapshot.latest}
    for key in [key for key in now if key in commanded and is_old(snapshot, tags[key])]:
        element, _, quantity = tags[key].partition(".")
        device = next(device for device in snapshot.case.dispatched() if device.id == element)
        decision = next(d for d in device.under(conditions).decisions if d.quantity == quantity)
        hours = snapshot.ages_s[tags[key]] / 3600
        lowest = now[key] - hours * decision.ramp_down_per_h
        highest = now[key] + hours * decision.ramp_up_per_h
        now[key] = min(max(commanded[key], lowest), highest)
    return last | commanded | now


def flows_since(
    snapshot: Snapshot, tag: str, age_s: float, outputs: Mapping[str, float]
) -> tuple[Floats, Floats]:
    """A store's flow over the last `age_s` in spans, oldest first, and their hours [span].

    The spans are the history's intervals and then what has passed of this one. That, and any gap,
    has the present flow. Before the history, nothing is taken to have flowed.
    """
    timing = snapshot.case.timing
    now = np.nan_to_num(outputs.get(tag.partition(".")[0], 0.0))
    flows = np.append(snapshot.history.get(tag, np.full(timing.history_steps, now)), now)
    edges_s = np.append(timing.interval_s * np.arange(-timing.history_steps, 1), snapshot.elapsed_s)
    hours = np.diff(np.maximum(edges_s, snapshot.elapsed_s - age_s)) / 3600
    return np.where(np.isnan(flows), now, flows)[hours > 0], hours[hours > 0]


def carried(store: Behaviour, charge: float, flows: Floats, hours: Floats) -> float:
    """The charge after these flows [span], of which a positive one discharges."""
    assert store.store
    signs = np.array([decision.sign for decision in store.decisions])
    for flow, span_h in zip(flows, hours, strict=True):
        gain_per_h = store.gain_per_h(np.maximum(signs * flow, 0.0))
        charge, _ = store.store.after(charge, gain_per_h, span_h)
    return float(charge)
