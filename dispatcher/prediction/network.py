"""What the controller needs of any network that has a memory."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace

import numpy as np

from dispatcher.arrays import Bools, Floats, Ints
from dispatcher.case.fields import Carrier
from dispatcher.estimation.state import StateEstimate
from dispatcher.optimize.limits import Limits
from dispatcher.optimize.responses import Response
from dispatcher.plan import Network
from dispatcher.timegrid import TimeGrid

SWING_S = 2 * 3600
"""So far ahead are swings within an interval resolved."""


@dataclass(frozen=True, kw_only=True)
class ErrorBudget:
    """What is small for one network's points. Each is in their unit: one number, or [point]."""

    least: float | Floats
    """The prediction error that is always assumed."""
    first: float | Floats
    """The prediction error until one has been seen."""
    cold: float | Floats
    """The further error without history, or without sensors."""
    most: float | Floats
    """The widest margin."""
    swing: float | Floats
    """How far a value may pass its limit within an interval whose mean keeps it."""
    agreement: float | Floats
    """How closely the linear model must agree with the simulation in the first step."""

    def scaled(self, factor: Floats) -> "ErrorBudget":
        return replace(self, **{f.name: getattr(self, f.name) * factor for f in fields(self)})


@dataclass(frozen=True, kw_only=True)
class Trajectory:
    """A network simulated under the decisions `x`."""

    x: Floats
    mean: Floats
    """[point, step]: the pressures or temperatures."""
    swings: Floats
    """[side, point, step]: how far a value strays from its mean, at least within `SWING_S`."""
    others: dict[str, Floats]
    """[step] by tag: stored energy at each step's end, and flows that the network decides."""
    unserved: Floats
    """[place, step]: demand that cannot be served, or if negative, supply that cannot be taken."""
    shortage: float | Floats = 0.0
    """About how much lower the values would be if all were served. Limits are held against that,
    so that the optimisation still gains from serving more."""
    flows: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    """[pipe, step], where they are a response."""
    cost: float | Floats = 0.0
    """[step]: what running the network itself costs."""


def means_and_swings(spans: Sequence[Floats], grid: TimeGrid) -> tuple[Floats, Floats]:
    """A trajectory's `mean` and `swings`, from each step's values [sub-step, point]."""
    mean = np.array([span.mean(axis=0) if len(span) > 1 else span[0] for span in spans])
    swings = [
        (middle - span.min(axis=0), span.max(axis=0) - middle)
        for middle, span in zip(mean, spans[: grid.steps_within(SWING_S)], strict=False)
    ]
    return mean.T, np.transpose(swings, (1, 2, 0))


@dataclass(frozen=True)
class Linearisation:
    """How a network's values follow the decisions, near one trajectory."""

    responses: Sequence[Response]
    base_point: dict[str, float] = field(default_factory=dict)
    """Where its kernels were built, for the next cycle to build the same."""


@dataclass(frozen=True, kw_only=True)
class StoredEnergy:
    """Line pack, pipe heat or a store's charge: `base` [step] plus one point of a response."""

    network: Network
    name: str
    unit: str
    response: Response
    point: int
    base: Floats
    around: Floats | None = None
    mwh_per_unit: float
    half_range: float
    """About how far it can move from the middle of its range."""
    target: float | None = None
    """None where it has no level of its own, as in a zone that a gate holds."""
    island: int = 0
    """The gas island or heat zone that supplies it."""
    loss_per_h: float = 0.0


@dataclass(frozen=True)
class NetworkLimits:
    """A network's constraints, linear in the decisions and exact at one trajectory."""

    states: list[tuple[Limits, Ints]]
    """Limits on the estimate's points, each with those points. They are given margins."""
    others: list[Limits]
    stored: list[StoredEnergy]


class Predictor(ABC):
    """One network over the horizon, from its estimated state."""

    carrier: Carrier
    units: Sequence[str]
    """[point]: that of a difference between its values."""
    estimate: StateEstimate
    band: Floats
    """[side, point]: the limits that hold now."""
    errors: ErrorBudget
    places: tuple[str, ...]
    """Where its loads and devices are."""
    zone_of_place: Ints
    is_closed: Bools
    """[zone]: whether devices alone supply it, and no gate or regulator."""
    baseline: Trajectory
    """Under the decisions that it was made with."""

    @abstractmethod
    def simulate(self, x: Floats) -> Trajectory:
        """The full, nonlinear model under decisions [series, step]."""

    @abstractmethod
    def linearise(self, trajectory: Trajectory) -> Linearisation:
        """The Jacobian near a trajectory."""

    @abstractmethod
    def limits(self, linearisation: Linearisation, trajectory: Trajectory) -> NetworkLimits:
        """value = the trajectory's + Jacobian · (x − the trajectory's x), within its limits."""

    @abstractmethod
    def step_sizes(self) -> dict[int, float]:
        """By series: the largest change over which a linearisation is first trusted."""

    def move_sizes(self) -> dict[int, float]:
        """For each series that is a level and no flow: the MW that one of its units stands for."""
        return {}
