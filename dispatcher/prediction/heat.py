"""Heat pipes with given water flows over the horizon: simulated in time, and as a circuit."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from dispatcher.arrays import Bools, Floats
from dispatcher.case.behaviour import SITE
from dispatcher.circuits.frequencies import Causal
from dispatcher.circuits.heat import heat_circuit
from dispatcher.circuits.kernels import CausalKernels
from dispatcher.estimation.heat import HeatEstimate
from dispatcher.estimation.heat_replay import have_moved, heat_substeps
from dispatcher.estimation.heat_start import held_sources
from dispatcher.estimation.state import with_bias
from dispatcher.networks.bands import room_to_limits
from dispatcher.networks.graph import numbers
from dispatcher.networks.heat import J_PER_MWH, USUAL_ROOM_K, W_PER_MW, HeatGrid, heat_grid
from dispatcher.optimize.constraints import pipes
from dispatcher.optimize.limits import Limits
from dispatcher.optimize.responses import Delayed
from dispatcher.optimize.variables import Variables
from dispatcher.prediction.network import (
    SWING_S,
    Linearisation,
    NetworkLimits,
    Predictor,
    StoredEnergy,
    Trajectory,
    means_and_swings,
)
from dispatcher.prediction.parameters import HEAT
from dispatcher.transient.heat import HeatModel, HeatState, heat_model

_Adjoint = Callable[[Floats], Floats]


@lru_cache(maxsize=1)
def _kernels(
    grid: HeatGrid, base: bytes, sources: tuple[str, ...], frequencies: Causal
) -> list[tuple[CausalKernels, _Adjoint]]:
    """For each zone. The adjoint is that of the same scheme, but quicker in time steps."""
    flows, loss = np.frombuffer(base).reshape(2, -1)
    substeps, zones = frequencies.substeps, []
    for zone in range(len(grid.zone_names)):
        inside = np.flatnonzero(grid.zone == zone)
        circuit = heat_circuit(grid, zone, flows, frequencies, loss)
        own = [place for place in sources if place in circuit.places]
        substep_s = frequencies.step_s / substeps
        model = HeatModel(grid.part(inside), flows[inside], substep_s, loss[inside])
        adjoint: _Adjoint = partial(model.sensitivity, substeps=substeps)
        zones.append((CausalKernels(circuit, own, frequencies), adjoint))
    return zones


class HeatPredictor(Predictor):
    """`flows` is [pipe, step], and `base_point` is where the last cycle built its kernels."""

    carrier = "heat"

    def __init__(
        self,
        variables: Variables,
        estimate: HeatEstimate,
        flows: Floats,
        base_point: dict[str, float],
        x: Floats,
    ) -> None:
        self._variables, self._estimate, self._flows = variables, estimate, flows
        self._grid = grid = heat_grid(variables.case.heat)
        self.estimate, self.errors = estimate.report, HEAT.errors
        self.units = ["K"] * len(grid.pipes)
        self.band = np.where(flows[:, 0] != 0, grid.band_c, [[-np.inf], [np.inf]])
        self.places, self.zone_of_place = tuple(grid.pipes), grid.zone
        self.is_closed = np.ones(len(grid.zone_names), dtype=bool)
        self._substeps = heat_substeps(variables.grid.interval_s)
        substep_s = variables.grid.interval_s / self._substeps
        loss = estimate.loss[grid.zone]
        self._models = [heat_model(grid, own, substep_s, loss) for own in flows.T]
        self.baseline = self.simulate(x)
        self._linearisation = self._circuits(base_point)
        self._controllable: dict[int, Bools] = {}
        self._usual_c, self._usual_mwh = self._usual(x)

    def simulate(self, x: Floats) -> Trajectory:
        """Where loads go short, a second run without that gives the linear model's values."""
        variables = self._variables
        heat_mw = variables.injection("heat", variables.step_means(x))[: len(self.places)]
        heat_mw = with_bias(heat_mw, self._estimate.bias[self._grid.zone])
        values, swings, unserved = self._run(heat_mw, is_bounded=True)
        shortage = values - self._run(heat_mw, is_bounded=False)[0] if unserved.any() else 0.0
        others = dict(zip(self.estimate.reservoirs, values[len(self.places) :], strict=True))
        mean = values[: len(self.places)]
        return Trajectory(
            x=x, mean=mean, swings=swings, others=others, unserved=unserved, shortage=shortage
        )

    def linearise(self, trajectory: Trajectory) -> Linearisation:
        """With given flows the network is linear, so one Jacobian serves every trajectory."""
        return self._linearisation

    def limits(self, linearisation: Linearisation, trajectory: Trajectory) -> NetworkLimits:
        grid, states, stored = self._grid, [], []
        values = np.vstack([trajectory.mean, *trajectory.others.values()]) - trajectory.shortage
        for zone, response in enumerate(linearisation.responses):
            assert isinstance(response, Delayed)
            inside = np.flatnonzero(grid.zone == zone)
            limits = pipes.temperature_limits(
                self._variables, grid, zone, self._flows, response, values[inside], trajectory.x
            )
            if zone not in self._controllable:
                self._controllable[zone] = self._can_be_moved(response, limits)
            limits = replace(limits, controllable=self._controllable[zone])
            states.append((limits, inside[limits.points]))
            if len(response.series) and self._flows[inside].all(axis=1).any():
                stored.append(
                    self._pipe_heat(zone, response, values[len(self.places) + zone], trajectory.x)
                )
        return NetworkLimits(states, [], stored)

    def step_sizes(self) -> dict[int, float]:
        """The whole range: the kernels err only where the water flows change."""
        variables = self._variables
        feeding = {int(n) for response in self._linearisation.responses for n in response.series}
        return {series: 2 * float(variables.sizes[series]) for series in feeding}

    def _run(self, heat_mw: Floats, *, is_bounded: bool) -> tuple[Floats, Floats, Floats]:
        """Mean outlets and then pipe heat [point, step], the swings, and the MW not served."""
        time, state = self._variables.grid, self._estimate.state
        ambient_c = self._variables.conditions.of(SITE, "ambient")
        outlets, stored, unserved = [], [], np.zeros(heat_mw.shape)
        for step, model in enumerate(self._models):
            rise_k = heat_mw[:, step] * model.kelvin_per_mw + self._estimate.drift_k
            is_near, spans = time.starts_s[step] < SWING_S, []
            for _ in range(time.lengths[step]):
                end, outlet_c = self._interval(model, state, rise_k, ambient_c[step], is_near)
                mean_c = outlet_c.mean(axis=0) if is_near else outlet_c[0]
                cut_k = model.withheld_k(mean_c, rise_k, ambient_c[step], self._substeps)
                if is_bounded and cut_k is not None:
                    served_k = rise_k + cut_k
                    end, outlet_c = self._interval(model, state, served_k, ambient_c[step], is_near)
                    unserved[:, step] += model.as_mw(cut_k) / time.lengths[step]
                state = end
                spans.append(outlet_c)
            outlets.append(np.vstack(spans) if len(spans) > 1 else spans[0])
            stored.append(model.pipe_heat_mwh(state))
        mean, swings = means_and_swings(outlets, time)
        return np.vstack([mean, np.transpose(stored)]), swings, unserved

    def _interval(
        self, model: HeatModel, state: HeatState, rise_k: Floats, ambient_c: float, is_near: bool
    ) -> tuple[HeatState, Floats]:
        """The end state and the outlets [sub-step, pipe], which far ahead are just their mean."""
        if is_near:
            span = model.advance(state, rise_k, ambient_c, self._substeps)
            return span.state, span.outlet_c
        end, outlet_c = model.leap(state, rise_k, ambient_c, self._substeps)
        return end, outlet_c[None]

    def _circuits(self, base_point: dict[str, float]) -> Linearisation:
        """Each zone's kernels. The last cycle's serve while flows and losses stay near."""
        grid, variables, time = self._grid, self._variables, self._variables.grid
        near = self._flows[:, : time.steps_within(HEAT.near_s)].mean(axis=1)
        base = np.array([near, self._estimate.loss[grid.zone]])
        keys = [f"{pipe}.{what}" for what in ("flow", "loss") for pipe in grid.pipes]
        if all(key in base_point for key in keys):
            old = np.reshape([base_point[key] for key in keys], base.shape)
            shares = HEAT.rebuild_at_flow, HEAT.rebuild_at_loss
            if not any(map(have_moved, old, base, shares)):
                base = old

        frequencies = Causal(time.intervals, time.interval_s, self._substeps)
        sources, responses = pipes.sources(variables, "heat", self.places), []
        for kernels, adjoint in _kernels(grid, base.tobytes(), sources, frequencies):
            response = pipes.through_kernels(variables, "heat", kernels, adjoint)
            # A source warms less water by more, so its effect is scaled to each step's flow.
            at = numbers(kernels.sources, grid.pipes)[response.source]
            usual = np.abs(base[0, at, None])
            scale = usual / np.maximum(np.abs(self._flows[at]), 0.2 * usual + 1e-9)
            responses.append(replace(response, factor=response.factor * scale))
        return Linearisation(responses, dict(zip(keys, base.ravel().tolist(), strict=True)))

    def _can_be_moved(self, response: Delayed, limits: Limits) -> Bools:
        """[point, step]: whether the sources' ranges, over all steps until then, move it enough."""
        variables, time = self._variables, self._variables.grid
        ranges = np.abs(response.factor) * variables.spans[response.series]
        kernels = np.abs(response.kernels(limits.points)[:, :, : time.intervals])
        effect_k = np.cumsum(ranges.max(axis=1) @ kernels, axis=1)
        return np.asarray(effect_k[:, time.edges[1:] - 1] >= HEAT.least_effect_k)

    def _usual(self, x: Floats) -> tuple[Floats, Floats]:
        """Outlets and pipe heat at steady mean load, with the sources at one temperature."""
        variables, grid, model = self._variables, self._grid, self._models[0]
        if any(other is not model for other in self._models):
            model = HeatModel(grid, self._flows.mean(axis=1), 300.0, self._estimate.loss[grid.zone])
        heat_mw = variables.injection("heat", x)[: len(self.places)].mean(axis=1)
        ambient_c = variables.conditions.of(SITE, "ambient").mean()
        pins = held_sources(model, heat_mw, ambient_c)
        outlets = model.steady_outlets(heat_mw * model.kelvin_per_mw, pins)
        return outlets + ambient_c, model.pipe_heat_mwh(model.filled(outlets, ambient_c))

    def _pipe_heat(self, zone: int, response: Delayed, base: Floats, x: Floats) -> StoredEnergy:
        """Its target centres the zone in its limits. Without any, it stays where it was."""
        grid, name = self._grid, self.estimate.reservoirs[zone]
        moving = np.flatnonzero((grid.zone == zone) & self._flows.all(axis=1))
        shift_k, room_k = room_to_limits(
            grid.band_c[:, moving], self._usual_c[moving], USUAL_ROOM_K
        )
        mwh_per_k = grid.capacity_j_per_k[moving].sum() / J_PER_MWH
        target = self._usual_mwh[zone] + shift_k * mwh_per_k
        if np.isinf(grid.band_c[:, moving]).all():
            target = self.estimate.stored[zone, 0]
        loss_mw_per_k = self._estimate.loss[zone] * grid.loss_w_per_k[moving].sum() / W_PER_MW
        return StoredEnergy(
            network="heat",
            name=name,
            unit="MWh",
            response=response,
            point=response.points - 1,
            base=base,
            around=x,
            mwh_per_unit=1.0,
            half_range=room_k * mwh_per_k,
            target=target,
            loss_per_h=loss_mw_per_k / mwh_per_k,
        )
