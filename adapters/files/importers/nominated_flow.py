"""The steady flows of a gas network with every station bypassed, and the pressures they allow.

With the flows known, the pipe equation is linear in the *potential* π = p²·exp(2·g·h/c²), which is
the squared pressure brought to sea level: π_from − π_to = K·m·|m|. A linear program then keeps the
pressures as far inside their bands as it can, with little compression.
"""

from collections.abc import Mapping

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.linalg import spsolve

from adapters.files.importers.common import ATMOSPHERE_MPA
from dispatcher.arrays import Floats
from dispatcher.case import Compressor, GasNetwork, Regulator
from dispatcher.networks import graph
from dispatcher.networks.gas import GRAVITY, PA_PER_MPA, GasGrid

__all__ = ["HIGHEST_MPA", "HIGHEST_RATIO", "NominatedFlow"]

HIGHEST_RATIO = 2.0
HIGHEST_MPA = 20.0
_WORTH_OF_MEAN_MARGIN = 0.3
_COST_OF_COMPRESSION = 0.02
_FLOW_ROUNDS = 60
"""Each at least halves the error of the flows."""
_LINK_LOSS_MPA2 = 1e-6
"""What a link loses at the largest flow: under 1 Pa, which only shares the flow out among links."""


class NominatedFlow:
    """Its branches are the pipes and then the links, all in service."""

    def __init__(self, network: GasNetwork, injections_kg_s: Mapping[str, float]) -> None:
        self._nodes = network.nodes
        self._branches = [*network.pipes, *network.links]
        pipework = network.model_copy(update={"compressors": (), "regulators": ()})
        self._grid = grid = GasGrid(pipework, ())
        self._tails = graph.numbers((branch.from_ for branch in self._branches), grid.nodes)
        self._heads = graph.numbers((branch.to for branch in self._branches), grid.nodes)
        self._drop = graph.incidence(self._tails, self._heads, len(grid.nodes)).T.tocsr()
        height_m = np.array([node.height_m for node in network.nodes])
        self._to_sea_level = np.exp(2 * GRAVITY * height_m / network.sonic_speed**2)
        injection = np.array([injections_kg_s.get(name, 0.0) for name in grid.nodes])
        flow, self._losses = self._flows(injection)
        ids, trace = np.array([branch.id for branch in self._branches]), 1e-6 * np.abs(flow).max()
        self.forwards: set[str] = set(ids[flow > trace].tolist())
        self.backwards: set[str] = set(ids[flow < -trace].tolist())

    def _flows(self, injection: Floats) -> tuple[Floats, Floats]:
        """Flows in kg/s and losses in MPa² [branch], by solving with the last round's friction.

        The losses are differences of potentials, so around every loop they add up to nothing.
        """
        grid, drop, pipes = self._grid, self._drop, len(self._grid.pipes)
        # Each island's largest supply is its reference, and takes up any imbalance.
        island = graph.components(self._tails, self._heads, len(injection))
        by_supply = np.argsort(-injection, kind="stable")
        others = np.delete(by_supply, graph.firsts(island[by_supply]))
        lifted = np.sqrt(self._to_sea_level[grid.tails] * self._to_sea_level[grid.heads])
        largest = np.abs(injection).max() or 1.0
        flow, potential = np.full(drop.shape[0], largest), np.zeros(len(injection))
        for _ in range(_FLOW_ROUNDS):
            loss_per_kg_s = np.full(len(flow), _LINK_LOSS_MPA2 / largest)
            resistance = lifted * grid.resistance_at(flow[:pipes]) / PA_PER_MPA**2
            loss_per_kg_s[:pipes] += resistance * np.abs(flow[:pipes])
            laplacian = drop.T @ sparse.diags_array(1 / loss_per_kg_s) @ drop
            potential[others] = spsolve(laplacian.tocsc()[others][:, others], injection[others])
            flow = (flow + drop @ potential / loss_per_kg_s) / 2
        return flow, drop @ potential

    def best_pressures(self) -> dict[str, float] | None:
        """Each node's pressure in MPa, within its band if that can be. None if the search fails.

        The unknowns are the potentials, each node's margin as a share of its band, and the least
        margin. Equal potentials at every station meet all constraints, so there is a solution.
        """
        rows_of = list(enumerate(self._branches))
        raising = [at for at, b in rows_of if isinstance(b, Compressor) and b.id in self.forwards]
        # A control valve without flow still holds back the pressure.
        lowering = [
            at for at, b in rows_of if isinstance(b, Regulator) and b.id not in self.backwards
        ]
        passive = np.setdiff1d(np.arange(len(self._branches)), raising + lowering)
        drop, count, lift = self._drop, len(self._nodes), self._to_sea_level
        each = sparse.eye_array(count, format="csr")
        low = lift * np.array([node.min_mpa or ATMOSPHERE_MPA for node in self._nodes]) ** 2
        high = lift * np.array([node.max_mpa or HIGHEST_MPA for node in self._nodes]) ** 2
        width = np.maximum(high - low, 1e-3)
        excess_ratio = each[self._heads] - HIGHEST_RATIO**2 * each[self._tails]
        rows = [
            ([-each, sparse.diags_array(width), None], -low),
            ([each, sparse.diags_array(width), None], high),
            ([None, -each, np.ones((count, 1))], np.zeros(count)),
            ([drop[raising], None, None], self._losses[raising]),
            ([excess_ratio[raising], None, None], np.zeros(len(raising))),
            ([-drop[lowering], None, None], -self._losses[lowering]),
        ]
        compression = -_COST_OF_COMPRESSION * drop[raising].sum(axis=0) / width.mean()
        result = linprog(
            np.concatenate([compression, np.full(count, -_WORTH_OF_MEAN_MARGIN / count), [-1]]),
            A_ub=sparse.block_array([blocks for blocks, _ in rows]),
            b_ub=np.concatenate([bound for _, bound in rows]),
            A_eq=sparse.hstack([drop[passive], sparse.csr_array((len(passive), count + 1))]),
            b_eq=self._losses[passive],
            bounds=[(ATMOSPHERE_MPA**2, None)] * count + [(None, None)] * (count + 1),
        )
        if not result.success:
            return None
        pressure_mpa = np.sqrt(result.x[:count] / lift)
        return dict(zip(self._grid.nodes, pressure_mpa.tolist(), strict=True))
