"""Base velocities for a case that does not give them."""

from dataclasses import replace

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.circuits.gas import BasePoint, base_point, pipe_admittances
from dispatcher.day_ahead.day import Day
from dispatcher.networks.gas import PA_PER_MPA, GasGrid, gas_grid
from dispatcher.networks.gas_stations import Settings
from dispatcher.optimize.constraints.stations import planned_settings
from dispatcher.transient.gas import GasModel, GasSpan

_SETTLED = 0.025
"""Of the highest speed. The error that a change leaves in a pressure drop is its square."""
_FITTED_FROM_M_S = 3.0
_AGREED = 0.02


def is_given(day: Day) -> bool:
    return all(pipe.base_velocity_m_s is not None for pipe in gas_grid(day.case).pipes)


def mean_state(day: Day, x: Floats, pressure_pa: Floats | None) -> GasSpan:
    """The steady state under the day's mean injections and boosts, as a span of one step."""
    grid, hours = gas_grid(day.case), day.grid.hours
    injection = np.average(day.variables.injection("gas", x), axis=1, weights=hours)
    planned = planned_settings(day.variables, x)
    settings = Settings(planned.boost_pa @ hours / hours.sum(), planned.outlet_pa[:, 0])
    model = GasModel(grid, cell_m=1e9)
    steady = model.steady(injection, _anchors(grid, injection, pressure_pa), settings)
    return replace(model.advance(steady, injection, 1.0, 1, settings), state=steady)


def base_for(day: Day, x: Floats, pressure_pa: Floats | None = None) -> BasePoint:
    """The case's base velocities, and for the other pipes those of the day's mean flow."""
    grid = gas_grid(day.case)
    given = np.array([pipe.base_velocity_m_s for pipe in grid.pipes], dtype=float)
    if is_given(day):
        return BasePoint(given, np.abs(given))
    steady = mean_state(day, x, pressure_pa).state
    found = base_point(grid, steady.flow_kg_s[:, None], steady.pressure_pa[:, None]).velocity_m_s
    velocity = np.where(np.isnan(given), found, given)
    base = BasePoint(velocity, np.abs(velocity), np.ones(len(velocity)), steady.pressure_pa)
    # One velocity for a whole pipe understates a large drop, so friction makes up the difference.
    ends = steady.pressure_pa[[grid.tails, grid.heads]]
    is_fitted = np.isnan(given) & (base.speed_m_s > _FITTED_FROM_M_S)
    for _ in range(4):
        carried = (pipe_admittances(grid, base, np.zeros(1, complex))[0, :, 0].real * ends).sum(
            axis=0
        )
        ratio = np.divide(carried, steady.flow_kg_s, out=np.ones(len(carried)), where=is_fitted)
        base = replace(base, friction_scale=base.friction_scale * np.clip(2 * ratio - 1, 0.7, 1.4))
    return base


def _anchors(grid: GasGrid, injection: Floats, pressure_pa: Floats | None) -> Floats:
    """One pressure for each zone, at its top: from there the rest can only fall to a true value.

    Before any solution, that is the largest supply, high in its band, where friction is least.
    """
    height = injection if pressure_pa is None else pressure_pa
    if pressure_pa is None:
        highest = np.array([node.max_mpa or np.nan for node in grid.network.nodes]) * PA_PER_MPA
        pressure_pa = np.fmax(grid.nominal_pa + 0.7 * (highest - grid.nominal_pa), grid.nominal_pa)
    anchors = np.full(len(injection), np.nan)
    for zone in range(len(grid.zone_names)):
        top = np.where(grid.zone == zone, height, -np.inf).argmax()
        anchors[top] = pressure_pa[top]
    return anchors


def agrees(day: Day, base: BasePoint, pressure_pa: Floats) -> bool:
    """Whether the linear model's mean pressures are those of the full friction law."""
    grid = gas_grid(day.case)
    if base.pressure_pa is None or any(p.base_velocity_m_s is not None for p in grid.pipes):
        return True
    return bool((np.abs(base.pressure_pa - pressure_pa) <= _AGREED * grid.gauge_pa).all())


def has_settled(old: BasePoint, new: BasePoint) -> bool:
    change = np.abs(new.velocity_m_s - old.velocity_m_s).max(initial=0)
    return bool(change <= _SETTLED * old.speed_m_s.max(initial=0))


def partway(old: BasePoint, new: BasePoint, share: float) -> BasePoint:
    velocity = old.velocity_m_s + share * (new.velocity_m_s - old.velocity_m_s)
    return replace(new, velocity_m_s=velocity, speed_m_s=np.abs(velocity))
