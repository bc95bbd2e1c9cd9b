"""Power that the weather offers and the dispatcher may curtail."""

import math
from collections.abc import Iterator
from typing import ClassVar, Literal

import numpy as np

from dispatcher.case.behaviour import Behaviour, Conditions, Decision, Injection
from dispatcher.case.devices.base import Device, Output, Signal
from dispatcher.case.fields import Id, Positive, Series


class Renewable(Device):
    """It gives what is available, but no more than a setpoint that says that it curtails."""

    self_acting: ClassVar[bool] = True

    bus: Id
    available_mw: Series
    max_mw: Positive | None = None
    """Installed capacity."""
    cost_per_mwh: float = 0.0

    def outputs(self) -> tuple[Output, ...]:
        return (Output("power", "MW", 0, self.max_mw or math.inf),)

    def signals(self) -> Iterator[Signal]:
        yield Signal(
            "available", "MW", self.available_mw, 0, self.max_mw or math.inf, "availability"
        )

    def behaviour(self, conditions: Conditions) -> Behaviour:
        available = np.clip(conditions.of(self.id, "available"), 0, self.max_mw)
        into_bus = (Injection("power", self.bus, 1.0),)
        return Behaviour((Decision("power", 0.0, available, into_bus, linear=self.cost_per_mwh),))


class Wind(Renewable):
    """A wind farm."""

    kind: Literal["wind"] = "wind"


class Solar(Renewable):
    """A solar park."""

    kind: Literal["solar"] = "solar"
