"""All of a site's decisions side by side, and what they put into each network."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dispatcher.arrays import Floats, Ints
from dispatcher.case.behaviour import Behaviour, Conditions, Decision
from dispatcher.case.fields import Carrier
from dispatcher.case.site import Case
from dispatcher.case.tags import setpoint_keys


@dataclass(frozen=True)
class Unit:
    """Something that is dispatched, and which series are its decisions."""

    id: str
    behaviour: Behaviour
    series: Ints
    self_acting: bool


@dataclass(frozen=True)
class Feeds:
    """The series that put a carrier into, or take it out of, a network."""

    series: Ints
    places: tuple[str, ...]
    factor: Floats
    """[feed, step]"""


def table(rows: Sequence[float | Floats], steps: int) -> Floats:
    """[row, step] from rows that are each a number or an array [step]."""
    result = np.empty((len(rows), steps))
    for row, values in zip(result, rows, strict=True):
        row[:] = values
    return result


class Decisions:
    """Numbers the decisions as *series*, so that a dispatch is one array x [series, step]."""

    def __init__(self, case: Case, conditions: Conditions) -> None:
        self.case, self.conditions = case, conditions
        self.grid, self.steps = conditions.grid, conditions.grid.steps
        self.decisions: list[Decision] = []
        self.units: list[Unit] = []
        self.members: dict[str, list[int]] = defaultdict(list)
        """The series behind each setpoint key."""
        self._demand: dict[Carrier, Floats] = {}
        self._places: dict[Carrier, dict[str, int]] = {}
        key_of = setpoint_keys(case)
        for device in case.dispatched():
            behaviour, first = device.under(conditions), len(self.decisions)
            for decision in behaviour.decisions:
                self.members[key_of[f"{device.id}.{decision.quantity}"]].append(len(self.decisions))
                self.decisions.append(decision)
            series = np.arange(first, len(self.decisions))
            self.units.append(Unit(device.id, behaviour, series, device.self_acting))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.decisions), self.steps

    def feeds(self, carrier: Carrier) -> Feeds:
        found = [
            (series, injection)
            for series, decision in enumerate(self.decisions)
            for injection in decision.injections
            if injection.carrier == carrier
        ]
        return Feeds(
            np.array([series for series, _ in found], dtype=np.intp),
            tuple(injection.place for _, injection in found),
            table([injection.factor for _, injection in found], self.steps),
        )

    def demand(self, carrier: Carrier) -> Floats:
        """[place, step]: the loads at each of the carrier's places."""
        if carrier not in self._demand:
            rows = self._rows(carrier)
            demand = self._demand[carrier] = np.zeros((len(rows), self.steps))
            for load_carrier, tag, place in self.case.loads():
                if load_carrier == carrier:
                    demand[rows[place]] += self.conditions.values[tag]
        return self._demand[carrier]

    def injection(self, carrier: Carrier, x: Floats) -> Floats:
        """[place, step]: what devices put in, less the loads (eqs. 35 and 36)."""
        rows, feeds = self._rows(carrier), self.feeds(carrier)
        net = -self.demand(carrier)
        places = np.array([rows[place] for place in feeds.places], dtype=np.intp)
        np.add.at(net, places, feeds.factor * x[feeds.series])
        return net

    def setpoints(self, x: Floats) -> dict[str, Floats]:
        """[step] by setpoint key."""
        return {
            key: [self.decisions[series].sign for series in members] @ x[members]
            for key, members in self.members.items()
        }

    def from_setpoints(self, setpoints: Mapping[str, Floats]) -> Floats:
        """The x behind these setpoints; 0 for any series that they do not name."""
        x = np.zeros(self.shape)
        for key in self.members.keys() & setpoints.keys():
            members = self.members[key]
            for series in members:
                value = self.decisions[series].sign * setpoints[key]
                x[series] = np.maximum(value, 0.0) if len(members) > 1 else value
        return x

    def emissions_t(self, x: Floats) -> Floats:
        """CO₂ [step]."""
        return np.asarray([decision.co2_t for decision in self.decisions] @ x * self.grid.hours)

    def _rows(self, carrier: Carrier) -> dict[str, int]:
        if carrier not in self._places:
            self._places[carrier] = {at: row for row, at in enumerate(self.case.places(carrier))}
        return self._places[carrier]
