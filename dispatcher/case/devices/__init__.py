"""Every kind of device."""

from typing import Annotated, TypeAlias

from pydantic import Field

from dispatcher.case.devices.base import Cost, Device
from dispatcher.case.devices.gas_sources import CityGate, GasWell, PowerToGas
from dispatcher.case.devices.generators import Chp, ExtractionChp, GasUnit, ThermalUnit
from dispatcher.case.devices.heaters import ElectricBoiler, GasBoiler, HeatPump
from dispatcher.case.devices.markets import GridConnection, SheddableLoad
from dispatcher.case.devices.renewables import Renewable, Solar, Wind
from dispatcher.case.devices.storage import Battery, GasStorage, HeatTank, Storage

AnyDevice: TypeAlias = Annotated[
    ThermalUnit
    | GasUnit
    | Chp
    | ExtractionChp
    | Wind
    | Solar
    | GasBoiler
    | HeatPump
    | ElectricBoiler
    | GasWell
    | CityGate
    | PowerToGas
    | Battery
    | HeatTank
    | GasStorage
    | GridConnection
    | SheddableLoad,
    Field(discriminator="kind"),
]

__all__ = [
    "AnyDevice",
    "Battery",
    "Chp",
    "CityGate",
    "Cost",
    "Device",
    "ElectricBoiler",
    "ExtractionChp",
    "GasBoiler",
    "GasStorage",
    "GasUnit",
    "GasWell",
    "GridConnection",
    "HeatPump",
    "HeatTank",
    "PowerToGas",
    "Renewable",
    "SheddableLoad",
    "Solar",
    "Storage",
    "ThermalUnit",
    "Wind",
]
