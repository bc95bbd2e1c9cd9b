"""A family of constraints on monitored values, and how firmly each kind of them holds."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property

import numpy as np

from dispatcher.arrays import Bools, Floats, Ints
from dispatcher.optimize.responses import Response
from dispatcher.plan import Network, Side

SIDES: tuple[Side, Side] = ("min", "max")
SIGNS = np.array([-1.0, 1.0])
"""[side]: the direction in which a value passes each bound."""


class Rank(Enum):
    """The order in which limits give way when not all can hold, the first to give first."""

    PULL = auto()
    """No limit, but a spring that draws stored energy towards its target."""
    HORIZON_END = auto()
    COMFORT = auto()
    NETWORK = auto()
    BALANCE = auto()
    UNIT = auto()
    DEFINITION = auto()
    """Says what a helper series means, and never gives."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Limits:
    """lower ≤ `offset` + `response`[`points`] ≤ upper. Arrays broadcast to [point, step].

    With a `span`, the value in a step is the mean over that many steps up to it.
    """

    network: Network
    names: Sequence[str]
    unit: str
    response: Response
    points: Ints
    offset: Floats
    lower: Floats
    upper: Floats
    rank: Rank
    mwh_per_unit: float
    """Roughly the energy that it takes to move a value by one unit; penalties scale with it."""
    tolerance: float = 1e-5
    """A smaller excess is no violation."""
    lazy: bool = True
    """Whether rows are generated as they are violated, or all present from the start."""
    span: int = 1
    margin: Floats | None = None
    """[side, point, step]: how far inside each bound to stay where that is affordable."""
    within_reach: Bools | None = None
    """Where the decisions can still move the value; elsewhere a limit is only reported."""
    allowance: float | Floats = 0.0
    """An excess up to this is within the model's accuracy, and not reported."""
    stiffness: float = 0.0
    """For a pull: the cost of a squared unit of distance."""

    @cached_property
    def bounds(self) -> Floats:
        """[side, point, step], signed so that a value is within them if SIGNS × value ≤ bounds."""
        shape = self.offset.shape
        return np.array([-np.broadcast_to(self.lower, shape), np.broadcast_to(self.upper, shape)])

    @cached_property
    def targets(self) -> Floats:
        """The bounds that the optimisation works to."""
        targets = self.bounds if self.margin is None else self.bounds - self.margin
        return (
            targets if self.within_reach is None else np.where(self.within_reach, targets, np.inf)
        )

    def values(self, x: Floats) -> Floats:
        """[point, step] under these decisions."""
        return self.averaged(self.response.apply(x, self.points) + self.offset)

    def averaged(self, values: Floats) -> Floats:
        if self.span == 1:
            return values
        total = np.cumsum(values, axis=1)
        total[:, self.span :] -= total[:, : -self.span].copy()
        return total / self.span


def excess(values: Floats, bounds: Floats) -> Floats:
    """[side, point, step]: how far values lie beyond signed bounds; negative within them."""
    return np.asarray(SIGNS[:, None, None] * values - bounds)
