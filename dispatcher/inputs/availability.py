"""Wind and sun: an output is a censored measurement of what was available.

An output away from its setpoint is what was available. One at its setpoint says only that at
least so much was.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dispatcher.arrays import Bools, Floats
from dispatcher.case import Solar
from dispatcher.inputs.belief import FADING, Carried, Correction, was_forecast
from dispatcher.inputs.series import Evidence, known_or, stacked
from dispatcher.memory import Table
from dispatcher.snapshot import Snapshot

_AT_SETPOINT = 0.01
"""Of a plant's capacity: an output that is so near its setpoint may have been held there."""
_FIRST_PROBE, _LARGEST_PROBE = 0.02, 0.15
"""Of its capacity. A plant that stops at a setpoint which does not curtail it is asked for so much
more, and for three times as much each time that it gives it."""
_TRUSTED_S = 3 * 3600
"""A plant that has given more than such a setpoint is not probed for so long."""
_UNFORESEEN_SUN_S = 3600
"""Sun that shines when none was expected is counted on for so long."""


@dataclass(frozen=True, eq=False)
class Offer:
    """What the plants' outputs say of their availability. Arrays are [tag]."""

    evidence: Evidence
    """With that in place of the measurements which are missing."""
    is_solar: Bools
    at_least: Floats
    """Where the output stood at its setpoint: the least to plan with. Elsewhere NaN."""
    probes: Table
    """For the next cycle: the step that is tried, and for how long the plant needs none."""


def read_outputs(
    snapshot: Snapshot, evidence: Evidence, last: Carried, age: int, probes: Table
) -> Offer:
    plants = [tag.element for tag in evidence.tags]
    solar = {device.id for device in snapshot.case.devices if isinstance(device, Solar)}
    is_solar = np.array([plant in solar for plant in plants], dtype=bool)
    means, samples = _outputs(snapshot, plants)
    output = np.where(np.isnan(evidence.newest), known_or(samples, means), np.nan)
    setpoint = np.array([snapshot.commanded.get(plant, np.nan) for plant in plants])

    first = known_or(evidence.forecast[:, 0], evidence.profile[:, 0])
    forecast_then = known_or(last.base, first)
    usual = np.where(was_forecast(evidence, last, age), forecast_then, evidence.past_profile[:, -1])
    expected = known_or(last.believed, usual)
    capacity = _capacities(evidence, output)
    near = _AT_SETPOINT * capacity
    is_at_setpoint = np.abs(output - setpoint) <= near
    was_curtailed = setpoint < expected - near

    # A plant that has passed a setpoint gives all there is, and so shows it without being asked.
    tried, trusted_s = np.nan_to_num(probes.rows(evidence.names, 2).T)
    has_passed = (output > setpoint + near) & ~was_curtailed
    trusted_s = np.where(has_passed, _TRUSTED_S, trusted_s - age * evidence.interval_s).clip(0)
    is_night = is_solar & (first <= 0) & (output <= near)
    is_probed = is_at_setpoint & ~was_curtailed & (trusted_s == 0) & ~is_night
    probe = is_probed * np.clip(3**age * tried, _FIRST_PROBE * capacity, _LARGEST_PROBE * capacity)

    # While a plant is curtailed nothing more is seen, and the last belief fades into the base.
    kept = FADING["availability"].kept_per_h ** (age * evidence.interval_s / 3600)
    is_held = is_probed | (was_curtailed & (output >= setpoint - near))
    at_least = np.where(is_held, output + probe, np.nan)
    bound = np.maximum(at_least, np.where(was_curtailed, usual + kept * (expected - usual), 0.0))

    history, is_read = evidence.history.copy(), ~np.isnan(output)
    history[is_read, -1] = known_or(bound, known_or(means, output))[is_read]
    latest = np.where(is_read, known_or(bound, samples), evidence.latest)
    return Offer(
        replace(evidence, history=history, latest=latest),
        is_solar,
        at_least,
        Table.of(evidence.names, np.column_stack([probe, trusted_s])),
    )


def believed_availability(offer: Offer, base: Floats, now: Correction) -> Floats:
    """[tag, interval]. The sun that is brighter than expected still sets."""
    anchor, solar = now.anchor[:, None], offer.is_solar[:, None]
    is_soon = offer.evidence.interval_s * np.arange(base.shape[1]) < _UNFORESEEN_SUN_S
    daylight = np.minimum(base / np.where(anchor > 0, anchor, 1.0), 1.0)
    daylight = np.where(anchor > 0, daylight, np.logical_and.accumulate(base > 0, 1) | is_soon)
    believed = base + now.error[:, None] * now.shares * np.where(solar, daylight, 1.0)
    fall = np.minimum(base[:, 0] - now.anchor, 0.0)
    believed[:, 0] = np.fmax(believed[:, 0], offer.at_least + fall)
    return np.asarray(believed)


def _outputs(snapshot: Snapshot, plants: Sequence[str]) -> tuple[Floats, Floats]:
    """[plant]: the last interval's mean output, and the newest sample."""
    tags = [f"{plant}.power" for plant in plants]
    history = stacked([*map(snapshot.history.get, tags)], snapshot.case.timing.history_steps)
    return history[:, -1], np.array([snapshot.latest.get(tag, np.nan) for tag in tags])


def _capacities(evidence: Evidence, output: Floats) -> Floats:
    """[plant]: as installed, or else the most that is expected or seen of it."""
    installed = np.array([tag.highest for tag in evidence.tags])
    seen = np.column_stack([evidence.past_profile, evidence.profile, evidence.forecast, output])
    return np.where(np.isfinite(installed), installed, np.nanmax(seen, axis=1))
