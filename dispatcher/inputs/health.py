"""Unit health: one state machine, from a setpoint's read-back, for the cycle and its trigger.

following ──stops──▶ dipped ──stays down──▶ tripped ──seen running──▶ following
following ──misses its setpoints──▶ not_following ──follows beyond its bound──▶ following

A faulty unit is tried again after a wait, which doubles with each failure.
"""

import math
from dataclasses import dataclass
from typing import Any

from dispatcher.case.behaviour import STOPPED
from dispatcher.memory import Health


@dataclass(frozen=True)
class HealthParameters:
    running_share: float = 0.05
    """Of its range. Above this a unit runs, and further from its setpoint it has missed it."""
    dip_s: float = 600
    """A shorter stop is no trip: a heat pump defrosts, and a burner purges, within this time."""
    missed_s: float = 2700
    """A sound unit may miss its setpoints for so long. One known to be faulty has `dip_s`."""
    least_progress: float = 0.25
    """A unit that makes this share of the move that it is asked for is slow, and not stuck."""
    first_wait_s: float = 1800
    longest_wait_s: float = 6 * 3600
    """After so long without a fault, earlier ones are also forgotten."""
    trial_share: float = 0.1
    """Of its range: what a plan stakes on a unit that is tried again."""
    empty_share: float = 0.02
    """Of its capacity. So near to empty or full, a store is right to stop."""
    far_under_share: float = 0.5
    """Of its setpoint. A unit that its heat plant trims is at fault only below this."""
    sag_k: float = 3.0
    """A plant's controller holds its supply so near to the setpoint, unless it lacks heat."""
    droop_share: float = 0.02
    """Of its highest gauge pressure. A sound station may be so far from its setpoint."""


HEALTH = HealthParameters()


@dataclass(frozen=True)
class Rating:
    """What the machine needs to know of one setpoint."""

    span: float
    """The width of its range."""
    is_main: bool = True
    """Whether the device has stopped when this output is zero."""
    is_two_way: bool = False
    ramp: float = math.inf
    """How far it can move in one interval."""
    waits_for_operator: bool = False

    @property
    def tolerance(self) -> float:
        """Less than one ramp, or a stuck unit would never be asked for enough to show it."""
        return min(max(0.8 * self.ramp, STOPPED * self.span), HEALTH.running_share * self.span)


@dataclass(frozen=True)
class Observation:
    output: float
    asked: float | None
    """The setpoint in force, if there is one."""
    seconds: float
    """Since the unit was last judged."""
    stopped_s: float | None = None
    """For how long it has been at zero, if it is now and the history shows that it ran before."""
    is_old: bool = False
    """Whether the sample is older than the setpoint. It can then show only a stop or a start."""


def next_health(before: Health, seen: Observation, rating: Rating) -> Health:
    waited_s = before.waited_s + seen.seconds
    now = _changed(before, output=seen.output, asked=seen.asked, waited_s=waited_s)
    if before.state == "tripped":
        return _while_tripped(before, now, seen, rating)
    if seen.asked is None:
        is_held = before.state == "not_following" and _is_within_bounds(now, rating)
        return now if is_held else _following(now)
    if has_stopped(before, seen, rating):
        return _while_stopped(before, now, seen, rating)
    if before.state == "dipped":
        return _following(now)
    if seen.is_old:
        return now
    now = _with_misses(before, now, seen, rating)
    if before.state == "not_following":
        return _while_bounded(now, seen, rating)
    # One sample may be a passing dip, however long the interval.
    if now.count > 1 and now.missed_s >= HEALTH.missed_s:
        return _bounded(now, rating)
    return _changed(now, failures=0) if waited_s >= HEALTH.longest_wait_s else now


def tripped(before: Health) -> Health:
    """The unit has stopped, or failed a trial. It is planned without until its next trial."""
    return Health(state="tripped", output=before.output, failures=before.failures + 1)


def wait_s(health: Health) -> float:
    """From a fault to the next trial."""
    doublings = min(max(health.failures - 1, 0), 32)
    return float(min(HEALTH.first_wait_s * 2**doublings, HEALTH.longest_wait_s))


def _changed(health: Health, **fields: Any) -> Health:
    return health.model_copy(update=fields)


def _following(now: Health) -> Health:
    return Health(output=now.output, asked=now.asked, failures=now.failures)


def _is_within_bounds(now: Health, rating: Rating) -> bool:
    lowest, highest = now.bounds
    return lowest - rating.tolerance <= now.output <= highest + rating.tolerance


def has_stopped(before: Health, seen: Observation, rating: Rating) -> bool:
    """Whether it is at zero, although it ran and was to go on running the same way."""
    if seen.asked is None or not rating.is_main or abs(seen.output) >= STOPPED * rating.span:
        return False
    if before.state == "dipped":
        return abs(seen.asked) >= STOPPED * rating.span
    way = math.copysign(1.0, seen.asked)
    levels = [seen.asked, before.output, *([before.asked or 0.0] if seen.is_old else [])]
    return min(way * level for level in levels) > HEALTH.running_share * rating.span


def _while_stopped(before: Health, now: Health, seen: Observation, rating: Rating) -> Health:
    stopped_s = seen.seconds + (before.missed_s if before.state == "dipped" else 0.0)
    stopped_s = stopped_s if seen.stopped_s is None else seen.stopped_s
    if stopped_s < HEALTH.dip_s:
        return _changed(_following(now), state="dipped", missed_s=stopped_s)
    if rating.is_two_way:
        return _bounded(_changed(now, behind=seen.asked), rating)
    return tripped(now)


def _while_tripped(before: Health, now: Health, seen: Observation, rating: Rating) -> Health:
    asked = seen.asked if before.on_trial and seen.asked is not None else 0.0
    answers = asked > 0 and seen.output > max(STOPPED * rating.span, asked / 2)
    if answers or seen.output > HEALTH.running_share * rating.span:
        return _following(now)
    if before.on_trial and not seen.is_old:
        now = _with_misses(before, now, seen, rating)
        return tripped(now) if now.missed_s >= HEALTH.dip_s else now
    return _tried_when_due(now, seen, rating)


def _with_misses(before: Health, now: Health, seen: Observation, rating: Rating) -> Health:
    """Count for how long the unit has been missing its setpoints in one direction.

    A slow unit is asked for only one ramp from where it stands, so the moves that it fails to make
    are summed: behind′ = behind + move asked − move made / `least_progress`.
    """
    asked = seen.output if seen.asked is None else seen.asked
    move, gap = asked - before.output, asked - seen.output
    is_slow = rating.ramp < HEALTH.running_share * rating.span and abs(move) >= rating.ramp / 2
    earlier = before.behind if before.behind * move > 0 and is_slow else 0.0
    behind = earlier + move - (seen.output - before.output) / HEALTH.least_progress
    way = math.copysign(1.0, move if is_slow else gap)
    owed = way * behind if is_slow else abs(gap) * (way * behind > 0 or way * move <= 0)
    if owed <= rating.tolerance:
        return _changed(now, behind=way * max(owed, 0.0), count=0, missed_s=0.0)
    count, missed_s = (before.count, before.missed_s) if before.behind * way > 0 else (0, 0.0)
    return _changed(now, behind=way * owed, count=count + 1, missed_s=missed_s + seen.seconds)


def _bounded(now: Health, rating: Rating) -> Health:
    """Bound the unit where it is, on the side to which it does not follow."""
    level = now.output if abs(now.output) >= STOPPED * rating.span else 0.0
    lowest, highest = now.lowest, now.highest
    if now.behind > 0:
        highest, lowest = level, lowest if lowest is None else min(lowest, level)
    else:
        # A schedule or an order that takes the setpoint under a bound leaves the unit where it is.
        is_overridden = lowest is not None and not now.on_trial and (now.asked or 0.0) < lowest
        lowest, highest = level, highest if highest is None else max(highest, level)
        highest = level if is_overridden and not now.asked else highest
    if lowest is not None and highest is not None and highest - lowest <= rating.tolerance:
        lowest = highest = level
    is_new_fault = now.state != "not_following" or now.on_trial
    return Health(
        state="not_following",
        output=now.output,
        asked=now.asked,
        lowest=lowest,
        highest=highest,
        failures=now.failures + is_new_fault,
        waited_s=0.0 if is_new_fault else now.waited_s,
    )


def _while_bounded(now: Health, seen: Observation, rating: Rating) -> Health:
    if now.count:
        lowest, highest = now.bounds
        at_bound = abs(now.output - (highest if now.behind > 0 else lowest)) <= rating.tolerance
        # A unit that is stuck outside its range misses every setpoint, and that is no news.
        is_known = at_bound and lowest == highest and not now.on_trial
        if now.missed_s >= HEALTH.dip_s and not is_known:
            now = _bounded(now, rating)
        return _tried_when_due(now, seen, rating)
    is_sound = not _is_within_bounds(now, rating)
    # A bound that no plan has wanted to pass for so long is not worth its alarm.
    is_moot = now.on_trial and now.waited_s >= wait_s(now) + HEALTH.longest_wait_s
    if is_sound or is_moot:
        return _following(now)
    return _tried_when_due(now, seen, rating)


def _tried_when_due(now: Health, seen: Observation, rating: Rating) -> Health:
    """However long the interval, at least one whole cycle is planned around the fault."""
    if now.on_trial or rating.waits_for_operator:
        return now
    if now.waited_s < wait_s(now) or now.waited_s <= seen.seconds:
        return now
    return _changed(now, on_trial=True, count=0, missed_s=0.0, behind=0.0)
