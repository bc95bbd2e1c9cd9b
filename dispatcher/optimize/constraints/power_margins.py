"""Margins on lines and grid connections, from the errors of the power forecasts."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dispatcher.arrays import Floats, Ints
from dispatcher.case import GridConnection
from dispatcher.networks import graph
from dispatcher.networks.power import PowerGrid, power_grid
from dispatcher.optimize.variables import Variables

_MOST_OF_RANGE = 0.15
"""No margin takes more of the range between a limit's two sides."""
_MOST_LINES = 500
"""Each line's margin takes a row of the PTDF, so only so many of the most loaded lines get one."""


@dataclass(frozen=True, eq=False)
class InjectionErrors:
    """How far each uncertain load or renewable may miss its forecast."""

    buses: Sequence[str]
    standard_mw: Floats
    """[source, step]"""
    groups: Floats
    """[group, source]: 1 where it belongs to a group whose members err together."""
    correlation: Floats
    """[group]: between the errors of any two of its members."""

    @cached_property
    def _variance(self) -> Floats:
        return self.standard_mw**2

    def spread(self, sensitivity: Floats) -> Floats:
        """The standard deviation [point, step] of `sensitivity` [point, source] @ errors.

        σ² = Σᵢ (1 − ρ)·(hᵢσᵢ)² + Σ over groups of ρ·(Σᵢ hᵢσᵢ)²
        """
        own = 1 - self.correlation @ self.groups
        variance = (sensitivity**2 * own) @ self._variance
        for members, correlation in zip(self.groups, self.correlation, strict=True):
            variance += correlation * ((sensitivity * members) @ self.standard_mw) ** 2
        return np.asarray(np.sqrt(variance))


@dataclass(frozen=True, eq=False)
class PowerMargins:
    """How far inside its limits each flow is to stay, in MW."""

    lines: Floats
    """[line, step], before `capped`."""
    connections: dict[str, Floats]
    """[step] by grid connection."""


def capped(margin: Floats, width: Floats) -> Floats:
    """[side, point, step], for limits that are `width` apart."""
    return np.tile(np.minimum(margin, _MOST_OF_RANGE * width), (2, 1, 1))


def power_margins(
    variables: Variables, errors: InjectionErrors, x: Floats, sigmas: float, watched: Ints
) -> PowerMargins:
    """`sigmas` standard deviations of each flow, about the dispatch x.

    An error at a bus is taken up in equal parts by its island's grid connections or, without any,
    by its producers in proportion to their output. The `watched` lines get a margin however
    lightly they are loaded.
    """
    grid = power_grid(variables.case.power)
    connections = {
        device.id: grid.buses[device.bus]
        for device in variables.case.devices
        if isinstance(device, GridConnection) and variables.running[device.id][0]
    }
    islands = grid.island[np.array([*connections.values()], dtype=np.intp)]
    sources = graph.numbers(errors.buses, grid.buses)
    injection = variables.injection("power", x)
    taken = _taken_up(grid, [*connections.values()], injection)
    loading = np.abs(grid.flows(injection)).max(axis=1) / grid.rating_mw
    of_lines = np.zeros((len(grid.lines), variables.steps))
    for lines in grid.blocks(np.union1d(np.argsort(-loading)[:_MOST_LINES], watched)):
        ptdf = grid.ptdf[lines] if grid.is_small else grid.ptdf_rows(lines)
        of_lines[lines] = errors.spread(ptdf[:, sources] - (ptdf @ taken)[:, grid.island[sources]])
    on_connections = (islands[:, None] == grid.island[sources]) / np.bincount(islands)[
        islands, None
    ]
    return PowerMargins(
        sigmas * of_lines,
        dict(zip(connections, sigmas * errors.spread(on_connections), strict=True)),
    )


def _taken_up(grid: PowerGrid, connections: Sequence[int], injection: Floats) -> Floats:
    """[bus, island]: the share of the island's imbalance that each bus takes up."""
    members = grid.island[:, None] == np.arange(len(grid.island_names))
    connected = members * np.bincount(connections, minlength=len(grid.island))[:, None]
    producing = members * np.maximum(injection[:, :1], 1e-12)
    shares = np.where(connected.any(axis=0), connected, producing)
    return np.asarray(shares / shares.sum(axis=0))
