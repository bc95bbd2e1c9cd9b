"""The rows of one committable unit, in the tight form with three binaries.

u is 1 while it is on, v in a step in which it starts, and w in the first step after a stop. Least
times follow Rajan and Takriti (2005), and ramps Morales-España, Latorre and Ramos (2013). They
admit just what `ranges.device_bounds` and `ranges.reconcile` leave a unit under that schedule.
"""

from dataclasses import dataclass

import numpy as np

from dispatcher.arrays import Bools, Floats, Ints
from dispatcher.case.behaviour import STOPPED
from dispatcher.case.decisions import Unit
from dispatcher.optimize.commitment.algebra import Builder, Sum
from dispatcher.optimize.ranges import running_bounds
from dispatcher.optimize.schedules import rules_for
from dispatcher.optimize.variables import Variables

_READ_BACK = 0.02
"""Of a unit's maximum: it may stop from a measured output that is so far above the planned one."""


@dataclass(frozen=True)
class _Passage:
    """The way between zero and the minimum. Arrays are [step, step of the start or stop]."""

    passing: Bools
    """Whether it is on its way, with its output fixed at `cap`."""
    edge: Bools
    """The running step next to the passage: the first after a start, or the last before a stop."""
    cap: Floats

    @classmethod
    def up(cls, ramp_per_h: float | None, hours: Floats, least: float, first: float) -> "_Passage":
        """`first` is the output from which a start in the first step climbs."""
        is_after = np.tri(len(hours), dtype=bool)
        cap = np.full(is_after.shape, np.inf)
        if ramp_per_h is not None:
            cap = np.cumsum(is_after * (ramp_per_h * hours)[:, None], axis=0)
            cap[:, 0] += first
        passing = is_after & (cap < least)
        is_running = is_after & ~passing
        return cls(passing, is_running & (np.cumsum(is_running, axis=0) == 1), cap)

    @classmethod
    def down(cls, ramp_per_h: float | None, hours: Floats, least: float) -> "_Passage":
        """A start, with time running backwards."""
        backwards = cls.up(ramp_per_h, hours[::-1], least, 0.0)

        def forwards(table: np.ndarray) -> np.ndarray:
            return np.pad(table[::-1, :0:-1], ((0, 0), (1, 0)))

        return cls(*map(forwards, (backwards.passing, backwards.edge, backwards.cap)))

    @property
    def levels(self) -> Floats:
        return np.where(self.passing, self.cap, 0.0)


class CommittedUnit:
    """`x` [series, step] are the columns of all decisions.

    With `is_loose` the unit's ramps are left out, for orders that no ramp could follow.
    """

    def __init__(
        self, builder: Builder, variables: Variables, unit: Unit, x: Ints, *, is_loose: bool
    ) -> None:
        self.unit, self._builder, self._variables, self._x = unit, builder, variables, x
        behaviour, grid, schedule = unit.behaviour, variables.grid, unit.behaviour.schedule
        assert schedule is not None
        self._state, self._initial = variables.states[unit.id], variables.initial[unit.series]
        orders = [order for order in variables.orders if order.device == unit.id]
        self.rules = rules = rules_for(behaviour, grid, orders, self._state)
        self._is_loose = is_loose and bool(orders)
        self.lower, self.upper = running_bounds(behaviour, grid, orders, self._initial)
        self._least = float(np.min(behaviour.decisions[0].lower))

        self.on = builder.columns(grid.steps, rules.must_run, rules.may_run)
        self._starts = builder.columns(grid.steps, 0.0, rules.may_start, schedule.start_cost)
        self._stops = builder.columns(grid.steps, 0.0, rules.may_stop, schedule.stop_cost)
        self._least_times()
        if self._is_loose:
            self._passages(None, None)
        else:
            self._passages(schedule.start_ramp_per_h, schedule.stop_ramp_per_h)
        self.above_least = [self._output(row) for row in range(len(unit.series))]
        """For each decision: how far it is above its minimum while the unit runs, and else 0."""
        self._region()
        self._costs()

    def hold_to_announced(self, worth_per_mwh: float) -> None:
        """Hysteresis: each hour in which u differs from the announced schedule has a price."""
        state, grid = self._state, self._variables.grid
        if state.announced is not None and state.firmness is not None:
            worth = worth_per_mwh * np.abs(self.upper[0]).max() * grid.hours * grid.fraction
            sign = np.where(state.announced, -1.0, 1.0)
            self._builder.pay((sign * state.firmness * worth) * Sum.of(self.on))

    def fixed_costs(self, values: Floats) -> float:
        """What its starts, stops and hours on cost in an answer."""
        switches = np.append(self._starts, self._stops)
        constants = np.abs(self._constants.at(values)).sum()
        return float(self._builder.cost[switches].clip(0) @ values[switches] + constants)

    def switches(self) -> list[Sum]:
        """Each is 1 in the steps that begin with one kind of jump in the unit's output."""
        arrives = Sum.product(self._up.edge, self._climbs)
        has_left = Sum.product(self._down.edge, self._stops).before()
        return [Sum.of(self._starts), Sum.of(self._stops), arrives, has_left]

    def _least_times(self) -> None:
        """uₜ − uₜ₋₁ = vₜ − wₜ, Σ recent starts ≤ uₜ, and Σ recent stops ≤ 1 − uₜ."""
        on, require = Sum.of(self.on), self._builder.require
        was_on = np.zeros(len(on))
        was_on[0] = self._state.is_on
        require(on - on.before() - Sum.of(self._starts) + Sum.of(self._stops), was_on, was_on)
        require(Sum.product(self.rules.up_after, self._starts) - on, upper=0.0)
        require(Sum.product(self.rules.down_after, self._stops) + on, upper=1.0)

    def _passages(self, start_ramp: float | None, stop_ramp: float | None) -> None:
        """running = u − (on its way up) − (on its way down)"""
        grid, now, least = self._variables.grid, self._initial[0], self._least
        self._up = _Passage.up(start_ramp, grid.hours * grid.fraction, least, max(0.0, now))
        self._down = _Passage.down(stop_ramp, grid.hours, least)
        stops = np.diff(1 * self.rules.standing, prepend=int(self._state.is_on)) < 0
        is_stopping = (self._down.passing[0] & stops).any()
        self._climbs = self._starts.copy()
        if self._state.is_on and start_ramp is not None and now < least and not is_stopping:
            self._climbs[0] = self.on[0]

        ways = (self._up, self._climbs), (self._down, self._stops)
        self.running = Sum.of(self.on)
        for passage, columns in ways:
            self.running -= Sum.product(passage.passing, columns)
        up, down = (Sum.product(np.minimum(p.levels, self.upper[:1].T), c) for p, c in ways)
        self._passing_mw = up + down
        if self._up.passing.any() or self._down.passing.any():
            for passage, columns in ways:
                self._builder.require(self.running - Sum.product(passage.edge, columns), lower=0.0)
        if not self._is_loose:
            self._bar_sudden_stops(stops, stop_ramp)

    def _bar_sudden_stops(self, standing_stops: Bools, stop_ramp: float | None) -> None:
        """A stop whose way down would have had to begin before now needs the output to be there."""
        is_under_way = ~self._down.edge.any(axis=0)
        first_mw, step_h = self._down.levels[0], self._variables.grid.hours[0]
        for row, now in enumerate(self._initial):
            from_mw = np.maximum(first_mw * (row == 0) + self._ramps(row)[1][0], self._entry(row))
            if row == 0 and stop_ramp is not None:
                from_mw = np.minimum(from_mw, first_mw + stop_ramp * step_h)
            is_too_high = now > from_mw + _READ_BACK * self.upper[row].max()
            is_ordered = standing_stops & ~self.rules.may_run
            self._builder.upper[self._stops[is_under_way & is_too_high & ~is_ordered]] = 0.0

    def _entry(self, row: int) -> float:
        assert self.unit.behaviour.commitment is not None
        return self.unit.behaviour.commitment.entry[row]

    def _ramps(self, row: int, *, at_jump: bool = False) -> tuple[Floats, Floats]:
        """The most that a decision can rise and fall into each step."""
        decision, grid = self.unit.behaviour.decisions[row], self._variables.grid
        hours = np.minimum(grid.ramp_hours, grid.interval_h) if at_jump else grid.ramp_hours
        hours = hours * np.inf if self._is_loose else hours
        return hours * decision.ramp_up_per_h, hours * decision.ramp_down_per_h

    def _output(self, row: int) -> Sum:
        """lower·running ≤ x − (its level in a passage) ≤ upper·running, less next to a passage."""
        builder, columns, running = self._builder, self._x[self.unit.series[row]], self.running
        least = float(np.min(self.unit.behaviour.decisions[row].lower))
        lower, upper, now = self.lower[row].copy(), self.upper[row].copy(), self._initial[row]
        rise, fall = self._ramps(row)
        if np.isfinite(now):
            is_idle = now <= STOPPED * self._entry(row)
            reach = now + max(rise[0], self._entry(row) * is_idle)
            lower[0], upper[0] = np.clip([now - fall[0], reach], lower[0], upper[0])
        builder.lower[columns], builder.upper[columns] = np.minimum(lower, 0), np.maximum(upper, 0)
        above = Sum.of(columns) - least * running
        if row == 0:
            above -= self._passing_mw
        builder.require(above - (lower - least) * running, lower=0.0)

        first, last = self._edge_caps(row, lower, upper)
        below_most = above - (upper - least) * running
        starting = Sum.product(self._up.edge * (upper[:, None] - first), self._climbs)
        stopping = Sum.product(self._down.edge * (upper[:, None] - last), self._stops)
        if self._may_run_one_step():
            builder.require(below_most + starting, upper=0.0)
            builder.require(below_most + stopping, upper=0.0, where=stopping.weights.sum(axis=1))
        else:
            builder.require(below_most + starting + stopping, upper=0.0)

        # Δ ≤ ramp while it goes on running, and next to a passage what that allows.
        is_later, span = np.arange(len(above)) > 0, float(upper.max()) - least
        rise, fall = np.minimum(rise, span), np.minimum(fall, span)
        arriving = Sum.product(self._up.edge * (first - least - rise[:, None]), self._climbs)
        rising = above - above.before() - rise * running - arriving
        builder.require(rising, upper=0.0, where=is_later & (rise < span))
        next_fall = np.roll(fall, -1)
        leaving = Sum.product(self._down.edge * (last - least - next_fall[:, None]), self._stops)
        falling = (above - next_fall * running - leaving).before() - above
        builder.require(falling, upper=0.0, where=is_later & (fall < span))
        return above

    def _edge_caps(self, row: int, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """[step, step of the switch]: the most in the first running step, and in the last."""
        rise, fall = self._ramps(row, at_jump=True)
        first = np.zeros(self._up.cap.shape) + rise[:, None]
        last = np.zeros(self._down.cap.shape) + np.roll(fall, -1)[:, None]
        first[0] = np.inf  # The first step's own bounds hold its ramp.
        if row == 0:
            first[1:] += self._up.levels[:-1]
            last[:-1] += self._down.levels[1:]
            first, last = np.minimum(first, self._up.cap), np.minimum(last, self._down.cap)
        floor, ceiling = np.maximum(lower, self._entry(row))[:, None], upper[:, None]
        # The first step's floor may come from its ramp. A stop must wait until it is lower.
        last = np.clip(last, np.maximum(self.lower[row], self._entry(row))[:, None], ceiling)
        is_near = last + _READ_BACK * upper.max() >= floor
        return np.clip(first, floor, ceiling), np.where(
            is_near, np.clip(last, floor, ceiling), last
        )

    def _may_run_one_step(self) -> bool:
        """Whether a step can be both the first after a start and the last before a stop."""
        steps, starts = np.nonzero(self._up.edge)
        clash = self._down.edge[steps] & ~self.rules.up_after[:, starts].T
        return bool(clash.any()) or self._climbs[0] != self._starts[0]

    def _region(self) -> None:
        """weights·x ≤ limit·running for each face, and the same with the reserve called up."""
        builder, variables, series = self._builder, self._variables, self.unit.series
        outputs = [Sum.of(self._x[series[0]]) - self._passing_mw]
        outputs += [Sum.of(self._x[each]) for each in series[1:]]
        raised = outputs
        for held in (self._x[held] for of, held in variables.reserves if of == series[0]):
            most = np.minimum(self.unit.behaviour.reserve_mw, self.upper[0] - self.lower[0])
            builder.lower[held], builder.upper[held] = 0.0, most
            builder.sizes[held] = most.max() or 1.0
            builder.require(Sum.of(held) - most * self.running, upper=0.0)
            raised = [outputs[0] + Sum.of(held), *outputs[1:]]
            headroom = raised[0] - self.upper[0] * self.running
            for passage, columns in ((self._up, self._climbs), (self._down, self._stops)):
                lost = passage.edge * np.maximum(self.upper[:1].T - passage.cap, 0.0)
                builder.require(headroom + Sum.product(lost, columns), upper=0.0)
        for face in self.unit.behaviour.faces:
            inside = -face.limit * self.running
            for weight, output in zip(
                face.weights, raised if face.weights[0] > 0 else outputs, strict=True
            ):
                inside += weight * output
            builder.require(inside, upper=0.0)

    def _costs(self) -> None:
        """Constant terms while it is on, and hinge ≥ output − knee·u."""
        builder, variables, series = self._builder, self._variables, self.unit.series
        paid_h = variables.grid.hours * variables.grid.fraction
        main, *others = self.unit.behaviour.decisions
        self._constants = (main.constant * paid_h) * Sum.of(self.on)
        for decision in others:
            self._constants += (decision.constant * paid_h) * self.running
        builder.pay(self._constants)
        for of, hinge, knee in variables.hinges:
            if of in series:
                columns = self._x[hinge]
                builder.upper[columns], builder.sizes[columns] = np.inf, builder.sizes[self._x[of]]
                beyond = Sum.of(self._x[of]) - knee * Sum.of(self.on)
                builder.require(Sum.of(columns) - beyond, lower=0.0)
