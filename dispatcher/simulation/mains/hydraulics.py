"""Flows and pressures in the mains, by Darcy and Weisbach.

Each return pipe carries its supply pipe's flow back, so one unknown a node is enough: the
differential pressure P between the two. Along a main it falls by twice f·(L/D)·m·|m|/(2·ρ·A²).
Newton's method solves for P and the flows together (the global gradient algorithm).
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from dispatcher.arrays import Bools, Floats, Ints
from dispatcher.networks import graph
from dispatcher.networks.friction import darcy_friction
from dispatcher.networks.gas import PA_PER_MPA
from dispatcher.networks.mains import MainsGrid
from dispatcher.simulation.mains.sums import totals

_TOLERANCE = 2e-3
"""Newton's method stops at a step of this share of the largest flow. The error left is far less."""
_MOST_ITERATIONS = 40
_BISECTIONS = 8
"""Finds the flow of a plant that its pump curve holds back to 0.4 %."""
_DENSE_UP_TO = 150
"""Nodes. Beyond it a sparse solver is quicker."""
_LAMINAR_UP_TO = 2000.0
_NO_FLOW_KG_S = 1e-6
_FLATTEST, _STEEPEST = 0.1, 1e9
"""Pa per kg/s: the slopes that stand for no resistance and for a hard stop."""
_LEAST_DIFFERENTIAL_PA = 1e3
"""What a substation needs where the case asks for nothing."""


@dataclass(frozen=True)
class Flows:
    """The state of the water, in kg/s and Pa."""

    mains: Floats
    substations: Floats
    plants: Floats
    differential_pa: Floats
    """[node], without buoyancy."""
    excess_kg_s: Floats
    """[plant]: what the valves ask of it beyond its `max_kg_s`."""
    lacking_pa: Floats
    """[plant]: the head that they ask of it beyond its curve."""


class Hydraulics:
    """The mains in service. Each solution starts from the last."""

    def __init__(self, grid: MainsGrid) -> None:
        self.grid, network = grid, grid.network
        self._nodes = len(grid.nodes)
        self._reynolds_per_kg_s = grid.diameter_m / (grid.area_m2 * network.viscosity_pa_s)
        self._roughness = np.array([1e-3 * m.roughness_mm for m in grid.mains]) / grid.diameter_m
        self._resistance = grid.length_m / grid.diameter_m / grid.area_m2**2
        self._resistance /= network.density_kg_per_m3
        least = (s.min_differential_mpa for s in grid.substations)
        least_mpa = np.array([network.min_differential_mpa if p is None else p for p in least])
        self._least_pa = np.maximum(PA_PER_MPA * least_mpa, _LEAST_DIFFERENTIAL_PA)
        self._most_kg_s = np.array([plant.most_kg_s for plant in grid.plants])
        self._curves = [np.array(p.pump_curve or [(0.0, np.inf)]).T for p in grid.plants]
        own = np.arange(self._nodes)
        self._rows = np.concatenate([grid.tails, grid.heads, grid.tails, grid.heads, own])
        self._columns = np.concatenate([grid.tails, grid.heads, grid.heads, grid.tails, own])
        self._flows = np.zeros(len(grid.mains))
        self._zones = len(grid.zone_names)
        self._firsts = graph.firsts(grid.zone)
        self._is_fed = np.isin(grid.substation_zone, grid.plant_zone)

    def solve(self, asked: Floats, offered: Floats, holders: Ints, lift_pa: Floats) -> Flows:
        """The flows when valves ask for so much [substation] and plants offer so much [plant].

        The `holders` give the balance, at the head that their worst customer needs. `lift_pa`
        [substation] is what buoyancy adds to each one's differential pressure.
        """
        asked = asked * self._is_fed
        offered = np.minimum(offered, self._most_kg_s)
        offered[holders] = 0.0
        free = self._supplying(asked, offered, holders, lift_pa)
        if (weak := self._too_weak(free, holders)).any():
            low, high = np.where(weak, 0.0, offered), offered
            for _ in range(_BISECTIONS):
                middle = (low + high) / 2
                over = weak & self._too_weak(
                    self._supplying(asked, middle, holders, lift_pa), holders
                )
                low, high = np.where(over, low, middle), np.where(over, middle, high)
            offered = low
            free = self._supplying(asked, offered, holders, lift_pa)
        if not (free.excess_kg_s.any() or free.lacking_pa.any()):
            return free
        drawn, head_pa = self._starved(free, holders, lift_pa)
        got = self._supplying(drawn, offered, holders, lift_pa, head_pa)
        pressure = got.differential_pa
        return Flows(got.mains, drawn, got.plants, pressure, free.excess_kg_s, free.lacking_pa)

    def _supplying(
        self,
        drawn: Floats,
        offered: Floats,
        holders: Ints,
        lift_pa: Floats,
        head_pa: Floats | None = None,
    ) -> Flows:
        """The state in which every substation gets `drawn`, at `head_pa` [holder] if given."""
        grid, held = self.grid, self.grid.plant_zone[holders]
        taken = totals(grid.substation_zone, drawn, self._zones)
        given = totals(grid.plant_zone, offered, self._zones)
        plants = offered * np.minimum(taken / np.maximum(given, 1e-300), 1.0)[grid.plant_zone]
        plants[holders] = np.maximum(taken - given, 0.0)[held]
        fed = totals(grid.plant_nodes, plants, self._nodes)
        fed -= totals(grid.substation_nodes, drawn, self._nodes)

        # The flows balance, so a leak at one node of each zone carries nothing, and makes P zero.
        roots = self._firsts.copy()
        roots[held] = grid.plant_nodes[holders]
        leaks = np.bincount(roots, minlength=self._nodes) / _FLATTEST
        for _ in range(_MOST_ITERATIONS):
            pressure, step = self._newton(fed, leaks)
            if step <= _TOLERANCE * plants.max() + _NO_FLOW_KG_S:
                break

        needs = (self._least_pa - lift_pa - pressure[grid.substation_nodes]) * (drawn > 0)
        level = np.zeros(self._zones)
        np.maximum.at(level, grid.substation_zone, needs)
        lacking = np.zeros(len(plants))
        lacking[holders] = np.maximum(level[held] - self._curve_pa(holders, plants[holders]), 0.0)
        level[held] = level[held] - lacking[holders] if head_pa is None else head_pa
        mains = np.where(np.abs(self._flows) > _NO_FLOW_KG_S, self._flows, 0.0)
        excess = np.maximum(plants - self._most_kg_s, 0.0)
        return Flows(mains, drawn, plants, pressure + level[grid.zone], excess, lacking)

    def _too_weak(self, state: Flows, holders: Ints) -> Bools:
        """[plant]: whether it holds no pressure, and cannot pump its flow against the network's."""
        most_pa = self._curve_pa(np.arange(len(state.plants)), state.plants)
        weak = (state.plants > 0) & (state.differential_pa[self.grid.plant_nodes] > most_pa)
        weak[holders] = False
        return np.asarray(weak)

    def _starved(self, free: Flows, holders: Ints, lift_pa: Floats) -> tuple[Floats, Floats]:
        """What each substation gets when pumps are at their limit, and the head [holder].

        With less than its least differential pressure, a valve passes m = asked·√(P/P_least).
        """
        grid, at, pumps = self.grid, self.grid.substation_nodes, self.grid.plant_nodes[holders]
        asked, most = np.maximum(free.substations, _NO_FLOW_KG_S), self._most_kg_s[holders]
        needed_pa = free.differential_pa[pumps] + free.lacking_pa[holders]
        others = free.plants.copy()
        others[holders] = 0.0
        fixed = totals(grid.plant_nodes, others, self._nodes)
        idle = np.bincount(np.delete(self._firsts, grid.plant_zone), minlength=self._nodes)

        drawn, pumped = asked, np.minimum(free.plants[holders], most)
        for _ in range(_MOST_ITERATIONS):
            # Each law is linearised, with a steep wall where a flow has passed its bound.
            share = np.minimum(drawn / asked, 1.0)
            valve_pa = self._least_pa * share * np.abs(share) - lift_pa
            valve_slope = 2 * self._least_pa * np.maximum(np.abs(share), _TOLERANCE) / asked
            is_served = drawn > asked
            valve_slope[is_served] = np.maximum(valve_slope[is_served], _STEEPEST)
            valve_base = share * asked - valve_pa / valve_slope
            within = np.minimum(pumped, most)
            head_pa = np.minimum(self._curve_pa(holders, within), needed_pa)
            fall = head_pa - np.minimum(self._curve_pa(holders, within + 1.0), needed_pa)
            is_capped = pumped > most
            pump_slope = np.where(is_capped, _STEEPEST, np.maximum(fall, _FLATTEST))
            pump_base = within + head_pa / pump_slope

            fed = fixed - totals(at, valve_base, self._nodes)
            leaks = idle + totals(at, 1 / valve_slope, self._nodes)
            fed[pumps] += pump_base
            leaks[pumps] += 1 / pump_slope
            pressure, step = self._newton(fed, leaks)
            drawn = valve_base + pressure[at] / valve_slope
            pumped = pump_base - pressure[pumps] / pump_slope
            is_same = np.append((drawn > asked) == is_served, (pumped > most) == is_capped).all()
            if is_same and step <= _TOLERANCE * free.plants.max():
                break

        drawn = np.clip(drawn, 0.0, free.substations)
        room = totals(grid.plant_zone, others, self._zones)
        room[grid.plant_zone[holders]] += most
        taken = np.maximum(totals(grid.substation_zone, drawn, self._zones), _NO_FLOW_KG_S)
        return drawn * np.minimum(room / taken, 1.0)[grid.substation_zone], pressure[pumps]

    def _newton(self, fed_kg_s: Floats, leaks: Floats) -> tuple[Floats, float]:
        """One step, with `fed_kg_s` − `leaks`·P entering each node. Gives P and the step's size."""
        tails, heads, nodes = self.grid.tails, self.grid.heads, self._nodes
        kg_s = np.maximum(np.abs(self._flows), _NO_FLOW_KG_S)
        reynolds = kg_s * self._reynolds_per_kg_s
        drop_per_kg_s = darcy_friction(reynolds, self._roughness) * self._resistance * kg_s
        slope = drop_per_kg_s * np.where(reynolds > _LAMINAR_UP_TO, 2.0, 1.0)
        conductance = 1 / np.maximum(slope, _FLATTEST)
        base = self._flows * (1 - drop_per_kg_s * conductance)
        known = fed_kg_s - totals(tails, base, nodes) + totals(heads, base, nodes)
        entries = np.concatenate([conductance, conductance, -conductance, -conductance, leaks])
        if nodes <= _DENSE_UP_TO:
            dense = totals(self._rows * nodes + self._columns, entries, nodes**2)
            pressure = np.linalg.solve(dense.reshape(nodes, nodes), known)
        else:
            pressure = spsolve(sparse.csc_array((entries, (self._rows, self._columns))), known)
        before, self._flows = self._flows, base + conductance * (pressure[tails] - pressure[heads])
        return np.asarray(pressure), float(np.abs(self._flows - before).max(initial=0.0))

    def _curve_pa(self, plants: Ints, kg_s: Floats) -> Floats:
        """The most head that these plants give at these flows."""
        pairs = zip(plants.tolist(), kg_s.tolist(), strict=True)
        return PA_PER_MPA * np.array([np.interp(m, *self._curves[plant]) for plant, m in pairs])
