"""Base velocities for a case that does not give them."""

from dataclasses import replace

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.circuits.gas import BasePoint, base_point
from dispatcher.day_ahead.periodic import Day
from dispatcher.networks.gas import gas_grid
from dispatcher.transient.gas import GasModel

_SETTLED = 0.025
"""Of the highest speed. The error that a change leaves in a pressure drop is its square."""


def is_given(day: Day) -> bool:
    return all(pipe.base_velocity_m_s is not None for pipe in gas_grid(day.case).pipes)


def base_for(day: Day, x: Floats, pressure_pa: Floats | None = None) -> BasePoint:
    """The case's base velocities, and for the other pipes those of the day's mean flow."""
    grid = gas_grid(day.case)
    given = np.array([pipe.base_velocity_m_s for pipe in grid.pipes], dtype=float)
    if is_given(day):
        return BasePoint(given, np.abs(given))
    model, injection = GasModel(grid, cell_m=1e9), day.fleet.injection("gas", x).mean(axis=1)
    steady = model.steady(injection, pressure_pa)
    found = base_point(grid, steady.flow_kg_s[:, None], steady.pressure_pa[:, None]).velocity_m_s
    velocity = np.where(np.isnan(given), found, given)
    return BasePoint(velocity, np.abs(velocity), pressure_pa=steady.pressure_pa)


def has_settled(old: BasePoint, new: BasePoint) -> bool:
    change = np.abs(new.velocity_m_s - old.velocity_m_s).max(initial=0)
    return bool(change <= _SETTLED * old.speed_m_s.max(initial=0))


def partway(old: BasePoint, new: BasePoint, share: float) -> BasePoint:
    velocity = old.velocity_m_s + share * (new.velocity_m_s - old.velocity_m_s)
    return replace(new, velocity_m_s=velocity, speed_m_s=np.abs(velocity))
