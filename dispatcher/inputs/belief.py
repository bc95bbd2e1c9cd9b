"""One order of belief: what is measured now, fading into a base.

    belief(k) = base(k) + ρᵏ⁺¹ · (measurement − base of the measured interval)

The base is the forecast where there is one, and else a stand-in: what has been learnt, or the
profile. ρ is the share of an error that outlasts one interval, and k counts intervals from now.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dispatcher.arrays import Bools, Floats
from dispatcher.case.fields import SeriesKind
from dispatcher.inputs.series import Evidence, known_or


@dataclass(frozen=True)
class Fading:
    kept_per_h: float = 0.85
    """The share of an error that is left an hour later, until the series has shown its own."""
    is_learnt: bool = True
    """Whether each series' own share is learnt from its errors."""
    is_noisy: bool = True
    """Whether an interval's mean says more than the newest sample does."""
    is_continuous: bool = False
    """Whether it cannot jump, so that a new forecast revises the present as well."""


FADING: Mapping[SeriesKind, Fading] = {
    "weather": Fading(is_continuous=True),
    "load": Fading(),
    "availability": Fading(is_continuous=True),
    "process": Fading(),
    "price": Fading(is_noisy=False),
    "limit": Fading(is_learnt=False, is_noisy=False),
    "schedule": Fading(1.0, is_learnt=False, is_noisy=False),
    "setting": Fading(1.0, is_learnt=False, is_noisy=False),
}
"""In the order in which they are worked out: loads depend on the weather."""

_MOST_KEPT_PER_H = 0.98
"""However long an error has lasted, the base has a say in the days ahead."""
_REMEMBERED_S = 33 * 3600
"""The time constant with which the errors that ρ is learnt from are forgotten."""
_PRIOR_ERRORS = 3.0
"""The kind's own ρ weighs as much as so many errors of the present size."""
_JUMP = 0.1
"""Of a series' value. A newest sample that is further from the last mean shows a real step."""
_SAME_LIMIT = 0.99
"""A limit that is measured above this share of its base agrees with it."""


class Carried(NamedTuple):
    """What a cycle leaves of each series [tag] for the next; NaN where it left nothing."""

    base: Floats
    next_base: Floats
    """The base in the cycle's first interval, and in its second."""
    believed: Floats
    """The belief in its first interval."""
    is_forecast: Floats
    was_forecast: Floats
    """1 if a forecast covered its first interval, and the one before."""
    anchor: Floats
    error: Floats
    """The base of the interval before, and the measurement less that."""
    products: Floats
    squares: Floats
    """Σ eₜ·eₜ₋₁ and Σ eₜ₋₁², whose ratio is the least-squares ρ."""


@dataclass(frozen=True, eq=False)
class Correction:
    """The present error of each series [tag], and its course over the horizon."""

    anchor: Floats
    error: Floats
    shares: Floats
    """[tag, interval]: how much of the error is left."""
    carried: Carried
    """With the base in place of the belief."""


def was_forecast(evidence: Evidence, last: Carried, age: int) -> Bools:
    """[tag]: whether a forecast covered the last interval. If unknown, as for the next."""
    remembered = last.is_forecast if age else last.was_forecast
    return np.where(np.isnan(remembered), evidence.is_forecast[:, 0], remembered > 0)


def correction(
    kind: SeriesKind, evidence: Evidence, stand_in: Floats, base: Floats, last: Carried, age: int
) -> Correction:
    """`stand_in` is [tag, 1 + interval], from the last interval on. `last` is `age` intervals old,
    which is 0 or 1."""
    fading, first = FADING[kind], base[:, 0]
    measured = evidence.history[:, -1] if fading.is_noisy else evidence.newest
    lowest, highest = _anchor_range(kind, evidence, stand_in, base, last, age)
    anchor = np.clip(known_or(measured, first), lowest, highest)
    error = measured - anchor

    products, squares = np.nan_to_num([last.products, last.squares])
    if age:
        forgetting = math.exp(-evidence.interval_s / _REMEMBERED_S)
        is_pair = ~np.isnan(error * last.error)
        products = forgetting * products + np.where(is_pair, error * last.error, 0.0)
        squares = forgetting * squares + np.where(is_pair, last.error**2, 0.0)
    kept = _kept(fading, evidence.interval_s, np.nan_to_num(error), products, squares)
    error = known_or(error, np.nan_to_num(last.error) * kept**age)
    carried = Carried(
        base=first,
        next_base=base[:, min(1, base.shape[1] - 1)],
        believed=first,
        is_forecast=evidence.is_forecast[:, 0].astype(np.float64),
        was_forecast=was_forecast(evidence, last, age).astype(np.float64),
        anchor=anchor,
        error=error,
        products=products,
        squares=squares,
    )

    shares = kept[:, None] ** np.arange(1, base.shape[1] + 1)
    if evidence.elapsed_s:
        # The newest sample is of the first interval itself, so none of its error has faded there.
        is_now = ~np.isnan(evidence.latest)
        shares[is_now] = kept[is_now, None] ** np.arange(base.shape[1])
        if fading.is_noisy:
            anchor = np.where(is_now, first, anchor)
            error = np.where(is_now, evidence.latest - first, error)
    elif fading.is_noisy:
        sample = evidence.latest - error
        jump = sample - np.clip(sample, np.minimum(anchor, first), np.maximum(anchor, first))
        error = error + np.where(np.abs(jump) > _JUMP * np.abs(measured), jump, 0.0)
    return Correction(anchor, error, shares, carried)


def _anchor_range(
    kind: SeriesKind, evidence: Evidence, stand_in: Floats, base: Floats, last: Carried, age: int
) -> tuple[Floats, Floats]:
    """The least and the most that the base of the measured interval can be taken to be [tag].

    A snapshot's forecast begins now, so its value for the last interval is remembered, and moved
    by any revision since. Only an error that is left under every reading counts.
    """
    fading, first = FADING[kind], base[:, 0]
    by_stand_in = first + (stand_in[:, 0] - stand_in[:, 1])

    steps = np.abs(np.diff(base, append=base[:, -1:]))
    step = steps[:, 0] if fading.is_continuous else steps.max(axis=1)
    guessed = [by_stand_in, first - step, first + step]
    remembered = [last.base + (first - last.next_base) if age else last.anchor]
    if not fading.is_continuous:
        # A new forecast may announce a jump from what was expected until now.
        guessed.append(evidence.newest if kind == "schedule" else evidence.past_profile[:, -1])
        remembered.append(last.base if age else last.anchor)

    has_forecast = was_forecast(evidence, last, age) | evidence.is_forecast[:, 0]
    lowest, highest = (
        np.where(has_forecast, known_or(end.reduce(remembered), end.reduce(guessed)), by_stand_in)
        for end in (np.fmin, np.fmax)
    )
    if fading.is_noisy:
        return lowest, highest
    # A sample that was taken as the interval began may show its value already.
    return np.minimum(lowest, first), np.maximum(highest, first)


def _kept(
    fading: Fading, interval_s: int, error: Floats, products: Floats, squares: Floats
) -> Floats:
    """ρ [tag]. A forecast that mends its own errors is learnt to need no correction."""
    hours = interval_s / 3600
    usual = np.full(len(error), fading.kept_per_h**hours)
    if not fading.is_learnt:
        return usual
    prior = _PRIOR_ERRORS * error**2 + 1e-30
    fitted = (products + usual * prior) / (squares + prior)
    return np.asarray(np.clip(fitted, 0.0, _MOST_KEPT_PER_H**hours))


def until_it_changes(evidence: Evidence, base: Floats) -> Bools:
    """[tag, interval]: where a measured schedule holds: now, and then until its base changes or a
    forecast speaks."""
    holds = (base == base[:, :1]) & ~evidence.is_forecast
    holds[:, 0] = True
    return np.logical_and.accumulate(holds, axis=1)


def believed_limits(evidence: Evidence, base: Floats, now: Correction) -> tuple[Floats, Bools]:
    """The limits [tag, interval], and which are measured tighter than their base [tag].

    Such a limit holds over the whole horizon, and fades once it is no longer measured. One that
    is measured looser lifts the profile until that tightens, and never lifts a forecast.
    """
    measured, before = evidence.newest[:, None], evidence.past_profile[:, -1:]
    is_tighter = measured < _SAME_LIMIT * now.anchor[:, None]
    is_capped = is_tighter | (_SAME_LIMIT * base <= measured)
    # Only the case's own timetable may lift a limit before its measurement has.
    is_timetabled = ~evidence.is_forecast[:, :1] & (measured >= _SAME_LIMIT * before)
    is_capped[:, :1] |= ~is_timetabled | (evidence.elapsed_s > 0)
    is_lifted = np.logical_and.accumulate(~evidence.is_forecast & (base >= before), axis=1)

    limits = np.where(is_lifted & (measured > now.anchor[:, None]), np.fmax(base, measured), base)
    limits = np.where(is_capped, np.fmin(limits, measured), limits)
    fading = base + np.minimum(now.error, 0.0)[:, None] * now.shares
    return np.where(np.isnan(measured), fading, limits), is_tighter[:, 0]
