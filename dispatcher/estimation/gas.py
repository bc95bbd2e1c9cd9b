"""Line pack and pressures now, with friction and meter bias learnt on the way.

Gas forgets its initial profile within hours, but never its level. So the replay corrects each
zone's level from its sensors, a steady need for correction is meter bias, and differences between
sensors that remain are friction. Basins forget too slowly, so each begins and ends the replay at
the level that its own sensors read.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from dispatcher.arrays import Floats, Ints
from dispatcher.estimation.belief import (
    Belief,
    adapted,
    recent_mean,
    unseen_zones,
    with_bias,
    zone_means,
)
from dispatcher.estimation.screen import QUORUM, Screen
from dispatcher.estimation.window import Window
from dispatcher.networks import graph
from dispatcher.networks.basins import gas_basins
from dispatcher.networks.gas import PA_PER_MPA, GasGrid, gas_grid
from dispatcher.transient.gas import GasModel, GasSpan, GasState

_LEVEL_GAIN = 0.5
_LEAST_JUMP, _GROSS = 0.012, 0.06
_NOISE = 0.003
"""All as shares of the pressure. The noise is generous because residuals are not independent."""
_COMMON_SPREAD, _OWN_SPREAD = 0.2, 0.07
"""How far friction may be off, in its logarithm: for a whole zone, and for each pipe besides."""
_FRICTION_BOUNDS, _BIAS_BOUNDS = (np.log(0.5), np.log(2.0)), (-0.1, 0.1)
_SETTLING_STEPS = 6


def substeps_at(distance: int, step_s: float) -> int:
    """Short steps near the present, where accuracy decides a setpoint, and long ones elsewhere."""
    seconds = 60 if distance < 2 else 150 if distance < 5 else 450 if distance < 8 else 900
    return max(1, round(min(step_s, 1800) / seconds))


def advanced(
    model: GasModel, state: GasState, injection: Floats, step_s: float, distance: int
) -> GasSpan:
    """One interval, so many from the present.

    An implicit step reports its end, which for the slow filling of the pipes is half a step ahead
    of its mean, so that much is taken back.
    """
    substeps, basins = substeps_at(distance, step_s), model.basins
    span = model.advance(state, injection, step_s, substeps)
    filled_pa = model.levels_pa(span.state.pressure_pa - state.pressure_pa) * basins.floats
    span.pressure_pa[:] -= filled_pa[basins.of] / (2 * substeps)
    return span


@dataclass(frozen=True)
class GasEstimate:
    model: GasModel
    state: GasState
    friction: Floats
    """[pipe]: factors on the case's."""
    bias: Floats
    """[zone]"""
    offset_pa: Floats
    """[node]: what sensors still read above the model."""
    doubt_pa: Floats
    """[node]: the standard error that unknown friction leaves."""
    belief: Belief


@dataclass(frozen=True)
class _Replay:
    model: GasModel
    state: GasState
    pressure_pa: Floats
    flow_kg_s: Floats
    line_pack_kg: Floats
    residual_pa: Floats
    """[sensor, step], NaN where missing or rejected."""
    added_kg: Floats
    screen: Screen


def estimate_gas(window: Window) -> GasEstimate:
    grid = gas_grid(window.case)
    points = tuple(f"{node}.pressure" for node in grid.nodes)
    reservoirs = tuple(f"{zone}.line_pack" for zone in grid.zone_names)
    readings = PA_PER_MPA * window.sensors(points)
    sensed = np.flatnonzero(np.isfinite(readings).any(axis=1))
    basins = gas_basins(grid, tuple(sensed.tolist()), QUORUM)
    injection, remembered = window.injection("gas"), window.levels_at_first(reservoirs)
    if window.is_just_switched:
        # The zones have changed, and each takes the pressure that its own nodes had.
        expected = zone_means(grid.zone, PA_PER_MPA * window.last_expected(points), len(reservoirs))
        remembered = np.where(expected > 0, expected, np.nan)
    friction_keys = [f"{pipe.id}.friction" for pipe in grid.pipes]
    bias_keys = [f"{zone}.gas_bias" for zone in grid.zone_names]
    friction = np.log([window.parameters.get(key, 1.0) for key in friction_keys])
    bias = np.array([window.parameters.get(key, 0.0) for key in bias_keys])

    can_fit = window.steps > 2 * _SETTLING_STEPS
    is_first_fit = bias_keys[0] not in window.parameters
    for fits_left in reversed(range(3 if is_first_fit else 1)):
        model = GasModel(grid, friction_scale=np.exp(friction), basins=basins)
        biased = with_bias(injection, bias[grid.zone])
        replay = _replay(model, biased, readings, sensed, remembered, window.step_s)
        used_friction, used_bias = friction, bias
        fitted, doubt_pa = _fit_friction(grid, replay, sensed, friction)
        friction = adapted(friction, fitted, _FRICTION_BOUNDS, at_once=fits_left > 0)
        if can_fit:
            offtake = np.bincount(
                grid.zone, -np.minimum(injection, 0)[:, _SETTLING_STEPS:].sum(axis=1)
            )
            missed = -replay.added_kg[:, _SETTLING_STEPS:].sum(axis=1) / np.maximum(
                offtake * window.step_s, 1.0
            )
            bias = adapted(bias, bias + missed, _BIAS_BOUNDS, at_once=fits_left > 0)

    recent = np.full((len(points), min(window.steps, 3)), np.nan)
    recent[sensed] = replay.residual_pa[:, -3:]
    levels = np.transpose([basins.means(residual) for residual in recent.T])
    offset_pa, values = recent_mean(recent - levels[basins.of], 3), replay.pressure_pa.copy()
    values[:, -1] += levels[basins.of, -1]
    corrected = zone_means(grid.zone, recent[:, -1], len(reservoirs))
    state = model.shifted(replay.state, levels[:, -1] - corrected[basins.zone])
    by_zone = np.exp(zone_means(grid.zone[grid.tails], used_friction, len(reservoirs)))
    values[sensed] = np.where(np.isnan(replay.residual_pa), values[sensed], readings[sensed])
    belief = Belief(
        points,
        values / PA_PER_MPA,
        reservoirs,
        replay.line_pack_kg,
        grid.capacity_kg_per_pa,
        np.isin(np.arange(len(points)), sensed[replay.screen.rejected]),
        unseen_zones(replay.residual_pa, grid.zone[sensed], len(reservoirs)) & grid.floats,
        dict(zip(friction_keys + bias_keys, [*np.exp(friction), *bias], strict=True))
        if can_fit or not is_first_fit
        else {},
        dict(
            zip(
                [f"{zone}.friction" for zone in grid.zone_names] + bias_keys,
                [*by_zone, *used_bias],
                strict=True,
            )
        ),
    )
    return GasEstimate(model, state, np.exp(used_friction), used_bias, offset_pa, doubt_pa, belief)


def _first_state(
    model: GasModel, injection: Floats, readings: Floats, remembered_pa: Floats
) -> GasState:
    """The steady state through the first readings, or else at each zone's remembered level."""
    grid, basins = model.grid, model.basins
    state = model.steady(injection, readings)
    # One dead sensor would drag the level so far that the others looked just as wrong.
    residual, trusted = readings - state.pressure_pa[: len(readings)], readings.copy()
    for basin in np.flatnonzero(np.bincount(basins.of, np.isfinite(readings)) >= QUORUM):
        inside = basins.of == basin
        trusted[
            inside & (np.abs(residual - np.nanmedian(residual[inside])) > _GROSS * grid.nominal_pa)
        ] = np.nan
    if np.isnan(trusted).sum() > np.isnan(readings).sum():
        state = model.steady(injection, trusted)
    is_unseen = unseen_zones(trusted[:, None], grid.zone, len(remembered_pa)) & np.isfinite(
        remembered_pa
    )
    level_pa = model.line_pack_kg(state.pressure_pa) / grid.capacity_kg_per_pa
    return model.shifted(state, np.where(is_unseen, remembered_pa - level_pa, 0.0)[basins.zone])


def _replay(
    model: GasModel,
    injection: Floats,
    readings: Floats,
    sensed: Ints,
    remembered_pa: Floats,
    step_s: float,
) -> _Replay:
    grid, steps = model.grid, injection.shape[1]
    zone, zones = grid.zone[sensed], len(grid.zone_names)
    state = _first_state(model, injection[:, 0], readings[:, 0], remembered_pa)

    screen = Screen(model.basins.of[sensed], _LEAST_JUMP * grid.nominal_pa[sensed])
    pressure, spans = np.empty(injection.shape), []
    residuals, added = np.empty((len(sensed), steps)), np.zeros((zones, steps))
    line_pack = np.empty((zones, steps + 1))
    line_pack[:, 0] = model.line_pack_kg(state.pressure_pa)
    unseen_for = np.full(zones, np.inf)
    for step in range(steps):
        span = advanced(model, state, injection[:, step], step_s, steps - 1 - step)
        spans.append(span)
        pressure[:, step] = span.pressure_pa.sum(axis=0) / len(span.pressure_pa)
        residual = readings[sensed, step] - pressure[sensed, step]
        passed = screen.passed(residual)
        residuals[:, step] = np.where(passed, residual, np.nan)
        # After a gap the whole error is made good at once, and says nothing of the meters.
        is_tracking = unseen_for < _SETTLING_STEPS
        unseen_for = np.where(np.bincount(zone, passed, zones) > 0, 0, unseen_for + 1)
        rise = zone_means(zone, residuals[:, step], zones) * np.where(is_tracking, _LEVEL_GAIN, 1.0)
        wanted = rise * grid.capacity_kg_per_pa * grid.floats
        state = model.shifted(span.state, rise[model.basins.zone])
        added[:, step], line_pack[:, step + 1] = (
            wanted * is_tracking,
            model.line_pack_kg(state.pressure_pa),
        )
    flow = model.pipe_flows(spans)
    return _Replay(model, state, pressure, flow, line_pack, residuals, added, screen)


def _fit_friction(
    grid: GasGrid, replay: _Replay, sensed: Ints, log_friction: Floats
) -> tuple[Floats, Floats]:
    """One Gauss-Newton step on log friction, and each node's standard error after it.

    More friction in a pipe acts like a pressure source in it, the size of its friction drop.
    """
    nodes = len(grid.nodes)
    if not len(grid.pipes) or not grid.spread.shape[1]:
        return log_friction, np.zeros(nodes)
    settled = slice(min(_SETTLING_STEPS, replay.flow_kg_s.shape[1] // 2), None)
    flow, residual = replay.flow_kg_s[:, settled], replay.residual_pa[:, settled]
    mean_pa = np.maximum(
        replay.pressure_pa[grid.tails, settled], 0.2 * grid.nominal_pa[grid.tails, None]
    )
    drag = (
        grid.friction
        * np.exp(log_friction)
        * grid.sonic_speed**2
        * grid.length_m
        / (2 * grid.diameter_m * grid.area_m2**2)
    )
    drop = drag[:, None] * flow * np.abs(flow) / mean_pa
    conductance = mean_pa.mean(axis=1) / (2 * drag * (np.abs(flow).mean(axis=1) + grid.area_m2))
    incidence = graph.incidence(grid.tails, grid.heads, nodes)
    pushed = grid.gather @ incidence @ sparse.diags_array(conductance)
    laplacian = pushed @ incidence.T @ grid.spread
    laplacian += 1e-9 * conductance.min() * sparse.eye_array(laplacian.shape[0])
    effect = grid.spread @ splu(laplacian.tocsc()).solve(pushed.toarray())

    # The replay has already taken out whatever all of a floating zone's sensors share.
    used = np.isfinite(residual).any(axis=1)
    sensed, residual = sensed[used], residual[used]
    anchors = np.isin(np.arange(nodes), sensed) | ~np.isin(grid.zone, grid.zone[sensed])
    weights = anchors * grid.floats[grid.zone] / np.bincount(grid.zone, anchors)[grid.zone]
    effect -= (
        graph.matrix(weights, grid.zone, np.arange(nodes), (len(grid.floats), nodes)) @ effect
    )[grid.zone]

    noise = _NOISE * grid.nominal_pa[sensed, None]
    seen = effect[sensed] / noise
    zone = grid.zone[grid.tails]
    shared = _COMMON_SPREAD**2 / (_OWN_SPREAD**2 + _COMMON_SPREAD**2 * np.bincount(zone)[zone])
    prior = (np.eye(len(zone)) - (zone[:, None] == zone) * shared) / _OWN_SPREAD**2
    information = prior + ((seen.T * np.isfinite(residual).mean(axis=1)) @ seen) * (drop @ drop.T)
    pull = ((seen.T @ np.nan_to_num(residual / noise)) * drop).sum(axis=1) - prior @ log_friction
    factor = linalg.cholesky(information, lower=True, check_finite=False)
    typical = np.sqrt((drop**2).mean(axis=1)) * np.where(drop.sum(axis=1) < 0, -1, 1)
    doubt = linalg.solve_triangular(factor, (effect * typical).T, lower=True, check_finite=False)
    return log_friction + linalg.cho_solve((factor, True), pull), np.linalg.norm(doubt, axis=0)
