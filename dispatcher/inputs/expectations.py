"""What the history says of each meter and each balance, and so what is expected at one time."""

import numpy as np

from dispatcher.arrays import Bools, Floats
from dispatcher.inputs.balances import Balances
from dispatcher.inputs.meter_parameters import BALANCES, METERS, PRIORS
from dispatcher.inputs.meters import SMALLEST, Meters, median, scatter
from dispatcher.inputs.voting import Evidence, Prior
from dispatcher.snapshot import Snapshot


class Expectations:
    """Learnt from `values` [meter, column], in which earlier cycles' outliers are replaced."""

    def __init__(
        self, snapshot: Snapshot, meters: Meters, balances: Balances, values: Floats
    ) -> None:
        self._meters, self._balances = meters, balances
        self._share = snapshot.tuning.sensors.meter_share
        self._interval_s, self._is_midway = snapshot.case.timing.interval_s, snapshot.elapsed_s > 0
        self.now = values.shape[1] - 1
        self._learn_meters(values)
        self._learn_balances(values)

    def _learn_meters(self, values: Floats) -> None:
        meters, past = self._meters, values[:, :-1]
        self.usual = median(past)
        nominal = np.abs(meters.profile).mean(axis=1)
        span = meters.highest - meters.lowest
        measured = np.fmax(median(np.abs(past)), np.abs(meters.asked))
        self.size = np.fmax(np.where(np.isnan(measured), nominal, measured), SMALLEST)
        """[meter]: its usual magnitude."""
        self._scale = np.where(np.isfinite(span), np.maximum(span, SMALLEST), self.size)
        self._scale = np.fmax(self._scale, nominal)
        self._unknown = 10 * self._scale.sum()
        """The standard error of a flow about which nothing is known."""

        ratio = median(past / np.where(meters.profile == 0, np.nan, meters.profile)[:, :-1])
        self._typical = meters.profile * np.nan_to_num(ratio, nan=1.0)[:, None]
        by_forecast = np.diff(meters.forecast, prepend=np.nan)
        by_profile = np.nan_to_num(np.diff(self._typical, prepend=np.nan))
        self._change = np.where(np.isnan(by_forecast), by_profile, by_forecast)
        steps = np.diff(past, prepend=np.nan)
        step = BALANCES.scatter_factor * scatter(steps - self._change[:, :-1])
        least = np.where(meters.is_load, PRIORS.step_share, PRIORS.free_share) * self._scale
        self._step = np.maximum(step, least)
        self._distance = np.maximum(
            scatter(past - self._typical[:, :-1]), PRIORS.forecast_share * self._scale
        )
        counted = np.isfinite(steps).sum(axis=1)
        self._varies = (np.abs(steps) > 0).sum(axis=1) >= PRIORS.varying_share * counted
        self._varies &= counted >= BALANCES.least_history

    def _learn_balances(self, values: Floats) -> None:
        """Losses and unmetered loads give each balance a usual offset, and a scatter about it."""
        meters, balances = self._meters, self._balances
        matrix = balances.matrix
        self.throughput = np.abs(matrix) @ self.size / 2
        """[row]"""
        past = np.where(np.isnan(values), self._typical, values)[:, :-1]
        # A new load that nobody meters looks like a small error of the tie's, and must be learnt.
        as_read = meters.readings[:, :-1]
        is_slight = (
            np.abs(as_read - past) < BALANCES.new_load_share * self.size[meters.is_load].sum()
        )
        past = np.where(meters.is_tie[:, None] & is_slight, as_read, past)
        residuals = matrix @ np.nan_to_num(past) + balances.constant[:, :-1]
        residuals[(matrix != 0).astype(float) @ np.isnan(past) > 0] = np.nan
        self.is_learnt: Bools = np.isfinite(residuals).sum(axis=1) >= BALANCES.least_history
        self.offset = np.where(self.is_learnt, median(residuals), 0.0)
        self._scatter = BALANCES.scatter_factor * scatter(residuals - self.offset[:, None])
        self._scatter[~self.is_learnt] = BALANCES.unlearnt_share * self.throughput[~self.is_learnt]

    def weighed(self, values: Floats, was_wrong: Bools) -> tuple[Floats, Floats, Floats, Floats]:
        """Values with guesses in their gaps and their standard errors [meter, column], and the
        balances' residuals and own errors [row, column]."""
        meters, balances = self._meters, self._balances
        size, scale = self.size[:, None], self._scale[:, None]
        sigma = self._share * np.clip(np.abs(values), size / 5, 2 * scale)
        before = values[:, max(self.now - 2, 0)]
        moving = BALANCES.moving_share * np.nan_to_num(np.abs(meters.asked - before))
        sigma[:, -2] = np.hypot(sigma[:, -2], moving * (meters.is_unit & ~was_wrong))
        sigma[:, -1] = np.hypot(sigma[:, -1], self._since_sampled(values[:, -1]))

        guess = np.where(np.isnan(meters.forecast), self._typical, meters.forecast)
        guess[meters.is_unit, -2:] = meters.asked[meters.is_unit, None]
        doubt = np.where(meters.is_unit, PRIORS.step_share, PRIORS.free_share)[:, None] * scale
        is_gap = np.isnan(values)
        sigma = np.where(is_gap, np.where(np.isnan(guess), self._unknown, doubt), sigma)
        values = np.where(is_gap, np.nan_to_num(guess), values)

        residuals = (
            balances.matrix @ values + np.nan_to_num(balances.constant) - self.offset[:, None]
        )
        converted = np.abs(balances.matrix * balances.approximate)
        rough = BALANCES.conversion_share * converted @ np.minimum(np.abs(values), 2 * scale)
        least = self._share * self.throughput / 10 + SMALLEST
        errors = np.sqrt(balances.error**2 + rough**2 + (self._scatter**2 + least**2)[:, None])
        return values, sigma, residuals, errors

    def _since_sampled(self, newest: Floats) -> Floats:
        """[meter]: how far each flow may have moved between its sample and the newest of all."""
        meters = self._meters
        youngest_s = meters.ages_s[~np.isnan(newest)].min(initial=np.inf)
        intervals = np.maximum(meters.ages_s - youngest_s, 0.0) / self._interval_s
        moved = np.hypot(self._step, self._change[:, -2]) * np.sqrt(intervals)
        asked = np.abs(meters.asked - newest)
        moved = np.where(meters.is_unit & ~np.isnan(asked), asked * np.minimum(intervals, 1), moved)
        takes_up = ~(meters.is_load | meters.is_unit | meters.is_free)
        return np.asarray(np.where(takes_up & (intervals >= 1), self._unknown, moved))

    def evidence(self, weighed: tuple[Floats, ...], column: int) -> Evidence:
        values, sigma, residuals, errors = (each[:, column] for each in weighed)
        is_measured = ~np.isnan(self._meters.readings[:, column])
        return Evidence(self._balances.matrix, residuals, errors, values, sigma, is_measured)

    def prior(self, values: Floats, column: int, was_wrong: Bools) -> Prior:
        meters, is_now = self._meters, column == self.now
        past = values[:, column - 1] if column else self.usual
        past = np.where(np.isnan(past), self.usual, past)
        change, spread = self._change[:, column], self._step
        if is_now and not self._is_midway:
            # Now lies between the last interval and the next.
            change, spread = change / 2, np.hypot(spread, change / 2)
        foreseen = np.where(np.isnan(meters.forecast), self._typical, meters.forecast)
        second = foreseen[:, column - (is_now and not self._is_midway)]
        centre = np.where(np.isnan(past), second, past + change)
        centre[~(meters.is_load | meters.is_unit | meters.is_free)] = np.nan

        is_recent = column >= self.now - 1
        is_commanded = meters.is_unit & ~np.isnan(meters.asked) & is_recent
        centre = np.where(is_commanded, meters.asked, centre)
        spread = np.where(is_commanded, PRIORS.step_share * self._scale, spread)
        second = np.where(meters.is_unit & is_recent, meters.by_charge, second)

        reading = meters.readings[:, column]
        earlier = meters.readings[:, column - 1] if column else np.nan
        if is_now:
            earlier = meters.by_tag(meters.last.readings) if meters.age else np.nan
        is_frozen = (reading == earlier) & self._varies & (reading != 0)
        is_frozen &= ~(is_commanded & (np.abs(reading - centre) <= spread))
        is_frozen &= ~(is_now & (meters.ages_s >= self._interval_s))
        room = METERS.beyond_range * self._scale
        # A unit that cannot take in anything does not read far below zero.
        lowest = np.where(meters.lowest == 0, -room / 5, meters.lowest - room)
        lowest = np.where(meters.is_consumer & ~(self.usual < 0) & (centre > room), -room, lowest)
        return Prior(
            centre=centre,
            spread=spread,
            second=second,
            second_spread=self._distance,
            past=past,
            is_commanded=is_commanded,
            lowest=lowest,
            highest=np.where(meters.is_load, 20 * self._scale, meters.highest + room),
            is_frozen=is_frozen,
            was_wrong=was_wrong,
        )
