"""What the kinds of device share: the interface, cost curves, output ranges and fuel."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Annotated, ClassVar, Self, TypeAlias

import numpy as np
from pydantic import Field, model_validator

from dispatcher.case.behaviour import (
    SITE,
    Behaviour,
    Commitment,
    Conditions,
    Decision,
    Injection,
    Schedule,
)
from dispatcher.case.fields import Element, Id, NonNegative, Part, Positive, Series, SeriesKind

Efficiency: TypeAlias = Annotated[float, Field(gt=0, le=1.5)]
"""On the lower heating value, so a condensing boiler may pass 1."""

_NATURAL_GAS_CO2_T_PER_MWH = 0.202


@dataclass(frozen=True)
class Signal:
    """A series that a device depends on, which forecasts and measurements may replace."""

    quantity: str
    unit: str
    default: Series
    lowest: float = -math.inf
    highest: float = math.inf
    kind: SeriesKind = "setting"


@dataclass(frozen=True)
class Output:
    """A quantity that a device is given a setpoint for, with the most it can ever span."""

    quantity: str
    unit: str
    lowest: float
    highest: float


class Device(Element):
    """Something that is dispatched. A new kind is one subclass, listed in `AnyDevice`."""

    self_acting: ClassVar[bool] = False
    """Whether the output may differ from the setpoint in normal operation."""

    @abstractmethod
    def outputs(self) -> tuple[Output, ...]:
        """Its setpoints, the main one first."""

    @abstractmethod
    def behaviour(self, conditions: Conditions) -> Behaviour:
        """Its decisions, limits, costs and injections under these conditions."""

    def under(self, conditions: Conditions) -> Behaviour:
        """`behaviour`, worked out once for each set of conditions."""
        if self.id not in conditions.behaviours:
            conditions.behaviours[self.id] = self.behaviour(conditions)
        return conditions.behaviours[self.id]

    def signals(self) -> Iterator[Signal]:
        yield from ()

    def problems(self) -> Iterator[tuple[str, str]]:
        """(field, what is wrong with it) wherever its fields contradict each other."""
        yield from ()


class Supervised(Device):
    """A device that is expected to follow its setpoints, and is planned around if it does not."""

    wait_for_operator: bool = False
    """Whether, after a fault, it waits for an operator instead of being tried again."""


class Heating(Device):
    """A device that exchanges heat at the outlet of a `pipe`, or else at a `plant`."""

    pipe: Id | None = None
    plant: Id | None = None

    @property
    def heat_place(self) -> str:
        return self.pipe or self.plant or ""

    def problems(self) -> Iterator[tuple[str, str]]:
        yield from super().problems()
        if (self.pipe is None) == (self.plant is None):
            yield "pipe", "give either pipe, for a loop of pipes, or plant, for mains"


class Cost(Part):
    """Cost per hour at output x: quadratic·x² + linear·x + constant, plus a line through points."""

    quadratic: NonNegative = 0.0
    linear: float = 0.0
    constant: float = 0.0
    points: tuple[tuple[float, float], ...] = ()
    """(output, cost per hour), rising in output and convex; the end segments extend."""

    @model_validator(mode="after")
    def _convex(self) -> Self:
        if len(self.points) == 1 or any(a[0] >= b[0] for a, b in pairwise(self.points)):
            raise ValueError("points needs two or more [output, cost] pairs, rising in output")
        if any(b < a - 1e-9 * abs(a) for a, b in pairwise(self._slopes())):
            raise ValueError("points must be convex: no segment may be cheaper than the one before")
        return self

    def _slopes(self) -> list[float]:
        return [(b[1] - a[1]) / (b[0] - a[0]) for a, b in pairwise(self.points)]

    def added_to(self, decision: Decision, scale: float = 1.0) -> Decision:
        """The decision with this cost on top, for an output of `scale` × the decision."""
        linear, constant, slopes = self.linear, self.constant, self._slopes()
        if slopes:
            linear += slopes[0]
            constant += self.points[0][1] - slopes[0] * self.points[0][0]
        kinks = tuple(
            (point[0] / scale, (after - before) * scale)
            for point, (before, after) in zip(self.points[1:], pairwise(slopes), strict=False)
            if after > before
        )
        return replace(
            decision,
            quadratic=decision.quadratic + self.quadratic * scale**2,
            linear=decision.linear + linear * scale,
            constant=decision.constant + constant,
            kinks=decision.kinks + kinks,
        )


def unlimited_if_none(ramp: float | None) -> float:
    return math.inf if ramp is None else ramp


class Scheduled(Supervised):
    """A unit with ramps and an on/off schedule, whose main output is in MW."""

    ramp_up_mw_per_h: Positive | None = None
    ramp_down_mw_per_h: Positive | None = None
    running: Series = 1.0
    """1 while the unit is on and 0 while it is off. Of a committable unit, only how it begins."""
    start_ramp_mw_per_h: Positive | None = None
    stop_ramp_mw_per_h: Positive | None = None
    cost: Cost = Field(default_factory=Cost)
    committable: bool = False
    """Whether the dispatcher decides when it runs."""
    start_cost: NonNegative = 0.0
    stop_cost: NonNegative = 0.0
    min_up_h: NonNegative = 0.0
    min_down_h: NonNegative = 0.0
    start_notice_h: NonNegative = 0.0
    """How long ahead a start must be announced."""
    initial_h: float | None = None
    """Hours on so far, or off if negative, where no measurement tells."""

    @property
    @abstractmethod
    def entry_mw(self) -> tuple[float, ...]:
        """Each of its outputs where the main one is at its minimum."""

    def signals(self) -> Iterator[Signal]:
        yield from super().signals()
        yield Signal("running", "1", self.running, 0, 1, "schedule")

    def _schedule(self, conditions: Conditions) -> Schedule:
        on, commitment = np.ones(conditions.grid.steps), None
        if self.committable:
            times_h = self.min_up_h, self.min_down_h, self.start_notice_h
            commitment = Commitment(*times_h, self.entry_mw)
        else:
            on *= conditions.of(self.id, "running") >= 0.5
        ramps = self.start_ramp_mw_per_h, self.stop_ramp_mw_per_h
        return Schedule(on, *ramps, self.start_cost, self.stop_cost, commitment)

    def _main(self, quantity: str, lower: float, upper: float, *into: Injection) -> Decision:
        up, down = map(unlimited_if_none, (self.ramp_up_mw_per_h, self.ramp_down_mw_per_h))
        return self.cost.added_to(
            Decision(quantity, lower, upper, into, ramp_up_per_h=up, ramp_down_per_h=down)
        )


class Ranged(Scheduled):
    """A scheduled unit with one output between a minimum and a maximum."""

    quantity: ClassVar[str]

    min_mw: float = 0.0
    max_mw: float

    @property
    def entry_mw(self) -> tuple[float, ...]:
        return (self.min_mw,)

    def outputs(self) -> tuple[Output, ...]:
        return (Output(self.quantity, "MW", min(self.min_mw, 0), max(self.max_mw, 0)),)

    def problems(self) -> Iterator[tuple[str, str]]:
        yield from super().problems()
        if self.min_mw > self.max_mw:
            yield "min_mw", f"{self.min_mw:g} is above max_mw, {self.max_mw:g}; swap or mend them"

    def _output(self, *into: Injection) -> Decision:
        return self._main(self.quantity, self.min_mw, self.max_mw, *into)


class Fuelled(Device):
    """A unit that burns gas from `gas_node`, or else fuel from outside the networks."""

    gas_node: Id | None = None
    efficiency: Efficiency = 1.0
    """Main output over fuel."""
    fuel_price_per_mwh: Series = 0.0
    """Gas from the network is paid for where it enters; this comes on top."""
    co2_t_per_mwh: NonNegative | None = None
    """Per MWh of fuel. If not given: natural gas with a `gas_node`, and none without."""

    def signals(self) -> Iterator[Signal]:
        yield from super().signals()
        yield Signal("fuel_price", "/MWh", self.fuel_price_per_mwh, kind="price")

    def _burning(self, decision: Decision, conditions: Conditions, share: float = 1.0) -> Decision:
        """The decision with its fuel, where each MW of it takes `share` MW of main output."""
        fuel_mw = share / self.efficiency
        co2_t = self.co2_t_per_mwh
        if co2_t is None:
            co2_t = _NATURAL_GAS_CO2_T_PER_MWH if self.gas_node else 0.0
        price = conditions.of(self.id, "fuel_price") + co2_t * conditions.of(SITE, "co2_price")
        injections = decision.injections
        if self.gas_node:
            burnt_kg_s = fuel_mw / conditions.heating_value_mj_per_kg
            injections += (Injection("gas", self.gas_node, -burnt_kg_s),)
        return replace(
            decision,
            injections=injections,
            linear=decision.linear + fuel_mw * price,
            co2_t=fuel_mw * co2_t,
        )
