"""District heating as a utility has it: valves draw the flow, and plants set a temperature."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated, ClassVar

from pydantic import Field

from dispatcher.case.behaviour import Behaviour, Conditions, Decision
from dispatcher.case.devices.base import Device, Output, Signal, unlimited_if_none
from dispatcher.case.fields import Branch, Element, Id, NonNegative, Positive, Series


class Main(Branch):
    """A supply pipe and its return, which are alike."""

    length_km: Positive
    diameter_m: Positive
    """Inner diameter."""
    loss_w_per_m_k: NonNegative = 0.0
    """Of each of the two pipes."""
    roughness_mm: Positive = 0.1


class Substation(Element):
    """A customer, whose valve draws m = heat / (c·(supply − return))."""

    node: Id
    heat_mw: Series
    return_c: Series
    """A first guess, which measurements improve."""
    min_c: float | None = None
    """The least supply temperature that it is promised."""
    max_kg_s: Positive | None = None
    """What its valve passes when wide open."""
    bypass_kg_s: NonNegative = 0.0
    """The flow that a bypass keeps up when the valve draws less, so that the main stays warm."""
    min_differential_mpa: NonNegative | None = None
    """The least pressure across it; the network's if not given."""


class HeatPlant(Device):
    """Where devices heat the water and pumps drive it. Its setpoint is its supply temperature."""

    self_acting: ClassVar[bool] = True

    node: Id
    min_c: float
    max_c: float
    max_kg_s: Positive | None = None
    ramp_k_per_h: Positive | None = None
    holds_pressure: bool = False
    """Whether it takes the balance of flow. By default a network's largest plant does."""
    trimmed_by: tuple[Id, ...] | None = None
    """The devices that its controller trims to hold the temperature; all of its own by default."""
    pump_curve: tuple[tuple[NonNegative, NonNegative], ...] = ()
    """(kg/s, MPa): the most head that its pumps give. A single point holds at any flow."""
    pump_efficiency: Annotated[float, Field(gt=0, le=1)] = 0.75
    pump_price_per_mwh: Series = 0.0
    """What the pumps' power costs."""

    def outputs(self) -> tuple[Output, ...]:
        return (Output("temperature", "°C", self.min_c, self.max_c),)

    def signals(self) -> Iterator[Signal]:
        yield Signal("pump_price", "/MWh", self.pump_price_per_mwh, kind="price")

    def problems(self) -> Iterator[tuple[str, str]]:
        if any(a[0] >= b[0] or a[1] < b[1] for a, b in pairwise(self.pump_curve)):
            yield (
                "pump_curve",
                "list [kg/s, MPa] pairs with the flow rising and the head not rising",
            )

    def behaviour(self, conditions: Conditions) -> Behaviour:
        ramp = unlimited_if_none(self.ramp_k_per_h)
        temperature = Decision(
            "temperature", self.min_c, self.max_c, ramp_up_per_h=ramp, ramp_down_per_h=ramp
        )
        return Behaviour((temperature,), is_level=True)

    @property
    def most_kg_s(self) -> float:
        """A curve says nothing of flows beyond its last point, so those are not counted on."""
        on_curve = self.pump_curve[-1][0] if len(self.pump_curve) > 1 else math.inf
        return min(self.max_kg_s or math.inf, on_curve)
