"""The pressure that a gate, regulator or compressor holds, as a setpoint of its own."""

from typing import ClassVar, TypeAlias

from dispatcher.case.behaviour import Behaviour, Conditions, Decision
from dispatcher.case.devices.base import Device, Output
from dispatcher.case.devices.gas_sources import Gate
from dispatcher.case.gas import Compressor, Regulator

Station: TypeAlias = Gate | Regulator | Compressor

UNTOLD_MPA = 0.0
"""Stands for a pressure that nobody has given. The station then keeps its setting in the case."""


class HeldPressure(Device):
    """The outlet pressure of a station that has a range. It carries the station's id."""

    self_acting: ClassVar[bool] = True

    min_mpa: float
    max_mpa: float

    def outputs(self) -> tuple[Output, ...]:
        return (Output("pressure", "MPa", self.min_mpa, self.max_mpa),)

    def behaviour(self, conditions: Conditions) -> Behaviour:
        return Behaviour((Decision("pressure", self.min_mpa, self.max_mpa),), is_level=True)

    def under(self, conditions: Conditions) -> Behaviour:
        """Not kept with the conditions, where a gate's own behaviour goes by the same id."""
        return self.behaviour(conditions)


def held_pressure(station: Station) -> HeldPressure | None:
    if station.min_mpa is None or station.max_mpa is None:
        return None
    return HeldPressure(id=station.id, min_mpa=station.min_mpa, max_mpa=station.max_mpa)


def outlet_of(station: Station) -> str:
    return station.gas_node if isinstance(station, Gate) else station.to


def set_mpa(station: Station) -> float:
    """The pressure that the case gives it. A compressor is given a ratio instead."""
    if isinstance(station, Compressor):
        return UNTOLD_MPA
    return station.outlet_mpa if isinstance(station, Regulator) else station.pressure_mpa
