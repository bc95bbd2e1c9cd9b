"""A gas network as if it settled at once, at a given line pack."""

from dataclasses import dataclass

import numpy as np

from dispatcher.arrays import Floats, Ints
from dispatcher.case import Case
from dispatcher.circuits.gas import base_point, gas_points
from dispatcher.circuits.mean_flow import MeanFlow
from dispatcher.networks.gas import gas_grid
from dispatcher.transient.gas import GasModel


@dataclass(frozen=True)
class SteadyNetwork:
    """Rows are `by_injection` @ injections + `by_level` @ levels + `fixed`.

    They are the points, and then each reservoir's surplus in the injections' unit. A reservoir is
    a zone whose level the flows do not fix; its level is its line pack.
    """

    points: tuple[str, ...]
    band: Floats
    """[side, point]"""
    reservoir: Ints
    """[point]: the reservoir whose level it shows, or −1."""
    by_injection: Floats
    by_level: Floats
    fixed: Floats
    level_per_h: float
    """What a surplus of one adds to a level in an hour."""
    mwh_per_level: float

    def rows(self, injection: Floats, levels: Floats) -> Floats:
        """[row, step], for injections [place, step]."""
        return self.by_injection @ injection + (self.by_level @ levels + self.fixed)[:, None]


def steady_gas(case: Case, injection_kg_s: Floats, pressure_pa: Floats) -> SteadyNetwork:
    """Exact at these injections, near these pressures (NaN where unknown), and linear around."""
    grid = gas_grid(case)
    state = GasModel(grid, cell_m=1e9).steady(injection_kg_s, pressure_pa)
    mean = MeanFlow(grid, base_point(grid, state.flow_kg_s[:, None], state.pressure_pa[:, None]))
    count, floating = len(grid.nodes) + len(grid.stations), np.flatnonzero(grid.floats)
    packs = count + floating
    shortfalls = count + len(grid.zone_names) + np.arange(len(floating))
    # From a level that is one node's pressure to one that is the line pack.
    by_level = mean.by_level @ np.linalg.inv(mean.by_level[packs])
    table = np.column_stack([mean.by_injection, mean.held])
    table = np.hstack([table - by_level @ table[packs], by_level])
    table = np.vstack([table[:count], -table[shortfalls]])

    ranges = [(0.0, station.max_kg_s or np.inf) for station in grid.stations]
    reservoir = np.where(grid.floats, np.cumsum(grid.floats) - 1, -1)[grid.zone]
    nodes = len(grid.nodes)
    return SteadyNetwork(
        points=gas_points(grid)[:count],
        band=np.hstack([grid.band_mpa, np.reshape(ranges, (-1, 2)).T]),
        reservoir=np.concatenate([reservoir, np.full(len(ranges), -1)]),
        by_injection=table[:, :nodes],
        by_level=table[:, nodes + 1 :],
        fixed=table[:, nodes],
        level_per_h=3600.0,
        mwh_per_level=case.gas.heating_value_mj_per_kg / 3600,
    )
