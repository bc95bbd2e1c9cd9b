"""The gas network within a cycle: its baseline, its causal kernels and its limits."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.circuits.frequencies import Causal
from dispatcher.circuits.gas import BasePoint, base_point, gas_circuit, gas_points
from dispatcher.circuits.kernels import CausalKernels
from dispatcher.estimation.belief import with_bias
from dispatcher.estimation.gas import GasEstimate, advanced, substeps_at
from dispatcher.inputs.cycle_inputs import Outlook
from dispatcher.mpc.terminal import Reservoir, room_to_limits
from dispatcher.mpc.tightening import Scales, Trajectory
from dispatcher.networks.gas import PA_PER_MPA, GasGrid, gas_grid
from dispatcher.optimize.constraints import pipes
from dispatcher.optimize.limits import Limits
from dispatcher.prediction.network import PipedNetwork, Prediction, as_acting

_REBUILD_AT = 0.2
"""The change in the pipes' resistance at which kernels are built anew."""
_SLOWEST_M_S = 0.3
"""Kernels at a standstill would promise flow without friction."""


@lru_cache(maxsize=2)
def _kernels(
    grid: GasGrid, base: bytes, sources: tuple[str, ...], frequencies: Causal
) -> CausalKernels:
    point = BasePoint(*np.frombuffer(base).reshape(3, -1))
    return CausalKernels(
        gas_circuit(grid, point, frequencies.s, frequencies.lead_s), sources, frequencies
    )


class GasPipes(PipedNetwork):
    carrier, unit = "gas", "MPa"

    def __init__(self, outlook: Outlook, estimate: GasEstimate, coldness: float, x: Floats) -> None:
        self.outlook, self._estimate, self._grid = outlook, estimate, gas_grid(outlook.case)
        grid, belief = self._grid, estimate.belief
        self.zone, self.is_closed = grid.zone, grid.floats
        level = grid.nominal_pa / PA_PER_MPA
        scales = Scales(
            level * 2e-4, level * 1e-3, level * 6e-3, level * 0.03, level * 5e-3, level * 1e-3
        )
        doubt = np.hypot(
            estimate.doubt_pa / PA_PER_MPA / 2,
            scales.cold * np.maximum(belief.blind[grid.zone], coldness),
        )
        baseline, flows = self._simulate(x)
        super().__init__(outlook, belief, scales, pipes.pressure_band(grid), doubt, baseline)

        fleet, timing = outlook.fleet, outlook.case.timing
        frequencies = Causal(fleet.steps, timing.interval_s, substeps_at(3, timing.interval_s))
        base = self._base(flows, baseline.trajectory.mean * PA_PER_MPA)
        kernels = _kernels(
            grid, base.tobytes(), pipes.sources(fleet, "gas", tuple(grid.nodes)), frequencies
        )
        self._physical = pipes.piped(fleet, "gas", kernels)
        self._response = pipes.less_followers(fleet, grid, self._physical)

    def _base(self, flows: Floats, pressure_pa: Floats) -> Floats:
        """Velocity, speed and friction [3, pipe]: the remembered ones while near enough."""
        grid, memory = self._grid, self.outlook.memory
        found = base_point(grid, flows, pressure_pa)
        # No pipe carries more than at the speed where friction takes its whole pressure.
        choked = grid.sonic_speed * np.sqrt(grid.diameter_m / (grid.friction * grid.length_m))
        speed = np.maximum(np.minimum(found.speed_m_s, choked), _SLOWEST_M_S)
        base = np.array(
            [np.clip(found.velocity_m_s, -speed, speed), speed, self._estimate.friction]
        )
        keys = [
            f"{pipe.id}.{what}" for what in ("velocity", "speed", "friction") for pipe in grid.pipes
        ]
        if memory and all(key in memory.base_point for key in keys):
            old = np.array([memory.base_point[key] for key in keys]).reshape(3, -1)
            weight = grid.friction * grid.length_m / (grid.diameter_m * grid.area_m2)
            before, now = weight * old[1] * old[2], weight * base[1] * base[2]
            if np.abs(now - before).sum() <= _REBUILD_AT * before.sum():
                base = old
        self.base_point = dict(zip(keys, base.ravel().tolist(), strict=True))
        return base

    def predict(self, x: Floats) -> Prediction:
        return self._simulate(x)[0]

    def _simulate(self, x: Floats) -> tuple[Prediction, Floats]:
        grid, estimate, step_s = self._grid, self._estimate, self.outlook.case.timing.interval_s
        injection = self.outlook.fleet.injection("gas", as_acting(self.outlook, x))
        state, spans = estimate.state, []
        for step, held in enumerate(with_bias(injection, estimate.bias[grid.zone]).T):
            spans.append(advanced(estimate.model, state, held, step_s, step))
            state = spans[-1].state
        trajectory = Trajectory.of(
            [span.pressure_pa for span in spans], estimate.offset_pa, 1 / PA_PER_MPA
        )
        others = np.array(
            [
                np.concatenate(
                    [span.station_flow_kg_s, estimate.model.line_pack_kg(span.state.pressure_pa)]
                )
                for span in spans
            ]
        ).T
        names = gas_points(grid)[len(grid.nodes) :]
        prediction = Prediction(x, trajectory, dict(zip(names, others, strict=True)))
        return prediction, estimate.model.pipe_flows(spans)

    def constraints(self, prediction: Prediction) -> Iterator[Limits | Reservoir]:
        fleet, grid, response = self.outlook.fleet, self._grid, self._response
        values = np.vstack([prediction.trajectory.mean, *prediction.others.values()])
        offset = values - self._physical.apply(prediction.x)
        limits = pipes.pressure_limits(fleet, grid, response, offset)
        yield self._guarded(limits, self._margins(prediction), limits.points)
        yield from pipes.station_limits(fleet, grid, response, offset)

        for zone in np.flatnonzero(grid.floats):
            inside, point = grid.zone == zone, len(values) - len(grid.floats) + int(zone)
            level = grid.nominal_pa[inside].mean() / PA_PER_MPA
            usual = self.baseline.trajectory.mean[inside].mean(axis=1)
            # Without an upper limit there is no middle, and the nominal pressure stands in for it.
            band = self.band[:, inside]
            band = np.where(np.isfinite(band[1]).any(), band, level * np.array([[0.85], [1.15]]))
            shift, room = room_to_limits(band, usual, 0.05 * level)
            name, kg_per_mpa = (
                self.belief.reservoirs[zone],
                grid.capacity_kg_per_pa[zone] * PA_PER_MPA,
            )
            target = self.baseline.others[name].mean() + shift * kg_per_mpa
            mwh_per_kg = fleet.conditions.heating_value_mj_per_kg / 3600
            yield Reservoir(
                network="gas",
                name=name,
                unit="kg",
                response=response,
                point=point,
                offset=offset[point],
                target=target,
                half_range=room * kg_per_mpa,
                mwh_per_unit=mwh_per_kg,
            )
