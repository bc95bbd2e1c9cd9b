"""Whether an accused meter is overruled, which depends on the witnesses against it."""

from collections.abc import Iterator

import numpy as np

from dispatcher.arrays import Bools, Floats, Ints
from dispatcher.case import Case
from dispatcher.inputs.ages import seconds_since
from dispatcher.inputs.balances import site_balances
from dispatcher.inputs.expectations import Expectations
from dispatcher.inputs.meter_parameters import METERS
from dispatcher.inputs.meters import Meters
from dispatcher.inputs.miswiring import find_miswired
from dispatcher.inputs.voting import Accusation, Evidence, Prior, accusations, is_miswired
from dispatcher.memory import Memory
from dispatcher.plan import Notice
from dispatcher.snapshot import Snapshot


class Jury:
    """Goes through the columns that have not been judged, oldest first."""

    def __init__(self, snapshot: Snapshot, case: Case, memory: Memory, meters: Meters) -> None:
        self._meters, self._interval_s = meters, snapshot.case.timing.interval_s
        self._balances = site_balances(snapshot, case, meters)
        remembered = meters.remembered()
        self.is_replaced: Bools = ~np.isnan(remembered) & ~np.isnan(meters.readings)
        self.values = np.where(self.is_replaced, remembered, meters.readings)
        """[meter, column]"""
        self._expected = Expectations(snapshot, meters, self._balances, self.values)
        self._now = self._expected.now
        self._first = max(self._now - meters.age, 0) if memory.meters else 0

        doubted_s = meters.by_tag(meters.last.doubted_s)
        self.is_doubted: Bools = ~np.isnan(doubted_s)
        self.doubted_s = np.nan_to_num(doubted_s)
        """[meter]: whether it was found wrong in the column last judged, and for how long."""
        self._since_s = seconds_since(memory, snapshot)
        self._is_unchecked = np.zeros(len(meters.tags), dtype=bool)
        """Whether what stands in for it is its prior, since no balance could tell."""
        if miswired := find_miswired(meters, self._balances.matrix, self._expected):
            self._rewire(*miswired)
            self._expected = Expectations(snapshot, meters, self._balances, self.values)

    def judge(self) -> None:
        weighed = self._expected.weighed(self.values, self.is_doubted)
        _, sigma, residuals, errors = weighed
        variances = self._balances.matrix**2 @ sigma**2 + errors**2
        misfit = np.abs(residuals) / np.sqrt(variances)
        for column in range(self._first, self._now + 1):
            prior = self._expected.prior(self.values, column, self.is_doubted)
            is_odd = self._odd_readings(prior, column)
            found = np.zeros(len(is_odd), dtype=bool)
            if is_odd.any() or (misfit[:, column] > METERS.sigmas).any():
                evidence = self._expected.evidence(weighed, column)
                for accusation in accusations(evidence, prior):
                    found[accusation.meter] = self._hear(accusation, prior, column)
                found |= self._hold_unchecked(is_odd & ~found, evidence, prior, column)
            self._count_doubt(found, column)

    def _count_doubt(self, found: Bools, column: int) -> None:
        self.doubted_s = self._doubted_by(column) * found
        self.is_doubted = found

    def _doubted_by(self, column: int) -> Floats:
        """[meter]: for how long it will have been doubted, if it is in this column too."""
        step_s = self._interval_s if column < self._now else 0.0
        step_s = self._since_s if self._first == self._now else step_s
        return np.asarray((self.doubted_s + step_s) * self.is_doubted)

    def _put(self, meter: int, column: int, value: float, *, is_unchecked: bool) -> None:
        meters = self._meters
        self.values[meter, column] = np.clip(value, meters.lowest[meter], meters.highest[meter])
        self.is_replaced[meter, column], self._is_unchecked[meter] = True, is_unchecked

    def _hear(self, accused: Accusation, prior: Prior, column: int) -> bool:
        """Replace the reading if the witnesses are good enough. Tells whether it stays in doubt."""
        meters, meter = self._meters, accused.meter
        reading, failed = meters.readings[meter, column], np.flatnonzero(accused.rows)
        is_impossible = prior.is_impossible(meters.readings[:, column])[meter]
        is_evident = is_impossible or (accused.has_signature and not meters.is_unit[meter])
        if not is_evident and self._is_early(meter, column, failed):
            return False
        if not (is_impossible or accused.has_signature or self._expected.is_learnt[failed].any()):
            return False
        # Pipes are known only by their sensors, which may be what is wrong.
        if self._balances.is_sensed[failed].all() and not accused.is_likelier:
            return False
        if not (is_evident or self._balances.is_firm[failed].any()):
            # The imbalance may be real, and have gone into pipes or the frequency.
            if meters.is_unit[meter] or meters.is_free[meter]:
                if not self._cannot_be_failing(accused, reading, failed):
                    return False
            elif self._doubted_by(column)[meter] >= METERS.doubted_s:
                is_gross = abs(reading - accused.value) > METERS.gross_share * abs(accused.value)
                if not is_gross:
                    return True

        value, centre, spread = accused.value, prior.centre[meter], prior.spread[meter]
        if abs(centre - value) <= METERS.sigmas * accused.sigma:
            # A unit is taken at its setpoint, or the others' noise would make it seem to wander.
            weight = accused.sigma**2 / (accused.sigma**2 + spread**2)
            value = centre if prior.is_commanded[meter] else value + weight * (centre - value)
        self._put(meter, column, value, is_unchecked=False)
        return True

    def _is_early(self, meter: int, column: int, failed: Ints) -> bool:
        """Whether it is the first to report a change, which the others have yet to sample, or
        which has yet to reach the pipes' sensors.
        """
        meters = self._meters
        if column < self._now or self.is_doubted[meter]:
            return False
        if self._balances.is_sensed[failed].all() and meters.is_unit[meter]:
            return True
        others = (self._balances.matrix[failed] != 0).any(axis=0) & ~np.isnan(
            meters.readings[:, -1]
        )
        others[meter] = False
        answering = next(
            (each for each in (others & meters.is_tie, others & meters.is_unit) if each.any()),
            others,
        )
        return bool((meters.ages_s[answering] > meters.ages_s[meter]).all())

    def _cannot_be_failing(self, accused: Accusation, reading: float, failed: Ints) -> bool:
        """Overruling a unit's meter could hide its failure, unless a store's charge bears the
        others out, or nothing else could be supplying them."""
        meters, meter = self._meters, accused.meter
        by_charge = meters.by_charge[meter]
        if abs(by_charge - accused.value) < abs(by_charge - reading):
            return True
        rows = self._balances.matrix[failed[~self._balances.is_line[failed]]]
        supplies = (rows > 0) & ~meters.is_load
        return bool((supplies[:, meter] & (supplies.sum(axis=1) == 1)).any())

    def _odd_readings(self, prior: Prior, column: int) -> Bools:
        """[meter]: whether it is far from its prior, in the way that a broken meter would be."""
        meters, readings = self._meters, self._meters.readings[:, column]
        error = np.abs(readings - prior.centre)
        is_far = error > METERS.sigmas * prior.spread
        is_unforeseen = ~(np.abs(readings - prior.second) < error / 2)
        is_unforeseen &= ~(
            np.abs(readings - meters.forecast[:, min(column + 1, self._now)]) < error / 2
        )
        # A unit's dead meter is not mended by an output too small for its firm balance to show.
        is_witnessed = self._balances.matrix[self._balances.is_firm].any(axis=0)
        is_suspect = meters.is_load | (prior.is_commanded & prior.was_wrong & is_witnessed)
        is_broken = prior.has_signature(readings, prior.centre) & is_suspect
        # A store whose charge moves as its setpoint says has a witness.
        is_belied = np.abs(meters.by_charge - prior.centre) < error / 4
        is_broken |= is_belied & prior.is_commanded
        is_odd = prior.is_impossible(readings) | (is_far & is_unforeseen & is_broken)
        return np.asarray(is_odd & ~np.isnan(prior.centre))

    def _hold_unchecked(
        self, is_odd: Bools, evidence: Evidence, prior: Prior, column: int
    ) -> Bools:
        """Put the prior in place of each odd reading that no balance bears out.

        Only zero may be real, so it is believed in the end, unless the pipes show otherwise.
        """
        if not is_odd.any():
            return is_odd
        readings = self._meters.readings[:, column]
        weights, errors = evidence.hypotheses(evidence.sigma)
        # How much χ² would rise if the prior were true.
        rise = weights * ((readings - prior.centre - errors) ** 2 - errors**2)
        is_odd = is_odd & (rise < METERS.sigmas**2)
        is_zero = prior.is_zero(readings, prior.centre) & ~is_miswired(readings, prior.centre)
        is_due = is_zero & self._meters.is_load & (self._doubted_by(column) >= METERS.doubted_s)
        for meter in np.flatnonzero(is_odd):
            if not is_due[meter] or self._pipes_belie(int(meter), column):
                self._put(int(meter), column, prior.centre[meter], is_unchecked=True)
        return is_odd

    def _pipes_belie(self, meter: int, column: int) -> bool:
        """Whether, over the whole time of doubt, its zone balances better without its readings."""
        balances, expected = self._balances, self._expected
        steps = int(np.ceil(self._doubted_by(column)[meter] / self._interval_s))
        span = slice(max(column - steps, 0), column)
        _, sigma, residuals, errors = expected.weighed(self.values, self.is_doubted)
        missing = (self.values - self._meters.readings)[meter, span]
        shift = balances.matrix[:, meter] * np.nan_to_num(missing).mean()
        noise = np.sqrt(balances.matrix**2 @ sigma[:, span] ** 2 + errors[:, span] ** 2)
        without = residuals[:, span].mean(axis=1)
        is_sensed = noise.mean(axis=1) < METERS.sigmas * steps * np.abs(shift)
        return bool((is_sensed & (np.abs(without) < np.abs(without - shift))).any())

    def _rewire(self, meter: int, factor: float) -> None:
        """Undo the factor in each interval of the history that has it."""
        usual, readings = self._expected.usual[meter], self._meters.readings[meter]
        is_wrong = np.abs(readings - usual) < np.abs(readings - usual / factor)
        is_wrong[-1] = False
        self.values[meter] = np.where(is_wrong, readings / factor, self.values[meter])
        self.is_replaced[meter] |= is_wrong
        self.is_doubted[meter] = True

    def notices(self) -> Iterator[Notice]:
        """For each meter that is replaced now, or in an interval that this cycle has judged."""
        meters = self._meters
        is_news = self.is_replaced[:, min(self._first, self._now - 1) :].any(axis=1)
        for meter in np.flatnonzero(is_news):
            column = np.flatnonzero(self.is_replaced[meter])[-1]
            reading, value = meters.readings[meter, column], self.values[meter, column]
            unit, is_now = meters.units[meter], column == self._now
            # Without a newest value or a setpoint, the last interval stands for now.
            is_last_word = np.isnan([meters.readings[meter, -1], meters.asked[meter]]).all()
            stands_for_now = is_now or (is_last_word and column == self._now - 1)
            minutes = (self._now - column - 1) * self._interval_s / 60
            when = f"{minutes:g} minutes ago" if minutes > 0 else "in the last interval"
            text = f"reads {reading:.4g} {unit}" if is_now else f"read {reading:.4g} {unit} {when}"
            if self._is_unchecked[meter]:
                text += (
                    f", which nothing bears out; the expected {value:.4g} {unit} is used instead"
                )
            else:
                text += f", but the other meters make it {value:.4g} {unit}, which is used instead"
            yield Notice(
                kind="outlier",
                subjects=(meters.tags[meter],),
                text=text,
                value=float(reading),
                estimate=float(value) if stands_for_now else None,
                unit=unit,
            )
