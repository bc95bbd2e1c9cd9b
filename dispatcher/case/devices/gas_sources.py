"""Where gas enters the network."""

from collections.abc import Iterator
from dataclasses import replace
from typing import ClassVar, Literal

from pydantic import Field

from dispatcher.case.behaviour import Behaviour, Conditions, Decision, Injection
from dispatcher.case.devices.base import (
    Cost,
    Device,
    Efficiency,
    Output,
    Signal,
    Supervised,
    unlimited_if_none,
)
from dispatcher.case.fields import Id, Positive, Series


class _GasSource(Device):
    gas_node: Id
    min_kg_s: float = 0.0
    max_kg_s: float
    price_per_mwh: Series = 0.0
    """Per MWh of the gas's heating value."""
    cost: Cost = Field(default_factory=Cost)

    def outputs(self) -> tuple[Output, ...]:
        return (Output("gas", "kg/s", min(self.min_kg_s, 0), self.max_kg_s),)

    def signals(self) -> Iterator[Signal]:
        yield Signal("price", "/MWh", self.price_per_mwh, kind="price")

    def problems(self) -> Iterator[tuple[str, str]]:
        if self.min_kg_s > self.max_kg_s:
            yield "min_kg_s", f"{self.min_kg_s:g} is above max_kg_s, {self.max_kg_s:g}; mend either"

    def _supply(self, conditions: Conditions) -> Decision:
        price = conditions.of(self.id, "price") * conditions.heating_value_mj_per_kg
        return self.cost.added_to(Decision("gas", self.min_kg_s, self.max_kg_s, linear=price))


class _FlowControlled(Supervised, _GasSource):
    ramp_up_kg_s_per_h: Positive | None = None
    ramp_down_kg_s_per_h: Positive | None = None

    def _feeding(self, conditions: Conditions, *draws: Injection) -> Behaviour:
        gas = replace(
            self._supply(conditions),
            injections=(Injection("gas", self.gas_node, 1.0), *draws),
            ramp_up_per_h=unlimited_if_none(self.ramp_up_kg_s_per_h),
            ramp_down_per_h=unlimited_if_none(self.ramp_down_kg_s_per_h),
        )
        return Behaviour((gas,))


class GasWell(_FlowControlled):
    """A supply whose flow is set."""

    kind: Literal["gas_well"] = "gas_well"

    def behaviour(self, conditions: Conditions) -> Behaviour:
        return self._feeding(conditions)


class PowerToGas(_FlowControlled):
    """Makes gas of the network's quality from power."""

    kind: Literal["power_to_gas"] = "power_to_gas"
    bus: Id
    efficiency: Efficiency

    def behaviour(self, conditions: Conditions) -> Behaviour:
        power_mw = conditions.heating_value_mj_per_kg / self.efficiency
        return self._feeding(conditions, Injection("power", self.bus, -power_mw))


class Gate(_GasSource):
    """A supply that is built to hold a pressure."""

    pressure_mpa: Positive
    min_mpa: Positive | None = None
    max_mpa: Positive | None = None
    """With both, the pressure that it holds is decided between them."""


class CityGate(Gate):
    """A supply that holds its node's pressure and delivers whatever that takes.

    The network decides its flow, so it injects nothing itself, and its setpoint is a nomination.
    """

    self_acting: ClassVar[bool] = True

    kind: Literal["city_gate"] = "city_gate"

    def behaviour(self, conditions: Conditions) -> Behaviour:
        return Behaviour((replace(self._supply(conditions), follows=self.id),))


class ShutGate(Gate, GasWell):
    """A city gate that is out. It holds no pressure, and keeps its tags and setpoints."""
