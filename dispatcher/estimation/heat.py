"""The temperature along every pipe now, with heat loss and meter bias learnt on the way.

What the replay has to keep adding at the sensors is explained by heat loss and meter bias, and the
rest is expected to go on.
"""

from dataclasses import dataclass

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.case.behaviour import SITE
from dispatcher.estimation.heat_replay import (
    HeatHistory,
    HeatReplay,
    heat_substeps,
    replay_heat,
)
from dispatcher.estimation.heat_start import first_state, profiles_to_remember
from dispatcher.estimation.parameters import ESTIMATION, HEAT
from dispatcher.estimation.state import (
    StateEstimate,
    adapted,
    recent_mean,
    unseen_zones,
    with_bias,
)
from dispatcher.estimation.window import Window
from dispatcher.networks.heat import J_PER_MWH, W_PER_MW, heat_grid
from dispatcher.transient.heat import HeatState, heat_model


@dataclass(frozen=True)
class HeatEstimate:
    state: HeatState
    loss: Floats
    """[zone]: factors on the case's."""
    bias: Floats
    """[zone]"""
    drift_k: Floats
    """[pipe]: the correction that its outlet keeps needing."""
    report: StateEstimate


def estimate_heat(window: Window) -> HeatEstimate:
    grid, substeps = heat_grid(window.case.heat), heat_substeps(window.step_s)
    points = tuple(f"{pipe}.temperature" for pipe in grid.pipes)
    reservoirs = tuple(f"{zone}.pipe_heat" for zone in grid.zone_names)
    mwh_per_k = np.bincount(grid.zone, grid.capacity_j_per_k) / J_PER_MWH
    # A sensor in standing water says nothing about the network.
    readings = np.where(window.water_flows != 0, window.sensors(points), np.nan)
    sensed = np.flatnonzero(np.isfinite(readings).any(axis=1))
    injection = window.injection("heat")[: len(points)]
    ambient = window.conditions.of(SITE, "ambient")
    keys = [f"{zone}.{what}" for what in ("heat_loss", "heat_bias") for zone in grid.zone_names]
    loss, bias = np.reshape(
        [window.parameters.get(key, 1.0 * key.endswith("loss")) for key in keys], (2, -1)
    )

    settling = window.steps_in(HEAT.settling_s)
    settled = max(window.steps - settling, 0)
    can_fit, error_k = settled > settling // 2, np.zeros(len(points))
    for fits_left in reversed(range(2 if can_fit and keys[0] not in window.parameters else 1)):
        used = np.array([np.round(loss / HEAT.loss_grain) * HEAT.loss_grain, bias])
        models = [
            heat_model(grid, flows, window.step_s / substeps, used[0, grid.zone])
            for flows in window.water_flows.T
        ]
        history = HeatHistory(
            models=models,
            step_s=window.step_s,
            substeps=substeps,
            injection_mw=with_bias(injection, bias[grid.zone]),
            ambient_c=ambient,
            readings_c=readings,
            sensed=sensed,
            accuracy_k=window.accuracy.temperature_k + HEAT.unknown_start_k * window.cold_start,
        )
        replay = replay_heat(
            history, first_state(window, history, mwh_per_k * window.levels_at_first(reservoirs))
        )
        if can_fit:
            fitted, error_k = _fit(history, replay, settled, used, window.accuracy.meter_share)
            seconds, most = np.inf if fits_left else window.learning_s, ESTIMATION.most_bias
            loss = adapted(loss, fitted[0], HEAT.loss_range, seconds)
            bias = adapted(bias, fitted[1], (-most, most), seconds)

    drift_k = np.zeros(len(points))
    drift_k[sensed] = recent_mean(replay.correction_k, min(settled, window.steps_in(HEAT.drift_s)))
    drift_k *= min(settled / settling, 1)
    is_running = np.bincount(grid.zone, window.water_flows[:, -1] != 0) > 0
    recent = replay.correction_k[:, -window.steps_in(ESTIMATION.unobservable_s) :]
    report = StateEstimate(
        points=points,
        values=replay.outlet_c,
        standard_error=error_k,
        zone=grid.zone,
        reservoirs=reservoirs,
        stored=replay.pipe_heat_mwh,
        capacity=mwh_per_k,
        rejected=np.isin(np.arange(len(points)), sensed[replay.rejected]),
        unobservable=unseen_zones(recent, grid.zone[sensed], len(reservoirs)) & is_running,
        parameters=dict(zip(keys, [*loss, *bias], strict=True)) if can_fit else {},
        summary=dict(zip(keys, used.ravel(), strict=True)),
        profiles=profiles_to_remember(window, replay),
    )
    return HeatEstimate(replay.states[-1], used[0], used[1], drift_k, report)


def _fit(
    history: HeatHistory, replay: HeatReplay, steps: int, used: Floats, bias_spread: float
) -> tuple[Floats, Floats]:
    """Each zone's loss factor and meter bias θ [2, zone], and each outlet's standard error.

    They minimise Σ ((u + N·Δθ)/σ)² + Σ ((θ − θ₀)/spread)², where u are the sensors' mean
    corrections over the last steps, and N is the correction that one unit of θ calls for in a
    steady state.
    """
    noise_k = HEAT.averaged_error * history.accuracy_k
    model, corrections = history.models[-1], replay.correction_k[:, -steps:]
    grid, is_usual = model.grid, np.isfinite(corrections).mean(axis=1) > 0.5
    sensed, mean_k = history.sensed[is_usual], recent_mean(corrections[is_usual], steps)
    pinned = np.where(np.isin(np.arange(len(grid.pipes)), sensed), 0.0, np.nan)
    lost_mw = grid.loss_w_per_k * (replay.outlet_c - history.ambient_c).mean(axis=1) / W_PER_MW
    offtake_mw = -np.minimum(history.injection_mw, 0).mean(axis=1)
    # How far each outlet falls for one more unit of each parameter, while the sensed ones hold.
    causes = np.array([lost_mw, offtake_mw]) * model.kelvin_per_mw
    falls = np.array([model.steady_outlets(cause, pinned) for cause in causes])
    needed = (falls @ model.passing.T + causes)[:, sensed] / noise_k

    prior = np.diag([HEAT.loss_spread**-2, bias_spread**-2])
    fitted, error_k = used.copy(), np.zeros(len(pinned))
    for zone in np.unique(grid.zone[sensed]):
        own, inside = grid.zone[sensed] == zone, (grid.zone == zone) & (model.flows != 0)
        covariance = np.linalg.inv(needed[:, own] @ needed[:, own].T + prior)
        pull = -needed[:, own] @ mean_k[own] / noise_k - prior @ (used[:, zone] - [1.0, 0.0])
        fitted[:, zone] += covariance @ pull
        error_k[inside] = np.sqrt((covariance @ falls[:, inside] * falls[:, inside]).sum(axis=0))
    return fitted, error_k
