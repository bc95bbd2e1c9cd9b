"""All of a site's decisions as arrays [series, step]."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dispatcher.arrays import Bools, Floats, Ints
from dispatcher.case import Case, CityGate, Compressor
from dispatcher.case.behaviour import SITE, Behaviour, Conditions, Decision, Injection
from dispatcher.case.fields import Carrier
from dispatcher.case.tags import setpoint_keys
from dispatcher.networks.graph import numbered, numbers
from dispatcher.optimize.ranges import Order, device_bounds, nearest_path, reconcile

FOLLOWER_ROOM = 20.0
"""A flow that the network decides is bounded only loosely: its real limits must be able to give."""


@dataclass(frozen=True)
class Unit:
    """One device's part of the fleet."""

    id: str
    behaviour: Behaviour
    series: Ints
    running: Bools
    self_acting: bool


@dataclass(frozen=True)
class Feeds:
    """The series that put a carrier into, or take it out of, a network."""

    series: Ints
    places: tuple[str, ...]
    factor: Floats
    """[feed, step]"""


@dataclass(frozen=True)
class Follower:
    """A series that stands for the flow through a gate or compressor, so as to carry its cost."""

    station: str
    series: int
    lower: Floats
    upper: Floats


def _table(values: Sequence[float | Floats], steps: int) -> Floats:
    table = np.empty((len(values), steps))
    for row, value in zip(table, values, strict=True):
        row[:] = value
    return table


class Fleet:
    """Devices' decisions first, then the helper series that some constraints need.

    `origins` are present outputs by setpoint key, and `stuck` those of units that stay there
    whatever their setpoint must be. `levels` are the day-ahead model's free pressure levels.
    `remaining` is the share of the first step that has not yet passed.
    """

    def __init__(
        self,
        case: Case,
        conditions: Conditions,
        orders: Sequence[Order] = (),
        origins: Mapping[str, float] | None = None,
        levels: Sequence[Decision] = (),
        remaining: float = 1.0,
        stuck: Mapping[str, float] | None = None,
    ) -> None:
        self.case, self.conditions, self.steps = case, conditions, conditions.steps
        self.decisions: list[Decision] = []
        self.units: list[Unit] = []
        self.members: dict[str, list[int]] = defaultdict(list)
        """The series behind each setpoint key."""
        self.followers: list[Follower] = []
        self._bounds: list[tuple[Floats, Floats]] = []
        self._origins: list[float] = []
        self.acting = np.where(np.arange(self.steps) == 0, remaining, 1.0)
        """[step]: the share of each step in which its setpoints act."""
        self._add_devices(orders, origins or {})
        self._add_compressors()
        self.hinges = list(self._add_hinges())
        """(series, its hinge, knee): the hinge pays for output beyond the knee."""
        self.reserves = list(self._add_reserves())
        """(series, the reserve that it holds)"""
        self.levels = [self._add(level) for level in levels]

        self.origins = np.array(self._origins)
        step_h, steps = conditions.step_h, self.steps
        self.ramp_up = step_h * _table([d.ramp_up_per_h for d in self.decisions], steps)
        self.ramp_down = step_h * _table([d.ramp_down_per_h for d in self.decisions], steps)
        self.linear = step_h * _table([d.linear for d in self.decisions], steps)
        self.nominal_lower, self.nominal_upper = np.array(self._bounds).transpose(1, 0, 2)
        self.quadratic = step_h * np.array([d.quadratic for d in self.decisions])
        self.lower, self.upper, self.rise, self.fall = reconcile(
            self.nominal_lower,
            self.nominal_upper,
            self.ramp_up * self.acting,
            self.ramp_down * self.acting,
            self.origins,
        )
        self.paying = np.tile(self.acting, (len(self.decisions), 1))
        """[series, step]: the share of each step that a decision is paid for."""
        self.paying[[follower.series for follower in self.followers]] = 1.0
        self._idle: dict[Carrier, tuple[dict[str, int], Floats]] = {}
        self._astray = np.zeros_like(self.lower)
        for key, output in (stuck or {}).items():
            series = self.members[key][0]
            if len(self.members[key]) == 1:
                self._astray[series] = output - self.upper[series]

    def _add(self, decision: Decision, origin: float = np.nan) -> int:
        self.decisions.append(decision)
        zeros = np.zeros(self.steps)
        self._bounds.append((zeros + decision.lower, zeros + decision.upper))
        self._origins.append(origin)
        return len(self.decisions) - 1

    def _add_devices(self, orders: Sequence[Order], origins: Mapping[str, float]) -> None:
        key_of = setpoint_keys(self.case)
        for device in self.case.devices:
            behaviour = device.under(self.conditions)
            own = [order for order in orders if order.device == device.id]
            keys = [key_of[f"{device.id}.{d.quantity}"] for d in behaviour.decisions]
            now = np.array([d.sign for d in behaviour.decisions], dtype=float)
            now *= [origins.get(key, np.nan) for key in keys]
            if len(set(keys)) < len(keys):
                now = np.where([keys.count(key) > 1 for key in keys], np.maximum(now, 0.0), now)
            lower, upper, running = device_bounds(
                behaviour, self.conditions, own, now, self.acting[0]
            )
            series = []
            for row, (decision, key, origin) in enumerate(
                zip(behaviour.decisions, keys, now, strict=True)
            ):
                bounded = replace(decision, lower=lower[row], upper=upper[row])
                if isinstance(device, CityGate):
                    room = FOLLOWER_ROOM * max(device.max_kg_s, 1.0)
                    bounded = replace(decision, lower=-room, upper=room)
                    follower = Follower(device.id, len(self.decisions), lower[row], upper[row])
                    self.followers.append(follower)
                series.append(self._add(bounded, origin))
                self.members[key].append(series[-1])
            self.units.append(
                Unit(device.id, behaviour, np.array(series), running, device.self_acting)
            )

    def _add_compressors(self) -> None:
        def is_powered(compressor: Compressor) -> bool:
            return compressor.in_service and compressor.mw_per_kg_s > 0

        for compressor in filter(is_powered, self.case.gas.compressors):
            assert compressor.bus is not None
            room = FOLLOWER_ROOM * (compressor.max_kg_s or 50.0)
            draw = (Injection("power", compressor.bus, -compressor.mw_per_kg_s),)
            series = self._add(Decision("gas", -room, room, draw, sign=0))
            most = np.full(self.steps, compressor.max_kg_s or np.inf)
            self.followers.append(Follower(compressor.id, series, np.zeros(self.steps), most))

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
                most = np.minimum(unit.behaviour.reserve_mw, upper - lower) * unit.running
                yield unit.series[0], self._add(Decision("reserve", 0.0, most, sign=0))

    def feeds(self, carrier: Carrier) -> Feeds:
        found = [
            (series, injection)
            for series, decision in enumerate(self.decisions)
            for injection in decision.injections
            if injection.carrier == carrier
        ]
        factor = _table([injection.factor for _, injection in found], self.steps)
        series = np.array([series for series, _ in found], dtype=np.intp)
        return Feeds(series, tuple(injection.place for _, injection in found), factor)

    def injection(self, carrier: Carrier, x: Floats) -> Floats:
        """What devices and loads together put into each of the carrier's places [place, step]."""
        if carrier not in self._idle:
            index = numbered(self.case.places(carrier))
            idle = np.zeros((len(index), self.steps))
            for load_carrier, tag, place in self.case.loads():
                if load_carrier == carrier:
                    idle[index[place]] -= self.conditions.values[tag]
            self._idle[carrier] = index, idle
        (index, idle), feeds = self._idle[carrier], self.feeds(carrier)
        net, fed = idle.copy(), feeds.factor * (x + self._astray)[feeds.series]
        np.add.at(net, numbers(feeds.places, index), fed)
        return net

    def setpoints(self, x: Floats) -> dict[str, Floats]:
        """[step] by setpoint key."""
        return {
            key: [self.decisions[series].sign for series in members] @ x[members]
            for key, members in self.members.items()
        }

    def decisions_for(self, setpoints: Mapping[str, Floats]) -> Floats:
        """The decisions behind these setpoints; 0 for helper series and missing keys."""
        x = np.zeros_like(self.lower)
        for key in self.members.keys() & setpoints.keys():
            for series in (members := self.members[key]):
                value = self.decisions[series].sign * setpoints[key]
                x[series] = np.maximum(value, 0.0) if len(members) > 1 else value
        return x

    def feasible(self, x: Floats) -> Floats:
        """The decisions, moved as far as bounds and ramps require."""
        return nearest_path(x, self.lower, self.upper, self.rise, self.fall)

    def cost(self, x: Floats) -> Floats:
        """W₁ of eq. 49 [step]. Constant terms are paid while a unit is on."""
        per_h = np.zeros(self.steps)
        for unit in self.units:
            for series in unit.series:
                decision = self.decisions[series]
                is_on = (self.nominal_upper[series] != 0) | unit.running | unit.self_acting
                per_h += decision.variable_cost_per_h(x[series]) + decision.constant * is_on
        return per_h * self.conditions.step_h

    def emissions_t(self, x: Floats) -> Floats:
        """CO₂ [step]."""
        return np.asarray([d.co2_t for d in self.decisions] @ x * self.conditions.step_h)
