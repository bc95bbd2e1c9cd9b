"""Mains as utilities run them: a heating curve sets the supply, and the units meet the load."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.case import Case
from dispatcher.case.behaviour import SITE
from dispatcher.inputs.cycle_inputs import CycleInputs
from dispatcher.networks.mains import MainsGrid, mains_grid
from dispatcher.optimize.constraints.power import through
from dispatcher.optimize.limits import Limits, Rank
from dispatcher.optimize.variables import Variables
from dispatcher.simulation.baseline import readings

_USABLE_FLOW = 0.95
"""Beyond this share of a plant's `max_kg_s`, the other plants are called on."""
_BALANCE_FIRMNESS = 10.0
"""The heat is made even where that takes the rest of the flow."""
_PASSING_H, _LASTING_H = 1.0, 12.0
"""How long the latest gap between the plants' heat and the load lasts, and the usual one."""


@dataclass(frozen=True)
class HeatingCurve:
    """The supply temperature: `floor_c` up to a `coldness` of `mild`, `cap_c` from `cold` on, and
    straight between. Each plant follows it within its own range and ramp."""

    floor_c: float = math.inf
    cap_c: float = math.inf
    """By default every plant stays at its hottest."""
    mild: float = 0.0
    cold: float = 0.0

    def at(self, coldness: Floats) -> Floats:
        if self.cold <= self.mild:
            return np.full(len(coldness), self.cap_c)
        return np.interp(coldness, [self.mild, self.cold], [self.floor_c, self.cap_c])


def coldness(case: Case, series: Mapping[str, Floats]) -> Floats:
    """[step]: the degrees of frost where the case has an outdoor temperature, else the load."""
    if case.outdoor_c is not None:
        return -series[f"{SITE}.outdoor"]
    none = np.zeros(len(series[f"{SITE}.ambient"]))
    return sum((series[tag] for carrier, tag, _ in case.loads() if carrier == "heat"), none)


class CurveOperator:
    """Sets the temperatures, and says how much heat each network's units must make.

    That is the load, plus the gap by which the plants' meters exceeded it in the last interval.
    The gap holds the losses and the forecast's error. The valves decide it and the setpoints do
    not, so feeding it back closes no loop that could ring.
    """

    def __init__(self, curve: HeatingCurve) -> None:
        self._curve = curve
        self.setpoints: dict[str, float] = {}
        """By plant, for the coming interval."""
        self._decided_at: datetime | None = None
        self._supply_c = self._heat_mw = np.zeros((0, 0))
        self._last_load_mw: dict[str, float] = {}
        self._usual_gap_mw: dict[str, float] = {}

    def limits(self, inputs: CycleInputs) -> list[Limits]:
        """Each network's balance, and what each plant's pumps can carry away."""
        grid, variables = mains_grid(inputs.case.heat), inputs.variables
        zones = np.unique(grid.plant_zone)
        # Deciding the starts asks for the rows again, which must not move the ramp on.
        if self._decided_at != inputs.snapshot.start:
            self._decided_at = inputs.snapshot.start
            self._supply_c = self._follow_curve(inputs)
            self._heat_mw = np.array([self._needed_mw(inputs, grid, zone) for zone in zones])

        latest, values = inputs.snapshot.latest, inputs.conditions.values
        returns = [values[f"{each.id}.return_temperature"][0] for each in grid.substations]
        guess_c = float(np.mean(returns or [0.0]))
        return_c = [latest.get(f"{plant.id}.return_temperature", guess_c) for plant in grid.plants]
        spread_k = np.maximum(self._supply_c - np.array(return_c)[:, None], 1.0)
        most_kg_s = np.array([[_USABLE_FLOW * plant.most_kg_s] for plant in grid.plants])
        most_mw = 1e-6 * grid.specific_heat * most_kg_s * spread_k

        places = np.eye(len(grid.plants), len(inputs.case.places("heat")), len(grid.network.pipes))
        members = (grid.plant_zone == zones[:, None]) @ places
        balances = [f"{grid.zone_names[zone]}.balance" for zone in zones]
        return [
            heat_rows(variables, [f"{p.id}.heat" for p in grid.plants], places, 0.0, most_mw),
            heat_rows(
                variables, balances, members, self._heat_mw, self._heat_mw, _BALANCE_FIRMNESS
            ),
        ]

    def _follow_curve(self, inputs: CycleInputs) -> Floats:
        """[plant, step]. It takes over at the temperatures that it finds."""
        plants, hours = inputs.case.heat.plants, inputs.grid.hours
        wanted_c = self._curve.at(coldness(inputs.case, inputs.conditions.values))
        supply_c = np.empty((len(plants), len(hours)))
        for plant, row in zip(plants, supply_c, strict=True):
            moves_k = (plant.ramp_k_per_h or np.inf) * hours
            if plant.ramp_k_per_h and not self.setpoints:
                moves_k[0] = 0.0
            celsius = self.setpoints.get(plant.id, inputs.initial.get(plant.id, plant.max_c))
            for step, (wanted, move) in enumerate(zip(wanted_c, moves_k, strict=True)):
                celsius = min(max(wanted, celsius - move), celsius + move)
                celsius = row[step] = min(max(celsius, plant.min_c), plant.max_c)
        self.setpoints = {p.id: float(row[0]) for p, row in zip(plants, supply_c, strict=True)}
        return supply_c

    def _needed_mw(self, inputs: CycleInputs, grid: MainsGrid, zone: int) -> Floats:
        """[step]: the heat that one network will take from its plants."""
        name, latest = grid.zone_names[zone], inputs.snapshot.latest
        demand = inputs.variables.demand("heat")[len(grid.network.pipes) + len(grid.plants) :]
        load_mw = demand[grid.substation_zone == zone].sum(axis=0)
        taken_mw = 0.0
        for plant in (grid.plants[n] for n in np.flatnonzero(grid.plant_zone == zone)):
            # The flow of the last interval, heated to the new setpoint.
            return_c, kg_s = readings(
                latest, [f"{plant.id}.return_temperature", f"{plant.id}.flow"]
            )
            taken_mw += 1e-6 * grid.specific_heat * kg_s * (self.setpoints[plant.id] - return_c)
        gap_mw = float(np.nan_to_num(taken_mw - self._last_load_mw.get(name, load_mw[0])))
        self._last_load_mw[name] = float(load_mw[0])
        usual_mw = self._usual_gap_mw.get(name, 0.0)
        usual_mw += (gap_mw - usual_mw) * min(inputs.grid.interval_h / _LASTING_H, 1.0)
        self._usual_gap_mw[name] = usual_mw
        passing = np.exp(-inputs.grid.starts_s / 3600 / _PASSING_H)
        return np.asarray(np.maximum(load_mw + usual_mw + (gap_mw - usual_mw) * passing, 0.0))


def heat_rows(
    variables: Variables,
    names: list[str],
    matrix: Floats,
    lower: float | Floats,
    upper: Floats,
    firmness: float = 1.0,
) -> Limits:
    """lower ≤ `matrix` [point, heat place] @ injections ≤ upper, priced as `firmness` MW."""
    return Limits(
        network="heat",
        names=names,
        unit="MW",
        response=through(variables, "heat", matrix),
        points=np.arange(len(names)),
        base=matrix @ variables.idle_injection("heat"),
        lower=lower,
        upper=upper,
        rank=Rank.NETWORK,
        mwh_per_unit=firmness * variables.grid.interval_h,
        lazy=False,
    )
