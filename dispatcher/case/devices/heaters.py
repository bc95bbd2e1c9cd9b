"""Units that make heat alone."""

from collections.abc import Iterator
from typing import ClassVar, Literal

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.case.behaviour import Behaviour, Conditions, Injection
from dispatcher.case.devices.base import Efficiency, Fuelled, Heating, Ranged, Signal
from dispatcher.case.fields import Id, Series

_COP_RANGE = (0.1, 20.0)


class _Heater(Heating, Ranged):
    quantity: ClassVar[str] = "heat"


class GasBoiler(Fuelled, _Heater):
    """A boiler on gas from the network or, without a `gas_node`, on bought fuel."""

    kind: Literal["gas_boiler"] = "gas_boiler"
    efficiency: Efficiency

    def behaviour(self, conditions: Conditions) -> Behaviour:
        heat = self._output(Injection("heat", self.heat_place, 1.0))
        return Behaviour((self._burning(heat, conditions),), self._schedule(conditions))


class _ElectricHeater(_Heater):
    bus: Id

    def _drawing(self, conditions: Conditions, heat_per_power: float | Floats) -> Behaviour:
        heat = self._output(
            Injection("heat", self.heat_place, 1.0),
            Injection("power", self.bus, -1 / heat_per_power),
        )
        return Behaviour((heat,), self._schedule(conditions))


class HeatPump(_ElectricHeater):
    """A heat pump, whose coefficient of performance may follow the weather."""

    kind: Literal["heat_pump"] = "heat_pump"
    cop: Series

    def signals(self) -> Iterator[Signal]:
        yield from super().signals()
        yield Signal("cop", "1", self.cop, *_COP_RANGE, "process")

    def behaviour(self, conditions: Conditions) -> Behaviour:
        return self._drawing(conditions, np.clip(conditions.of(self.id, "cop"), *_COP_RANGE))


class ElectricBoiler(_ElectricHeater):
    """An electrode or resistance boiler."""

    kind: Literal["electric_boiler"] = "electric_boiler"
    efficiency: Efficiency = 0.99

    def behaviour(self, conditions: Conditions) -> Behaviour:
        return self._drawing(conditions, self.efficiency)
