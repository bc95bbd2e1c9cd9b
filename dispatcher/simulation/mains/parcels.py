"""Plug flow: the water in each pipe as parcels that move, cool, and do not mix with each other."""

import numpy as np

from dispatcher.arrays import Floats, Ints
from dispatcher.networks.mains import MainsGrid
from dispatcher.simulation.mains.sums import totals

_SLICES = 64
"""A pipe with over twice as many parcels joins those within one such slice of its length. Only
water that creeps is cut so finely, and its parcels would otherwise grow in number without end."""
_TRACE = 1e-9
"""A flow in kg/s, or a share of a pipe, that counts as none."""


class Parcels:
    """One side of the mains, supply or return. Flows are [main] in kg/s, from tail to head.

    A parcel lies between two shares of its pipe's length, and cools as
    dT/dt = −(T − T_ground)·UA/(c·M), with the pipe's loss UA and water M. Nodes mix fully.
    """

    def __init__(self, grid: MainsGrid, ambient_c: float) -> None:
        self._tails, self._heads, self._water_kg = grid.tails, grid.heads, grid.water_kg
        self._cooling_per_s = grid.loss_w_per_k / (grid.specific_heat * grid.water_kg)
        ends, nodes = np.concatenate([grid.tails, grid.heads]), len(grid.nodes)
        rates = totals(ends, np.tile(self._cooling_per_s, 2), nodes)
        self._node_cooling_per_s = rates / np.bincount(ends)
        self.node_c = np.full(nodes, ambient_c)
        """[node]: the mean over the last step. Where nothing flows it cools as the pipes do."""
        self.fill(np.zeros(len(grid.mains)), ambient_c)

    def mean_c(self) -> Floats:
        """[main]"""
        return totals(self._pipe, (self._end - self._start) * self._celsius)

    def settle(self, flows: Floats, fed_kg_s: Floats, fed_kg_c_s: Floats, ambient_c: float) -> None:
        """Set the nodes that water reaches by T_out − T_g = (T_in − T_g)·exp(−UA/(c·m)).

        `fed_kg_s` [node] enters from outside, and `fed_kg_c_s` is that times its temperature.
        """
        kg_s = np.abs(flows)
        passing = kg_s * np.exp(-self._cooling_per_s * self._water_kg / np.maximum(kg_s, _TRACE))
        self._mix(flows, passing, (kg_s - passing) * ambient_c, fed_kg_s, fed_kg_c_s)

    def fill(self, flows: Floats, ambient_c: float) -> None:
        """Fill the pipes as these flows would, in time. One without flow is as warm as its head."""
        self._pipe: Ints = np.repeat(np.arange(len(flows)), _SLICES)
        self._start = np.tile(np.arange(_SLICES) / _SLICES, len(flows))
        self._end = self._start + 1 / _SLICES
        middle = (self._start + self._end) / 2
        travelled = np.where(flows[self._pipe] > 0, middle, 1 - middle)
        transit_s = self._water_kg / np.where(flows == 0, np.inf, np.abs(flows))
        kept = np.exp(-travelled * (self._cooling_per_s * transit_s)[self._pipe])
        inlet_c = self.node_c[np.where(flows > 0, self._tails, self._heads)]
        self._celsius = ambient_c + (inlet_c[self._pipe] - ambient_c) * kept

    def advance(
        self, flows: Floats, fed_kg_s: Floats, fed_kg_c_s: Floats, ambient_c: float, seconds: float
    ) -> None:
        """Move the water on. What is more than a pipe holds passes through it within the step."""
        shift = flows * seconds / self._water_kg
        moved = shift[self._pipe]
        start = np.minimum(np.maximum(self._start + moved, 0.0), 1.0)
        end = np.minimum(np.maximum(self._end + moved, 0.0), 1.0)
        left = (self._end - self._start) - (end - start)
        pushed_out = totals(self._pipe, left * self._celsius) * self._water_kg / seconds
        passing = np.maximum(np.abs(flows) - self._water_kg / seconds, 0.0)
        standing = np.exp(-self._node_cooling_per_s * seconds)
        self.node_c = ambient_c + (self.node_c - ambient_c) * standing
        inlets = self._mix(flows, passing, pushed_out, fed_kg_s, fed_kg_c_s)

        entered = np.minimum(np.abs(shift), 1.0)
        new_start = np.where(flows > 0, 0.0, 1 - entered)
        start = np.concatenate([start, new_start])
        end = np.concatenate([end, new_start + entered])
        inside = end > start
        self._start, self._end = start[inside], end[inside]
        self._pipe = np.concatenate([self._pipe, np.arange(len(flows))])[inside]
        celsius = np.concatenate([self._celsius, self.node_c[inlets]])[inside]
        kept = np.exp(-self._cooling_per_s * seconds)
        self._celsius = ambient_c + (celsius - ambient_c) * kept[self._pipe]

    def tidy(self) -> None:
        """Join the slivers in pipes that have too many."""
        crowded = (np.bincount(self._pipe) > 2 * _SLICES)[self._pipe]
        if not crowded.any():
            return
        slices = np.minimum((self._start + self._end) / 2 * _SLICES, _SLICES - 1).astype(np.intp)
        keys = np.where(crowded, self._pipe * _SLICES + slices, -1 - np.arange(len(crowded)))
        order = np.argsort(keys)
        firsts = np.unique(keys[order], return_index=True)[1]
        sizes = (self._end - self._start)[order]
        heat = np.add.reduceat(sizes * self._celsius[order], firsts)
        self._celsius = heat / np.add.reduceat(sizes, firsts)
        self._start = np.minimum.reduceat(self._start[order], firsts)
        self._end = np.maximum.reduceat(self._end[order], firsts)
        self._pipe = self._pipe[order][firsts]

    def _mix(
        self, flows: Floats, passing: Floats, known: Floats, fed_kg_s: Floats, fed_kg_c_s: Floats
    ) -> Ints:
        """Set each node to the mean of what reaches it. Returns each pipe's inlet node.

        A pipe brings `passing` kg/s at its inlet's temperature, and `known` kg·°C/s besides.
        """
        nodes, forward = len(self.node_c), flows > 0
        inlets = np.where(forward, self._tails, self._heads)
        outlets = np.where(forward, self._heads, self._tails)
        arriving = totals(outlets, np.abs(flows), nodes) + fed_kg_s
        stands = arriving < _TRACE
        arriving[stands] = np.inf
        base = (totals(outlets, known, nodes) + fed_kg_c_s) / arriving + stands * self.node_c
        weights = passing / arriving[outlets]
        # Water runs down the pressure and never in a circle, so each pass settles one more pipe.
        for _ in range(nodes):
            before = self.node_c
            self.node_c = base + totals(outlets, weights * before[inlets], nodes)
            if (self.node_c == before).all():
                break
        return inlets
