"""The gas circuit at zero frequency, where Y is singular in every floating zone."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dispatcher.arrays import Floats, Sparse
from dispatcher.circuits.gas import BasePoint, lift_of, node_admittance
from dispatcher.networks import graph
from dispatcher.networks.gas import PA_PER_MPA, GasGrid


class MeanFlow:
    """The steady response, by one sparse factorisation.

    The first node of a floating zone is given a pressure, the zone's *level*, and whatever gas it
    then has to supply is the zone's *shortfall*. Rows are `gas_points` and then each floating
    zone's shortfall in kg/s. Places are the nodes, and then the `moved` stations' boosts.
    """

    def __init__(self, grid: GasGrid, base: BasePoint, moved: Sequence[str] = ()) -> None:
        admittance = node_admittance(grid, base, np.zeros(1, dtype=complex)).real
        nodes, free = grid.spread.shape
        references = graph.firsts(grid.zone)[grid.floats]
        levels, places = len(references), nodes + len(moved)
        # Columns are the unknowns, which are the free pressures and the shortfalls, and then the
        # causes: each place, each level, and what is held.
        unknowns = free + levels
        columns = unknowns + places + levels + 1

        def picked(count: int, first: int) -> Sparse:
            return sparse.eye_array(count, columns, k=first, format="csr")

        pressure = (
            grid.spread @ picked(free, 0)
            + sparse.csr_array(lift_of(grid, moved)) @ picked(len(moved), unknowns + nodes)
            + sparse.csr_array(grid.held_pa[:, None] / PA_PER_MPA) @ picked(1, columns - 1)
        )
        shortfall = picked(levels, free)
        at_reference = graph.matrix(1.0, references, np.arange(levels), (nodes, levels))
        need = admittance @ pressure - picked(nodes, unknowns) - at_reference @ shortfall
        off_level = at_reference.T @ pressure - picked(levels, unknowns + places)
        equations = sparse.vstack([grid.gather @ need, off_level], format="csc")
        capacity = PA_PER_MPA * grid.node_kg_per_pa
        packing = graph.matrix(capacity, grid.zone, np.arange(nodes), (len(grid.floats), nodes))
        rows = [pressure, grid.station_flows @ need, packing @ pressure, shortfall]
        outputs = sparse.vstack(rows, format="csc")

        self._factors, self._drive = splu(equations[:, :unknowns]), -equations[:, unknowns:]
        self._output, self._direct = outputs[:, :unknowns], outputs[:, unknowns:]
        self.rows, self._places = int(outputs.shape[0]), places
        others = self._respond(np.eye(places + levels + 1, levels + 1, k=-places))
        self.by_level = others[:, :-1]
        """[row, floating zone], per MPa."""
        self.held = others[:, -1]
        """[row]: what gates and regulators contribute."""

    def respond(self, injection: Floats) -> Floats:
        """[row] for injections [place]."""
        return self._respond(np.pad(injection, (0, self._drive.shape[1] - self._places)))

    def sensitivity(self, weights: Floats) -> Floats:
        """[place, ...]: how Σ weights [row, ...] × rows follows an injection there."""
        adjoint = self._factors.solve(self._output.T @ weights, trans="T")
        return np.asarray(self._drive.T @ adjoint + self._direct.T @ weights)[: self._places]

    @cached_property
    def by_injection(self) -> Floats:
        """[row, place], which is dense."""
        return self._respond(np.eye(self._drive.shape[1], self._places))

    def _respond(self, causes: Floats) -> Floats:
        state = self._factors.solve(self._drive @ causes)
        return np.asarray(self._output @ state + self._direct @ causes)


def slowest_s(grid: GasGrid, base: BasePoint) -> float:
    """The longest R·C of a grid whose zones are all held, which bounds its time constants.

    It is the steady drop at the worst node when every node draws as much as its capacity.
    """
    lag_s = MeanFlow(grid, base).respond(PA_PER_MPA * grid.node_kg_per_pa)
    return float(np.abs(lag_s[: len(grid.nodes)]).max())
