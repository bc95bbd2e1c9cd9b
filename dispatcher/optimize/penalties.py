"""Penalties in terms of what energy costs on the site, so that no setting depends on its size."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.case.decisions import table
from dispatcher.case.fields import CARRIER_UNITS
from dispatcher.optimize.limits import Limits, Rank
from dispatcher.optimize.variables import Variables
from dispatcher.timegrid import TimeGrid

_FIRMNESS = {
    Rank.COMFORT: 1e2,
    Rank.NETWORK: 1e2,
    Rank.BALANCE: 1e5,
    Rank.UNIT: 1e6,
}
"""Multiples of the highest price, so that no saving is worth passing a limit."""


@dataclass(frozen=True)
class Penalties:
    """The price of each slack. `typical` and `highest` are the site's own prices per MWh."""

    typical: float
    highest: float
    spread: float = 1.0
    """Moves the ranks apart: it multiplies those above network limits, and divides comfort."""
    margin: float = 3.0
    """Times the typical price. A margin is worth a dearer unit, but not a shed customer."""
    terminal: float = 5.0
    """Times the typical price, so that selling off stored energy does not pay."""
    move: float = 0.1
    """A move over a unit's whole range costs this share of an interval's run at that range."""

    def beyond(self, family: Limits, grid: TimeGrid) -> Floats:
        """[side, point, step]: the cost of passing a limit by one of its units."""
        if family.rank is Rank.DEFINITION:
            # It has no slack, but a simulation can show that it does not hold.
            cost: float | Floats = self.into_margin(family, grid)
        elif family.price is not None:
            cost = family.price
        elif family.rank is Rank.TERMINAL:
            cost = self.terminal * self.typical * family.mwh_per_unit
        else:
            spread = self.spread ** float(np.sign(family.rank - Rank.NETWORK))
            per_mwh = _FIRMNESS[family.rank] * spread * self.highest
            cost = per_mwh * family.mwh_per_unit * grid.counts
        sides = np.array([1.0, family.firmer_above])[:, None, None]
        return np.asarray(sides * np.broadcast_to(cost, family.shape))

    def into_margin(self, family: Limits, grid: TimeGrid) -> Floats:
        """[point, step]: the cost of using up one unit of a margin."""
        cost = self.margin * self.typical * family.mwh_per_unit * grid.counts.astype(np.float64)
        return np.broadcast_to(family.margin_worth * cost, family.shape)

    def move_weights(
        self, variables: Variables, levels_mw: Mapping[int, float] | None = None
    ) -> Floats:
        """[series]: the cost of a squared change from one step to the next.

        `levels_mw` gives, for series that are no flows, the MW that one unit of each stands for.
        """
        levels_mw = levels_mw or {}
        weights = np.zeros(len(variables.decisions))
        for unit in variables.units:
            for series, decision in zip(unit.series, unit.behaviour.decisions, strict=True):
                span = np.max(decision.upper) - np.min(decision.lower)
                if span > 0 and (series in levels_mw or not unit.self_acting):
                    mw = levels_mw.get(series, variables.conditions.mw_per_unit(decision.quantity))
                    weights[series] = (
                        self.move * self.typical * mw * variables.grid.interval_h / span
                    )
        for each in variables.pressures:
            # A move by its whole gauge pressure counts as one of all the gas that is traded.
            mw = variables.conditions.mw_per_unit("gas") * variables.gas_throughput_kg_s
            cost = self.move * self.typical * mw * variables.grid.interval_h
            weights[each.steered] = cost / each.gauge_mpa**2
        return weights


def penalties_for(variables: Variables, x: Floats | None = None) -> Penalties:
    """The site's price levels under a dispatch x or, before there is one, at mid-range.

    A carrier's price is the mean of its marginal costs c, weighted by the money that is spent:
    Σ c²·x / Σ c·x. So neither a unit that is nearly free nor an idle dear one sets the tone. The
    typical price is that of the dearest carrier, and at least a thousandth of the highest.
    """
    decisions, steps = variables.decisions, variables.steps
    room = variables.nominal_upper > variables.nominal_lower
    if x is None:
        x = np.minimum(variables.sizes[:, None], np.abs(variables.nominal_upper)) / 2
    mw = table([variables.conditions.mw_per_unit(d.quantity) for d in decisions], 1)
    linear = table([d.linear for d in decisions], steps)
    quadratic = table([d.quadratic for d in decisions], 1)
    marginal = np.abs(linear + 2 * quadratic * x) / mw
    highest = float(marginal.max(where=room, initial=0.0)) or float(marginal.max()) or 1.0

    typical, spent = 1e-3 * highest, marginal * np.abs(x) * variables.grid.hours
    for carrier in CARRIER_UNITS:
        own = [d.quantity == carrier and not d.is_demand for d in decisions]
        if spent[own].any():
            typical = max(typical, float(np.average(marginal[own], weights=spent[own])))
    return Penalties(typical, max(highest, typical))
