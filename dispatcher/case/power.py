"""The electric power network."""

from pydantic import field_validator

from dispatcher.case.fields import Branch, Element, Id, Network, Positive, Series


class Bus(Element):
    """A busbar."""


class Line(Branch):
    """A line or transformer in the DC approximation."""

    reactance_pu: float
    max_mw: Positive | None = None
    emergency_mw: Positive | None = None
    """The rating after another line's outage; `max_mw` if not given."""
    tap_ratio: Positive = 1.0
    shift_deg: float = 0.0

    @field_validator("reactance_pu")
    @classmethod
    def _not_zero(cls, value: float) -> float:
        if value == 0:
            raise ValueError("a reactance cannot be 0; give a small one, or merge the two buses")
        return value


class PowerLoad(Element):
    """Demand that is not dispatched."""

    bus: Id
    power_mw: Series


class PowerNetwork(Network):
    """Buses and lines, in one or more islands."""

    base_mva: Positive = 100.0
    n_minus_1: bool = False
    """Whether lines must stay within their emergency rating after any one line's outage."""
    reserve_mw: Series = 0.0
    """Upward spinning reserve to hold across the site."""
    buses: tuple[Bus, ...] = ()
    lines: tuple[Line, ...] = ()
    loads: tuple[PowerLoad, ...] = ()
