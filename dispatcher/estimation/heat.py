"""The temperature along every pipe now, with heat loss and meter bias learnt on the way.

What the replay has to keep adding at the sensors is explained by heat loss and meter bias, and the
rest is expected to go on.
"""

from dataclasses import dataclass

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.case.behaviour import SITE
from dispatcher.estimation.belief import (
    Belief,
    adapted,
    recent_mean,
    unseen_zones,
    with_bias,
)
from dispatcher.estimation.heat_replay import (
    HeatHistory,
    HeatReplay,
    heat_substeps,
    replay_heat,
)
from dispatcher.estimation.heat_start import first_state, profiles_to_remember
from dispatcher.estimation.window import Window
from dispatcher.networks.heat import J_PER_MWH, W_PER_MW, heat_grid
from dispatcher.transient.heat import HeatState, heat_model

_NOISE_K = 0.1
_LOSS_SPREAD, _BIAS_SPREAD = 0.3, 0.01
_LOSS_BOUNDS, _BIAS_BOUNDS = (0.4, 2.5), (-0.1, 0.1)
_LOSS_GRAIN = 0.02
"""Models are built for losses rounded to this, so that the cached ones keep serving."""
_SETTLING_STEPS, _DRIFT_STEPS = 12, 24


@dataclass(frozen=True)
class HeatEstimate:
    state: HeatState
    loss: Floats
    """[zone]: factors on the case's."""
    bias: Floats
    """[zone]"""
    drift_k: Floats
    """[pipe]: the correction that its outlet keeps needing."""
    doubt_k: Floats
    """[pipe]: the standard error that unknown loss and bias leave."""
    belief: Belief


def estimate_heat(window: Window) -> HeatEstimate:
    grid, substeps = heat_grid(window.case.heat), heat_substeps(window.step_s)
    points = tuple(f"{pipe}.temperature" for pipe in grid.pipes)
    reservoirs = tuple(f"{zone}.pipe_heat" for zone in grid.zone_names)
    mwh_per_k = np.bincount(grid.zone, grid.capacity_j_per_k) / J_PER_MWH
    # A sensor in standing water says nothing about the network.
    readings = np.where(window.flows != 0, window.sensors(points), np.nan)
    sensed = np.flatnonzero(np.isfinite(readings).any(axis=1))
    injection, ambient = window.injection("heat"), window.fleet.conditions.of(SITE, "ambient")
    keys = [f"{zone}.{what}" for what in ("heat_loss", "heat_bias") for zone in grid.zone_names]
    loss, bias = np.reshape(
        [window.parameters.get(key, 1.0 * key.endswith("loss")) for key in keys], (2, -1)
    )

    settled = max(window.steps - _SETTLING_STEPS, 0)
    can_fit, doubt_k = settled > _SETTLING_STEPS // 2, np.zeros(len(points))
    for fits_left in reversed(range(2 if can_fit and keys[0] not in window.parameters else 1)):
        used = np.array([np.round(loss / _LOSS_GRAIN) * _LOSS_GRAIN, bias])
        models = [
            heat_model(grid, flows, window.step_s / substeps, used[0, grid.zone])
            for flows in window.flows.T
        ]
        history = HeatHistory(
            models, substeps, with_bias(injection, bias[grid.zone]), ambient, readings, sensed
        )
        replay = replay_heat(
            history, first_state(window, history, mwh_per_k * window.levels_at_first(reservoirs))
        )
        if can_fit:
            fitted, doubt_k = _fit(history, replay, settled, used)
            loss = adapted(loss, fitted[0], _LOSS_BOUNDS, at_once=fits_left > 0)
            bias = adapted(bias, fitted[1], _BIAS_BOUNDS, at_once=fits_left > 0)

    drift_k = np.zeros(len(points))
    drift_k[sensed] = recent_mean(replay.correction_k, min(settled, _DRIFT_STEPS))
    drift_k *= min(settled / _SETTLING_STEPS, 1)
    is_running = np.bincount(grid.zone, window.flows[:, -1] != 0) > 0
    belief = Belief(
        points=points,
        values=replay.outlet_c,
        reservoirs=reservoirs,
        stored=replay.pipe_heat_mwh,
        capacity=mwh_per_k,
        rejected=np.isin(np.arange(len(points)), sensed[replay.rejected]),
        blind=unseen_zones(replay.correction_k, grid.zone[sensed], len(reservoirs)) & is_running,
        parameters=dict(zip(keys, [*loss, *bias], strict=True)) if can_fit else {},
        summary=dict(zip(keys, used.ravel(), strict=True)),
        profiles=profiles_to_remember(window, replay),
    )
    return HeatEstimate(replay.states[-1], used[0], used[1], drift_k, doubt_k, belief)


def _fit(
    history: HeatHistory, replay: HeatReplay, steps: int, used: Floats
) -> tuple[Floats, Floats]:
    """The loss factors and biases [2, zone] that best explain the last steps' mean corrections,
    and each outlet's standard error after that."""
    model, corrections = history.models[-1], replay.correction_k[:, -steps:]
    grid, is_usual = model.grid, np.isfinite(corrections).mean(axis=1) > 0.5
    sensed, mean_k = history.sensed[is_usual], recent_mean(corrections[is_usual], steps)
    pinned = np.where(np.isin(np.arange(len(grid.pipes)), sensed), 0.0, np.nan)
    lost_mw = grid.loss_w_per_k * (replay.outlet_c - history.ambient_c).mean(axis=1) / W_PER_MW
    offtake_mw = -np.minimum(history.injection_mw, 0).mean(axis=1)
    # How far each outlet falls for one more unit of each parameter, while the sensed ones hold.
    causes = np.array([lost_mw, offtake_mw]) * model.kelvin_per_mw
    falls = np.array([model.steady_outlets(cause, pinned) for cause in causes])
    needed = (falls @ model.passing.T + causes)[:, sensed] / _NOISE_K

    prior = np.diag([_LOSS_SPREAD**-2, _BIAS_SPREAD**-2])
    fitted, doubt_k = used.copy(), np.zeros(len(pinned))
    for zone in np.unique(grid.zone[sensed]):
        own, inside = grid.zone[sensed] == zone, (grid.zone == zone) & (model.flows != 0)
        covariance = np.linalg.inv(needed[:, own] @ needed[:, own].T + prior)
        pull = -needed[:, own] @ mean_k[own] / _NOISE_K - prior @ (used[:, zone] - [1.0, 0.0])
        fitted[:, zone] += covariance @ pull
        doubt_k[inside] = np.sqrt((covariance @ falls[:, inside] * falls[:, inside]).sum(axis=0))
    return fitted, doubt_k
