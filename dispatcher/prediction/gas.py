"""The gas network over the horizon: simulated in time, and linearised as a circuit."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.case import Compressor
from dispatcher.circuits.frequencies import Causal
from dispatcher.circuits.gas import BasePoint, gas_circuit, gas_points, velocities
from dispatcher.circuits.kernels import CausalKernels
from dispatcher.circuits.mean_flow import slowest_s
from dispatcher.estimation.gas import GasEstimate
from dispatcher.estimation.state import with_bias
from dispatcher.inputs.cycle_inputs import CycleInputs
from dispatcher.networks.bands import room_to_limits
from dispatcher.networks.gas import PA_PER_MPA, GasGrid, gas_grid
from dispatcher.optimize.constraints import pipes
from dispatcher.optimize.constraints.stations import (
    OperatingPoint,
    StationRows,
    complete,
    gas_response,
    homing,
    planned_settings,
)
from dispatcher.optimize.responses import Delayed
from dispatcher.optimize.variables import Variables
from dispatcher.prediction.gas_margins import clear_of_empty
from dispatcher.prediction.network import (
    Linearisation,
    NetworkLimits,
    Predictor,
    StoredEnergy,
    Trajectory,
    means_and_swings,
)
from dispatcher.prediction.parameters import GAS
from dispatcher.transient.gas_steps import advanced, substeps_at

_TRICKLE = 0.01
"""Of all gas that is traded."""
_KERNEL_ERROR = 0.02
"""Of a response. Linearised friction errs by more, and every plan is simulated in full."""


@lru_cache(maxsize=2)
def _kernel_substeps(grid: GasGrid, base: bytes, interval_s: float) -> int:
    """Those of the simulation, or fewer where the pipes hold so little that it hardly shows.

    After a step, a lag τ leaves a mean of (τ/T)·(1 − (1 + T/(n·τ))⁻ⁿ) over an interval T that is
    simulated in n implicit sub-steps. Each sub-step adds a frequency for every interval.
    """
    most = substeps_at(GAS.kernel_distance_s, interval_s)
    if grid.floats.any() or any(isinstance(each, Compressor) for each in grid.stations):
        return most
    slowest = slowest_s(grid, BasePoint(*np.frombuffer(base).reshape(3, -1))) / interval_s
    lags, counts = slowest * np.geomspace(1e-3, 1, 40) + 1e-12, np.arange(1, most + 1)[:, None]
    left = lags * (1 - (1 + 1 / (counts * lags)) ** -counts)
    return 1 + int(np.argmax(np.abs(left - left[-1]).max(axis=1) <= _KERNEL_ERROR))


@lru_cache(maxsize=2)
def _kernels(
    grid: GasGrid,
    base: bytes,
    sources: tuple[str, ...],
    holding: tuple[str, ...],
    frequencies: Causal,
) -> CausalKernels:
    point = BasePoint(*np.frombuffer(base).reshape(3, -1))
    moved = [source for source in sources if source not in grid.nodes]
    circuit = gas_circuit(grid, point, frequencies.s, frequencies.to_step_end, moved, holding)
    return CausalKernels(circuit, sources, frequencies)


def resume_compressors(inputs: CycleInputs, estimate: GasEstimate, x: Floats) -> None:
    """Write each compressor's boost and work into x: as last planned, or else the boost of now.

    No meter reads a boost, so the variables learn its initial value here too.
    """
    variables, last = inputs.variables, inputs.memory.solution.compressors
    now_mpa = estimate.model.stations.boosts_pa(estimate.state.pressure_pa) / PA_PER_MPA
    for each in variables.pressures:
        if each.boost is not None:
            x[each.boost] = variables.initial[each.boost] = now_mpa[each.number]
        for name, series in each.helpers.items():
            if name in last and inputs.age <= 1:
                x[series] = inputs.grid.moved_on(last[name], inputs.age)
            x[series] = np.clip(x[series], variables.lower[series], variables.upper[series])


class GasPredictor(Predictor):
    """`base_point` is where the last cycle built its kernels."""

    carrier = "gas"

    def __init__(
        self, variables: Variables, estimate: GasEstimate, base_point: dict[str, float], x: Floats
    ) -> None:
        self._variables, self._estimate, self._base_point = variables, estimate, base_point
        self._grid = grid = gas_grid(variables.case)
        self.estimate, self.units = estimate.report, ["MPa"] * len(grid.nodes)
        self.errors = GAS.errors.scaled(grid.gauge_pa / PA_PER_MPA)
        # A node that is empty serves no load, even where that is within its limits.
        empty_mpa = grid.possible_pa[0] / PA_PER_MPA + 2 * self.errors.first
        self.band = np.array([np.maximum(grid.band_mpa[0], empty_mpa), grid.band_mpa[1]])
        self.places, self.zone_of_place, self.is_closed = tuple(grid.nodes), grid.zone, grid.floats
        self.baseline = self.simulate(x)
        self._targets = [self._target(zone) for zone in range(len(grid.zone_names))]

    def simulate(self, x: Floats) -> Trajectory:
        grid, estimate, time = self._grid, self._estimate, self._variables.grid
        means = self._variables.step_means(x)
        injection = with_bias(self._variables.injection("gas", means), estimate.bias[grid.zone])
        settings, state, spans = planned_settings(self._variables, means), estimate.state, []
        for step, held in enumerate(injection.T):
            when = time.seconds[step], time.starts_s[step]
            spans.append(advanced(estimate.model, state, held, *when, settings.at(step)))
            state = spans[-1].state

        mean_pa, swings_pa = means_and_swings([span.pressure_pa for span in spans], time)
        mean_pa = np.clip(mean_pa + estimate.offset_pa[:, None], *grid.possible_pa[:, :, None])
        stations = np.transpose([span.station_flow_kg_s for span in spans])
        packs = np.transpose([estimate.model.line_pack_kg(s.state.pressure_pa) for s in spans])
        unserved = np.transpose([span.unserved_kg_s for span in spans])
        complete(self._variables, grid, x, OperatingPoint(mean_pa, stations))
        # A node that gets none of its gas is taken to lack its whole pressure.
        wanted_kg_s = np.maximum(np.abs(injection), _TRICKLE * self._variables.gas_throughput_kg_s)
        mpa_per_kg_s = grid.gauge_pa[:, None] / PA_PER_MPA / wanted_kg_s
        return Trajectory(
            x=x,
            mean=mean_pa / PA_PER_MPA,
            swings=swings_pa / PA_PER_MPA,
            others=dict(zip(gas_points(grid)[len(grid.nodes) :], [*stations, *packs], strict=True)),
            unserved=unserved,
            shortage=unserved * mpa_per_kg_s,
            flows=estimate.model.pipe_flows(spans),
        )

    def linearise(self, trajectory: Trajectory) -> Linearisation:
        """Causal kernels at each pipe's usual speed. The last ones serve while that stays near."""
        grid, variables, time = self._grid, self._variables, self._variables.grid
        names = ("velocity", "speed", "friction")
        keys = [f"{pipe.id}.{name}" for name in names for pipe in grid.pipes]
        base = self._base(trajectory)
        if all(key in self._base_point for key in keys):
            old = np.reshape([self._base_point[key] for key in keys], base.shape)
            per_speed = grid.friction * grid.length_m / (grid.diameter_m * grid.area_m2)
            before, now = per_speed * old[1] * old[2], per_speed * base[1] * base[2]
            if np.abs(now - before).sum() <= GAS.rebuild_at * before.sum():
                base = old
        self._base_point = dict(zip(keys, base.ravel().tolist(), strict=True))

        substeps = _kernel_substeps(grid, base.tobytes(), time.interval_s)
        frequencies = Causal(time.intervals, time.interval_s, substeps)
        sources = pipes.sources(variables, "gas", self.places) + tuple(variables.moved)
        kernels = _kernels(grid, base.tobytes(), sources, self._holding(trajectory), frequencies)
        response = gas_response(variables, grid, kernels)
        return Linearisation([pipes.less_followers(variables, grid, response)], self._base_point)

    def limits(self, linearisation: Linearisation, trajectory: Trajectory) -> NetworkLimits:
        variables, grid, (response,) = self._variables, self._grid, linearisation.responses
        assert isinstance(response, Delayed)
        values = np.vstack([trajectory.mean - trajectory.shortage, *trajectory.others.values()])
        pressures = pipes.pressure_limits(variables, grid, response, values, trajectory.x)
        stations = pipes.station_limits(variables, grid, response, values, trajectory.x)
        physical = np.vstack([trajectory.mean, *trajectory.others.values()])
        rows = StationRows(variables, grid, response, physical, trajectory.x)
        others = [
            *stations,
            *rows.limits(OperatingPoint.of(grid, physical)),
            *homing(variables, grid),
        ]
        if margins := [*clear_of_empty(variables, grid, self.estimate, pressures, trajectory.mean)]:
            is_other = ~np.isin(pressures.points, margins[0].points)[:, None]
            pressures = replace(pressures, margin_worth=np.where(is_other, GAS.firmer_margins, 1.0))
            others += margins
        first, islands = len(values) - len(grid.zone_names), np.zeros_like(grid.floats, np.intp)
        islands[grid.zone] = grid.island
        stored = [
            StoredEnergy(
                network="gas",
                name=self.estimate.reservoirs[zone],
                unit="kg",
                response=response,
                point=first + zone,
                base=values[first + zone],
                around=trajectory.x,
                mwh_per_unit=variables.conditions.heating_value_mj_per_kg / 3600,
                half_range=half_range_kg,
                target=target_kg,
                island=int(islands[zone]),
            )
            for zone, (target_kg, half_range_kg) in enumerate(self._targets)
        ]
        return NetworkLimits([(pressures, pressures.points)], others, stored)

    def step_sizes(self) -> dict[int, float]:
        feeds = self._variables.feeds("gas")
        sizes = GAS.step * self._variables.gas_throughput_kg_s / np.abs(feeds.factor).max(axis=1)
        return dict(zip(feeds.series.tolist(), sizes.tolist(), strict=True)) | {
            each.source: GAS.pressure_step * each.gauge_mpa
            for each in self._variables.pressures
            if each.source is not None
        }

    def _holding(self, trajectory: Trajectory) -> tuple[str, ...]:
        """The compressors that follow a measured pressure, and mostly manage to hold it."""
        outlet = self._estimate.model.stations.outlet
        told_mpa = planned_settings(self._variables, trajectory.x).outlet_pa / PA_PER_MPA
        is_held = np.abs(trajectory.mean[outlet] - told_mpa) < GAS.errors.first * told_mpa
        held = np.flatnonzero(is_held.mean(axis=1) > 0.5)
        return tuple(self._grid.stations[number].id for number in held)

    def _base(self, trajectory: Trajectory) -> Floats:
        """Velocity, speed and friction factor [3, pipe].

        The speed is weighted by itself, towards the hours of high flow. Pressure limits bind in
        those, and too much friction only shortens a step, where too little would overshoot.
        """
        grid, hours = self._grid, self._variables.grid.hours
        velocity = velocities(grid, trajectory.flows, PA_PER_MPA * trajectory.mean)
        weights = np.abs(velocity) * hours + 1e-12
        weights /= weights.sum(axis=1, keepdims=True)
        # No pipe carries more than at the speed where friction takes its whole pressure.
        choked = grid.sonic_speed * np.sqrt(grid.diameter_m / (grid.friction * grid.length_m))
        speed = np.minimum((np.abs(velocity) * weights).sum(axis=1), choked)
        speed = np.maximum(speed, GAS.slowest_m_s)
        mean = np.clip((velocity * weights).sum(axis=1), -speed, speed)
        return np.array([mean, speed, self._estimate.friction])

    def _target(self, zone: int) -> tuple[float | None, float]:
        """The line pack that centres a floating zone in its band, and the room around it, in kg."""
        grid, inside = self._grid, self._grid.zone == zone
        gauge_mpa = grid.gauge_pa[inside].mean() / PA_PER_MPA
        kg_per_mpa = grid.capacity_kg_per_pa[zone] * PA_PER_MPA
        if not grid.floats[zone]:
            return None, gauge_mpa * kg_per_mpa
        band = self.band[:, inside]
        if np.isinf(band[1]).all():
            # Without an upper limit there is no middle, and the nominal pressure stands in for it.
            level_mpa = grid.nominal_pa[inside].mean() / PA_PER_MPA
            band = level_mpa + GAS.usual_room * gauge_mpa * np.array([[-1.0], [1.0]])
        hours = self._variables.grid.hours
        usual = np.average(self.baseline.mean[inside], axis=1, weights=hours)
        shift, room = room_to_limits(band, usual, GAS.usual_room * gauge_mpa / 3)
        held_kg = np.average(self.baseline.others[self.estimate.reservoirs[zone]], weights=hours)
        return float(held_kg + shift * kg_per_mpa), room * kg_per_mpa
