"""What any device is to the rest of the program: decisions, limits, costs and injections."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.case.fields import Carrier

SITE = "site"
"""The id under which series of the whole site are tagged, as `site.ambient`."""


@dataclass(frozen=True)
class Conditions:
    """Loads, weather and prices over some steps: an array [step] for each tag with a series."""

    values: Mapping[str, Floats]
    steps: int
    step_s: float
    heating_value_mj_per_kg: float
    behaviours: dict[str, "Behaviour"] = field(default_factory=dict, init=False, compare=False)
    """What `Device.under` has worked out so far."""

    @property
    def step_h(self) -> float:
        return self.step_s / 3600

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


@dataclass(frozen=True)
class Schedule:
    """When a unit runs [step], and how fast it passes between zero and its minimum."""

    on: Floats
    start_ramp_per_h: float | None
    stop_ramp_per_h: float | None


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
