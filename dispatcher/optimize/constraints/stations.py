"""Held gas pressures as sources of the circuit, and the rows that a station's physics needs."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dispatcher.arrays import Floats, Ints
from dispatcher.case import Compressor, Regulator
from dispatcher.case.pressures import set_mpa
from dispatcher.circuits.kernels import Kernels
from dispatcher.networks.gas import PA_PER_MPA, GasGrid
from dispatcher.networks.gas_stations import W_PER_MW, Settings, stations_of
from dispatcher.optimize.constraints import pipes
from dispatcher.optimize.limits import Limits, Rank
from dispatcher.optimize.pressures import DecidedPressure, gas_price_per_mwh, told_settings
from dispatcher.optimize.responses import Adjoint, Delayed, Instant
from dispatcher.optimize.variables import Variables

_SETPOINT_ALLOWANCE = 5e-4
"""Of the gauge pressure: how far a compressor's setpoint may be from its simulated outlet."""
_SETPOINT_FIRMNESS = 300.0
"""Times the gas's price: about as firm as a node's limit."""
_FIRMER = 0.1
"""With its rank, this makes a ratio of 1 a thousand times firmer than one node's limit."""
_INLET_MARGIN = 5e-3
"""Of the inlet's gauge pressure: how far above its outlet a regulator's inlet is kept."""
_WORK_ALLOWANCE, _LEAST_RATIO = 0.05, 1.02
"""Of a compressor's greatest work, which is taken at no less than this ratio."""
_HOMING_PER_H = 5e-4
"""At the edge of its range, a MWh of line pack that a station has added or taken costs this share
of its price an hour. It is enough to stop a drift where nothing else is at stake."""


@dataclass(frozen=True)
class OperatingPoint:
    """Where compressors' work is linearised."""

    pressure_pa: Floats
    """[node, step]"""
    flow_kg_s: Floats
    """[station, step]"""

    @classmethod
    def of(cls, grid: GasGrid, values: Floats) -> "OperatingPoint":
        """From values [gas point, step]."""
        nodes = len(grid.nodes)
        return cls(PA_PER_MPA * values[:nodes], values[nodes : nodes + len(grid.stations)])


def planned_settings(variables: Variables, x: Floats) -> Settings:
    """As `told_settings`, but a compressor with a range keeps its planned boost."""
    settings = told_settings(variables, x)
    for each in variables.pressures:
        if each.number is not None and each.boost is not None:
            settings.outlet_pa[each.number] = np.nan
            settings.boost_pa[each.number] = PA_PER_MPA * x[each.boost]
    return settings


def complete(variables: Variables, grid: GasGrid, x: Floats, simulated: OperatingPoint) -> None:
    """Make exact those series of x that only tell what compressors do, and act on nothing.

    They are each setpoint, as far as its range allows, and work that has a price but no drive.
    """
    stations = stations_of(grid)
    for each in variables.pressures:
        if each.number is None or not isinstance(each.station, Compressor):
            continue
        outlet_mpa = simulated.pressure_pa[stations.outlet[each.number]] / PA_PER_MPA
        x[each.pressure] = np.clip(
            outlet_mpa, variables.lower[each.pressure], variables.upper[each.pressure]
        )
        if each.work is not None and not variables.decisions[each.work].injections:
            work_mw = stations.extra_work_mw(simulated.flow_kg_s, simulated.pressure_pa)
            x[each.work] = work_mw[each.number]


def gas_response(variables: Variables, grid: GasGrid, kernels: Kernels) -> Delayed:
    """The response of the gas points to injections and to the stations that are moved."""
    response = pipes.through_kernels(variables, "gas", kernels)
    if not (moved := variables.moved):
        return response
    adjoint, nodes = response.adjoint, len(grid.nodes)
    assert adjoint is not None
    return replace(
        response,
        series=np.append(response.series, [*moved.values()]),
        source=np.append(response.source, [*map(kernels.sources.index, moved)]),
        factor=np.vstack([response.factor, np.tile(variables.grid.fraction, (len(moved), 1))]),
        adjoint=Adjoint("gas", tuple(grid.nodes), lambda w: adjoint.sensitivity(w)[:nodes]),
    )


def homing(variables: Variables, grid: GasGrid) -> Iterator[Limits]:
    """A trace of cost on (pressure − the case's)², for each gate and regulator."""
    for each in variables.pressures:
        lowest, highest = each.range_mpa
        if each.number is None or isinstance(each.station, Compressor) or lowest == highest:
            continue
        zone = grid.zone[stations_of(grid).outlet[each.number]]
        kg_per_mpa = PA_PER_MPA * grid.capacity_kg_per_pa[zone]
        mwh_per_mpa = kg_per_mpa * variables.conditions.heating_value_mj_per_kg / 3600
        at_edge = _HOMING_PER_H * gas_price_per_mwh(variables) * mwh_per_mpa
        home_mpa = float(np.clip(set_mpa(each.station), lowest, highest))
        ones = np.ones((1, variables.steps))
        yield Limits(
            network="gas",
            names=(f"{each.station.id}.pressure",),
            unit="MPa",
            response=Instant(np.array([each.pressure]), np.ones((1, 1)), ones),
            points=np.zeros(1, dtype=np.intp),
            base=0 * ones,
            lower=home_mpa,
            upper=home_mpa,
            rank=Rank.TRACKING,
            mwh_per_unit=mwh_per_mpa,
            tolerance=1e-6 * each.gauge_mpa,
            price=at_edge * variables.grid.hours / (highest - lowest),
            lazy=False,
        )


class StationRows:
    """Rows on weighted sums of the gas points, whose `values` [point, step] hold at `around`."""

    def __init__(
        self,
        variables: Variables,
        grid: GasGrid,
        response: Delayed,
        values: Floats,
        around: Floats | None,
    ) -> None:
        self._variables, self._grid, self._stations = variables, grid, stations_of(grid)
        self._response, self._values, self._around = response, values, around
        self._decided = [each for each in variables.pressures if each.number is not None]

    def limits(self, at: OperatingPoint) -> Iterator[Limits]:
        compressors = [each for each in self._decided if isinstance(each.station, Compressor)]
        if compressors:
            yield self._setpoints(compressors)
        if boosted := [each for each in compressors if each.boost is not None]:
            yield self._least_ratios(boosted)
            yield self._work(boosted, at)
        if regulators := self._raised_regulators():
            yield self._inlets(regulators)

    def _setpoints(self, compressors: list[DecidedPressure]) -> Limits:
        """outlet − setpoint = 0. It gives way only if no boost brings the outlet into the range."""
        outlets = self._stations.outlet[_numbers(compressors)]
        own = [each.pressure for each in compressors]
        family = self._on_pressures(compressors, "pressure", self._picking(outlets), own, -1.0)
        per_mwh = _SETPOINT_FIRMNESS * gas_price_per_mwh(self._variables)
        price = per_mwh * family.mwh_per_unit * self._variables.grid.counts.astype(np.float64)
        return replace(family, upper=0.0, lazy=False, price=price)

    def _least_ratios(self, boosted: list[DecidedPressure]) -> Limits:
        """outlet − inlet = (the case's ratio − 1)·inlet + boost ≥ 0."""
        numbers = _numbers(boosted)
        weights = self._picking(self._stations.inlet[numbers])
        weights *= self._stations.ratio[numbers, None] - 1
        own = [self._variables.moved[each.station.id] for each in boosted]
        family = self._on_pressures(boosted, "rise", weights, own, 1.0)
        return replace(family, rank=Rank.UNIT, mwh_per_unit=_FIRMER * family.mwh_per_unit)

    def _work(self, boosted: list[DecidedPressure], at: OperatingPoint) -> Limits:
        """m·(h(r) − h(the case's ratio)) − w = 0: exact at `at`, with the horizon's mean slopes."""
        variables, stations, numbers = self._variables, self._stations, _numbers(boosted)
        by_flow, by_outlet, by_inlet = (
            np.average(slope[numbers], axis=1, weights=variables.grid.hours)[:, None]
            for slope in stations.work_slopes(at.flow_kg_s, at.pressure_pa)
        )
        weights = by_flow * self._picking(len(self._grid.nodes) + np.array(numbers))
        weights += PA_PER_MPA * by_outlet * self._picking(stations.outlet[numbers])
        weights += PA_PER_MPA * by_inlet * self._picking(stations.inlet[numbers])
        there = np.vstack([at.pressure_pa / PA_PER_MPA, at.flow_kg_s])
        exact = stations.extra_work_mw(at.flow_kg_s, at.pressure_pa)[numbers]
        response, base = self._summed(weights, variables.work, -1.0)
        rated_mj = (
            stations.head_j_per_kg(np.maximum(stations.ratio[numbers], _LEAST_RATIO)) / W_PER_MW
        )
        flow_kg_s = np.maximum(at.flow_kg_s[numbers], 0.05 * variables.gas_throughput_kg_s)
        greatest_mw = (rated_mj[:, None] * flow_kg_s + np.maximum(exact, 0.0)).max(axis=1)
        allowance = _WORK_ALLOWANCE * greatest_mw[:, None]
        return Limits(
            network="gas",
            names=[f"{each.station.id}.work" for each in boosted],
            unit="MW",
            response=response,
            points=np.arange(len(boosted)),
            base=base + exact - weights[:, : len(there)] @ there,
            around=self._around,
            lower=0.0,
            upper=0.0,
            rank=Rank.DEFINITION,
            mwh_per_unit=variables.grid.interval_h,
            tolerance=1e-3 * allowance,
            allowance=allowance,
            lazy=False,
        )

    def _raised_regulators(self) -> list[int]:
        """Those whose outlet may pass the lower limit that their inlet has anyway."""
        conditions, lowest = self._variables.conditions.values, self._grid.band_mpa[0]
        return [
            number
            for number, station in enumerate(self._grid.stations)
            if isinstance(station, Regulator)
            and (station.max_mpa or conditions[f"{station.id}.pressure"].max())
            > lowest[self._stations.inlet[number]] * (1 + 1e-9)
        ]

    def _inlets(self, regulators: list[int]) -> Limits:
        """inlet − outlet ≥ 0."""
        inlets, outlets = self._stations.inlet[regulators], self._stations.outlet[regulators]
        names = [f"{self._grid.stations[number].id}.drop" for number in regulators]
        weights = self._picking(inlets) - self._picking(outlets)
        family = self._like_nodes(inlets, names, *self._summed(weights, [], 0.0))
        margin = _INLET_MARGIN * self._grid.gauge_pa[inlets, None] / PA_PER_MPA
        return replace(family, margin=np.broadcast_to(margin, (2, *family.shape)))

    def _on_pressures(
        self,
        decided: list[DecidedPressure],
        quantity: str,
        weights: Floats,
        own: list[int],
        sign: float,
    ) -> Limits:
        names = [f"{each.station.id}.{quantity}" for each in decided]
        outlets = self._stations.outlet[_numbers(decided)]
        return self._like_nodes(outlets, names, *self._summed(weights, own, sign))

    def _like_nodes(self, nodes: Ints, names: list[str], response: Delayed, base: Floats) -> Limits:
        """Values of at least zero, that count as much as these nodes' pressures."""
        gauge_mpa = self._grid.gauge_pa[nodes, None] / PA_PER_MPA
        return Limits(
            network="gas",
            names=names,
            unit="MPa",
            response=response,
            points=np.arange(len(names)),
            base=base,
            around=self._around,
            lower=0.0,
            rank=Rank.NETWORK,
            mwh_per_unit=pipes.mwh_per_mpa(self._variables, self._grid)[nodes],
            tolerance=1e-6 * gauge_mpa,
            allowance=_SETPOINT_ALLOWANCE * gauge_mpa,
            near=10 * _SETPOINT_ALLOWANCE * gauge_mpa,
        )

    def _picking(self, points: Ints) -> Floats:
        """[row, gas point]"""
        return np.asarray(points[:, None] == np.arange(len(self._values)), dtype=np.float64)

    def _summed(self, weights: Floats, own: list[int], sign: float) -> tuple[Delayed, Floats]:
        """The response and the values of weights · points + sign × each row's `own` series."""
        whole, adjoint = self._response, self._response.adjoint
        assert adjoint is not None
        used = np.flatnonzero(weights.any(axis=0))
        spectrum = (weights[:, used] @ whole.spectrum[:, used])[:, :, whole.source]
        # Each series gets one column, even one that also acts on the network.
        is_own = np.isin(whole.series, own)
        # A follower only stands for a flow, and has been taken off it for its own row's sake.
        is_other = ~is_own & ~np.isin(whole.series, [f.series for f in self._variables.followers])
        columns = np.tile(
            sign * np.eye(len(weights), len(own), dtype=complex), (len(spectrum), 1, 1)
        )
        at = [own.index(series) for series in whole.series[is_own]]
        columns[:, :, at] += spectrum[:, :, is_own] * whole.factor[is_own, -1]
        others = Delayed(
            whole.grid,
            whole.series[is_other],
            spectrum[:, :, is_other],
            whole.length,
            np.arange(np.count_nonzero(is_other)),
            whole.factor[is_other],
            replace(adjoint, sensitivity=lambda each: adjoint.sensitivity(weights.T @ each)),
        )
        base = weights @ self._values
        if own and self._around is not None:
            base += sign * self._around[own]
        return pipes.with_sources(others, own, columns), base


def _numbers(decided: list[DecidedPressure]) -> list[int]:
    return [each.number for each in decided if each.number is not None]
