"""The paper's model after variable space projection (eq. 55)."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
from numpy import fft
from scipy import linalg

from dispatcher.arrays import Floats
from dispatcher.case.behaviour import SITE
from dispatcher.circuits.frequencies import Periodic
from dispatcher.circuits.gas import BasePoint, gas_circuit
from dispatcher.circuits.heat import ambient_as_heat, heat_circuit
from dispatcher.circuits.kernels import PeriodicKernels
from dispatcher.circuits.mean_flow import MeanFlow
from dispatcher.day_ahead.day import Day
from dispatcher.day_ahead.pressures import Anchor
from dispatcher.networks.gas import PA_PER_MPA, gas_grid
from dispatcher.networks.graph import firsts
from dispatcher.networks.heat import J_PER_MWH, heat_grid
from dispatcher.optimize.constraints import pipes
from dispatcher.optimize.constraints.devices import charge_limits, device_limits
from dispatcher.optimize.constraints.power import power_limits, through
from dispatcher.optimize.constraints.stations import (
    StationRows,
    gas_response,
)
from dispatcher.optimize.limits import Limits, Rank
from dispatcher.optimize.model import Model
from dispatcher.optimize.penalties import penalties_for
from dispatcher.optimize.responses import Delayed, Instant
from dispatcher.optimize.variables import Variables

DEFAULT_SMOOTHING = 0.001
"""ε of eq. 49."""
_LEVEL_WEIGHT = 1e-3
"""Of the unit of cost, for a level that is off by its whole gauge pressure."""


def _holding_levels(model: Model, base_pa: Floats) -> Model:
    """A trace of cost keeps a level that nothing else decides where friction was linearised."""
    variables, grid = model.variables, gas_grid(model.variables.case)
    forms, linear = dict(model.quadratic_forms), model.extra_linear + np.zeros_like(variables.lower)
    for series, node in zip(variables.levels, firsts(grid.zone)[grid.floats], strict=True):
        weight = _LEVEL_WEIGHT * model.cost_unit * (PA_PER_MPA / grid.gauge_pa[node]) ** 2
        forms[series] = weight * np.eye(variables.steps)
        linear[series, 0] = -weight * base_pa[node] / PA_PER_MPA
    return replace(model, quadratic_forms=forms, extra_linear=linear)


class PeriodicModel:
    """The day's model, with friction linearised at `base`, and compressors' work at `anchor`."""

    def __init__(
        self, day: Day, base: BasePoint | None, smoothing: float, anchor: Anchor | None = None
    ) -> None:
        self.day, self.base, variables = day, base, day.variables
        self._frequencies = Periodic(day.period, day.case.timing.interval_s)
        self._monitored: list[tuple[Sequence[str], Delayed, Floats]] = []
        families = [*power_limits(variables, day.outages), *device_limits(variables)]
        families += _store_limits(variables)
        if base is not None:
            families += self._gas_limits(base, anchor)
        if day.case.heat.pipes:
            families += self._heat_limits()
        forms, linear = _smoothing(day, smoothing)
        self.model = Model(
            variables, families, penalties_for(variables), False, None, forms, linear
        )
        if anchor:
            self.model = anchor.holding(self.model, is_smooth=smoothing > 0)
        if base is not None and base.pressure_pa is not None:
            self.model = _holding_levels(self.model, base.pressure_pa)

    def expected(self, x: Floats) -> dict[str, Floats]:
        """Pressures, temperatures and the like, by tag."""
        return {
            name: values
            for names, response, offset in self._monitored
            for name, values in zip(names, response.apply(x) + offset, strict=True)
        }

    def _gas_limits(self, base: BasePoint, anchor: Anchor | None) -> Iterator[Limits]:
        day, variables, grid = self.day, self.day.variables, gas_grid(self.day.case)
        moved = tuple(variables.moved)
        mean = MeanFlow(grid, base, moved)
        # A period of one step has no frequency but zero, and the circuit then goes unused.
        s = self._frequencies.s[1:] if day.period > 1 else np.ones(1, dtype=complex)
        circuit = gas_circuit(grid, base, s, moved=moved)
        sources = pipes.sources(variables, "gas", circuit.places) + moved
        kernels = PeriodicKernels(circuit, sources, day.period, mean)
        points = len(circuit.points)
        response = day.repeated(gas_response(variables, grid, kernels))
        known = np.vstack([day.known_injection("gas"), day.known_boosts()])
        offset = response.by_step(kernels.respond(known))
        offset += mean.held[:points, None]
        level = np.zeros((len(self._frequencies.s), points, len(variables.levels)))
        level[0] = day.period * mean.by_level[:points]
        response = pipes.with_sources(response, variables.levels, level)
        self._monitored.append((circuit.points, response, offset))
        response = pipes.less_followers(variables, grid, response)
        yield pipes.pressure_limits(variables, grid, response, offset, None)
        yield from pipes.station_limits(variables, grid, response, offset, None)
        if anchor:
            yield from StationRows(variables, grid, response, offset, None).limits(anchor.point)
        if variables.levels:
            yield gas_sustainability(variables, mean)

    def _heat_limits(self) -> Iterator[Limits]:
        day, variables, grid = self.day, self.day.variables, heat_grid(self.day.case.heat)
        flows = np.average(day.flows, axis=1, weights=day.grid.hours)
        today, before = (part.conditions.of(SITE, "ambient") for part in (variables, day.before))
        ambient = day.over_period(today, before)
        known = day.known_injection("heat")[: len(flows)]
        known = known + ambient_as_heat(grid, flows, ambient, self._frequencies)
        for zone in range(len(grid.zone_names)):
            inside = grid.zone == zone
            circuit = heat_circuit(grid, zone, flows, self._frequencies)
            kernels = PeriodicKernels(
                circuit, pipes.sources(variables, "heat", circuit.places), day.period
            )
            response = day.repeated(pipes.through_kernels(variables, "heat", kernels))
            offset = response.by_step(kernels.respond(known[inside]))
            offset[:-1] += ambient.mean()
            offset[-1] += ambient.mean() * grid.capacity_j_per_k[inside].sum() / J_PER_MWH
            self._monitored.append((circuit.points, response, offset))
            yield pipes.temperature_limits(variables, grid, zone, day.flows, response, offset, None)
        yield heat_sustainability(variables)


def _daily_mean(variables: Variables, response: Instant, offset: Floats) -> tuple[Instant, Floats]:
    """Each step weighted by its length, so that the mean over steps is the mean over time."""
    weights = variables.grid.counts * variables.steps / variables.grid.intervals
    return replace(response, factor=response.factor * weights), offset * weights


def _in_last_step(variables: Variables, otherwise: float) -> Floats:
    """A bound of zero that holds in the last step alone."""
    return np.where(np.arange(variables.steps) == variables.steps - 1, 0.0, otherwise)


def gas_sustainability(variables: Variables, mean: MeanFlow) -> Limits:
    """Eq. 42 for each floating zone: over the day, supply meets demand and compressor fuel."""
    grid, zones = gas_grid(variables.case), len(variables.levels)
    shortfalls = mean.sensitivity(np.eye(mean.rows, zones, k=zones - mean.rows)).T
    weights, by_boost = np.hsplit(-shortfalls, [len(grid.nodes)])
    idle = weights @ variables.idle_injection("gas") - mean.held[-zones:, None]
    # Gas that circles through a compressor burns fuel, which follows the boosts and the level.
    response = through(variables, "gas", weights)
    boosts = [*variables.moved.values()]
    response = replace(
        response,
        series=np.concatenate([response.series, np.array(boosts, dtype=np.intp)]),
        matrix=np.hstack([response.matrix, by_boost]),
        factor=np.vstack([response.factor, np.ones((len(boosts), variables.steps))]),
    )
    response, idle = _daily_mean(variables, response, idle)
    response = replace(
        response,
        series=np.concatenate([response.series, variables.levels]),
        matrix=np.hstack([response.matrix, -mean.by_level[-zones:]]),
        factor=np.vstack([response.factor, np.full((zones, variables.steps), variables.steps)]),
    )
    return Limits(
        network="gas",
        names=[f"{name}.supply" for name in compress(grid.zone_names, grid.floats)],
        unit="kg/s",
        response=response,
        points=np.arange(zones),
        base=idle,
        lower=_in_last_step(variables, -np.inf),
        upper=_in_last_step(variables, np.inf),
        rank=Rank.NETWORK,
        mwh_per_unit=variables.conditions.mw_per_unit("gas") * variables.grid.hours.sum(),
        tolerance=1e-6 * variables.gas_throughput_kg_s,
        lazy=False,
        span=variables.steps,
    )


def heat_sustainability(variables: Variables) -> Limits:
    """Eq. 42 for each heat zone: over the day, supply is at least demand."""
    grid = heat_grid(variables.case.heat)
    zones = np.arange(len(grid.zone_names))
    members = np.zeros((len(zones), len(variables.case.places("heat"))))
    members[grid.zone, np.arange(len(grid.zone))] = 1.0
    idle = members @ variables.idle_injection("heat")
    response, idle = _daily_mean(variables, through(variables, "heat", members), idle)
    return Limits(
        network="heat",
        names=[f"{name}.supply" for name in grid.zone_names],
        unit="MW",
        response=response,
        points=zones,
        base=idle,
        lower=_in_last_step(variables, -np.inf),
        rank=Rank.NETWORK,
        mwh_per_unit=variables.grid.hours.sum(),
        lazy=False,
        span=variables.steps,
    )


def _store_limits(variables: Variables) -> Iterator[Limits]:
    """Each store stays in its band, and ends the day at its end level or above."""
    for unit, store in variables.stores():
        lower = np.full(variables.steps, store.lowest)
        lower[-1] = store.target
        yield replace(charge_limits(variables, unit, store, {}), lower=lower)


def smoothed_flows(variables: Variables) -> Mapping[int, float]:
    """By series: the gas flow or else the heat in one unit of it, which is what eq. 49 smooths."""
    feeds = [variables.feeds("heat"), variables.feeds("gas")]
    return {
        int(n): float(f[0]) for feed in feeds for n, f in zip(feed.series, feed.factor, strict=True)
    }


def _smoothing(day: Day, epsilon: float) -> tuple[dict[int, Floats], Floats]:
    """W₂ of eq. 49, ε·Σ κ·|phasor κ|² over both days, as a circulant form in the decisions."""
    forms: dict[int, Floats] = {}
    linear = np.zeros_like(day.past)
    if not epsilon:
        return forms, linear
    steps = day.intervals
    # A phasor is 2/N of the DFT (eq. 33); the last harmonic has half that, and no mirror image.
    weights = 2.0 * epsilon * np.arange(steps + 1) / steps
    weights[-1] /= 2
    whole = linalg.circulant(fft.irfft(weights, 2 * steps))
    held = day.grid.held(np.eye(day.grid.steps))
    own, across = held @ whole[:steps, :steps] @ held.T, held @ whole[:steps, steps:] @ held.T
    for series, size in smoothed_flows(day.variables).items():
        forms[series] = size**2 * (2 * (own + across) if day.repeats[series] else own)
        linear[series] = size**2 * across @ day.past[series]
    return forms, linear
