"""The temperature along every pipe now, with heat loss and meter bias learnt on the way.

Heat travels with the water, so an error is best put right where it passes a sensor. The replay
adds at each measured outlet what brings the interval's mean close to the reading. What it has to
keep adding is explained by heat loss and meter bias, and the rest is expected to go on.
"""

from dataclasses import astuple, dataclass
from functools import lru_cache
from typing import Any
from zlib import crc32

import numpy as np
from scipy.sparse.linalg import splu

from dispatcher.arrays import Bools, Floats, Ints
from dispatcher.case.behaviour import SITE
from dispatcher.networks.heat import heat_grid
from dispatcher.optimize.constraints.pipes import temperature_band
from dispatcher.rolling.estimation.belief import Belief, adapted, recent_mean, unseen_zones
from dispatcher.rolling.estimation.gas import with_bias
from dispatcher.rolling.estimation.screen import Screen
from dispatcher.rolling.estimation.window import Window
from dispatcher.rolling.reservoirs import room_to_limits
from dispatcher.transient.heat import HeatModel, HeatState, heat_model

_GAIN = 0.85
_LEAST_JUMP_K = 3.0
_NOISE_K = 0.1
_LOSS_SPREAD, _BIAS_SPREAD = 0.3, 0.01
_LOSS_BOUNDS, _BIAS_BOUNDS = (0.4, 2.5), (-0.1, 0.1)
_LOSS_GRAIN = 0.02
"""Models are built for losses rounded to this, so that the cached ones keep serving."""
_SETTLING_STEPS, _DRIFT_STEPS = 12, 24
_USUAL_SUPPLY_C = 80.0


def heat_substeps(step_s: float) -> int:
    return int(np.clip(round(step_s / 60), 1, 20))


@dataclass(frozen=True)
class HeatEstimate:
    state: HeatState
    loss: Floats
    """[zone]: factors on the case's."""
    bias: Floats
    """[zone]"""
    drift_k: Floats
    """[pipe]: the correction that its outlet keeps needing."""
    belief: Belief


@dataclass(frozen=True)
class _Replay:
    states: list[HeatState]
    """At each boundary between steps."""
    outlet_c: Floats
    pipe_heat_mwh: Floats
    correction_k: Floats
    """[sensor, step], NaN where missing or rejected."""
    screen: Screen


def estimate_heat(window: Window) -> HeatEstimate:
    grid = heat_grid(window.case.heat)
    points = tuple(f"{pipe}.temperature" for pipe in grid.pipes)
    reservoirs = tuple(f"{zone}.pipe_heat" for zone in grid.zone_names)
    # A sensor in standing water says nothing about the network.
    readings = np.where(window.flows != 0, window.sensors(points), np.nan)
    sensed = np.flatnonzero(np.isfinite(readings).any(axis=1))
    injection, ambient = window.injection("heat"), window.fleet.conditions.of(SITE, "ambient")
    loss_keys = [f"{zone}.heat_loss" for zone in grid.zone_names]
    bias_keys = [f"{zone}.heat_bias" for zone in grid.zone_names]
    loss = np.array([window.parameters.get(key, 1.0) for key in loss_keys])
    bias = np.array([window.parameters.get(key, 0.0) for key in bias_keys])

    settled = max(window.steps - _SETTLING_STEPS, 0)
    is_first_fit = settled > 0 and loss_keys[0] not in window.parameters
    substep_s = window.step_s / heat_substeps(window.step_s)
    for fits_left in reversed(range(2 if is_first_fit else 1)):
        used_loss, used_bias = np.round(loss / _LOSS_GRAIN) * _LOSS_GRAIN, bias
        models = [
            heat_model(grid, flows, substep_s, used_loss[grid.zone]) for flows in window.flows.T
        ]
        biased = with_bias(injection, bias[grid.zone])
        first = _remembered_state(window) or _first_state(
            models[0],
            biased[:, :4].mean(axis=1),
            readings[:, 0],
            ambient[0],
            window.stored_at_first(reservoirs),
        )
        replay = _replay(
            models, first, biased, ambient, readings, sensed, heat_substeps(window.step_s)
        )
        if settled > _SETTLING_STEPS // 2:
            excess_k = (replay.outlet_c - ambient).mean(axis=1)
            offtake_mw = -np.minimum(injection, 0).mean(axis=1)
            correction = replay.correction_k[:, -settled:]
            fitted = _fit(
                models[-1], sensed, correction, excess_k, offtake_mw, np.array([used_loss, bias])
            )
            loss = adapted(loss, fitted[0], _LOSS_BOUNDS, at_once=fits_left > 0)
            bias = adapted(bias, fitted[1], _BIAS_BOUNDS, at_once=fits_left > 0)

    drift_k = np.zeros(len(points))
    drift_k[sensed] = recent_mean(replay.correction_k, min(settled, _DRIFT_STEPS)) * min(
        settled / _SETTLING_STEPS, 1
    )
    belief = Belief(
        points,
        replay.outlet_c,
        reservoirs,
        replay.pipe_heat_mwh,
        np.isin(np.arange(len(points)), sensed[replay.screen.rejected]),
        unseen_zones(replay.correction_k, grid.zone[sensed], len(reservoirs))
        & (np.bincount(grid.zone, window.flows[:, -1] != 0) > 0),
        dict(zip(loss_keys + bias_keys, [*loss, *bias], strict=True)) if settled else {},
        dict(zip(loss_keys + bias_keys, [*used_loss, *used_bias], strict=True)),
        {
            key: values
            for step, state in enumerate(replay.states[:2])
            for key, values in zip(_profile_keys(window, step), astuple(state), strict=True)
        },
    )
    return HeatEstimate(replay.states[-1], used_loss, used_bias, drift_k, belief)


def _profile_keys(window: Window, step: int) -> list[str]:
    """Names that hold only for these pipes at this time."""
    pipes = crc32(" ".join(window.case.places("heat")).encode())
    time = window.start + step * window.case.timing.interval
    return [f"{pipes:08x} {time.isoformat()} {part}" for part in ("edges", "water", "wall")]


def _remembered_state(window: Window) -> HeatState | None:
    """Where the last replay stood when this one begins.

    It knows the swings within an interval that circle a loop for days, and that no mean shows.
    """
    keys = _profile_keys(window, 0)
    return (
        HeatState(*(window.profiles[key] for key in keys)) if keys[0] in window.profiles else None
    )


def held_sources(model: HeatModel, heat_mw: Floats, ambient_c: float) -> Floats:
    """Pins for a steady state in which each zone's main sources supply at one temperature.

    Left free, a loop that is fed only slightly too much would settle hundreds of kelvin too hot.
    """
    zone = model.grid.zone
    rank = np.where(model.flows != 0, heat_mw, -np.inf)
    strongest = np.array([rank[zone == z].max() for z in range(zone.max() + 1)])[zone]
    return np.where(
        rank >= np.minimum(strongest, 0.2 * strongest), _USUAL_SUPPLY_C - ambient_c, np.nan
    )


def _first_state(
    model: HeatModel, heat_mw: Floats, readings: Floats, ambient_c: float, remembered_mwh: Floats
) -> HeatState:
    """The steady state through the first readings.

    A zone without any is held at its sources: so as to store what was remembered, or else
    in the middle of its limits.
    """
    grid, rise = model.grid, heat_mw * model.kelvin_per_mw
    pinned = readings - ambient_c
    unseen = np.flatnonzero(unseen_zones(readings[:, None], grid.zone, len(grid.zone_names)))
    pinned = np.where(np.isin(grid.zone, unseen), held_sources(model, heat_mw, ambient_c), pinned)
    outlets = model.steady_outlets(rise, pinned)
    if len(unseen):
        per_kelvin = model.steady_outlets(0 * rise, np.where(np.isnan(pinned), np.nan, 1.0))
        stored = [
            model.pipe_heat_mwh(model.filled(outlets + k * per_kelvin, ambient_c)) for k in (0, 1)
        ]
        shift = (remembered_mwh - stored[0]) / np.maximum(stored[1] - stored[0], 1e-9)
        for zone in unseen:
            inside = (grid.zone == zone) & (model.flows != 0)
            centring = room_to_limits(
                temperature_band(grid)[:, inside], outlets[inside] + ambient_c, 10.0
            )[0]
            outlets[inside] += per_kelvin[inside] * (
                centring if np.isnan(shift[zone]) else shift[zone]
            )
    return model.filled(
        outlets, ambient_c, np.where(np.isnan(readings), outlets - model.passing @ outlets, rise)
    )


@lru_cache(maxsize=16)
def _corrector(model: HeatModel, substeps: int, sensors: bytes) -> Any:
    """Solves for the rises at these sensors that move their interval means as wanted."""
    chosen = np.frombuffer(sensors, dtype=np.intp)
    return splu(_mean_response(model, substeps)[chosen][:, chosen].tocsc())


_mean_response = lru_cache(maxsize=4)(HeatModel.mean_response)


def _replay(
    models: list[HeatModel],
    state: HeatState,
    injection: Floats,
    ambient: Floats,
    readings: Floats,
    sensed: Ints,
    substeps: int,
) -> _Replay:
    grid, steps = models[0].grid, len(models)
    screen = Screen(grid.zone[sensed], np.full(len(sensed), _LEAST_JUMP_K))
    outlets, corrections = np.empty(injection.shape), np.full((len(sensed), steps), np.nan)
    stored = np.empty((len(grid.zone_names), steps + 1))
    stored[:, 0], reference = models[0].pipe_heat_mwh(state), models[0]
    states = [state]
    for step, model in enumerate(models):
        rise = injection[:, step] * model.kelvin_per_mw
        span = model.leap(state, rise, ambient[step], substeps)
        residual = readings[sensed, step] - span.outlet_c[0, sensed]
        passed = screen.passed(residual)
        if passed.any():
            if model is not reference and have_moved(reference.flows, model.flows, 0.15):
                reference = model
            correction = _corrector(reference, substeps, sensed[passed].tobytes()).solve(
                _GAIN * residual[passed]
            )
            corrections[passed, step] = correction
            rise[sensed[passed]] += correction
            span = model.leap(state, rise, ambient[step], substeps)
        state, outlets[:, step] = span.state, span.outlet_c[0]
        states.append(state)
        stored[:, step + 1] = model.pipe_heat_mwh(state)
    return _Replay(states, outlets, stored, corrections, screen)


def have_moved(old: Floats, new: Floats, share: float) -> bool:
    return bool(
        (np.abs(new - old) > share * (np.abs(old) + 0.01 * np.abs(old).max(initial=0))).any()
    )


def _fit(
    model: HeatModel,
    sensed: Ints,
    correction_k: Floats,
    excess_k: Floats,
    offtake_mw: Floats,
    used: Floats,
) -> Floats:
    """The loss factors and biases [2, zone] that best explain the mean corrections."""
    grid = model.grid
    usual: Bools = np.isfinite(correction_k).mean(axis=1) > 0.5
    sensed, mean_k = sensed[usual], recent_mean(correction_k[usual], correction_k.shape[1])
    pinned = np.where(np.isin(np.arange(len(excess_k)), sensed), 0.0, np.nan)
    lost_mw = grid.loss_w_per_k * excess_k / 1e6
    # How far each reading falls for one more unit of each parameter, if those upstream hold.
    falls = []
    for cause_mw in (lost_mw, offtake_mw):
        fall = cause_mw * model.kelvin_per_mw
        falls.append((model.passing @ model.steady_outlets(fall, pinned) + fall)[sensed])
    prior = np.diag([_LOSS_SPREAD**-2, _BIAS_SPREAD**-2])
    fitted = used.copy()
    for zone in np.unique(grid.zone[sensed]):
        inside = grid.zone[sensed] == zone
        design = np.array(falls)[:, inside] / _NOISE_K
        pull = -design @ mean_k[inside] / _NOISE_K - prior @ (used[:, zone] - [1.0, 0.0])
        fitted[:, zone] += np.linalg.solve(design @ design.T + prior, pull)
    return fitted
