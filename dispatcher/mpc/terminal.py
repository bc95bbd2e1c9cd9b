"""Terminal conditions, under which no stored energy drifts or is sold off at the horizon's end."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dispatcher.mpc.parameters import TERMINAL
from dispatcher.optimize.limits import Limits, Rank
from dispatcher.prediction.network import StoredEnergy
from dispatcher.timegrid import TimeGrid


def terminal_target(stored: StoredEnergy, grid: TimeGrid) -> Limits:
    """e(end) ≥ target. The target depends on the limits alone, never on where e has drifted."""
    assert stored.target is not None
    lower = np.where(np.arange(grid.steps) == grid.steps - 1, stored.target, -np.inf)
    allowance = TERMINAL.reported_beyond * stored.half_range
    return replace(_family(stored, Rank.TERMINAL), lower=lower, allowance=allowance)


def terminal_value(
    stored: StoredEnergy, grid: TimeGrid, price_per_mwh: float, above: float
) -> Limits:
    """The cost −price · e(end), for energy that a gate or plant puts back by itself.

    What is missing at the end will be bought after it. The cost is written as the shortfall from
    a level `above` any that e reaches, so that it enters the prices as any other row does.
    """
    lower = np.where(np.arange(grid.steps) == grid.steps - 1, above, -np.inf)
    price = max(price_per_mwh, 0.0) * stored.mwh_per_unit
    return replace(_family(stored, Rank.TERMINAL), lower=lower, price=price, allowance=np.inf)


def tracking_cost(
    stored: StoredEnergy, grid: TimeGrid, price_per_mwh: float, centring: float
) -> Iterator[Limits]:
    """The cost w·(ē − target)² on the mean ē of each span, which keeps room for surprises."""
    if not centring or stored.target is None:
        return
    span = max(grid.steps // TERMINAL.spans, 1)
    ends_span = np.arange(grid.steps) % span == span - 1
    span_h = np.convolve(grid.hours, np.ones(span))[: grid.steps]
    rate_per_h = TERMINAL.tracking_per_h + TERMINAL.tracking_per_loss * stored.loss_per_h
    at_edge = centring * rate_per_h * span_h * price_per_mwh * stored.mwh_per_unit
    yield replace(
        _family(stored, Rank.TRACKING),
        lower=np.where(ends_span, stored.target, -np.inf),
        upper=np.where(ends_span, stored.target, np.inf),
        span=span,
        price=at_edge / (2 * stored.half_range),
    )


def _family(stored: StoredEnergy, rank: Rank) -> Limits:
    return Limits(
        network=stored.network,
        names=(stored.name,),
        unit=stored.unit,
        response=stored.response,
        points=np.array([stored.point]),
        base=stored.base[None],
        around=stored.around,
        rank=rank,
        mwh_per_unit=stored.mwh_per_unit,
        tolerance=1e-6 * stored.half_range,
        lazy=False,
    )
