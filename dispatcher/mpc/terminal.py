"""End conditions for line pack, pipe heat and stores, under which none drifts or is sold off.

Each has a target that depends on its limits alone, never on where it has drifted. The horizon must
end at the target or above, and a weak spring draws the mean of every few hours towards it.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.optimize.limits import Limits, Rank
from dispatcher.optimize.pricing import Pricing
from dispatcher.optimize.responses import Response
from dispatcher.plan import Network

_SPANS = 6
_PULL_PER_H = 0.005
"""At the edge of its range, holding one more MWh for an hour costs this share of its price."""
_PULL_PER_LOSS = 1.5
"""On top of that, so that saving on losses does not draw it down to its lower limit."""


@dataclass(frozen=True, kw_only=True)
class Reservoir:
    """Stored energy that is `offset` [step] plus one point of a response."""

    network: Network
    name: str
    unit: str
    response: Response
    point: int
    offset: Floats
    target: float
    half_range: float
    mwh_per_unit: float
    loss_per_h: float = 0.0


def room_to_limits(band: Floats, values: Floats, default: float) -> tuple[float, float]:
    """The shift of all values that centres them in their band [side, point], and the room then."""
    down, up = (values - band[0]).min(initial=np.inf), (band[1] - values).min(initial=np.inf)
    if np.isinf(down) and np.isinf(up):
        return 0.0, default
    if np.isinf(down) or np.isinf(up):
        return float(up - default if np.isinf(down) else default - down), default
    return float(up - down) / 2, max(float(up + down) / 2, default / 3)


def reservoir_limits(
    reservoir: Reservoir, pricing: Pricing, step_h: float, centring: float
) -> Iterator[Limits]:
    steps = np.arange(len(reservoir.offset))

    def family(rank: Rank, lower: Floats, upper: Floats, span: int, stiffness: float) -> Limits:
        return Limits(
            network=reservoir.network,
            names=(reservoir.name,),
            unit=reservoir.unit,
            response=reservoir.response,
            points=np.array([reservoir.point]),
            offset=reservoir.offset[None],
            lower=lower,
            upper=upper,
            rank=rank,
            mwh_per_unit=reservoir.mwh_per_unit,
            tolerance=1e-6 * reservoir.half_range,
            lazy=False,
            span=span,
            allowance=1.5 * reservoir.half_range,
            stiffness=stiffness,
        )

    at_end = np.where(steps == steps[-1], reservoir.target, -np.inf)
    yield family(Rank.HORIZON_END, at_end, np.array(np.inf), 1, 0.0)
    if centring:
        span = max(len(steps) // _SPANS, 1)
        pulled = steps % span == span - 1
        rate = centring * (_PULL_PER_H + _PULL_PER_LOSS * reservoir.loss_per_h)
        stiffness = (
            rate
            * span
            * step_h
            * pricing.typical
            * reservoir.mwh_per_unit
            / (2 * reservoir.half_range)
        )
        yield family(
            Rank.PULL,
            np.where(pulled, reservoir.target, -np.inf),
            np.where(pulled, reservoir.target, np.inf),
            span,
            stiffness,
        )
