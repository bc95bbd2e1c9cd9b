"""Penalties, in terms of what energy costs on the site, so that no setting depends on its size."""

from dataclasses import dataclass

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.optimize.fleet import Fleet
from dispatcher.optimize.limits import Limits, Rank

_MARGIN = 3.0
_HORIZON_END = 5.0
_FIRMNESS = {Rank.COMFORT: 1e2, Rank.NETWORK: 1e2, Rank.BALANCE: 1e5, Rank.UNIT: 1e6}
_MOVE = 0.1
"""A move over a unit's whole range costs this share of running at that range for a step."""


@dataclass(frozen=True)
class Pricing:
    """`typical` and `highest` are marginal costs of the site's devices, per MWh."""

    typical: float
    highest: float
    insistence: float = 1.0
    """Multiplies the penalties of the ranks above network limits, and divides that of comfort."""

    def penalty(self, family: Limits) -> float:
        """The cost of passing a limit by one of its units for one step."""
        if family.rank is Rank.HORIZON_END:
            return _HORIZON_END * self.typical * family.mwh_per_unit
        insistence: float = self.insistence ** float(
            np.sign(family.rank.value - Rank.NETWORK.value)
        )
        return _FIRMNESS[family.rank] * insistence * self.highest * family.mwh_per_unit

    def margin_penalty(self, family: Limits) -> float:
        return _MARGIN * self.typical * family.mwh_per_unit


def _mwh_per_step(fleet: Fleet) -> Floats:
    """[series]: the energy in one unit of each decision."""
    conditions = fleet.conditions
    is_gas = np.array([decision.quantity == "gas" for decision in fleet.decisions])
    return np.where(is_gas, conditions.heating_value_mj_per_kg, 1.0) * conditions.step_h


def pricing_of(fleet: Fleet) -> Pricing:
    lower, upper = fleet.nominal_lower.copy(), fleet.nominal_upper.copy()
    for follower in fleet.followers:
        lower[follower.series], upper[follower.series] = (
            follower.lower,
            np.minimum(follower.upper, upper[follower.series]),
        )
    energy = _mwh_per_step(fleet)[:, None]
    marginal = np.abs(fleet.linear + fleet.quadratic[:, None] * (lower + upper)) / energy
    size = (upper - lower) * energy * (marginal > 0)
    if not size.any():
        return Pricing(1.0, 1.0)
    # A geometric mean, so that a sheddable load's high price does not set the tone.
    typical = float(np.exp(np.average(np.log(np.maximum(marginal, 1e-3)), weights=size)))
    return Pricing(typical, max(float(marginal[size > 0].max()), typical))


def move_weights(fleet: Fleet, pricing: Pricing) -> Floats:
    """[series]: the cost of a squared change from one step to the next."""
    weights = np.zeros(len(fleet.decisions))
    energy = _mwh_per_step(fleet)
    for unit in fleet.units:
        for series, decision in zip(unit.series, unit.behaviour.decisions, strict=True):
            span = np.max(decision.upper) - np.min(decision.lower)
            if span > 0 and not unit.self_acting:
                weights[series] = _MOVE * pricing.typical * energy[series] / span
    return weights
