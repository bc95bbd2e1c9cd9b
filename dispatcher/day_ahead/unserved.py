"""Why a day cannot be dispatched, where the linear model answers with an impossible state."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.case.behaviour import SITE
from dispatcher.day_ahead.day import Day
from dispatcher.networks.gas import PA_PER_MPA, gas_grid
from dispatcher.networks.heat import heat_grid
from dispatcher.optimize.constraints.stations import planned_settings
from dispatcher.optimize.report import unserved_loads
from dispatcher.plan import Violation
from dispatcher.transient.gas import GasModel


def as_unserved(
    day: Day, x: Floats, expected: Mapping[str, Floats], violations: Sequence[Violation]
) -> list[Violation]:
    """The violations, with unserved load in place of pressures and temperatures that cannot be."""
    impossible: set[str] = set()
    unserved: list[Violation] = []
    if day.case.gas.nodes:
        unserved += _gas(day, x, expected, impossible)
    if day.case.heat.pipes:
        unserved += _heat(day, expected, impossible, {each.limit for each in violations})
    return [*unserved, *(each for each in violations if each.limit not in impossible)]


def _gas(
    day: Day, x: Floats, expected: Mapping[str, Floats], impossible: set[str]
) -> Iterator[Violation]:
    """The day is run in the time domain, where a node that is empty gives no more."""
    grid = gas_grid(day.case)
    tags = np.array([f"{node}.pressure" for node in grid.nodes])
    pressure_pa = PA_PER_MPA * np.array([expected[tag] for tag in tags])
    possible_pa = np.clip(pressure_pa, *grid.possible_pa[:, :, None])
    if not (wrong := (np.abs(pressure_pa - possible_pa) > 1.0).any(axis=1)).any():
        return
    impossible.update(tags[wrong].tolist())
    model, injection = GasModel(grid), day.variables.injection("gas", x)
    settings, unserved = planned_settings(day.variables, x), np.zeros(injection.shape)
    state = model.steady(injection[:, 0], possible_pa[:, 0], settings.at(0))
    # The first lap only settles the state.
    for lap_s in (np.maximum(day.grid.seconds, 86_400 / day.grid.steps), day.grid.seconds):
        for step, seconds in enumerate(lap_s):
            span = model.advance(state, injection[:, step], seconds, 2, settings.at(step))
            state, unserved[:, step] = span.state, span.unserved_kg_s
    found = list(unserved_loads(day.variables, "gas", tuple(grid.nodes), unserved))
    if not found:
        impossible.difference_update(tags.tolist())
    yield from found


def _heat(
    day: Day, expected: Mapping[str, Floats], impossible: set[str], named: set[str]
) -> Iterator[Violation]:
    """A zone whose daily shortfall is named needs no more. Elsewhere, c·m·(possible − T)."""
    grid, variables = heat_grid(day.case.heat), day.variables
    tags = np.array([f"{pipe}.temperature" for pipe in grid.pipes])
    outlet_c = np.array([expected[tag] for tag in tags])
    lacking_k = np.clip(outlet_c, *grid.possible_c(variables.conditions.of(SITE, "ambient")))
    lacking_k = (lacking_k - outlet_c) * (day.flows != 0)
    zones = np.unique(grid.zone[(np.abs(lacking_k) > 0.01).any(axis=1)])
    impossible.update(tags[np.isin(grid.zone, zones)].tolist())
    unnamed = [zone for zone in zones if f"{grid.zone_names[zone]}.supply" not in named]
    feeds = variables.feeds("heat")
    most_mw = np.zeros(lacking_k.shape)
    for place, most in zip(feeds.places, feeds.factor * variables.upper[feeds.series], strict=True):
        if place in grid.pipes:
            most_mw[grid.pipes[place]] += most.clip(0)
    lacking_mw = lacking_k / np.maximum(grid.kelvin_per_mw(day.flows), 1e-300)
    demand_mw = variables.demand("heat")[: len(tags)]
    lacking_mw = np.clip(lacking_mw, -most_mw, demand_mw) * np.isin(grid.zone, unnamed)[:, None]
    yield from unserved_loads(variables, "heat", tuple(grid.pipes), lacking_mw)
