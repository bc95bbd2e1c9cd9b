"""The gas network. Pressures are absolute."""

import math
from typing import Annotated

from pydantic import Field

from dispatcher.case.fields import Branch, Element, Id, Network, NonNegative, Positive, Series

_GAS_CONSTANT_OF_AIR = 287.05  # J/(kg·K)


class GasNode(Element):
    """A junction, with the band that its pressure must keep."""

    min_mpa: Positive | None = None
    max_mpa: Positive | None = None
    height_m: float = 0.0


class GasPipe(Branch):
    """A pipeline. Give `friction` (Darcy) or `roughness_mm`."""

    length_km: Positive
    diameter_m: Positive
    friction: Positive | None = None
    """The same at every flow."""
    roughness_mm: Positive | None = None
    """Friction then follows the Reynolds number."""
    loss_coefficient: NonNegative = 0.0
    """ζ of all its bends and fittings, which lose ζ·ρ·v²/2 besides the wall's friction."""
    friction_scale: Positive = 1.0
    """A factor on the whole loss, to match a measured drop."""
    base_velocity_m_s: float | None = None
    """Where the day-ahead model linearises friction; found from the flows if not given."""

    @property
    def darcy_friction(self) -> float:
        """The wall's friction factor as given, or its limit in fully rough flow (Nikuradse)."""
        if self.friction is not None:
            return self.friction
        assert self.roughness_mm is not None
        return (2 * math.log10(1e3 * self.diameter_m / self.roughness_mm) + 1.138) ** -2


class Valve(Branch):
    """Holds its two ends at one pressure while it is in service."""


class ShortPipe(Branch):
    """A connection too short to lose pressure or hold gas."""


class Compressor(Branch):
    """Raises pressure by a set ratio, burning gas from its inlet or drawing power from a bus."""

    ratio: Annotated[float, Field(ge=1)]
    max_kg_s: Positive | None = None
    fuel_share: Annotated[float, Field(ge=0, lt=1)] = 0.0
    """Gas burnt for each kilogram delivered."""
    bus: Id | None = None
    mw_per_kg_s: NonNegative = 0.0
    min_mpa: Positive | None = None
    max_mpa: Positive | None = None
    """With both, its outlet pressure is decided between them."""


class Regulator(Branch):
    """Holds its outlet at a set pressure, below that of its inlet."""

    outlet_mpa: Positive
    max_kg_s: Positive | None = None
    min_mpa: Positive | None = None
    max_mpa: Positive | None = None
    """With both, the pressure that it holds is decided between them."""


class GasLoad(Element):
    """Offtake that is not dispatched."""

    node: Id
    gas_kg_s: Series


class GasNetwork(Network):
    """Nodes, pipes and stations, in one or more islands, with the properties of the gas."""

    sonic_speed_m_s: Positive | None = None
    """Isothermal; found from the next three if not given."""
    specific_gravity: Positive = 0.6
    temperature_c: Annotated[float, Field(gt=-273.15)] = 10.0
    compressibility: Positive = 1.0
    viscosity_pa_s: Positive = 1.1e-5
    """Dynamic; the default is that of natural gas."""
    heating_value_mj_per_kg: Positive = 50.0
    nodes: tuple[GasNode, ...] = ()
    pipes: tuple[GasPipe, ...] = ()
    valves: tuple[Valve, ...] = ()
    short_pipes: tuple[ShortPipe, ...] = ()
    compressors: tuple[Compressor, ...] = ()
    regulators: tuple[Regulator, ...] = ()
    loads: tuple[GasLoad, ...] = ()

    @property
    def sonic_speed(self) -> float:
        """c = √(Z·R·T) in m/s, so that p = c²·ρ (eq. 4)."""
        if self.sonic_speed_m_s is not None:
            return self.sonic_speed_m_s
        gas_constant = _GAS_CONSTANT_OF_AIR / self.specific_gravity
        return math.sqrt(self.compressibility * gas_constant * (self.temperature_c + 273.15))

    @property
    def links(self) -> tuple[Valve | ShortPipe | Compressor | Regulator, ...]:
        """The branches that hold no gas."""
        return (*self.valves, *self.short_pipes, *self.compressors, *self.regulators)
