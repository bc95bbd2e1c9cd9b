"""Mains with their valves in the loop: supply temperatures in, flows and heat out.

Each valve draws m = Q / (c·(θ − T_return)) at the temperature θ that reached it a sub-step ago. A
plant that does not hold the pressure feeds the flow that carries its heat, and the one that does
feeds the rest. The return pipes are taken as settled: their water mixes, and of its warmth above
the ground it keeps the share 1 / (1 + U·A/(c·m)). Heat that a valve has drawn in excess, because
θ rose meanwhile, goes back to the plant that holds the pressure, so no energy is made or lost.
"""

from dataclasses import dataclass

import numpy as np

from dispatcher.arrays import Floats, Ints
from dispatcher.networks import graph
from dispatcher.networks.heat import W_PER_MW
from dispatcher.networks.hydraulics import hydraulics_of
from dispatcher.networks.mains import MainsGrid
from dispatcher.transient.supply import Passage, SupplyPipes

LEAST_SPREAD_K = 5.0
"""With less between supply and return, a valve opens no further, and its customer goes short."""
_SUBSTEP_S = ((2 * 3600, 300), (86_400, 900), (np.inf, 1800))
"""(distance from now, sub-step nearer than that). A longer one keeps every delay on average, and
rounds fronts off more."""
_SETTLING_S, _SETTLING_STEPS = 1800.0, 24
_TRICKLE_KG_S = 1e-9


def substeps_at(distance_s: float, step_s: float) -> int:
    substep_s = next(seconds for within_s, seconds in _SUBSTEP_S if distance_s < within_s)
    return max(round(step_s / substep_s), 1)


@dataclass(frozen=True)
class MainsParameters:
    """What is learnt of each zone; all are [zone]."""

    volume: Floats
    loss: Floats
    """Factors on the case's values."""
    heat_per_flow: Floats
    """The heat that plants are metered to give, over c·m·ΔT."""


@dataclass(frozen=True)
class Boundary:
    """What acts on the mains in one step."""

    load_mw: Floats
    return_c: Floats
    """Both [substation]."""
    supply_c: Floats
    heat_mw: Floats
    return_offset_k: Floats
    """All three [plant]. The heat of a plant that holds the pressure is not used."""
    ambient_c: float


@dataclass(frozen=True)
class MainsState:
    cells_c: Floats
    """[2, cell]: means and rises."""
    arriving_c: Floats
    """[substation]"""
    loop_flows: Floats


@dataclass(frozen=True, slots=True)
class Draw:
    """What valves and plants do in one sub-step."""

    drawn: Floats
    taken: Floats
    """[substation], in kg/s and in kg·K/s."""
    total: Floats
    mixed_c: Floats
    kept: Floats
    """[zone]: all that is drawn, how warm it is given back, and the share that it keeps."""
    fed: Floats
    return_c: Floats
    """[plant]"""


@dataclass(frozen=True)
class MainsSpan:
    """One step. Its values are means."""

    boundary: Boundary
    substeps: list[tuple[Floats, Draw, Passage]]
    """Each with the temperatures that the valves saw."""
    state: MainsState
    """At its end."""
    arriving_c: Floats
    """[sub-step, substation]"""
    drawn: Floats
    served_mw: Floats
    """Both [substation]."""
    fed: Floats
    return_c: Floats
    heat_mw: Floats
    """All three [plant]."""
    flows: Floats
    """[main]"""


class MainsModel:
    """`holders` are the plants that hold their zones' pressure."""

    def __init__(self, grid: MainsGrid, holders: Ints, parameters: MainsParameters) -> None:
        self.grid, self.holders, self.parameters = grid, holders, parameters
        self.pipes = SupplyPipes(grid, parameters.volume, parameters.loss)
        self.hydraulics = hydraulics_of(grid)
        zones, substations = len(grid.zone_names), np.arange(len(grid.substations))
        self.by_zone = graph.matrix(
            1.0, grid.substation_zone, substations, (zones, len(substations))
        ).toarray()
        """[zone, substation]"""
        self.plants_by_zone: Floats = 1.0 * (grid.plant_zone == np.arange(zones)[:, None])
        self.is_holder = np.isin(np.arange(len(grid.plants)), holders)
        self.to_holder: Floats = self.is_holder[:, None] * self.by_zone[grid.plant_zone]
        """[plant, substation]"""
        self.mw_per_flow_k = (
            grid.specific_heat / W_PER_MW * parameters.heat_per_flow[grid.plant_zone]
        )
        """[plant]"""
        loss_w_per_k = np.bincount(grid.zone[grid.tails], grid.loss_w_per_k, zones)
        self._return_loss_kg_s = parameters.loss * loss_w_per_k / grid.specific_heat
        is_supplied = np.isin(grid.substation_zone, grid.plant_zone)
        self.least_kg_s = is_supplied * np.array([s.bypass_kg_s for s in grid.substations])
        most = [max(s.max_kg_s or np.inf, s.bypass_kg_s) for s in grid.substations]
        self.most_kg_s = np.where(is_supplied, most, 0.0)

    def wanted(self, arriving_c: Floats, boundary: Boundary) -> tuple[Floats, Floats]:
        """[substation]: the load in kg·K/s, and the flow that a valve without limits would draw."""
        load = np.maximum(boundary.load_mw, 0.0) * (W_PER_MW / self.grid.specific_heat)
        return load, load / np.maximum(arriving_c - boundary.return_c, LEAST_SPREAD_K)

    def draw(self, arriving_c: Floats, boundary: Boundary) -> Draw:
        load, wanted = self.wanted(arriving_c, boundary)
        drawn = np.minimum(np.maximum(wanted, self.least_kg_s), self.most_kg_s)
        taken = np.minimum(load, drawn * np.maximum(arriving_c - boundary.return_c, 0.0))
        total, ground_c = self.by_zone @ drawn + _TRICKLE_KG_S, boundary.ambient_c
        mixed_c = ground_c + self.by_zone @ (drawn * (arriving_c - ground_c) - taken) / total
        kept = total / (total + self._return_loss_kg_s)
        return_c = ground_c + kept * (mixed_c - ground_c)
        return_c = return_c[self.grid.plant_zone] + boundary.return_offset_k

        spread_k = np.maximum(boundary.supply_c - return_c, LEAST_SPREAD_K)
        fed = ~self.is_holder * boundary.heat_mw / (self.mw_per_flow_k * spread_k)
        fed += self.is_holder * (total - self.plants_by_zone @ fed)[self.grid.plant_zone]
        return Draw(drawn, taken, total, mixed_c, kept, fed, return_c)

    def advance(
        self, state: MainsState, boundary: Boundary, seconds: float, distance_s: float = 0.0
    ) -> MainsSpan:
        count = substeps_at(distance_s, seconds)
        substeps, arriving, warmed = [], [], np.zeros(len(self.is_holder))
        for _ in range(count):
            seen_c = state.arriving_c
            draw, passage, state = self._substep(state, boundary, seconds / count)
            substeps.append((seen_c, draw, passage))
            arriving.append(state.arriving_c)
            warmed += draw.fed * (boundary.supply_c - draw.return_c)
            warmed -= self.to_holder @ (draw.drawn * (state.arriving_c - seen_c))
        draws = [draw for _, draw, _ in substeps]
        return MainsSpan(
            boundary=boundary,
            substeps=substeps,
            state=state,
            arriving_c=np.array(arriving),
            drawn=_mean([draw.drawn for draw in draws]),
            served_mw=_mean([draw.taken for draw in draws]) * (self.grid.specific_heat / W_PER_MW),
            fed=_mean([draw.fed for draw in draws]),
            return_c=_mean([draw.return_c for draw in draws]),
            heat_mw=self.mw_per_flow_k * warmed / count,
            flows=_mean([passage.flows for _, _, passage in substeps]),
        )

    def steady(self, boundary: Boundary) -> MainsState:
        """The state after half a day of this, from pipes full of supply water."""
        supply_c = float(boundary.supply_c[self.holders].mean())
        state = MainsState(
            self.pipes.filled(supply_c),
            np.full(len(self.grid.substations), supply_c),
            np.zeros(self.hydraulics.loops),
        )
        for _ in range(_SETTLING_STEPS):
            state = self._substep(state, boundary, _SETTLING_S)[2]
        return state

    def _substep(
        self, state: MainsState, boundary: Boundary, seconds: float
    ) -> tuple[Draw, Passage, MainsState]:
        draw = self.draw(state.arriving_c, boundary)
        flows, loop_flows = self.hydraulics.flows(draw.drawn, draw.fed, state.loop_flows)
        passage = self.pipes.step(
            state.cells_c, flows, draw.fed, boundary.supply_c, boundary.ambient_c, seconds
        )
        arriving_c = passage.junctions_c[self.grid.substation_nodes]
        return draw, passage, MainsState(passage.end_c, arriving_c, loop_flows)


def _mean(arrays: list[Floats]) -> Floats:
    return arrays[0] if len(arrays) == 1 else np.asarray(sum(arrays[1:], arrays[0]) / len(arrays))
