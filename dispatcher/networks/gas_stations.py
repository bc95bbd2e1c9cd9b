"""Gates, regulators and compressors as inputs of a gas network, in SI units."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from dispatcher.arrays import Bools, Floats, Ints
from dispatcher.case import Compressor, Regulator
from dispatcher.case.pressures import outlet_of, set_mpa
from dispatcher.networks import graph
from dispatcher.networks.gas import PA_PER_MPA, GasGrid

W_PER_MW = 1e6
GAS_DRIVE_EFFICIENCY, ELECTRIC_DRIVE_EFFICIENCY = 0.28, 0.75
"""Isentropic work over fuel or power: a compressor of 0.8, on a turbine of 0.35 or a motor."""

_EXPONENT = 0.3 / 1.3
"""(γ − 1)/γ of natural gas."""
_LEAST_RATED_RATIO = 1.01
"""Below this ratio, a compressor's consumption in the case says nothing of its efficiency."""
_LEAST_TOLD_MPA = 0.05
"""No pipe in service is at less, so a lower value is no pressure to hold."""


@dataclass(frozen=True)
class Settings:
    """What the stations are told. Arrays are [station] or [station, step]."""

    boost_pa: Floats
    """d of `Stations`."""
    outlet_pa: Floats
    """For a compressor that finds its own boost: the pressure that it holds. Otherwise NaN."""

    def at(self, step: int) -> "Settings":
        return Settings(self.boost_pa[:, step], self.outlet_pa[:, step])


class Stations:
    """A grid's stations, in its order. Node pressures are p = spread·u + held + `lift`·d.

    The *boost* d of a gate or regulator is its pressure less the case's. That of a compressor
    comes on top of the case's ratio: outlet = ratio · inlet + d.
    """

    def __init__(self, grid: GasGrid) -> None:
        self._grid, stations = grid, grid.stations
        self.numbers = graph.numbered(station.id for station in stations)
        self.outlet = graph.numbers(map(outlet_of, stations), grid.nodes)
        self.inlet = graph.numbers(
            (getattr(station, "from_", outlet_of(station)) for station in stations), grid.nodes
        )
        self.ratio = np.array([getattr(station, "ratio", 0.0) for station in stations])
        """[station]: the case's, and 0 for a gate or regulator."""
        self.is_compressor: Bools = self.ratio > 0
        self.is_regulator: Bools = np.array([isinstance(s, Regulator) for s in stations], bool)
        self.set_pa = PA_PER_MPA * np.array([set_mpa(station) for station in stations])

        heating_value = grid.network.heating_value_mj_per_kg
        self.fuel_kg_s_per_mw = self._per_mw("fuel_share", GAS_DRIVE_EFFICIENCY * heating_value)
        """[station]: what it burns for each MW of `extra_work_mw`."""
        self.power_per_mw = self._per_mw("mw_per_kg_s", ELECTRIC_DRIVE_EFFICIENCY)
        """[station]: the MW that it draws for the same."""

    def boosts_pa(self, pressure_pa: Floats) -> Floats:
        """d [station] or [station, step], from the pressures [node] or [node, step]."""
        outlet, inlet = pressure_pa[self.outlet].T, pressure_pa[self.inlet].T
        return np.asarray(outlet - self.ratio * inlet - self.set_pa).T

    def settings(self, told_mpa: Floats) -> Settings:
        """For outlet pressures [station, step]. A station without one keeps the case's setting."""
        told_pa = np.where(told_mpa > _LEAST_TOLD_MPA, PA_PER_MPA * told_mpa, np.nan)
        told_pa = np.clip(told_pa, *self._grid.possible_pa[:, self.outlet, None])
        is_compressor = self.is_compressor[:, None]
        boost_pa = np.where(is_compressor, 0.0, np.nan_to_num(told_pa - self.set_pa[:, None]))
        outlet_pa = np.where(is_compressor, told_pa, np.nan)
        if np.isfinite(outlet_pa).any():
            outlet_pa[~self.can_hold] = np.nan
        return Settings(boost_pa, outlet_pa)

    def head_j_per_kg(self, ratio: Floats) -> Floats:
        """The isentropic work h(r) = c²·(r^κ − 1)/κ, with κ = (γ − 1)/γ."""
        return np.asarray(self._grid.sonic_speed**2 * (ratio**_EXPONENT - 1) / _EXPONENT)

    def extra_work_mw(self, flow_kg_s: Floats, pressure_pa: Floats) -> Floats:
        """w = m·(h(r) − h(case's ratio)) [station, step], which is 0 for all but compressors.

        `flow_kg_s` is [station, step], and `pressure_pa` [node, step].
        """
        return self.work_slopes(flow_kg_s, pressure_pa)[0] * np.maximum(flow_kg_s, 0.0)

    def work_slopes(self, flow_kg_s: Floats, pressure_pa: Floats) -> tuple[Floats, Floats, Floats]:
        """How `extra_work_mw` follows the flow in kg/s, and the outlet and the inlet in Pa."""
        inlet_pa = np.maximum(pressure_pa[self.inlet], PA_PER_MPA * _LEAST_TOLD_MPA)
        outlet_pa = np.maximum(pressure_pa[self.outlet], inlet_pa / 2)
        ratio, scale = outlet_pa / inlet_pa, self.is_compressor[:, None] / W_PER_MW
        by_flow = scale * (self.head_j_per_kg(ratio) - self.head_j_per_kg(self.ratio[:, None]))
        by_log = scale * np.maximum(flow_kg_s, 0.0) * self._grid.sonic_speed**2 * ratio**_EXPONENT
        return by_flow, by_log / outlet_pa, -by_log / inlet_pa

    @cached_property
    def lift(self) -> Floats:
        """[node, station]: how each boost moves the nodes that links tie to the station.

        A compressor moves its outlet's side or, if something else holds that, its inlet's. One of
        several in parallel moves nothing.
        """
        grid = self._grid
        level = grid.spread.sum(axis=1) + grid.held_pa
        lift = np.zeros((len(grid.nodes), len(grid.stations)))
        for number, station in enumerate(grid.stations):
            part = self._tied(cut={station.id})
            outlet_side, inlet_side = (
                part == part[end[number]] for end in (self.outlet, self.inlet)
            )
            side = 1.0 * outlet_side
            if self.is_compressor[number]:
                is_held = outlet_side[self.outlet[~self.is_compressor]].any()
                side = -1.0 * inlet_side if is_held else side
                side *= not (outlet_side & inlet_side).any()
            lift[:, number] = side * level / level[self.outlet[number]]
        return lift

    @cached_property
    def can_hold(self) -> Bools:
        """[station]: whether it can choose its outlet pressure.

        A compressor cannot if something else sets that pressure, or if no pipe or station at its
        inlet makes up for what it draws. Those with a range have the first claim.
        """
        grid, can_hold = self._grid, ~self.is_compressor
        piped = np.concatenate([grid.tails, grid.heads])
        compressors = np.flatnonzero(self.is_compressor).tolist()
        for number in sorted(compressors, key=lambda n: grid.stations[n].min_mpa is None):
            holding = np.flatnonzero(can_hold)
            part = self._tied(cut={grid.stations[n].id for n in (number, *holding)})
            outlet, inlet = part[self.outlet[number]], part[self.inlet[number]]
            held = part[self.outlet[holding]]
            is_supplied = inlet in held or inlet in part[piped]
            is_free = outlet != inlet and outlet not in held
            can_hold[number] = is_free and is_supplied and self.lift[self.outlet[number], number]
        return can_hold

    def _tied(self, cut: set[str]) -> Ints:
        """[node]: its part, among those that valves and compressors tie together."""
        nodes = self._grid.nodes
        links = [
            link
            for link in self._grid.network.links
            if link.in_service and link.id not in cut and not isinstance(link, Regulator)
        ]
        tails = graph.numbers((link.from_ for link in links), nodes)
        heads = graph.numbers((link.to for link in links), nodes)
        return graph.components(tails, heads, len(nodes))

    def _per_mw(self, field: str, usual_mw: float) -> Floats:
        """[station]: a consumption for each kg/s at the case's ratio, as one for each MW of work.

        Near a ratio of 1, one unit of it is taken to give `usual_mw`.
        """
        stations = self._grid.stations
        given = np.array([getattr(s, field) if isinstance(s, Compressor) else 0 for s in stations])
        rated_mw = self.head_j_per_kg(np.maximum(self.ratio, _LEAST_RATED_RATIO)) / W_PER_MW
        return np.where(self.ratio >= _LEAST_RATED_RATIO, given / rated_mw, (given > 0) / usual_mw)


@lru_cache(maxsize=4)
def stations_of(grid: GasGrid) -> Stations:
    return Stations(grid)
