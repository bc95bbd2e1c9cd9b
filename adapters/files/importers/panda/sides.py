"""Tells the supply of a pandapipes heat net from its return, and whether the two are alike."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import dijkstra

from adapters.errors import InputError
from adapters.files.importers.panda import branches
from adapters.files.importers.panda.heat import (
    CONSUMERS,
    PLANTS,
)
from adapters.files.importers.panda.net import Net, Record
from dispatcher.arrays import Floats
from dispatcher.networks import graph

__all__ = ["Sides", "UnpairedError"]

_ALIKE = 0.15
"""Supply and return may differ by this share, in the water that they hold and in each route."""
_ALIKE_KM = 0.02
"""A route may differ by so much more, as it does inside a plant or a house."""


class UnpairedError(Exception):
    """Why a net is no set of mains. The draft is untouched."""


@dataclass(frozen=True)
class Crossing:
    """A consumer, a bypass or a plant, between a node of the supply and one of the return."""

    row: Record
    supply: str
    back: str


class Sides:
    """The net as a supply and a return side. Junctions that a fitting joins are one node."""

    def __init__(self, net: Net) -> None:
        junctions = net.rows("junction")
        self._index = graph.numbered(row.id for row in junctions)
        self._dead = {row.index for row in junctions if not row.in_service}
        self._shut = branches.shut_pipes(net)
        self.left_out: list[str] = []
        pipes = [row for row in net.rows("pipe") if row.number("length_km", 0) > 0]
        stubs = [row for row in net.rows("pipe") if row.number("length_km", 0) <= 0]
        boosters = [*net.rows("press_control"), *net.rows("pump")]
        fittings = self._open([*stubs, *branches.valves(net), *boosters])
        controls = self._open(net.rows("flow_control"))
        consumers = self._open([row for table in CONSUMERS for row in net.rows(table)])
        plants = self._open([row for table in PLANTS for row in net.rows(table)])

        # A flow control is a bypass if it leads from side to side, and else a consumer's valve.
        self._divide(pipes + fittings, plants)
        bypasses = [row for row in controls if self._sides(row) == {"supply", "return"}]
        self.fittings = fittings + [row for row in controls if row not in bypasses]
        self._divide(pipes + self.fittings, plants)
        joined, firsts = self._parts(self.fittings), dict[int, str]()
        self._node = {name: firsts.setdefault(joined[name], name) for name in self._index}

        pipes = [row for row in pipes if len(set(self.nodes(row))) == 2]
        self.supply = [row for row in pipes if self._sides(row) == {"supply"}]
        self.back = [row for row in pipes if self._sides(row) == {"return"}]
        self.left_out += [row.id for row in pipes + consumers if not self._sides(row)]
        self.plants = [self._crossing(row) for row in plants]
        self.bypasses = [self._crossing(row) for row in bypasses]
        self.consumers = [self._crossing(row) for row in consumers if self._sides(row)]

    def is_open(self, row: Record) -> bool:
        is_shut = row.table == "pipe" and row.index in self._shut
        return branches.is_open(row, self._dead) and not is_shut

    def nodes(self, row: Record) -> tuple[str, str]:
        tail, head = self._ends(row)
        return self._node[tail], self._node[head]

    def network_of(self, node: str) -> int:
        return self._part[node]

    def check_alike(self) -> None:
        """The two sides must hold as much water, and lead from each plant by routes as long."""
        volumes = [
            sum(row.number("length_km") * branches.diameter_m(row) ** 2 for row in side)
            for side in (self.supply, self.back)
        ]
        if not all(volumes) or not math.isclose(*volumes, rel_tol=_ALIKE):
            raise UnpairedError("its supply and return pipes differ in the water that they hold")
        ends = [*self.plants, *self.consumers]
        out = self._routes_km(self.supply, [each.supply for each in ends])
        back = self._routes_km(self.back, [each.back for each in ends])
        for plant, end in np.argwhere(~np.isclose(out, back, rtol=_ALIKE, atol=_ALIKE_KM)):
            raise UnpairedError(
                f"from {ends[plant].row.id} to {ends[end].row.id} the supply runs "
                f"{out[plant, end]:.3g} km and the return {back[plant, end]:.3g} km"
            )
        piped = {node for row in self.supply for node in self.nodes(row)}
        for each in (each for each in ends if each.supply not in piped):
            raise UnpairedError(f"no supply pipe ends at {each.row.id}")

    def _routes_km(self, pipes: Sequence[Record], ends: Sequence[str]) -> Floats:
        """[plant, end], where the first ends are the plants'."""
        longest_first = sorted(pipes, key=lambda row: -row.number("length_km"))
        km = {tuple(sorted(self.nodes(row))): row.number("length_km") for row in longest_first}
        tails, heads = (graph.numbers(side, self._index) for side in zip(*km, strict=True))
        lengths = graph.matrix(list(km.values()), tails, heads, (len(self._index),) * 2)
        at = graph.numbers(ends, self._index)
        return np.asarray(dijkstra(lengths, directed=False, indices=at[: len(self.plants)])[:, at])

    def _ends(self, row: Record) -> tuple[str, str]:
        ends = branches.ends(row)
        if missing := {ends["from"], ends["to"]} - self._index.keys():
            raise InputError(f"{row.place}: ends at {min(missing)}, which the net lacks; add it")
        return ends["from"], ends["to"]

    def _parts(self, rows: Iterable[Record]) -> dict[str, int]:
        """By junction: the number of the part that these rows join it to."""
        ends = graph.numbers((end for row in rows for end in self._ends(row)), self._index)
        labels = graph.components(ends[::2], ends[1::2], len(self._index))
        return dict(zip(self._index, labels.tolist(), strict=True))

    def _open(self, rows: list[Record]) -> list[Record]:
        self.left_out += [row.id for row in rows if not self.is_open(row)]
        return [row for row in rows if self.is_open(row)]

    def _divide(self, links: list[Record], plants: list[Record]) -> None:
        """The supply is what these links join to a plant's outlet, and the return to its inlet."""
        self._part = self._parts(links)
        cold, hot = ({self._part[self._ends(row)[end]] for row in plants} for end in (0, 1))
        if not plants or hot & cold:
            raise UnpairedError("no circulation pump has a separate supply and return")
        self._side = dict.fromkeys(hot, "supply") | dict.fromkeys(cold, "return")

    def _sides(self, row: Record) -> set[str]:
        """Those that a branch touches; none if no plant reaches it."""
        parts = (self._part[end] for end in self._ends(row))
        return {self._side[part] for part in parts if part in self._side}

    def _crossing(self, row: Record) -> Crossing:
        if self._sides(row) != {"supply", "return"}:
            raise UnpairedError(f"{row.id} does not lead from the supply to the return")
        tail, head = self.nodes(row)
        is_forward = self._side[self._part[tail]] == "supply"
        return Crossing(row, tail, head) if is_forward else Crossing(row, head, tail)
