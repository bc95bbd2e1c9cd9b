"""What the customers of mains took, where only the plants' heat was measured."""

from collections.abc import Mapping

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.case import Case
from dispatcher.case.behaviour import SITE
from dispatcher.inputs.forecasts import bridged
from dispatcher.inputs.series import known_or
from dispatcher.networks.heat import W_PER_MW
from dispatcher.networks.mains import mains_grid


def share_plants_heat(
    case: Case, history: Mapping[str, Floats], series: Mapping[str, Floats], unmeasured: list[str]
) -> dict[str, Floats]:
    """The loads of substations without a meter, scaled so that each network's heat adds up.

    Loads = the plants' heat − Σ loss per kelvin × (supply + return − 2 × ambient) − what
    warms the supply pipes. `history` has what was measured, and `series` the first guesses.
    """
    if not case.heat.plants:
        return {}
    grid, shared = mains_grid(case.heat), dict[str, Floats]()

    def measured(elements: list[str], quantity: str) -> Floats:
        """[element, interval]"""
        unknown = np.full(len(series[f"{SITE}.ambient"]), np.nan)
        return np.array([history.get(f"{e}.{quantity}", unknown) for e in elements])

    for zone in np.unique(grid.plant_zone):
        plants = [grid.plants[n].id for n in np.flatnonzero(grid.plant_zone == zone)]
        names = [grid.substations[n].id for n in np.flatnonzero(grid.substation_zone == zone)]
        loads = {f"{name}.heat": series[f"{name}.heat"] for name in names}
        if not (guessed := [tag for tag in loads if tag in unmeasured]):
            continue
        usual_return_c = np.mean([series[f"{name}.return_temperature"] for name in names], axis=0)
        supply_c = measured(plants, "temperature")
        return_c = measured(plants, "return_temperature")
        return_c = np.where(np.isnan(return_c), usual_return_c, return_c)
        carried_mw = (
            grid.specific_heat * measured(plants, "flow") * (supply_c - return_c) / W_PER_MW
        )
        each_mw = known_or(measured(plants, "heat"), carried_mw)
        excess_k = np.fmax.reduce(supply_c + return_c) - 2 * series[f"{SITE}.ambient"]
        loss_mw = grid.loss_w_per_k[grid.zone[grid.tails] == zone].sum() * excess_k / W_PER_MW
        water_kg = grid.water_kg[grid.zone[grid.tails] == zone].sum()
        spread_k = np.maximum(supply_c - return_c, 1.0)
        kg_s = W_PER_MW * each_mw / (grid.specific_heat * spread_k)
        warming = _warming_kg_k_per_s(kg_s, supply_c, water_kg, case.timing.interval_s)
        loss_mw += grid.specific_heat * warming / W_PER_MW
        guess_mw = np.sum([loads[tag] for tag in guessed], axis=0)
        left_mw = each_mw.sum(axis=0) - loss_mw - np.sum([*loads.values()], axis=0) + guess_mw
        factor = np.maximum(left_mw, 0.0) / np.where(guess_mw > 0, guess_mw, np.nan)
        if np.isfinite(factor).any():
            factor = bridged(factor, np.ones(len(factor)))
            shared |= {tag: loads[tag] * factor for tag in guessed}
    return shared


def _warming_kg_k_per_s(kg_s: Floats, supply_c: Floats, water_kg: float, step_s: int) -> Floats:
    """[interval]: flow × (the temperature that enters the supply pipes − that which leaves them).

    The pipes count as one plug flow. The plants' flows and temperatures are [plant, interval].
    """
    passed_kg = step_s * np.nan_to_num(kg_s).clip(0)
    entered = (passed_kg * np.nan_to_num(supply_c)).sum(axis=0)
    passed_kg = passed_kg.sum(axis=0)
    if not passed_kg.any():
        return np.zeros(len(entered))
    # The pipes begin full of the first water that was measured.
    first = np.flatnonzero(passed_kg)[0]
    total_kg = np.cumsum([-water_kg, water_kg, *passed_kg])
    total = np.cumsum([0.0, water_kg * entered[first] / passed_kg[first], *entered])
    left = np.diff(np.interp(total_kg[1:] - water_kg, total_kg, total))
    return np.asarray((entered - left) / step_s)
