"""The guard's check that no store runs over or dry."""

import numpy as np

from dispatcher.arrays import Bools, Floats
from dispatcher.case.devices import Storage
from dispatcher.safety.reading import Reading

_CHARGE = 2e-3
"""Of the capacity: how well a charge is known."""
_IDLE = 0.02
"""Of the greatest flow: less is no flow to speak of."""


def beyond_charge(reading: Reading, store: Storage) -> Bools:
    """eₜ = (1 − loss)^Δt·eₜ₋₁ + Δt·(η·charging − discharging/η) is never driven out of its band."""
    capacity, flow, tag = store.sizes[0], reading.setpoint(store.id), f"{store.id}.charge"
    gains = _gain_per_h(store, flow) * reading.hours
    lowest, highest = _charge_now(reading, store, gains[0])
    declared = np.where(gains > 0, reading.declared(tag, "max"), reading.declared(tag, "min"))
    beyond = np.zeros(reading.steps)
    for step, (gain, hours) in enumerate(zip(gains, reading.hours, strict=True)):
        lowest, highest = (e * (1 - store.loss_per_h) ** hours + gain for e in (lowest, highest))
        beyond[step] = lowest - capacity if gain > 0 else store.min_level * capacity - highest
    # A seasonal store at full flow moves less in a step than its charge is known to.
    is_driven = (np.abs(gains) > _CHARGE * capacity) | (np.abs(flow) > _IDLE * max(store.sizes[1:]))
    return np.asarray(is_driven & ~(beyond <= _CHARGE * capacity + declared))


def _gain_per_h(store: Storage, flow: Floats) -> Floats:
    gain = np.where(flow > 0, -flow / store.discharge_efficiency, -flow * store.charge_efficiency)
    return gain * (3600 if store.carrier == "gas" else 1)


def _charge_now(reading: Reading, store: Storage, first_gain: float) -> tuple[float, float]:
    """The least and the most that it may hold, after the flows since its charge was measured."""
    snapshot, tag, flow_tag = reading.snapshot, f"{store.id}.charge", reading.tags[store.id]
    if tag in reading.stand_ins:
        return reading.stand_ins[tag], reading.stand_ins[tag]
    last = snapshot.history[tag][-1] if tag in snapshot.history else np.nan
    charge, step_s = snapshot.latest.get(tag, last), reading.plan.step_s
    is_mean = np.isclose(charge, last, rtol=1e-12)
    age_s = snapshot.ages_s.get(tag, is_mean * (step_s / 2 + snapshot.elapsed_s))
    meters = snapshot.memory.meters if snapshot.memory else None
    was_outvoted = flow_tag in reading.outvoted or (meters and flow_tag in meters.replaced)
    if np.isnan(charge) or (was_outvoted and age_s):
        kept = (1 - store.loss_per_h) ** reading.hours[0]
        charge = (reading.expected(tag)[0] - first_gain) / kept
        return charge, charge

    now = np.nan_to_num(reading.output_now(store.id))
    past = snapshot.history.get(flow_tag, np.full(snapshot.case.timing.history_steps, now))
    gains = _gain_per_h(store, np.append(np.where(np.isnan(past), now, past), [now, now]))
    ends_s = np.append(step_s * np.arange(len(past))[::-1] + snapshot.elapsed_s, 0.0)
    hours = np.clip(age_s - ends_s, 0.0, [*[step_s] * len(past), snapshot.elapsed_s]) / 3600
    capacity, ends = store.sizes[0], np.array([charge, charge])
    for span in np.flatnonzero(hours):
        # A flow that is sampled once an interval shows in the history an interval late.
        gained = np.sort(gains[span : span + 2]) * hours[span]
        kept = ends * (1 - store.loss_per_h) ** hours[span]
        band = np.minimum(kept, store.min_level * capacity), np.maximum(kept, capacity)
        ends = np.clip(kept + gained, *band)
    return ends[0], ends[1]
