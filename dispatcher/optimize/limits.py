"""A family of constraints on monitored values, and how firmly each kind of them holds."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum, auto
from functools import cached_property

import numpy as np

from dispatcher.arrays import Bools, Floats, Ints
from dispatcher.optimize.responses import Response
from dispatcher.plan import Network, Side

SIDES: tuple[Side, Side] = ("min", "max")
SIGNS = np.array([-1.0, 1.0])
"""[side]: the direction in which a value passes each bound."""


class Rank(IntEnum):
    """The order in which limits give way when not all can hold, the first to give first."""

    TRACKING = auto()
    """No limit, but a quadratic cost on the distance of stored energy from its target."""
    TERMINAL = auto()
    """Stored energy at the horizon's end."""
    COMFORT = auto()
    NETWORK = auto()
    BALANCE = auto()
    UNIT = auto()
    DEFINITION = auto()
    """Says what a helper series means, and never gives."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Limits:
    """lower ≤ `base` + `response`[`points`]·(x − `around`) ≤ upper, for each point and step.

    Arrays broadcast to [point, step]. With a `span`, the value in a step is the mean over that
    many steps up to it.
    """

    network: Network
    names: Sequence[str]
    unit: str
    response: Response
    points: Ints
    base: Floats
    around: Floats | None = None
    """The decisions that give the values `base`; zero unless given."""
    lower: float | Floats = -np.inf
    upper: float | Floats = np.inf
    rank: Rank
    mwh_per_unit: float | Floats
    """Roughly the energy that moves a value by one unit for an interval, which scales its
    penalties. One number, or [point, 1]."""
    tolerance: float | Floats = 1e-5
    """A smaller excess is rounding. One number, or [point, 1]."""
    allowance: float | Floats = 0.0
    """A further excess up to this is within the model's accuracy, and is not reported."""
    near: float | Floats = 0.0
    """A value that is so close to a bound is likely to meet it soon, and is worth a row."""
    lazy: bool = True
    """Whether rows are generated as they are violated, or all present from the start."""
    span: int = 1
    margin: Floats | None = None
    """[side, point, step]: how far inside each bound to stay where that is affordable."""
    margin_worth: float | Floats = 1.0
    """Multiplies the price of using up the margin. One number, or [point, 1]."""
    controllable: Bools | None = None
    """Where the decisions can still move the value; elsewhere a limit is only reported."""
    firmer_above: float = 1.0
    """Multiplies the penalty on the upper bound, where that protects the pipes themselves."""
    price: float | Floats | None = None
    """[step]: what a unit of excess costs, in place of its rank's penalty. For tracking, it is the
    cost of a squared unit."""
    owner: str | None = None
    """The unit whose own rows these are, if they hold only while it runs."""

    @property
    def shape(self) -> tuple[int, ...]:
        return self.base.shape

    @cached_property
    def offset(self) -> Floats:
        """[point, step]: the values at zero decisions, before any mean over a span."""
        if self.around is None:
            return self.base
        return self.base - self.response.apply(self.around, self.points)

    @cached_property
    def bounds(self) -> Floats:
        """[side, point, step], signed so that a value is within them if SIGNS × value ≤ bounds."""
        lower, upper = (np.broadcast_to(each, self.shape) for each in (self.lower, self.upper))
        return np.array([-lower, upper])

    @cached_property
    def targets(self) -> Floats:
        """The bounds that the optimisation works to."""
        targets = self.bounds if self.margin is None else self.bounds - self.margin
        if self.controllable is None:
            return targets
        return np.where(self.controllable, targets, np.inf)

    def values(self, x: Floats) -> Floats:
        """[point, step] under these decisions."""
        if x is self.around:
            return self.averaged(self.base)
        return self.averaged(self.offset + self.response.apply(x, self.points))

    def passed(self, x: Floats) -> Floats:
        """[side, point, step]: by how much each limit is passed, or 0 if within its allowance."""
        beyond = excess(self.values(x), self.bounds)
        return np.where(beyond > self.allowance + self.tolerance, beyond, 0.0)

    def averaged(self, values: Floats) -> Floats:
        if self.span == 1:
            return values
        total = np.cumsum(values, axis=1)
        total[:, self.span :] -= total[:, : -self.span].copy()
        return total / self.span


def excess(values: Floats, bounds: Floats) -> Floats:
    """[side, point, step]: how far values lie beyond signed bounds; negative within them."""
    return np.asarray(SIGNS[:, None, None] * values - bounds)
