"""Whether a run did the site's job, so that its cost may be compared with another's."""

import math
from collections.abc import Sequence

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.case import Case
from dispatcher.case.fields import Carrier
from dispatcher.case.tags import catalogue
from dispatcher.networks.heat import TRIP_C
from dispatcher.simulation.plant import Interval

_RUNAWAY_K = 20.0
_RUNAWAY_PRESSURE = 0.25
"""A share of the pressure itself. So far beyond a limit, a real plant would have tripped."""
_ROUNDING = 1e-5
"""The share of the gas and heat load that may go unserved."""
_GOVERNED_AT_ONCE, _GOVERNED_IN_ALL = 0.2, 0.05
"""The shares of an island's load that governors are taken to make up, in one interval and over
the run. A forecast's error stays below them, and a lack of capacity does not."""


def why_unranked(case: Case, run: Sequence[Interval]) -> str:
    """What bars the run from a ranking by cost, as the rest of a sentence. Empty if nothing."""
    return " and ".join(filter(None, (_divergence(case, run), _unserved(case, run))))


def _divergence(case: Case, run: Sequence[Interval]) -> str:
    unlimited = [
        name
        for name, tag in catalogue(case).items()
        if tag.quantity == "temperature" and tag.highest == math.inf
    ]
    for interval in run:
        if not np.isfinite([interval.cost, *interval.stored_mwh.values()]).all():
            return "diverged (its cost is no number)"
        for tag, beyond in interval.breaches.items():
            value = interval.true.get(tag, math.nan)
            if tag.endswith(".temperature") and beyond > _RUNAWAY_K:
                return f"diverged ({tag} reached {value:z.0f} C)"
            if tag.endswith(".pressure") and beyond > _RUNAWAY_PRESSURE * value:
                return f"diverged ({tag} reached {value:z.3g} MPa)"
        for tag in unlimited:
            if interval.true[tag] > TRIP_C - 1:
                return f"diverged ({tag} reached {interval.true[tag]:.0f} C)"
    return ""


def _unserved(case: Case, run: Sequence[Interval]) -> str:
    def load_mwh(carrier: Carrier) -> Floats:
        """[interval]"""
        tags = [tag for own, tag, _ in case.loads() if own == carrier]
        mw = case.gas.heating_value_mj_per_kg if carrier == "gas" else 1.0
        return np.array([mw * i.seconds / 3600 * sum(abs(i.true[t]) for t in tags) for i in run])

    lacking = []
    piped_mwh = sum(interval.unserved_mwh for interval in run)
    if piped_mwh > max(_ROUNDING * (load_mwh("gas") + load_mwh("heat")).sum(), _ROUNDING):
        lacking.append(f"{_three_digits(piped_mwh)} MWh of gas or heat")
    short_mwh = np.array([max(interval.imbalance_mwh, 0.0) for interval in run])
    power_mwh = load_mwh("power")
    if power_mwh.any() and (
        (short_mwh > _GOVERNED_AT_ONCE * np.maximum(power_mwh, power_mwh.mean())).any()
        or short_mwh.sum() > _GOVERNED_IN_ALL * power_mwh.sum()
    ):
        lacking.append(f"{_three_digits(short_mwh.sum())} MWh of power")
    return f"left {' and '.join(lacking)} unserved" if lacking else ""


def _three_digits(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
