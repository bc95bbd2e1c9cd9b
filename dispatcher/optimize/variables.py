"""The decision variables: every series with its bounds, ramps and costs, as [series, step]."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from dispatcher.arrays import Bools, Floats
from dispatcher.case import Case
from dispatcher.case.behaviour import SITE, STOPPED, Conditions, Decision, Injection, Order, Store
from dispatcher.case.decisions import Decisions, Unit, table
from dispatcher.case.fields import Carrier
from dispatcher.optimize.pressures import decided_pressures, resting_mpa
from dispatcher.optimize.ranges import device_bounds, nearest_path, ordered_off, reconcile
from dispatcher.optimize.schedules import UnitState, initial_states, rules_for

_FOLLOWER_ROOM = 20.0
"""A flow that the network decides is bounded only at so many times the most gas that is traded.
Its real limits are rows, so that they can give way."""
_MOST_WORK_MJ_PER_KG = 1.0
"""Times that gas, it bounds a compressor's work. A ratio of 10 takes less than half of it."""


@dataclass(frozen=True)
class Follower:
    """A series that stands for the flow through a gate or compressor, so as to carry its cost."""

    station: str
    series: int
    lower: Floats
    upper: Floats


class Variables(Decisions):
    """The units' decisions first, then the helper series that some constraints need.

    By setpoint key, `initial` is each output now, and `stuck` that of each unit which stays there
    whatever its setpoint is. `levels` are the day-ahead model's free pressure levels. `states` say
    how the units stand whose starts matter; without them, they stand as the case begins.
    """

    def __init__(
        self,
        case: Case,
        conditions: Conditions,
        orders: Sequence[Order] = (),
        initial: Mapping[str, float] | None = None,
        stuck: Mapping[str, float] | None = None,
        levels: Sequence[Decision] = (),
        states: Mapping[str, UnitState] | None = None,
    ) -> None:
        super().__init__(case, conditions)
        self.orders, self.stuck = orders, stuck or {}
        self.states = initial_states(case) if states is None else states
        self._with_states = partial(Variables, case, conditions, orders, initial, stuck, levels)
        self.committed = [unit for unit in self.units if unit.behaviour.commitment]
        present = self.from_setpoints(
            {key: np.array([(initial or {}).get(key, np.nan)]) for key in self.members}
        )[:, 0]
        for unit in self.committed:
            if not self.states[unit.id].is_on:
                present[unit.series] = np.nan_to_num(present[unit.series])
        self.on: dict[str, Bools] = {}
        """By unit [step]: whether it is on, which includes its way up from and down to zero."""
        self.running: dict[str, Bools] = {}
        """By unit [step]: whether it is on and at its minimum or above."""
        self._bounds: list[tuple[Floats, Floats]] = []
        for unit in self.units:
            own = [order for order in orders if order.device == unit.id]
            self.on[unit.id] = self._schedule(unit, own)
            lower, upper, self.running[unit.id] = device_bounds(
                unit.behaviour, self.grid, own, present[unit.series], self.on[unit.id]
            )
            self._bounds += zip(lower, upper, strict=True)
        self._add_compressors()
        self.pressures = list(decided_pressures(self, self._add))
        self.moved = {p.station.id: p.source for p in self.pressures if p.source is not None}
        """By station: the series through which its pressure acts on the network."""
        self.work = [each.work for each in self.pressures if each.work is not None]
        """The series of compressors' extra work, which the network decides."""
        self.hinges = list(self._add_hinges())
        """(series, its hinge, knee): the hinge pays for output beyond the knee."""
        self.reserves = list(self._add_reserves())
        """(series, the reserve that it holds)"""
        self.deviations = list(self._add_deviations())
        """(grid connection, the series that pays for its distance from its position)"""
        self.levels = [self._add(level) for level in levels]

        self.initial = np.append(present, np.full(len(self.decisions) - len(present), np.nan))
        """[series]: the value now, NaN where unknown."""
        self.nominal_lower, self.nominal_upper = np.array(self._bounds).transpose(1, 0, 2)
        """The ranges under schedules and orders, before ramps narrow them."""
        self.followers = [
            Follower(decision.follows, series, *self._bounds[series])
            for series, decision in enumerate(self.decisions)
            if decision.follows
        ]
        self._set_limits()
        self._set_costs()
        self._stuck_offset = np.zeros(self.shape)
        for key, output in self.stuck.items():
            if len(members := self.members[key]) == 1:
                self._stuck_offset[members] = output - self.upper[members]

    @cached_property
    def gas_throughput_kg_s(self) -> float:
        """The most gas that the site trades, as the scale of any flow that the network decides.

        That is all loads and all that devices can draw, since a supply's maximum may be made up.
        """
        feeds = self.feeds("gas")
        most = feeds.factor * self._if_committed(self.nominal_upper)[feeds.series]
        traded = np.abs(self.demand("gas")).sum(axis=0) - np.minimum(most, 0.0).sum(axis=0)
        return float(traded.max()) or float(most.max(initial=0.0)) or 1.0

    @cached_property
    def jumps(self) -> Bools:
        """[step]: whether a unit starts or stops, or an order does, as a long step begins."""
        states = np.array(
            [*self.running.values(), *self.on.values(), *(o.during for o in self.orders)]
        )
        changes = np.diff(states, prepend=states[:, :1]).any(axis=0)
        return np.asarray(changes & (self.grid.ramp_hours > self.grid.interval_h))

    @cached_property
    def sizes(self) -> Floats:
        """[series]: the magnitude of each."""
        sizes = np.maximum(np.abs(self.lower), np.abs(self.upper)).max(axis=1)
        for follower in self.followers:
            sizes[follower.series] = self.gas_throughput_kg_s
        return np.asarray(np.where(sizes > 0, sizes, 1.0))

    @cached_property
    def spans(self) -> Floats:
        """[series, step]: how far each can be moved, by another schedule too."""
        return self._if_committed(self.upper - self.lower)

    def with_states(self, states: Mapping[str, UnitState]) -> "Variables":
        """The same series under other schedules."""
        return self._with_states(states)

    def setpoints(self, x: Floats) -> dict[str, Floats]:
        on = {f"{unit.id}.running": self.on[unit.id].astype(float) for unit in self.committed}
        return super().setpoints(x) | on

    def deviation_mw(self, unit: Unit, x: Floats) -> Floats:
        """[step]: what a grid connection imports beyond its position."""
        assert unit.behaviour.position is not None
        imports, exports = x[unit.series]
        return np.asarray(imports - exports - unit.behaviour.position.mw)

    def at_rest(self) -> tuple[Floats, Floats]:
        """Bounds under which no gas pressure moves, for a model that leaves the pipes out."""
        lower, upper = self.lower.copy(), self.upper.copy()
        for each in self.pressures:
            at, resting = each.pressure, resting_mpa(each, self.initial[each.pressure])
            lower[at] = upper[at] = np.clip(resting, lower[at], upper[at])
            for series in each.helpers.values():
                lower[series] = upper[series] = 0.0
        return lower, upper

    def stores(self) -> Iterator[tuple[Unit, Store]]:
        return ((unit, unit.behaviour.store) for unit in self.units if unit.behaviour.store)

    def injection(self, carrier: Carrier, x: Floats) -> Floats:
        return super().injection(carrier, x + self._stuck_offset)

    def idle_injection(self, carrier: Carrier) -> Floats:
        """[place, step] with every decision at zero."""
        return self.injection(carrier, np.zeros(self.shape))

    def step_means(self, x: Floats) -> Floats:
        """Each step's mean. In a redispatch, part of the first has passed at the initial value."""
        before = np.where(np.isnan(self.initial), x[:, 0], self.initial)
        means = x.copy()
        means[:, 0] = before + self.grid.fraction[0] * (x[:, 0] - before)
        return means

    def feasible(self, x: Floats) -> Floats:
        """The decisions, moved as far as bounds and ramps require."""
        x = nearest_path(x, self.lower, self.upper, self.rise, self.fall)
        for unit, series in self.deviations:
            x[series] = np.abs(self.deviation_mw(unit, x))
        return x

    def cost(self, x: Floats) -> Floats:
        """W₁ of eq. 49 [step], with starts, stops and imbalance."""
        return self.running_cost(x) + self.switching_cost()

    def switching_cost(self) -> Floats:
        """[step]: what the starts and stops cost with which each begins."""
        cost = np.zeros(self.steps)
        for unit in self.units:
            if unit.id in self.states and (schedule := unit.behaviour.schedule):
                change = np.diff(1 * self.on[unit.id], prepend=int(self.states[unit.id].is_on))
                cost += schedule.start_cost * (change > 0) + schedule.stop_cost * (change < 0)
        return cost

    def running_cost(self, x: Floats) -> Floats:
        """[step]. Constant terms are paid while a unit is on."""
        per_h = np.zeros(self.steps)
        for unit in self.units:
            for series in unit.series:
                decision = self.decisions[series]
                is_on = (self.nominal_upper[series] != 0) | self.running[unit.id] | unit.self_acting
                per_h += decision.variable_cost_per_h(x[series]) + decision.constant * is_on
        for unit, series in self.deviations:
            per_h += self.decisions[series].linear * np.abs(self.deviation_mw(unit, x))
        per_h += sum(self.decisions[series].variable_cost_per_h(x[series]) for series in self.work)
        return per_h * self.grid.hours

    def _if_committed(self, values: Floats) -> Floats:
        """[series, step] with the committable units' maxima in their rows."""
        values = values.copy()
        for unit in self.committed:
            values[unit.series] = table([d.upper for d in unit.behaviour.decisions], self.steps)
        return values

    def _schedule(self, unit: Unit, orders: Sequence[Order]) -> Bools:
        """[step]: when it is on. Until that is decided, a committable unit does as announced."""
        behaviour = unit.behaviour
        if behaviour.commitment is None:
            on = behaviour.schedule.on > 0 if behaviour.schedule else np.ones(self.steps, bool)
        elif (state := self.states[unit.id]).decided is None:
            on = rules_for(behaviour, self.grid, orders, state).standing
        else:
            on = state.decided
        return on & ~ordered_off(behaviour, orders, self.steps) if orders else on

    def _set_limits(self) -> None:
        """Bounds and ramps that admit a path: lower ≤ xₜ ≤ upper and −fall ≤ xₜ − xₜ₋₁ ≤ rise."""
        # Where the published plan jumps between two long steps, it has one interval to do so.
        hours = np.where(self.jumps, self.grid.interval_h, self.grid.ramp_hours)
        self.ramp_up = hours * table([d.ramp_up_per_h for d in self.decisions], self.steps)
        self.ramp_down = hours * table([d.ramp_down_per_h for d in self.decisions], self.steps)
        for unit in self.committed:
            self._let_enter(unit)
        lower, upper = self.nominal_lower.copy(), self.nominal_upper.copy()
        for follower in self.followers:
            supplies = np.abs(self.nominal_upper[self.feeds("gas").series]).sum(axis=0)
            room = _FOLLOWER_ROOM * self.gas_throughput_kg_s + supplies
            lower[follower.series], upper[follower.series] = -room, room
        for series in self.work:
            upper[series] = _MOST_WORK_MJ_PER_KG * self.gas_throughput_kg_s
            lower[series] = -upper[series]
        self.lower, self.upper, self.rise, self.fall = reconcile(
            lower, upper, self.ramp_up, self.ramp_down, self.initial
        )

    def _let_enter(self, unit: Unit) -> None:
        """No ramp keeps a further output from the point where its unit begins or ends running."""
        assert unit.behaviour.commitment is not None
        running = self.running[unit.id]
        for series, entry in zip(unit.series[1:], unit.behaviour.commitment.entry[1:], strict=True):
            was_running = np.append(self.initial[series] > STOPPED * entry, running[:-1])
            self.ramp_up[series] = np.maximum(self.ramp_up[series], entry * ~was_running)
            self.ramp_down[series] = np.maximum(self.ramp_down[series], entry * ~running)

    def _set_costs(self) -> None:
        """The cost of what is still to come of each step is linear·x + quadratic·x²."""
        paid_h = np.tile(self.grid.hours * self.grid.fraction, (len(self.decisions), 1))
        # A follower is its whole step's mean, the part that has passed included.
        paid_h[[follower.series for follower in self.followers]] = self.grid.hours
        self.linear = paid_h * table([d.linear for d in self.decisions], self.steps)
        self.quadratic = paid_h * table([d.quadratic for d in self.decisions], self.steps)

    def _add(self, decision: Decision) -> int:
        self.decisions.append(decision)
        zeros = np.zeros(self.steps)
        self._bounds.append((zeros + decision.lower, zeros + decision.upper))
        return len(self.decisions) - 1

    def _add_compressors(self) -> None:
        for compressor in self.case.gas.compressors:
            if compressor.in_service and compressor.bus and compressor.mw_per_kg_s:
                draw = (Injection("power", compressor.bus, -compressor.mw_per_kg_s),)
                most = compressor.max_kg_s or np.inf
                self._add(Decision("gas", 0.0, most, draw, sign=0, follows=compressor.id))

    def _add_hinges(self) -> Iterator[tuple[int, int, float]]:
        for series, decision in enumerate(self.decisions.copy()):
            for knee, rise in decision.kinks:
                most = np.maximum(self._bounds[series][1] - knee, 0.0)
                yield series, self._add(Decision("hinge", 0.0, most, sign=0, linear=rise)), knee

    def _add_deviations(self) -> Iterator[tuple[Unit, int]]:
        for unit in self.units:
            if position := unit.behaviour.position:
                most = np.abs(position.mw) + sum(self._bounds[n][1] for n in unit.series)
                price = position.imbalance_per_mwh
                yield unit, self._add(Decision("deviation", 0.0, 2 * most, sign=0, linear=price))

    def _add_reserves(self) -> Iterator[tuple[int, int]]:
        if not self.case.power.buses or not self.conditions.of(SITE, "reserve").any():
            return
        for unit in self.units:
            if unit.behaviour.reserve_mw:
                lower, upper = self._bounds[unit.series[0]]
                most = np.minimum(unit.behaviour.reserve_mw, upper - lower) * self.running[unit.id]
                yield unit.series[0], self._add(Decision("reserve", 0.0, most, sign=0))
