"""District heating: loops of pipes with given flows, or mains whose valves draw the flow."""

from pydantic import field_validator

from dispatcher.case.fields import Branch, Element, Id, Network, NonNegative, Positive, Series
from dispatcher.case.mains import HeatPlant, Main, Substation


class HeatPipe(Branch):
    """A water pipe. Sources and loads act at its outlet, and the limits bound that outlet."""

    length_km: Positive
    diameter_m: Positive
    """Inner diameter."""
    flow_kg_s: Series
    """Negative where the water runs from `to` to `from`."""
    loss_w_per_m_k: NonNegative = 0.0
    min_c: float | None = None
    max_c: float | None = None
    wall_mm: NonNegative = 0.0
    wall_j_per_m3_k: Positive = 3.744e6
    """Volumetric heat capacity of the wall; steel by default."""


class HeatLoad(Element):
    """Heat demand that is not dispatched."""

    pipe: Id
    heat_mw: Series


class HeatNetwork(Network):
    """Pipes and mains, in separate islands. Nodes are whatever names their ends carry."""

    ambient_c: Series = 10.0
    specific_heat_j_per_kg_k: Positive = 4200.0
    density_kg_per_m3: Positive = 1000.0
    pipes: tuple[HeatPipe, ...] = ()
    loads: tuple[HeatLoad, ...] = ()
    mains: tuple[Main, ...] = ()
    substations: tuple[Substation, ...] = ()
    plants: tuple[HeatPlant, ...] = ()
    viscosity_pa_s: Positive = 4.0e-4
    """Of the water in the mains; the default is that at 70 °C."""
    min_differential_mpa: NonNegative = 0.0
    """The least pressure across a substation."""
    heights_m: tuple[tuple[Id, float], ...] = ()
    """(node, height) for the nodes of mains. One that is left out is at 0."""

    @field_validator("heights_m", mode="before")
    @classmethod
    def _as_pairs(cls, heights: object) -> object:
        return tuple(heights.items()) if isinstance(heights, dict) else heights

    @property
    def main_nodes(self) -> tuple[str, ...]:
        ends = (end for main in self.mains for end in (main.from_, main.to))
        return tuple(dict.fromkeys(ends))
