"""Load forecasts that learn: a blend of four, weighted by how each has erred.

All four forecast the residual r = (load − profile) / scale, where the scale is the profile's size:

    the profile           r = 0
    the scaled profile    r = its mean over the last day
    the day before        r = its value a day earlier
    the regression        r = xᵀθ, on the regressors x

θ is fitted by recursive least squares with forgetting. All loads share x, and so one information
matrix A. Every interval adds to A and to a gradient g, and θ moves by A⁻¹g at midnight. So each
interval is forecast without its own day's data, and the errors are those of a real forecast.
"""

import math
from dataclasses import dataclass

import numpy as np

from dispatcher.arrays import Bools, Floats
from dispatcher.case.profile import DAY_S
from dispatcher.inputs.regressors import filtered, regressors
from dispatcher.inputs.series import known_or
from dispatcher.memory import LearntLoads, Table


@dataclass(frozen=True)
class Learning:
    fit_days: float = 42.0
    """The time constant with which the regression forgets: many weekends, and half a season."""
    judged_days: float = 14.0
    """The same for the errors by which the four forecasts are weighted."""
    prior_h: float = 0.5
    """Each coefficient is drawn to where it stands as by so many hours of data."""
    drift_per_h: float = 0.005
    """Added each day to the inverse information of the constant, so that a level that has moved is
    followed within days."""
    samples_per_day: float = 4.0
    """Errors last for hours, so a day of them says only as much as so many independent ones."""
    handicap: float = 0.8
    """The profile's squared errors count so much, so that only a clear gain displaces it."""
    least_scale: float = 0.25
    """Of the profile's mean. Where it is smaller, a share of it would be mostly noise."""
    wildest: float = 10.0
    """Times a load's usual size. A reading beyond it is a meter's fault, and is not learnt."""


LEARNING = Learning()
_FORECASTS = 4


@dataclass(frozen=True, eq=False)
class Span:
    """Consecutive intervals. Arrays are [interval] or [load, interval]."""

    start_s: float
    interval_s: int
    clock_s: Floats
    outdoor_c: Floats
    profile: Floats


class LoadModel:
    """What is known of some loads. It changes nothing that it is given."""

    def __init__(self, learnt: LearntLoads, names: list[str], profile_means: Floats) -> None:
        """`profile_means` [load] is the mean size of each whole profile."""
        self._names, self._profile_means = names, profile_means
        self._until_s, self._day, self._hours = learnt.until_s, learnt.day, learnt.hours
        self._filtered_c = learnt.filtered_c
        count = regressors(np.zeros(1), np.zeros((2, 1))).shape[1]
        self._prior = LEARNING.prior_h * np.eye(count)
        is_alike = len(learnt.information) == count**2
        self._information = learnt.information.reshape(count, -1) if is_alike else self._prior

        rows = learnt.loads.rows(names, 2 * count + _FORECASTS + 6)
        # What was learnt as a share of another profile means nothing.
        rows[~np.isclose(rows[:, -1], profile_means, rtol=1e-9)] = np.nan
        self._coefficients, self._gradient, self._squares = np.split(
            np.nan_to_num(rows[:, :-6]), [count, 2 * count], axis=1
        )
        self._seen_h, self._judged_h, self._size, self._level = np.nan_to_num(rows[:, -6:-2].T)
        self._oldest = rows[:, -2]
        """The residual of the interval that is about to be a day old, and to leave the history."""
        self._day_before_last = np.full(len(names), np.nan)

    def learnt(self) -> LearntLoads:
        columns = [self._coefficients, self._gradient, self._squares, self._seen_h, self._judged_h]
        rows = np.column_stack(
            [*columns, self._size, self._level, self._oldest, self._profile_means]
        )
        is_seen = self._seen_h > 0
        if not is_seen.any():
            return LearntLoads()
        return LearntLoads(
            until_s=self._until_s,
            day=self._day,
            hours=self._hours,
            filtered_c=self._filtered_c,
            information=self._information.ravel(),
            loads=Table.of(np.array(self._names)[is_seen].tolist(), rows[is_seen]),
        )

    def learn(self, past: Span, loads: Floats) -> None:
        """Take in those intervals of `loads` [load, interval] that are new, each once."""
        (measured,) = np.nonzero(~np.isnan(loads).all(axis=0))
        if not len(measured):
            return
        end, day = int(measured[-1]) + 1, _day(past)
        first = max(math.ceil((self._until_s - past.start_s) / past.interval_s), 0)
        if first < end:
            residuals = self._residuals(past, loads)
            earlier = np.hstack([np.full((len(loads), day), np.nan), residuals])
            if first < day and self._until_s == past.start_s + first * past.interval_s:
                earlier[:, first] = self._oldest
            filtered_c = filtered(past.outdoor_c[first:end], self._filtered_c, past.interval_s)
            x = regressors(past.clock_s[first:end], filtered_c)
            days = past.clock_s[first:end] // DAY_S
            scale = self._scale(past)
            # After a gap the day before has left the history, which is no fault of that forecast.
            is_fair = ~np.isnan(earlier) | (loads.shape[1] < day)
            for new in np.split(np.arange(first, end), np.flatnonzero(np.diff(days)) + 1):
                if days[new[0] - first] != self._day:
                    self._refit(_mean(earlier[:, new[0] : new[0] + day], scale.mean(1)[:, None]))
                    self._day = float(days[new[0] - first])
                hours = past.interval_s / 3600
                weights = scale[:, new] * is_fair[:, new]
                self._add(x[new - first], residuals[:, new], earlier[:, new], weights, hours)
                self._follow_size(loads[:, new], residuals[:, new], hours)
            self._filtered_c, self._oldest = filtered_c[:, -1], earlier[:, end]
        self._until_s = past.start_s + end * past.interval_s

    def forecast(self, past: Span, loads: Floats, future: Span, has_profile: Bools) -> Floats:
        """[load, 1 + interval]: the last interval of `past`, and then `future`."""
        day, ahead = _day(past), len(future.clock_s)
        residuals, scale = self._residuals(past, loads)[:, -day:], self._scale(past)[:, -day:]
        level = _mean(residuals, scale)[:, None]
        day_before = np.full((len(loads), 1 + ahead), np.nan)
        if residuals.shape[1] == day:
            day_before = residuals[:, np.arange(-1, ahead) % day]

        before = self._filtered_c if len(self._filtered_c) else past.outdoor_c[[-1, -1]]
        filtered_c = np.column_stack([before, filtered(future.outdoor_c, before, past.interval_s)])
        x = regressors(np.append(past.clock_s[-1], future.clock_s), filtered_c)
        regression = np.einsum("lr,tr->lt", self._coefficients, x)

        _, of_level, of_day, of_regression = self._weights(has_profile).T[:, :, None]
        blend = of_level * level + of_day * known_or(day_before, level) + of_regression * regression
        profile = np.hstack([past.profile[:, -1:], future.profile])
        return np.asarray(profile + blend * np.hstack([scale[:, -1:], self._scale(future)]))

    def _scale(self, span: Span) -> Floats:
        least = np.where(self._profile_means > 0, LEARNING.least_scale * self._profile_means, 1.0)
        return np.asarray(np.maximum(np.abs(span.profile), least[:, None]))

    def _residuals(self, span: Span, loads: Floats) -> Floats:
        size, is_new = self._size.copy(), self._size == 0
        size[is_new] = np.quantile(np.abs(np.nan_to_num(loads[is_new])), 0.95, axis=1)
        usual = np.where(size > 0, np.maximum(size, self._profile_means), np.inf)
        is_sane = np.abs(loads - span.profile) <= LEARNING.wildest * usual[:, None]
        return np.where(is_sane, (loads - span.profile) / self._scale(span), np.nan)

    def _follow_size(self, loads: Floats, residuals: Floats, hours: float) -> None:
        """The largest load lately. A wild reading raises it slowly, in case it is the new truth."""
        sane = np.where(np.isnan(residuals), 0.0, np.abs(loads)).max(axis=1)
        wild_days = (np.isnan(residuals) & ~np.isnan(loads)).sum(axis=1) * hours / 24
        self._size = np.maximum(self._size * 2**wild_days, sane)

    def _add(
        self, x: Floats, residuals: Floats, day_before: Floats, scale: Floats, hours: float
    ) -> None:
        """Intervals of one day: A += Δt·xxᵀ and g += Δt·x·(r − xᵀθ), and each forecast's error.

        An interval whose `scale` is 0 is learnt from, but not judged.
        """
        is_seen, level = ~np.isnan(residuals), self._level[:, None] + np.zeros(len(x))
        regression = np.einsum("lr,tr->lt", self._coefficients, x)
        used = x[is_seen.any(axis=0)]
        self._information = self._information + hours * np.einsum("tr,ts->rs", used, used)
        misses = np.nan_to_num(residuals - regression)
        self._gradient = self._gradient + hours * np.einsum("lt,tr->lr", misses, x)

        # In a load's first day, only the profile has anything to go on.
        seen_h = self._seen_h[:, None] + hours * is_seen.cumsum(axis=1)
        is_judged = is_seen & (scale > 0) & (seen_h > 24 + hours / 2)
        forecasts = np.array([0 * level, level, known_or(day_before, level), regression])
        squares = np.where(is_judged, (scale * (residuals - forecasts)) ** 2, 0.0)
        self._squares = self._squares + hours * squares.sum(axis=2).T
        self._judged_h = self._judged_h + hours * is_judged.sum(axis=1)
        self._seen_h = seen_h[:, -1]
        self._hours += hours * len(used)

    def _refit(self, level: Floats) -> None:
        """At midnight: θ += A⁻¹g, and then a day's forgetting."""
        covariance = np.linalg.inv(self._information)
        self._coefficients = self._coefficients + np.einsum("lr,rs->ls", self._gradient, covariance)
        self._gradient, self._level = np.zeros_like(self._gradient), level

        covariance[0, 0] += LEARNING.drift_per_h
        kept = math.exp(-1 / LEARNING.fit_days)
        information = kept * np.linalg.inv(covariance) + (1 - kept) * self._prior
        self._information = (information + information.T) / 2
        kept = math.exp(-1 / LEARNING.judged_days)
        self._squares, self._judged_h = kept * self._squares, kept * self._judged_h

    def _weights(self, has_profile: Bools) -> Floats:
        """[load, forecast], in proportion to (RMS error)⁻⁽ⁿ⁺²⁾ after n independent errors.

        That is Bayesian model averaging, so the weight gathers on the best of the four. Until a
        day has been judged, the day before counts, and with it the scaled profile if there is one.
        """
        days = self._judged_h[:, None] / 24
        squares = self._squares * [LEARNING.handicap, 1, 1, 1]
        squares += 1e-12 * squares.max(axis=1, keepdims=True) + 1e-300
        likelihood = (squares.min(axis=1, keepdims=True) / squares) ** (
            1 + LEARNING.samples_per_day * days / 2
        )
        first = np.outer(has_profile, [0, 0.5, -0.5, 0]) + np.array([0, 0, 1, 0])
        judged = likelihood / likelihood.sum(axis=1, keepdims=True)
        return np.asarray(first + np.minimum(days, 1.0) * (judged - first))


def _day(span: Span) -> int:
    """A day in intervals."""
    return max(round(DAY_S / span.interval_s), 1)


def _mean(residuals: Floats, weights: Floats) -> Floats:
    """[load]: the weighted mean of those that are known, or 0 if none is."""
    total = (weights * ~np.isnan(residuals)).sum(axis=1)
    return np.asarray(np.nansum(weights * residuals, axis=1) / np.where(total > 0, total, 1.0))
