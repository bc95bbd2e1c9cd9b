"""The decision variables: every series with its bounds, ramps and costs, as [series, step]."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dispatcher.arrays import Bools, Floats
from dispatcher.case import Case
from dispatcher.case.behaviour import SITE, Conditions, Decision, Injection, Order, Store
from dispatcher.case.decisions import Decisions, Unit, table
from dispatcher.case.fields import Carrier
from dispatcher.optimize.ranges import device_bounds, nearest_path, reconcile

_FOLLOWER_ROOM = 20.0
"""A flow that the network decides is bounded only at so many times the most gas that is traded.
Its real limits are rows, so that they can give way."""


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
    whatever its setpoint is. `levels` are the day-ahead model's free pressure levels.
    """

    def __init__(
        self,
        case: Case,
        conditions: Conditions,
        orders: Sequence[Order] = (),
        initial: Mapping[str, float] | None = None,
        stuck: Mapping[str, float] | None = None,
        levels: Sequence[Decision] = (),
    ) -> None:
        super().__init__(case, conditions)
        self.orders, self.stuck = orders, stuck or {}
        present = self.from_setpoints(
            {key: np.array([(initial or {}).get(key, np.nan)]) for key in self.members}
        )[:, 0]
        self.running: dict[str, Bools] = {}
        """By unit [step]: whether it is on and at its minimum or above."""
        self._bounds: list[tuple[Floats, Floats]] = []
        for unit in self.units:
            own = [order for order in orders if order.device == unit.id]
            lower, upper, self.running[unit.id] = device_bounds(
                unit.behaviour, self.grid, own, present[unit.series]
            )
            self._bounds += zip(lower, upper, strict=True)
        self._add_compressors()
        self.hinges = list(self._add_hinges())
        """(series, its hinge, knee): the hinge pays for output beyond the knee."""
        self.reserves = list(self._add_reserves())
        """(series, the reserve that it holds)"""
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
        most = feeds.factor * self.nominal_upper[feeds.series]
        traded = np.abs(self.demand("gas")).sum(axis=0) - np.minimum(most, 0.0).sum(axis=0)
        return float(traded.max()) or float(most.max(initial=0.0)) or 1.0

    @cached_property
    def jumps(self) -> Bools:
        """[step]: whether a unit starts or stops, or an order does, as a long step begins."""
        states = np.array([*self.running.values(), *(order.during for order in self.orders)])
        changes = np.diff(states, prepend=states[:, :1]).any(axis=0)
        return np.asarray(changes & (self.grid.ramp_hours > self.grid.interval_h))

    @cached_property
    def sizes(self) -> Floats:
        """[series]: the magnitude of each."""
        sizes = np.maximum(np.abs(self.lower), np.abs(self.upper)).max(axis=1)
        for follower in self.followers:
            sizes[follower.series] = self.gas_throughput_kg_s
        return np.asarray(np.where(sizes > 0, sizes, 1.0))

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
        return nearest_path(x, self.lower, self.upper, self.rise, self.fall)

    def cost(self, x: Floats) -> Floats:
        """W₁ of eq. 49 [step]. Constant terms are paid while a unit is on."""
        per_h = np.zeros(self.steps)
        for unit in self.units:
            for series in unit.series:
                decision = self.decisions[series]
                is_on = (self.nominal_upper[series] != 0) | self.running[unit.id] | unit.self_acting
                per_h += decision.variable_cost_per_h(x[series]) + decision.constant * is_on
        return per_h * self.grid.hours

    def _set_limits(self) -> None:
        """Bounds and ramps that admit a path: lower ≤ xₜ ≤ upper and −fall ≤ xₜ − xₜ₋₁ ≤ rise."""
        # Where the published plan jumps between two long steps, it has one interval to do so.
        hours = np.where(self.jumps, self.grid.interval_h, self.grid.ramp_hours)
        self.ramp_up = hours * table([d.ramp_up_per_h for d in self.decisions], self.steps)
        self.ramp_down = hours * table([d.ramp_down_per_h for d in self.decisions], self.steps)
        lower, upper = self.nominal_lower.copy(), self.nominal_upper.copy()
        for follower in self.followers:
            supplies = np.abs(self.nominal_upper[self.feeds("gas").series]).sum(axis=0)
            room = _FOLLOWER_ROOM * self.gas_throughput_kg_s + supplies
            lower[follower.series], upper[follower.series] = -room, room
        self.lower, self.upper, self.rise, self.fall = reconcile(
            lower, upper, self.ramp_up, self.ramp_down, self.initial
        )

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

    def _add_reserves(self) -> Iterator[tuple[int, int]]:
        if not self.case.power.buses or not self.conditions.of(SITE, "reserve").any():
            return
        for unit in self.units:
            if unit.behaviour.reserve_mw:
                lower, upper = self._bounds[unit.series[0]]
                most = np.minimum(unit.behaviour.reserve_mw, upper - lower) * self.running[unit.id]
                yield unit.series[0], self._add(Decision("reserve", 0.0, most, sign=0))
