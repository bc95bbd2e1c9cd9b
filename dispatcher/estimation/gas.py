"""Line pack and pressures now, with friction and meter bias learnt on the way.

The replay corrects each zone's level. A steady need for correction is meter bias, and differences
between sensors that remain are friction. Basins even out too slowly for that, so each begins and
ends the replay at the level that its own sensors read.
"""

from dataclasses import dataclass

import numpy as np

from dispatcher.arrays import Bools, Floats
from dispatcher.case.gas_links import gates
from dispatcher.estimation.gas_errors import ErrorField
from dispatcher.estimation.gas_friction import fit_friction
from dispatcher.estimation.gas_replay import GasHistory, GasReplay, replay_gas, steady_start
from dispatcher.estimation.parameters import BAD_DATA, ESTIMATION, GAS
from dispatcher.estimation.state import (
    StateEstimate,
    adapted,
    recent_mean,
    unseen_zones,
    with_bias,
    zone_means,
)
from dispatcher.estimation.window import Window
from dispatcher.networks.basins import gas_basins
from dispatcher.networks.gas import PA_PER_MPA, GasGrid, gas_grid
from dispatcher.transient.gas import GasModel
from dispatcher.transient.gas_mesh import GasState

_FIRST_FITS = 3
"""Without remembered parameters, the window is replayed and fitted so many times."""


@dataclass(frozen=True)
class GasEstimate:
    model: GasModel
    state: GasState
    friction: Floats
    """[pipe]: factors on the case's."""
    bias: Floats
    """[zone]: the share of offtake that the meters miss."""
    offset_pa: Floats
    """[node]: what sensors still read above the model."""
    report: StateEstimate


def estimate_gas(window: Window) -> GasEstimate:
    grid = gas_grid(window.case)
    points = tuple(f"{node}.pressure" for node in grid.nodes)
    reservoirs = tuple(f"{zone}.line_pack" for zone in grid.zone_names)
    readings, injection = PA_PER_MPA * window.sensors(points), window.injection("gas")
    sensed = tuple(np.flatnonzero(np.isfinite(readings).any(axis=1)).tolist())
    basins = gas_basins(grid, sensed, BAD_DATA.quorum)
    accuracy_pa = window.accuracy.pressure_share * grid.gauge_pa

    settings = window.gas_settings()
    is_holding = np.isfinite(settings.outlet_pa[:, -1])

    friction_keys = [f"{pipe.id}.friction" for pipe in grid.pipes]
    bias_keys = [f"{zone}.gas_bias" for zone in grid.zone_names]
    log_friction = np.log([window.parameters.get(key, 1.0) for key in friction_keys])
    bias = np.array([window.parameters.get(key, 0.0) for key in bias_keys])
    is_known, settling = bias_keys[0] in window.parameters, window.steps_in(GAS.settling_s)
    free_s = max(window.step_s * (1 if is_holding.any() else window.steps), GAS.least_free_s)
    noise_pa = accuracy_pa
    if not is_known and window.steps * window.step_s < ESTIMATION.settled_s:
        noise_pa = np.hypot(noise_pa, GAS.uneven_drift * _drift_pa(window, grid, injection))
    is_long = window.steps > 2 * settling
    for fits_left in reversed(range(1 if is_known else _FIRST_FITS)):
        friction, used_bias = np.exp(log_friction), bias
        model = GasModel(grid, friction_scale=friction, basins=basins)
        biased = with_bias(injection, bias[grid.zone])
        history = GasHistory(biased, readings, accuracy_pa, window.step_s, settings)
        start = _remembered_start(window, model) if is_known else None
        start = start or steady_start(model, history, _levels(window, grid, points, reservoirs))
        replay = replay_gas(model, history, start)

        seconds = np.inf if fits_left else window.learning_s
        skipped = min(settling, window.steps // 2)
        fitted, error_pa = fit_friction(
            grid, replay, log_friction, skipped, noise_pa, is_holding, free_s
        )
        log_friction = adapted(log_friction, fitted, tuple(np.log(GAS.friction_range)), seconds)
        if is_long:
            missed = _missed_share(grid, replay, injection, settling, window.step_s)
            most = ESTIMATION.most_bias
            bias = adapted(bias, bias + missed, (-most, most), seconds)

    state, values, offset_pa = _present(window, model, replay, readings, is_holding)
    zones, recent = len(reservoirs), window.steps_in(ESTIMATION.unobservable_s)
    unseen = unseen_zones(replay.residual_pa[:, -recent:], grid.zone[replay.sensed], zones)
    learnt = dict(zip(friction_keys + bias_keys, [*np.exp(log_friction), *bias], strict=True))
    by_zone = np.exp(zone_means(grid.zone[grid.tails], np.log(friction), zones))
    summary = {f"{zone}.friction": f for zone, f in zip(grid.zone_names, by_zone, strict=True)}
    report = StateEstimate(
        points=points,
        values=values / PA_PER_MPA,
        standard_error=error_pa / PA_PER_MPA,
        rejected=np.isin(np.arange(len(points)), replay.sensed[replay.rejected]),
        zone=grid.zone,
        reservoirs=reservoirs,
        stored=replay.line_pack_kg,
        capacity=grid.capacity_kg_per_pa,
        unobservable=unseen & grid.floats,
        parameters=learnt if is_known or is_long or window.is_whole else {},
        summary=summary | dict(zip(bias_keys, used_bias, strict=True)),
        profiles=window.to_remember(_mesh(grid), [vars(each) for each in replay.states[:2]]),
    )
    return GasEstimate(model, state, friction, used_bias, offset_pa, report)


def _drift_pa(window: Window, grid: GasGrid, injection: Floats) -> Floats:
    """[node]: how far the meters say that a held zone's pressure moved in the window's first step.

    A first state is taken from that step's means, so it is off by some of this.
    """
    net_kg_s = injection[:, 0].copy()
    for gate in gates(window.case):
        net_kg_s[grid.nodes[gate.gas_node]] += window.outputs[gate.id][0]
    per_s = np.bincount(grid.island, net_kg_s) / np.bincount(grid.island, grid.node_kg_per_pa)
    return np.asarray(np.abs(per_s)[grid.island] * window.step_s * ~grid.floats[grid.zone])


def _mesh(grid: GasGrid) -> str:
    """What a state is valid for: the pipes' lengths, and the links and held pressures."""
    return str(
        (list(grid.nodes), grid.length_m.tolist(), grid.held_pa.tolist(), grid.network.links)
    )


def _remembered_start(window: Window, model: GasModel) -> GasState | None:
    """Where the last replay stood, which unlike a steady state knows the transients under way."""
    parts = window.remembered(_mesh(model.grid), ("pressure_pa", "flow_kg_s"))
    has_basins = len(model.basins.zone) > len(model.grid.zone_names)
    return None if parts is None or has_basins else GasState(*parts)


def _levels(
    window: Window, grid: GasGrid, points: tuple[str, ...], reservoirs: tuple[str, ...]
) -> Floats:
    """[zone]: the mean pressure that the last cycle believed in, or NaN."""
    if not window.is_just_switched:
        return window.levels_at_first(reservoirs)
    # The zones have changed, and each takes the pressure that its own nodes had.
    expected = zone_means(grid.zone, PA_PER_MPA * window.last_expected(points), len(reservoirs))
    return np.where(expected > 0, expected, np.nan)


def _missed_share(
    grid: GasGrid, replay: GasReplay, injection: Floats, skipped: int, step_s: float
) -> Floats:
    """[zone]: the gas that the corrections took out, as a share of all that was drawn."""
    drawn_kg = step_s * np.bincount(grid.zone, -np.minimum(injection, 0)[:, skipped:].sum(axis=1))
    return np.asarray(-replay.added_kg[:, skipped:].sum(axis=1) / np.maximum(drawn_kg, 1e-3))


def _present(
    window: Window, model: GasModel, replay: GasReplay, readings_pa: Floats, is_holding: Bools
) -> tuple[GasState, Floats, Floats]:
    """The state now, the past pressures [node, step], and each sensor's offset [node].

    What a basin's sensors have in common moves its level, and the rest is their offsets. In a
    zone that is held, the nodes between the sensors get offsets too.
    """
    grid, basins, sensed = model.grid, model.basins, replay.sensed
    steps = min(window.steps_in(GAS.offset_s), window.steps)
    recent = np.full((len(grid.nodes), steps), np.nan)
    recent[sensed] = replay.residual_pa[:, -steps:]
    levels = np.transpose([basins.means(residual) for residual in recent.T])
    corrected = zone_means(grid.zone, recent[:, -1], len(grid.zone_names))
    state = model.shifted(replay.states[-1], levels[:, -1] - corrected[basins.zone])

    values = replay.pressure_pa.copy()
    values[:, -1] = np.clip(values[:, -1] + levels[basins.of, -1], *grid.possible_pa)
    values[sensed] = np.where(np.isnan(replay.residual_pa), values[sensed], readings_pa[sensed])
    offset_pa = recent_mean(recent - levels[basins.of], steps)
    is_read = np.isfinite(recent).any(axis=1)
    errors = ErrorField(grid, replay.pressure_pa[:, -1], replay.flow_kg_s[:, -1], is_holding)
    between = errors.through(np.where(is_read, offset_pa, np.nan))
    values[~is_read, -1] = np.clip(values[:, -1] + between, *grid.possible_pa)[~is_read]
    return state, values, np.where(is_read, offset_pa, between)
