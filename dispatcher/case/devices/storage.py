"""Batteries, heat tanks and gas stores. A positive setpoint discharges."""

from collections.abc import Iterator
from typing import Annotated, ClassVar, Literal, TypeAlias

from pydantic import Field

from dispatcher.case.behaviour import Behaviour, Conditions, Decision, Injection, Store
from dispatcher.case.devices.base import Heating, Output, Supervised
from dispatcher.case.fields import CARRIER_UNITS, Carrier, Id, NonNegative, Positive

_Share: TypeAlias = Annotated[float, Field(ge=0, le=1)]
_Efficiency: TypeAlias = Annotated[float, Field(gt=0, le=1)]


class Storage(Supervised):
    """Holds one carrier over time. Levels are shares of the capacity."""

    carrier: ClassVar[Carrier]

    charge_efficiency: _Efficiency = 1.0
    discharge_efficiency: _Efficiency = 1.0
    loss_per_h: Annotated[float, Field(ge=0, lt=1)] = 0.0
    """The share of the charge that is lost in an hour."""
    min_level: _Share = 0.0
    initial_level: _Share = 0.5
    """Where the day-ahead plan starts; the daemon starts from the measured charge."""
    end_level: _Share | None = None
    """The least to leave at the horizon's end; `initial_level` if not given."""
    cost_per_mwh: NonNegative = 0.0
    """Wear, per MWh discharged."""

    @property
    def place(self) -> str:
        raise NotImplementedError

    @property
    def sizes(self) -> tuple[float, float, float]:
        """Capacity, greatest charging rate and greatest discharging rate."""
        raise NotImplementedError

    def outputs(self) -> tuple[Output, ...]:
        _, charge, discharge = self.sizes
        return (Output(self.carrier, CARRIER_UNITS[self.carrier], -charge, discharge),)

    def problems(self) -> Iterator[tuple[str, str]]:
        yield from super().problems()
        for field, level in (("initial_level", self.initial_level), ("end_level", self.end_level)):
            if level is not None and level < self.min_level:
                yield field, f"{level:g} is below min_level, {self.min_level:g}; raise it"

    def behaviour(self, conditions: Conditions) -> Behaviour:
        capacity, charge, discharge = self.sizes
        stored = 3600.0 if self.carrier == "gas" else 1.0
        wear = self.cost_per_mwh * conditions.mw_per_unit(self.carrier)

        def direction(sign: int, most: float, cost: float, stored_per_h: float) -> Decision:
            into = (Injection(self.carrier, self.place, sign),)
            return Decision(
                self.carrier, 0.0, most, into, sign, linear=cost, stored_per_h=stored_per_h
            )

        end_level = self.initial_level if self.end_level is None else self.end_level
        return Behaviour(
            (
                direction(1, discharge, wear, -stored / self.discharge_efficiency),
                direction(-1, charge, 0.0, stored * self.charge_efficiency),
            ),
            store=Store(
                self.carrier,
                lowest=self.min_level * capacity,
                highest=capacity,
                initial=self.initial_level * capacity,
                target=end_level * capacity,
                loss_per_h=self.loss_per_h,
            ),
        )


class _EnergyStorage(Storage):
    capacity_mwh: Positive
    max_charge_mw: NonNegative
    max_discharge_mw: NonNegative

    @property
    def sizes(self) -> tuple[float, float, float]:
        return self.capacity_mwh, self.max_charge_mw, self.max_discharge_mw


class Battery(_EnergyStorage):
    """Stores power."""

    carrier: ClassVar[Carrier] = "power"

    kind: Literal["battery"] = "battery"
    bus: Id

    @property
    def place(self) -> str:
        return self.bus


class HeatTank(Heating, _EnergyStorage):
    """Stores heat, which it exchanges with the water at a pipe's outlet or at a plant."""

    carrier: ClassVar[Carrier] = "heat"

    kind: Literal["heat_tank"] = "heat_tank"
    volume_m3: Positive | None = None
    """At a plant: the water that it holds. It can then be charged only up to what that water
    stores between the plant's supply and return temperatures."""

    @property
    def place(self) -> str:
        return self.heat_place

    def problems(self) -> Iterator[tuple[str, str]]:
        yield from super().problems()
        if self.volume_m3 and not self.plant:
            yield "volume_m3", "only a tank at a plant has a supply temperature; leave it out"


class GasStorage(Storage):
    """Stores gas."""

    carrier: ClassVar[Carrier] = "gas"

    kind: Literal["gas_storage"] = "gas_storage"
    gas_node: Id
    capacity_kg: Positive
    max_charge_kg_s: NonNegative
    max_discharge_kg_s: NonNegative

    @property
    def place(self) -> str:
        return self.gas_node

    @property
    def sizes(self) -> tuple[float, float, float]:
        return self.capacity_kg, self.max_charge_kg_s, self.max_discharge_kg_s
