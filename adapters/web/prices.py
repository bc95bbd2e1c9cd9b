"""What a unit's output is worth in a plan's first step and what it costs, in figures and words."""

import math
from functools import cached_property

import numpy as np

from adapters.web.words import amount, figure
from dispatcher.arrays import Floats
from dispatcher.case import Case
from dispatcher.case.behaviour import Conditions, Decision, Injection
from dispatcher.plan import Plan

_PENALTY_FACTOR = 10.0
"""A penalised price of more than this times the site's dearest is no sum of money."""
_NEEDED = "more is needed to keep a limit of the network"
_UNWANTED = "more would pass a limit of the network"


def first(values: float | Floats) -> float:
    """The first step of a series, which may be a constant."""
    return float(np.ravel(values)[0])


class Prices:
    """A plan's marginal prices, under the conditions that it assumed."""

    def __init__(self, case: Case, plan: Plan, conditions: Conditions) -> None:
        self._case, self._plan, self._conditions = case, plan, conditions
        self._per_mwh = f"{case.currency}/MWh" if case.currency else "per MWh"

    def at(self, injection: Injection) -> Floats:
        """[step], per MWh. NaN at a place that is cut off."""
        unknown = np.full(self._plan.steps, np.nan)
        return self._plan.prices.get(injection.carrier, {}).get(injection.place, unknown)

    def worth_and_cost(self, decision: Decision, output: float) -> tuple[float, float]:
        """Per MWh more of the output. The cost holds what it draws, less what else it gives."""
        cost = first(decision.linear) + 2 * decision.quadratic * output
        cost += sum(rise for knee, rise in decision.kinks if output > knee)
        worth, mw_per_unit = 0.0, self._conditions.mw_per_unit
        for into in decision.injections:
            money = first(into.factor) * mw_per_unit(into.carrier) * self.at(into)[0]
            if into.carrier == decision.quantity:
                worth += money
            else:
                cost -= money
        return worth / mw_per_unit(decision.quantity), cost / mw_per_unit(decision.quantity)

    def compared(self, carrier: str, worth: float, cost: float) -> str:
        if not self.is_money(worth, cost):
            return _NEEDED if worth > cost else _UNWANTED
        return f"{self.worth(carrier, worth)} against its cost of {figure(cost, 3)}"

    def worth(self, carrier: str, price: float) -> str:
        if not self.is_money(price):
            return _NEEDED if price > 0 else _UNWANTED
        return f"{carrier} is worth {self.money(price)}"

    def is_money(self, *prices: float) -> bool:
        most = _PENALTY_FACTOR * self._dearest if self._plan.prices_penalised else math.inf
        return all(abs(price) < most for price in prices)

    @cached_property
    def _dearest(self) -> float:
        """The greatest cost per MWh of any device's own."""
        return max(
            float(np.abs(each.linear).max()) / self._conditions.mw_per_unit(each.quantity)
            for device in self._case.devices
            for each in device.under(self._conditions).decisions
        )

    def money(self, price: float) -> str:
        return amount(price, self._per_mwh, 3)
