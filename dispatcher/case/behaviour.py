"""What any device is to the rest of the program: decisions, limits, costs and injections."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np

from dispatcher.arrays import Bools, Floats
from dispatcher.case.fields import Carrier
from dispatcher.timegrid import TimeGrid

SITE = "site"
"""The id under which series of the whole site are tagged, as `site.ambient`."""
STOPPED = 0.02
"""A unit whose output is below this share of its range is not running."""


@dataclass(frozen=True)
class Conditions:
    """Loads, weather and prices over some steps: an array [step] for each tag with a series."""

    values: Mapping[str, Floats]
    grid: TimeGrid
    heating_value_mj_per_kg: float
    behaviours: dict[str, "Behaviour"] = field(default_factory=dict, init=False, compare=False)
    """What `Device.under` has worked out so far."""

    def mw_per_unit(self, quantity: str) -> float:
        """The power in one unit of a flow, which for gas is a kg/s and otherwise a MW."""
        return self.heating_value_mj_per_kg if quantity == "gas" else 1.0

    def of(self, element: str, quantity: str) -> Floats:
        return self.values[f"{element}.{quantity}"]


@dataclass(frozen=True)
class Injection:
    """Each unit of a decision puts `factor` (MW or kg/s) into a bus, gas node or heat pipe."""

    carrier: Carrier
    place: str
    factor: float | Floats


@dataclass(frozen=True)
class Decision:
    """One series to be chosen. Arrays are [step]; costs and emissions are per hour.

    A setpoint is the sum of `sign` × decision over the decisions of its `quantity`. Two with
    opposite signs are the two directions of one flow, of which at most one runs at a time.
    """

    quantity: str
    lower: float | Floats
    upper: float | Floats
    injections: tuple[Injection, ...] = ()
    sign: int = 1
    ramp_up_per_h: float = math.inf
    ramp_down_per_h: float = math.inf
    constant: float | Floats = 0.0
    linear: float | Floats = 0.0
    quadratic: float = 0.0
    kinks: tuple[tuple[float, float], ...] = ()
    """(output, rise in marginal cost beyond it) of a piecewise-linear cost."""
    co2_t: float = 0.0
    stored_per_h: float = 0.0
    """What each unit adds to the device's store."""
    follows: str | None = None
    """The station whose flow this is. The network decides it, and its bounds are soft limits."""
    is_demand: bool = False
    """Whether it is a customer's consumption, whose price is a penalty and no market's."""

    def variable_cost_per_h(self, output: Floats) -> Floats:
        cost = (self.quadratic * output + self.linear) * output
        for knee, rise in self.kinks:
            cost = cost + rise * np.maximum(output - knee, 0.0)
        return cost


@dataclass(frozen=True)
class Store:
    """A device's reservoir, in MWh or kg."""

    carrier: Carrier
    lowest: float
    highest: float
    initial: float
    target: float
    loss_per_h: float

    def kept(self, hours: float | Floats) -> Floats:
        """The share of its charge that it keeps for so long."""
        return np.asarray((1 - self.loss_per_h) ** np.asarray(hours))

    def after(self, charge: float, gain_per_h: float, hours: float) -> tuple[float, float]:
        """The charge e′ = kept·e + gain·Δt, with the flow cut where it would run over or dry.

        Also gives the share of the flow that is left. A charge outside the band is not moved into
        it, and never further out.
        """
        kept, wanted = charge * float(self.kept(hours)), gain_per_h * hours
        taken = min(max(wanted, min(self.lowest - kept, 0.0)), max(self.highest - kept, 0.0))
        return kept + taken, taken / wanted if wanted else 1.0


@dataclass(frozen=True)
class Commitment:
    """The times that bind the dispatcher where it decides when a unit runs."""

    min_up_h: float
    min_down_h: float
    start_notice_h: float
    entry: tuple[float, ...]
    """[decision]: the point at which it begins and ends running, which no ramp keeps it from."""


@dataclass(frozen=True)
class Schedule:
    """When a unit runs [step], and how fast it passes between zero and its minimum."""

    on: Floats
    start_ramp_per_h: float | None
    stop_ramp_per_h: float | None
    start_cost: float = 0.0
    stop_cost: float = 0.0
    commitment: Commitment | None = None
    """If the dispatcher decides when it runs. `on` is then 1 throughout."""


@dataclass(frozen=True)
class Position:
    """The power that a connection has bought [step], and the price of each MWh off it [step]."""

    mw: Floats
    imbalance_per_mwh: Floats


@dataclass(frozen=True)
class Face:
    """One edge of a running unit's operating region: weights · decisions ≤ limit."""

    weights: tuple[float, ...]
    limit: float


@dataclass(frozen=True)
class Behaviour:
    """A device under given conditions. Its first decision belongs to its main setpoint."""

    decisions: tuple[Decision, ...]
    schedule: Schedule | None = None
    store: Store | None = None
    faces: tuple[Face, ...] = ()
    reserve_mw: float = 0.0
    """The most spinning reserve that its first decision can hold."""
    is_level: bool = False
    """Whether its setpoint is a temperature or a pressure to hold, which has no zero to stop at."""
    position: Position | None = None

    @property
    def commitment(self) -> Commitment | None:
        return self.schedule.commitment if self.schedule else None

    def gain_per_h(self, values: Floats) -> float:
        """What its store gains in an hour at these values [decision]."""
        return float([decision.stored_per_h for decision in self.decisions] @ values)


Action: TypeAlias = Literal["out", "derate", "fix", "at_most", "at_least"]
"""The last two bound a signed setpoint on one side, within what all other orders leave."""


@dataclass(frozen=True)
class Order:
    """A restriction on one of a device's setpoints, in the steps that `during` marks."""

    device: str
    quantity: str
    action: Action
    value: float
    during: Bools
