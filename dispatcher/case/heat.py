"""The district heating network: closed loops of water, supply and return alike."""

from dispatcher.case.fields import Branch, Element, Id, NonNegative, Part, Positive, Series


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


class HeatNetwork(Part):
    """Pipes, in one or more islands. Its nodes are whatever names the pipes' ends carry."""

    ambient_c: Series = 10.0
    specific_heat_j_per_kg_k: Positive = 4200.0
    density_kg_per_m3: Positive = 1000.0
    pipes: tuple[HeatPipe, ...] = ()
    loads: tuple[HeatLoad, ...] = ()
