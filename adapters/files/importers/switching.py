"""Which valves and control valves to shut, so that a gas network can hold its pressure bands.

All stay open if that holds the bands. Otherwise a local search shuts some, and never cuts a part
of the network off. It may miss a setting that exists.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from adapters.files.importers.nominated_flow import NominatedFlow
from dispatcher.case import GasNetwork
from dispatcher.networks import graph

__all__ = ["Switching", "best_switching"]

_MOST_TRIALS = 100
"""Of single valves. Each takes a few tenths of a second on a network of 600 nodes."""
_LEAST_GAIN_MPA = 1e-3
"""A valve is moved only if the nodes together come this much nearer to their bands."""


@dataclass(frozen=True)
class Switching:
    """A choice of what is shut, with the best pressures that it allows."""

    shut: frozenset[str]
    flow: NominatedFlow
    pressure_mpa: dict[str, float]
    excess_mpa: dict[str, float]
    """How far outside its band each node is, for those that are."""

    def beats(self, other: "Switching") -> bool:
        gain_mpa = sum(other.excess_mpa.values()) - sum(self.excess_mpa.values())
        return not self.excess_mpa or gain_mpa > _LEAST_GAIN_MPA


def best_switching(network: GasNetwork, injections_kg_s: Mapping[str, float]) -> Switching | None:
    """None if no pressures are found even with everything open."""
    search = _Search(network, injections_kg_s)
    if (best := search.all_open()) is None:
        return None
    valves = [valve.id for valve in network.valves]
    # Two ways past one station must both be shut before either helps, so the extremes come first.
    for chosen in ([], valves):
        if best.excess_mpa and (trial := search.attempt(chosen)) and trial.beats(best):
            best = trial
    for valve in valves[:_MOST_TRIALS]:
        others = [each for each in valves if each in best.shut and each != valve]
        # Coming first, the valve is shut even where another must open for it.
        chosen = others if valve in best.shut else [valve, *others]
        if best.excess_mpa and (trial := search.attempt(chosen)) and trial.beats(best):
            best = trial
    return best


class _Search:
    def __init__(self, network: GasNetwork, injections_kg_s: Mapping[str, float]) -> None:
        self._network, self._injections_kg_s = network, injections_kg_s
        self._nodes = graph.numbered(node.id for node in network.nodes)

    def attempt(self, valves: Iterable[str]) -> Switching | None:
        """Shut these valves, and then the control valves that the gas would pass backwards."""
        shut = self._shutting(frozenset(), valves)
        while True:
            flow = self._flow(shut)
            backwards = [each.id for each in self._network.regulators if each.id in flow.backwards]
            if (more := self._shutting(shut, backwards)) == shut:
                return self._rated(shut, flow)
            shut = more

    def all_open(self) -> Switching | None:
        return self._rated(frozenset(), self._flow(frozenset()))

    def _shutting(self, shut: frozenset[str], links: Iterable[str]) -> frozenset[str]:
        """With each of the links shut too, unless that cuts a part off."""
        islands = self._islands(shut)
        for link in links:
            if self._islands(shut | {link}) == islands:
                shut |= {link}
        return shut

    def _islands(self, shut: frozenset[str]) -> int:
        branches = [b for b in (*self._network.pipes, *self._network.links) if b.id not in shut]
        tails = graph.numbers((branch.from_ for branch in branches), self._nodes)
        heads = graph.numbers((branch.to for branch in branches), self._nodes)
        return int(graph.components(tails, heads, len(self._nodes)).max()) + 1

    def _flow(self, shut: frozenset[str]) -> NominatedFlow:
        tables = {"valves": self._network.valves, "regulators": self._network.regulators}
        left = {name: tuple(x for x in links if x.id not in shut) for name, links in tables.items()}
        return NominatedFlow(self._network.model_copy(update=left), self._injections_kg_s)

    def _rated(self, shut: frozenset[str], flow: NominatedFlow) -> Switching | None:
        if (pressure_mpa := flow.best_pressures()) is None:
            return None
        excess_mpa = {}
        for node in self._network.nodes:
            found = pressure_mpa[node.id]
            excess = max((node.min_mpa or found) - found, found - (node.max_mpa or found))
            if round(excess, 4) > 0:
                excess_mpa[node.id] = excess
        return Switching(shut, flow, pressure_mpa, excess_mpa)
