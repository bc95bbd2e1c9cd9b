"""Trade with the outside: the upstream grid, and customers who can be paid to go without."""

import math
from collections.abc import Iterator
from typing import ClassVar, Literal

import numpy as np

from dispatcher.case.behaviour import Behaviour, Conditions, Decision, Injection, Position
from dispatcher.case.devices.base import Device, Output, Signal
from dispatcher.case.fields import CARRIER_UNITS, Carrier, Id, NonNegative, Series


def _rating(limit: Series) -> float:
    """A constant limit is the connection's rating, which a forecast can lower and never raise."""
    return math.inf if isinstance(limit, str) else limit


class GridConnection(Device):
    """Buys power from the upstream grid (a positive setpoint) and sells to it (a negative one)."""

    self_acting: ClassVar[bool] = True

    kind: Literal["grid_connection"] = "grid_connection"
    bus: Id
    max_import_mw: Series
    max_export_mw: Series = 0.0
    price_per_mwh: Series
    export_price_per_mwh: Series | None = None
    """What exports earn; `price_per_mwh` if not given."""
    co2_t_per_mwh: NonNegative = 0.0
    """Reported for imports, and not priced again."""
    position_mw: Series | None = None
    """What has been bought already, negative if sold; 0 if only the next is given."""
    imbalance_per_mwh: Series | None = None
    """What each MWh off the position costs, on top of its price."""

    @property
    def has_position(self) -> bool:
        return self.position_mw is not None or self.imbalance_per_mwh is not None

    def outputs(self) -> tuple[Output, ...]:
        return (Output("power", "MW", -_rating(self.max_export_mw), _rating(self.max_import_mw)),)

    def signals(self) -> Iterator[Signal]:
        yield Signal("price", "/MWh", self.price_per_mwh, kind="price")
        if self.export_price_per_mwh is not None:
            yield Signal("export_price", "/MWh", self.export_price_per_mwh, kind="price")
        yield Signal(
            "max_import", "MW", self.max_import_mw, 0, _rating(self.max_import_mw), "limit"
        )
        yield Signal(
            "max_export", "MW", self.max_export_mw, 0, _rating(self.max_export_mw), "limit"
        )
        if self.has_position:
            yield Signal("position", "MW", self.position_mw or 0.0, kind="schedule")
            yield Signal("imbalance", "/MWh", self.imbalance_per_mwh or 0.0, 0, kind="price")

    def behaviour(self, conditions: Conditions) -> Behaviour:
        def direction(sign: int, limit: str, price: str, co2_t: float) -> Decision:
            most = np.maximum(conditions.of(self.id, limit), 0.0)
            into = (Injection("power", self.bus, sign),)
            cost = sign * conditions.of(self.id, price)
            return Decision("power", 0.0, most, into, sign, linear=cost, co2_t=co2_t)

        export_price = "price" if self.export_price_per_mwh is None else "export_price"
        position = None
        if self.has_position:
            imbalance = np.maximum(conditions.of(self.id, "imbalance"), 0.0)
            position = Position(conditions.of(self.id, "position"), imbalance)
        return Behaviour(
            (
                direction(1, "max_import", "price", self.co2_t_per_mwh),
                direction(-1, "max_export", export_price, 0.0),
            ),
            position=position,
        )


class SheddableLoad(Device):
    """Demand that may be cut at a price. Its setpoint is the consumption allowed."""

    self_acting: ClassVar[bool] = True

    kind: Literal["sheddable_load"] = "sheddable_load"
    bus: Id | None = None
    gas_node: Id | None = None
    pipe: Id | None = None
    plant: Id | None = None
    demand: Series
    """In MW, or in kg/s at a gas node."""
    price_per_mwh: Series
    """Paid for each MWh that is not served."""

    def _connections(self) -> list[tuple[Carrier, str]]:
        places: dict[Carrier, str | None] = {
            "power": self.bus,
            "gas": self.gas_node,
            "heat": self.pipe,
        }
        named: list[tuple[Carrier, str | None]] = [*places.items(), ("heat", self.plant)]
        return [(carrier, place) for carrier, place in named if place]

    @property
    def carrier(self) -> Carrier:
        return next((carrier for carrier, _ in self._connections()), "power")

    def problems(self) -> Iterator[tuple[str, str]]:
        if len(self._connections()) != 1:
            yield "bus", "give exactly one of bus, gas_node, pipe and plant"

    def outputs(self) -> tuple[Output, ...]:
        return (Output(self.carrier, CARRIER_UNITS[self.carrier], 0, math.inf),)

    def signals(self) -> Iterator[Signal]:
        yield Signal("demand", CARRIER_UNITS[self.carrier], self.demand, 0, kind="load")
        yield Signal("price", "/MWh", self.price_per_mwh, kind="price")

    def behaviour(self, conditions: Conditions) -> Behaviour:
        ((carrier, place),) = self._connections()
        demand = np.maximum(conditions.of(self.id, "demand"), 0.0)
        price = conditions.of(self.id, "price") * conditions.mw_per_unit(carrier)
        draw = (Injection(carrier, place, -1.0),)
        served = Decision(
            carrier, 0.0, demand, draw, constant=price * demand, linear=-price, is_demand=True
        )
        return Behaviour((served,))
