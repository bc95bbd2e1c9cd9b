"""Mains in motion: valves draw, pumps follow, plants hold their temperature, and water travels."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dispatcher.arrays import Bools, Floats
from dispatcher.case import Case
from dispatcher.case.behaviour import SITE
from dispatcher.networks.gas import PA_PER_MPA
from dispatcher.networks.heat import J_PER_MWH
from dispatcher.networks.mains import MainsGrid
from dispatcher.optimize.variables import Variables
from dispatcher.simulation.mains.hydraulics import Flows, Hydraulics
from dispatcher.simulation.mains.meters import MainsMeters, MainsSpan, Sample
from dispatcher.simulation.mains.parcels import Parcels
from dispatcher.simulation.mains.sums import totals
from dispatcher.simulation.mains.trimming import Trimmer

_STEP_S = 60.0
_VALVE_LAG_S = 120.0
_PLANT_LAG_S = 60.0
"""First-order lags: a valve's behind the flow that it needs, a plant's behind its setpoint."""
_MOST_TRAIL = 0.15
"""A valve is never further than this share from the flow that it needs."""
_LEAST_SPREAD_K = 5.0
"""Valves and pumps open no further once the supply is this near to the return."""
_OVERHEAT_K = 20.0
"""So far above `max_c`, a plant's safety cooler takes whatever more its units give."""
_STARTS = (0.5, 0.75, 1.0)
"""Shares of the plants' ranges. They start at the first that serves everybody."""
_MOST_SETTLING_PASSES = 300
_SETTLED = 1e-7
"""A share of the largest valve's flow."""
_GRAVITY = 9.81


@dataclass(frozen=True)
class _Demand:
    """Arrays are [substation]."""

    heat_w: Floats
    return_c: Floats
    ambient_c: float


class MainsPipework:
    """Starts steady, with its devices at `x` [series, 1]. `series` is the site's, by tag [1]."""

    def __init__(
        self,
        variables: Variables,
        x: Floats,
        series: Mapping[str, Floats],
        charges: Mapping[str, float],
    ) -> None:
        case = variables.case
        laid = case.switched({main.id: True for main in case.heat.mains})
        self._grid = grid = MainsGrid(laid.heat)
        """With every main, since one that is shut keeps its water."""
        self.switch(case)
        self._meters = MainsMeters(grid, case.timing.interval_s)
        self._bypass_kg_s = np.array([s.bypass_kg_s for s in grid.substations])
        self._wide_open_kg_s = np.array([s.max_kg_s or np.inf for s in grid.substations])
        self._valves_kg_s = np.zeros(len(grid.substations))
        heights = dict(case.heat.heights_m)
        self._height_m = np.array([heights.get(node, 0.0) for node in grid.nodes])
        coolest, self._hottest_c = np.array([(p.min_c, p.max_c) for p in grid.plants]).T

        demand = self._demand(series)
        self._supply = Parcels(grid, demand.ambient_c)
        self._return = Parcels(grid, demand.ambient_c)
        trimmers = [Trimmer(plant, variables, x, charges, set(), 1.0) for plant in grid.plants]
        for share in _STARTS:
            self.held_c: Floats = coolest + share * (self._hottest_c - coolest)
            """[plant]: the temperature that its controller aims at now."""
            if self._settle(demand, trimmers):
                break

    def switch(self, case: Case) -> None:
        self._hydraulics = Hydraulics(MainsGrid(case.heat))
        self._in_service = np.array([main.in_service for main in case.heat.mains])

    @property
    def heat_mwh(self) -> float:
        return float(self._pipe_heat_mwh().sum())

    def advance(
        self,
        variables: Variables,
        x: Floats,
        series: Mapping[str, Floats],
        charges: Mapping[str, float],
        stuck: set[str],
        seconds: float,
    ) -> MainsSpan:
        """Run at the setpoints `x` [series, 1], and change it to what the devices really gave."""
        plants, demand = self._grid.plants, self._demand(series)
        trimmers = [Trimmer(p, variables, x, charges, stuck, seconds / 3600) for p in plants]
        setpoint_c = np.array([x[variables.members[plant.id][0], 0] for plant in plants])
        steps, before_mwh = math.ceil(seconds / _STEP_S), self._pipe_heat_mwh()
        samples = [self._step(demand, trimmers, setpoint_c, seconds / steps) for _ in range(steps)]
        for trimmer in trimmers:
            trimmer.record(x)
        self._supply.tidy()
        self._return.tidy()
        prices = np.array([series[f"{plant.id}.pump_price"][0] for plant in plants])
        return self._meters.read(samples, (before_mwh + self._pipe_heat_mwh()) / 2, prices, seconds)

    def _step(
        self, demand: _Demand, trimmers: list[Trimmer], setpoint_c: Floats, seconds: float
    ) -> Sample:
        grid, c, hours = self._grid, self._grid.specific_heat, seconds / 3600
        self.held_c = setpoint_c + (self.held_c - setpoint_c) * math.exp(-seconds / _PLANT_LAG_S)
        needed, is_wide_open = self._needed_kg_s(demand)
        lagging = needed + (self._valves_kg_s - needed) * math.exp(-seconds / _VALVE_LAG_S)
        most = np.minimum((1 + _MOST_TRAIL) * needed, self._wide_open_kg_s)
        self._valves_kg_s = np.minimum(np.maximum(lagging, (1 - _MOST_TRAIL) * needed), most)
        flows, can_heat = self._flow(trimmers, hours)

        return_c, w_per_k = self._return.node_c[grid.plant_nodes], c * flows.plants
        wanted_mw = 1e-6 * w_per_k * np.maximum(self.held_c - return_c, 0.0)
        pairs = zip(trimmers, wanted_mw.tolist(), strict=True)
        heat_w = 1e6 * np.array([trimmer.give(mw, hours) for trimmer, mw in pairs])
        heated_c = return_c + heat_w / np.maximum(w_per_k, 1e-300 + 1e-9 * heat_w)
        heated_c = np.minimum(heated_c, self._hottest_c + _OVERHEAT_K)

        mains = self._all_mains(flows)
        self._supply.advance(mains, *self._from_plants(flows, heated_c), demand.ambient_c, seconds)
        is_throttled = flows.substations < (1 - 1e-6) * self._valves_kg_s
        # While a valve only lags, its substation cools the water further and lacks nothing.
        lagging_c = np.minimum(demand.ambient_c, demand.return_c)
        coolest_c = np.where(is_wide_open | is_throttled, demand.return_c, lagging_c)
        served_w, *returned = self._from_substations(flows, demand, coolest_c)
        self._return.advance(-mains, returned[0], returned[1], demand.ambient_c, seconds)

        # A plant that stands by keeps its own water warm.
        standing_c = np.where(can_heat, self.held_c, self._supply.node_c[grid.plant_nodes])
        return Sample(
            plant_c=np.where(flows.plants > 0, heated_c, standing_c),
            plant_return_c=return_c,
            plant_kg_s=flows.plants,
            head_mpa=np.maximum(flows.differential_pa[grid.plant_nodes], 0.0) / PA_PER_MPA,
            excess_kg_s=flows.excess_kg_s,
            lacking_mpa=flows.lacking_pa / PA_PER_MPA,
            substation_c=self._supply.node_c[grid.substation_nodes],
            substation_kg_s=flows.substations,
            served_mw=1e-6 * served_w,
            unserved_mw=1e-6 * (demand.heat_w - served_w),
            main_kg_s=mains,
        )

    def _settle(self, demand: _Demand, trimmers: list[Trimmer]) -> bool:
        """Go to the steady state at the held temperatures. Returns whether it serves everybody."""
        grid = self._grid
        # Water that stands has just stopped, and is not as cold as the ground.
        self._supply.node_c[:] = self.held_c.min()
        self._return.node_c[:] = demand.return_c.mean() if grid.substations else demand.ambient_c
        self._valves_kg_s = self._needed_kg_s(demand)[0]
        for done in range(_MOST_SETTLING_PASSES):
            flows, _ = self._flow(trimmers, 1.0)
            mains = self._all_mains(flows)
            self._supply.settle(mains, *self._from_plants(flows, self.held_c), demand.ambient_c)
            served_w, *returned = self._from_substations(flows, demand, demand.return_c)
            self._return.settle(-mains, returned[0], returned[1], demand.ambient_c)
            change = self._needed_kg_s(demand)[0] - self._valves_kg_s
            if done and (np.abs(change) <= _SETTLED * self._valves_kg_s.max(initial=0.0)).all():
                break
            # More flow arrives warmer and so calls for less. Ever shorter steps stop the swing.
            self._valves_kg_s = self._valves_kg_s + change / (1.5 + done / 20)
        self._supply.fill(mains, demand.ambient_c)
        self._return.fill(-mains, demand.ambient_c)
        is_cold = self._supply.node_c[grid.substation_nodes] < self._meters.least_c
        is_short = served_w < 0.999 * demand.heat_w
        return not (is_short | (is_cold & (flows.substations > 0))).any()

    def _demand(self, series: Mapping[str, Floats]) -> _Demand:
        names = [substation.id for substation in self._grid.substations]
        return _Demand(
            1e6 * np.maximum([series[f"{name}.heat"][0] for name in names], 0.0),
            np.array([series[f"{name}.return_temperature"][0] for name in names]),
            float(series[f"{SITE}.ambient"][0]),
        )

    def _needed_kg_s(self, demand: _Demand) -> tuple[Floats, Bools]:
        """m = Q/(c·(T_supply − T_return)) for each valve, and whether it is wide open for it."""
        spread_k = self._supply.node_c[self._grid.substation_nodes] - demand.return_c
        needed = demand.heat_w / (self._grid.specific_heat * np.maximum(spread_k, _LEAST_SPREAD_K))
        is_wide_open = (needed > self._wide_open_kg_s) | (spread_k < _LEAST_SPREAD_K)
        return np.minimum(needed, self._wide_open_kg_s), is_wide_open

    def _flow(self, trimmers: list[Trimmer], hours: float) -> tuple[Flows, Bools]:
        """The flows at the valves' present openings, and which plants can heat."""
        grid, live = self._grid, self._hydraulics.grid
        return_c = self._return.node_c[grid.plant_nodes]
        spread_k = np.maximum(self.held_c - return_c, _LEAST_SPREAD_K)
        offers = [t.offer(k, hours) for t, k in zip(trimmers, spread_k.tolist(), strict=True)]
        offered_mw, can_heat = (np.array(each) for each in zip(*offers, strict=True))
        holders = live.pressure_holders(can_heat)

        # The supply's column of water weighs less than the return's, which helps those uphill.
        holder = np.zeros(len(live.zone_names), dtype=np.intp)
        holder[live.plant_zone[holders]] = holders
        own = holder[live.substation_zone]
        lighter = _density(return_c) - _density(self.held_c)
        above_m = self._height_m[grid.substation_nodes] - self._height_m[grid.plant_nodes][own]
        asked = np.maximum(self._valves_kg_s, self._bypass_kg_s)
        offered = 1e6 * offered_mw / (grid.specific_heat * spread_k)
        lift_pa = _GRAVITY * lighter[own] * above_m
        return self._hydraulics.solve(asked, offered, holders, lift_pa), can_heat

    def _all_mains(self, flows: Flows) -> Floats:
        mains = np.zeros(len(self._in_service))
        mains[self._in_service] = flows.mains
        return mains

    def _from_plants(self, flows: Flows, celsius: Floats) -> tuple[Floats, Floats]:
        """What enters the supply side [node], in kg/s and kg·°C/s."""
        at, nodes = self._grid.plant_nodes, len(self._grid.nodes)
        return totals(at, flows.plants, nodes), totals(at, flows.plants * celsius, nodes)

    def _from_substations(
        self, flows: Flows, demand: _Demand, coolest_c: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """The W served [substation], and what enters the return side [node] as above."""
        at, nodes, c = self._grid.substation_nodes, len(self._grid.nodes), self._grid.specific_heat
        kg_s, supply_c = flows.substations, self._supply.node_c[at]
        most_w = c * kg_s * np.maximum(supply_c - coolest_c, 0.0)
        served_w = np.minimum(demand.heat_w, most_w)
        returned = kg_s * supply_c - served_w / c
        return served_w, totals(at, kg_s, nodes), totals(at, returned, nodes)

    def _pipe_heat_mwh(self) -> Floats:
        """[zone], above 0 °C."""
        grid = self._grid
        kg_c = grid.water_kg * (self._supply.mean_c() + self._return.mean_c())
        return totals(grid.zone[grid.tails], kg_c) * grid.specific_heat / J_PER_MWH


def _density(celsius: Floats) -> Floats:
    """Of water in kg/m³: a parabola within 1 kg/m³ of the steam tables from 30 to 130 °C."""
    return 1005.4 - (0.2263 + 0.002438 * celsius) * celsius
