"""The heat network within a cycle: its baseline, its causal kernels and its limits."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from dispatcher.arrays import Bools, Floats
from dispatcher.case.behaviour import SITE
from dispatcher.circuits.frequencies import Causal
from dispatcher.circuits.heat import heat_circuit
from dispatcher.circuits.kernels import CausalKernels
from dispatcher.estimation.belief import with_bias
from dispatcher.estimation.heat import HeatEstimate
from dispatcher.estimation.heat_replay import have_moved, heat_substeps
from dispatcher.estimation.heat_start import held_sources
from dispatcher.inputs.cycle_inputs import Outlook
from dispatcher.mpc.terminal import Reservoir, room_to_limits
from dispatcher.mpc.tightening import SWING_STEPS, Scales, Trajectory
from dispatcher.networks.graph import numbers
from dispatcher.networks.heat import J_PER_MWH, W_PER_MW, HeatGrid, heat_grid
from dispatcher.optimize.constraints import pipes
from dispatcher.optimize.limits import Limits
from dispatcher.optimize.responses import Delayed, Exposure
from dispatcher.prediction.network import PipedNetwork, Prediction, as_acting
from dispatcher.transient.heat import HeatModel, heat_model

_SCALES = Scales(least=0.05, first=0.25, cold=1.5, most=5.0, swing=0.6, accuracy=0.25)
_REBUILD_AT_FLOW, _REBUILD_AT_LOSS = 0.05, 0.2
_NEAR_STEPS = 12
"""Kernels take the water flows of these first steps, where their accuracy matters."""
_LEAST_REACH_K = 1.0
"""A limit that all sources together cannot move by this much is not worth their moving."""


@lru_cache(maxsize=1)
def _kernels(
    grid: HeatGrid, base: bytes, sources: tuple[str, ...], frequencies: Causal
) -> list[tuple[CausalKernels, Exposure]]:
    """For each zone. Prices pass backwards through the same scheme, but sooner in time steps."""
    flows, loss = np.frombuffer(base).reshape(2, -1)
    substeps, zones = frequencies.substeps, []
    for zone in range(len(grid.zone_names)):
        circuit, inside = (
            heat_circuit(grid, zone, flows, frequencies, loss),
            np.flatnonzero(grid.zone == zone),
        )
        model = HeatModel(
            grid.part(inside), flows[inside], frequencies.step_s / substeps, loss[inside]
        )
        kernels = CausalKernels(
            circuit, [place for place in sources if place in circuit.places], frequencies
        )
        zones.append(
            (
                kernels,
                Exposure("heat", circuit.places, partial(model.sensitivity, substeps=substeps)),
            )
        )
    return zones


class HeatPipes(PipedNetwork):
    carrier, unit = "heat", "K"

    def __init__(
        self, outlook: Outlook, estimate: HeatEstimate, coldness: float, x: Floats
    ) -> None:
        self.outlook, self._estimate, self._grid = outlook, estimate, heat_grid(outlook.case.heat)
        grid, belief, fleet = self._grid, estimate.belief, outlook.fleet
        self.zone, self.is_closed = grid.zone, np.ones(len(grid.zone_names), dtype=bool)
        step_s = outlook.case.timing.interval_s
        self._substeps = heat_substeps(step_s)
        self._models = [
            heat_model(grid, flows, step_s / self._substeps, estimate.loss[grid.zone])
            for flows in outlook.flows.T
        ]
        doubt = np.hypot(
            estimate.doubt_k / 2, _SCALES.cold * np.maximum(belief.blind[grid.zone], coldness)
        )
        super().__init__(outlook, belief, _SCALES, grid.band_c, doubt, self.predict(x))

        base, frequencies = self._base(), Causal(fleet.steps, step_s, self._substeps)
        kernels = _kernels(
            grid, base.tobytes(), pipes.sources(fleet, "heat", tuple(grid.pipes)), frequencies
        )
        self._responses = [self._response(*zone, base[0]) for zone in kernels]
        self._usual_c, self._usual_mwh = self._usual(x)
        self._reach = [self._within_reach(*pair) for pair in enumerate(self._responses)]

    def _usual(self, x: Floats) -> tuple[Floats, Floats]:
        """Outlets and pipe heat at steady mean load, with the sources at one temperature."""
        fleet, grid = self.outlook.fleet, self._grid
        model = self._models[0]
        if any(other is not model for other in self._models):
            model = HeatModel(
                grid, self.outlook.flows.mean(axis=1), 300.0, self._estimate.loss[grid.zone]
            )
        heat_mw, ambient_c = (
            fleet.injection("heat", x).mean(axis=1),
            fleet.conditions.of(SITE, "ambient").mean(),
        )
        outlets = model.steady_outlets(
            heat_mw * model.kelvin_per_mw, held_sources(model, heat_mw, ambient_c)
        )
        return outlets + ambient_c, model.pipe_heat_mwh(model.filled(outlets, ambient_c))

    def _base(self) -> Floats:
        """Flows and loss factors [2, pipe]: the remembered ones while they are near enough."""
        grid, memory = self._grid, self.outlook.memory
        base = np.array(
            [self.outlook.flows[:, :_NEAR_STEPS].mean(axis=1), self._estimate.loss[grid.zone]]
        )
        keys = [f"{pipe}.{what}" for what in ("flow", "loss") for pipe in grid.pipes]
        if memory and all(key in memory.base_point for key in keys):
            old = np.array([memory.base_point[key] for key in keys]).reshape(2, -1)
            if not have_moved(old[0], base[0], _REBUILD_AT_FLOW) and not have_moved(
                old[1], base[1], _REBUILD_AT_LOSS
            ):
                base = old
        self.base_point = dict(zip(keys, base.ravel().tolist(), strict=True))
        return base

    def _response(self, kernels: CausalKernels, exposure: Exposure, base_flows: Floats) -> Delayed:
        """A source warms less water by more, so its effect is scaled to each step's flow."""
        response = pipes.piped(self.outlook.fleet, "heat", kernels)
        at = numbers(kernels.sources, self._grid.pipes)[response.source]
        base = np.abs(base_flows[at, None])
        scale = base / np.maximum(np.abs(self.outlook.flows[at]), 0.2 * base + 1e-9)
        return replace(response, factor=response.factor * scale, exposure=exposure)

    def _within_reach(self, zone: int, response: Delayed) -> Bools:
        """[limited point, step]"""
        fleet, points = self.outlook.fleet, pipes.limited_outlets(self._grid, zone)
        ranges = np.abs(response.factor) * (fleet.upper - fleet.lower)[response.series]
        kernels = np.abs(response.kernels(points)[:, :, : fleet.steps])
        return np.asarray(np.cumsum(ranges.max(axis=1) @ kernels, axis=1) >= _LEAST_REACH_K)

    def _is_live(self) -> Bools:
        return np.asarray(self.outlook.flows[:, 0] != 0)

    def predict(self, x: Floats) -> Prediction:
        grid, estimate, fleet = self._grid, self._estimate, self.outlook.fleet
        injection = with_bias(
            fleet.injection("heat", as_acting(self.outlook, x)), estimate.bias[grid.zone]
        )
        state, outlets, stored = estimate.state, list[Floats](), []
        for model, heat_mw, ambient_c in zip(
            self._models, injection.T, fleet.conditions.of(SITE, "ambient"), strict=True
        ):
            rise_k = heat_mw * model.kelvin_per_mw + estimate.drift_k
            if len(outlets) < SWING_STEPS:
                span = model.advance(state, rise_k, ambient_c, self._substeps)
                state, outlet_c = span.state, span.outlet_c
            else:
                state, outlet_c = model.leap(state, rise_k, ambient_c, self._substeps)
            outlets.append(np.atleast_2d(outlet_c))
            stored.append(model.pipe_heat_mwh(state))
        others = dict(zip(estimate.belief.reservoirs, np.transpose(stored), strict=True))
        return Prediction(x, Trajectory.of(outlets), others)

    def constraints(self, prediction: Prediction) -> Iterator[Limits | Reservoir]:
        fleet, grid, flows = self.outlook.fleet, self._grid, self.outlook.flows
        margin = self._margins(prediction)
        for zone, (name, response) in enumerate(
            zip(self.belief.reservoirs, self._responses, strict=True)
        ):
            inside = np.flatnonzero(grid.zone == zone)
            values = np.vstack([prediction.trajectory.mean[inside], prediction.others[name]])
            limits = pipes.temperature_limits(fleet, grid, zone, flows, response, values)
            limits = self._guarded(limits, margin, inside[limits.points])
            yield replace(
                limits,
                offset=limits.offset - response.apply(prediction.x, limits.points),
                within_reach=self._reach[zone],
            )

            moving = inside[flows[inside].all(axis=1)]
            if len(moving) and len(response.series):
                shift, room = room_to_limits(self.band[:, moving], self._usual_c[moving], 10.0)
                capacity = grid.capacity_j_per_k[moving].sum() / J_PER_MWH
                target = self._usual_mwh[zone] + shift * capacity
                if np.isinf(self.band[:, moving]).all():
                    target = self.belief.stored[zone, 0]
                loss_mw_per_k = (
                    self._estimate.loss[zone] * grid.loss_w_per_k[moving].sum() / W_PER_MW
                )
                yield Reservoir(
                    network="heat",
                    name=name,
                    unit="MWh",
                    response=response,
                    point=len(inside),
                    offset=values[-1] - response.apply(prediction.x, slice(-1, None))[0],
                    target=target,
                    half_range=room * capacity,
                    mwh_per_unit=1.0,
                    loss_per_h=loss_mw_per_k / capacity,
                )
