"""Chooses compressor ratios and held pressures for a network that comes without them.

Flows are found with every station bypassed. That leaves the squared pressures linear, and a linear
program then keeps them as far inside their bands as it can, with little compression.
"""

import math
from collections.abc import Mapping

import numpy as np
from pydantic import ValidationError
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.linalg import spsolve

from adapters.files.draft import Draft
from adapters.files.importers.common import ATMOSPHERE_MPA
from dispatcher.arrays import Floats, Sparse
from dispatcher.case import Compressor, GasNetwork, GasPipe, Regulator
from dispatcher.case.gas_links import group_nodes

__all__ = ["set_stations"]

_HIGHEST_RATIO = 2.0
_HIGHEST_MPA = 20.0
_WORTH_OF_MEAN_MARGIN = 0.3
_COST_OF_COMPRESSION = 0.02
_LEAST_DROP = 1.005
"""A regulator whose inlet is less than this many times its outlet is taken as wide open."""
_FLOW_ROUNDS = 80


def set_stations(draft: Draft, injections_kg_s: Mapping[str, float]) -> None:
    """Give each station in the draft its setting, or make an open valve of it."""
    gas = draft.part("gas")
    compressors, regulators = gas.get("compressors", []), gas.get("regulators", [])
    for station in compressors:
        station["ratio"] = 1.0
    for station in regulators:
        station["outlet_mpa"] = 1.0
    try:
        network = GasNetwork.model_validate(gas)
    except ValidationError:
        return  # The draft's own check says what is wrong.
    ends = {end for link in (*network.pipes, *network.links) for end in (link.from_, link.to)}
    if not ends or not ends <= {node.id for node in network.nodes}:
        return
    steady = _Steady(network, injections_kg_s)
    pressure, margin = steady.best_pressures()
    if margin < 0:
        draft.note("found no station settings that hold every pressure band; set them yourself")
    for station in compressors:
        station["ratio"] = round(pressure[station["to"]] / pressure[station["from"]], 3)
    for station in regulators:
        station["outlet_mpa"] = round(pressure[station["to"]], 3)
    gas["compressors"] = [each for each in compressors if each["id"] in steady.running]
    gas["regulators"] = [
        each for each in regulators if pressure[each["from"]] > _LEAST_DROP * each["outlet_mpa"]
    ]
    kept = {station["id"] for station in gas["compressors"] + gas["regulators"]}
    idle = [station for station in compressors + regulators if station["id"] not in kept]
    for station in idle:
        draft.add("gas.valves", station.place, **{k: station[k] for k in ("id", "from", "to")})
    ratios = [f"{each['id']} {each['ratio']:g}" for each in gas["compressors"]]
    outlets = [f"{each['id']} {each['outlet_mpa']:g} MPa" for each in gas["regulators"]]
    draft.note("chose the compressor ratios", ratios)
    draft.note("chose the outlet pressures", outlets)
    draft.note("took as bypassed, and made open valves of", [station["id"] for station in idle])
    _hold_largest_supply(draft, injections_kg_s, pressure)


def _hold_largest_supply(
    draft: Draft, injections_kg_s: Mapping[str, float], pressure: Mapping[str, float]
) -> None:
    """Flows alone leave the level of pressure open, and the settings suit only one level."""
    groups, _ = group_nodes(GasNetwork.model_validate(draft.part("gas")), ())
    free = {node for group in groups if not group.holders for node in group.ratios}
    wells = [well for well in draft.data["devices"] if well["gas_node"] in free]
    if well := max(wells, key=lambda well: injections_kg_s[well["gas_node"]], default=None):
        well.update(kind="city_gate", pressure_mpa=round(pressure[well["gas_node"]], 3))
        draft.note(f"chose to hold {well['id']} at {well['pressure_mpa']:g} MPa")


class _Steady:
    """A network's steady flows. Its branches are the pipes and then the links."""

    def __init__(self, network: GasNetwork, injections_kg_s: Mapping[str, float]) -> None:
        self._nodes = network.nodes
        self._branches = [*network.pipes, *network.links]
        numbers = {node.id: number for number, node in enumerate(network.nodes)}
        self._each = sparse.eye_array(len(numbers), format="csr")
        self._tails = self._each[[numbers[branch.from_] for branch in self._branches]]
        self._heads = self._each[[numbers[branch.to] for branch in self._branches]]
        friction = [_resistance(pipe, network.sonic_speed) for pipe in network.pipes]
        resistance = np.concatenate([friction, np.zeros(len(network.links))])
        injection = np.array([injections_kg_s.get(name, 0.0) for name in numbers])
        flow = _flows(self._tails - self._heads, resistance, injection)
        self._losses = resistance * flow * np.abs(flow)
        forwards = flow > 1e-6 * np.abs(flow).max()
        self.running = {b.id for b, runs in zip(self._branches, forwards, strict=True) if runs}

    def _running(self, kind: type) -> list[int]:
        branches = enumerate(self._branches)
        return [at for at, each in branches if isinstance(each, kind) and each.id in self.running]

    def best_pressures(self) -> tuple[dict[str, float], float]:
        """Each node's pressure in MPa, and the least margin to a limit as a share of its band.

        The unknowns are the squared pressures, each node's margin, and the least of those.
        """
        raising, lowering = self._running(Compressor), self._running(Regulator)
        passive = np.setdiff1d(np.arange(len(self._branches)), raising + lowering)
        drop, each, count = self._tails - self._heads, self._each, len(self._nodes)
        low = np.array([node.min_mpa or ATMOSPHERE_MPA for node in self._nodes]) ** 2
        high = np.array([node.max_mpa or _HIGHEST_MPA for node in self._nodes]) ** 2
        width = np.maximum(high - low, 1e-3)
        excess_ratio = self._heads - _HIGHEST_RATIO**2 * self._tails
        ways = sparse.vstack([drop[raising], excess_ratio[raising], -drop[lowering]])
        # Rounding leaves the losses around a loop a little short of adding up.
        losses, slack = self._losses[passive], 1e-6 * high.max()
        rows = [
            ([-each, sparse.diags_array(width), None], -low),
            ([each, sparse.diags_array(width), None], high),
            ([None, -each, np.ones((count, 1))], np.zeros(count)),
            ([ways, None, None], np.zeros(ways.shape[0])),
            ([drop[passive], None, None], slack + losses),
            ([-drop[passive], None, None], slack - losses),
        ]
        compression = -_COST_OF_COMPRESSION * drop[raising].sum(axis=0) / width.mean()
        result = linprog(
            np.concatenate([compression, np.full(count, -_WORTH_OF_MEAN_MARGIN / count), [-1]]),
            A_ub=sparse.block_array([blocks for blocks, _ in rows]),
            b_ub=np.concatenate([bound for _, bound in rows]),
            bounds=[(ATMOSPHERE_MPA**2, None)] * count + [(None, None)] * (count + 1),
        )
        squared, margin = (result.x, result.x[-1]) if result.success else (np.ones(count), -1.0)
        return {node.id: math.sqrt(squared[at]) for at, node in enumerate(self._nodes)}, margin


def _resistance(pipe: GasPipe, sonic_speed: float) -> float:
    """K in p_from² − p_to² = K·m·|m|, for MPa and kg/s."""
    area_m2 = math.pi / 4 * pipe.diameter_m**2
    drag = pipe.darcy_friction * 1e3 * pipe.length_km / pipe.diameter_m
    return drag * (sonic_speed / area_m2 / 1e6) ** 2


def _flows(incidence: Sparse, resistance: Floats, injection: Floats) -> Floats:
    """Steady flows [branch] in kg/s, by solving with the friction of the last estimate."""
    scale = np.abs(injection).max() or 1.0
    least = 1e-7 * scale * (resistance.max() or 1.0)
    # A faint leak at every node stands in for a reference pressure in every island.
    leak = sparse.eye_array(len(injection)) * 1e-14 / least
    flow = np.full(len(resistance), scale)
    for _ in range(_FLOW_ROUNDS):
        conductance = 1 / np.maximum(resistance * np.abs(flow), least)
        matrix = incidence.T @ sparse.diags_array(conductance) @ incidence + leak
        flow = (flow + conductance * (incidence @ spsolve(matrix.tocsc(), injection))) / 2
    return flow
