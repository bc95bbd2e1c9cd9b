"""The state of mains now, the loads that nobody meters, and what is learnt of the pipes.

The plants' supply temperature and flow drive a replay of the history, which forgets its first
state as the water is renewed. What the plants get back corrects the substations' return
temperatures. Supply temperatures at a few far customers correct the pipes' volume and loss.
"""

from dataclasses import dataclass, replace

import numpy as np

from dispatcher.arrays import Bools, Floats
from dispatcher.case.behaviour import SITE
from dispatcher.case.decisions import Decisions
from dispatcher.estimation.bad_data import BadDataDetector
from dispatcher.estimation.mains_replay import MainsHistory, MainsReplay, read_history, replay_mains
from dispatcher.estimation.parameters import MAINS
from dispatcher.estimation.state import StateEstimate, adapted, recent_mean, zone_means
from dispatcher.estimation.window import Window
from dispatcher.networks.gas import PA_PER_MPA
from dispatcher.networks.mains import MainsGrid, mains_grid
from dispatcher.transient.mains import (
    LEAST_SPREAD_K,
    Boundary,
    MainsModel,
    MainsParameters,
    MainsState,
)
from dispatcher.transient.supply import SupplyPipes

_FIRST_FITS = 3
_LEARNT = ("pipe_volume", "heat_loss", "return_shift", "heat_per_flow")
_STATE_PARTS = ("means_c", "rises_k", "arriving_c", "loop_flows")
_UNLEARNT = np.array([[1.0], [1.0], [0.0], [1.0]])


@dataclass(frozen=True)
class MainsEstimate:
    parameters: MainsParameters
    state: MainsState
    load_factor: Floats
    return_shift_k: Floats
    offset_k: Floats
    """All [substation]: what the model's loads are multiplied by, what is added to its return
    temperatures, and what its sensors still read above it."""
    return_residual_k: Floats
    """[plant, step of the window]: how much warmer than modelled its return water was."""
    inferred: dict[str, Floats]
    """By tag [interval of the history]: each unmetered substation's share of the load."""
    report: StateEstimate


def mains_points(grid: MainsGrid) -> tuple[str, ...]:
    """What is monitored: customers' supply temperatures, then plants' flows, then their heads."""
    return (
        *(f"{substation.id}.temperature" for substation in grid.substations),
        *(f"{plant.id}.{quantity}" for quantity in ("flow", "head") for plant in grid.plants),
    )


def estimate_mains(window: Window) -> MainsEstimate:
    grid = mains_grid(window.case.heat)
    history = read_history(window, grid)
    keys = [f"{zone}.{name}" for name in _LEARNT for zone in grid.zone_names]
    first_guess = np.repeat(_UNLEARNT, len(grid.zone_names), axis=1)
    learnt = np.reshape([window.parameters.get(key, np.nan) for key in keys], first_guess.shape)
    is_known, learnt = not np.isnan(learnt).all(), np.where(np.isnan(learnt), first_guess, learnt)
    settling = min(window.steps_in(MAINS.settling_s), window.steps // 2)
    is_long = window.steps > window.steps_in(2 * MAINS.settling_s)
    start = _remembered_state(window, grid)

    for fits_left in reversed(range(1 if is_known else _FIRST_FITS)):
        used = learnt
        model = MainsModel(grid, grid.pressure_holders(), MainsParameters(*used[[0, 1, 3]]))
        replay = replay_mains(model, history, used[2], start)
        residual_k, rejected = _residuals(window, grid, history, replay)
        fitted, error_k = _fit_pipes(window, model, history, replay, residual_k, settling)
        returned_k = history.plant_return_c - np.transpose([s.return_c for s in replay.spans])
        seconds = np.inf if fits_left else window.learning_s
        shift_k = used[2] + _return_error_k(model, history, replay, returned_k, settling)
        per_kelvin = MAINS.most_return_shift_k
        learnt = np.array(
            [
                adapted(used[0], fitted[0] if is_long else used[0], MAINS.volume_range, seconds),
                adapted(used[1], fitted[1] if is_long else used[1], MAINS.loss_range, seconds),
                per_kelvin * adapted(used[2] / per_kelvin, shift_k / per_kelvin, (-1, 1), seconds),
                adapted(used[3], _heat_per_flow(grid, history), MAINS.meter_range, seconds),
            ]
        )

    report = _report(model, replay, residual_k, history.fed, window.steps_in(MAINS.offset_s))
    states = replay.start, replay.spans[0].state
    report = replace(
        report,
        standard_error=np.pad(error_k, (0, 2 * len(grid.plants))),
        rejected=np.pad(rejected, (0, 2 * len(grid.plants))),
        parameters=dict(zip(keys, learnt.flat, strict=True))
        if is_known or is_long or window.is_whole
        else {},
        summary=dict(zip(keys, used.flat, strict=True)),
        profiles=window.to_remember(_mesh(grid), [_parts(state) for state in states]),
    )
    factor = replay.load_factor[grid.substation_zone]
    is_inferred = history.is_shared & window.is_unmeasured(f"{s.id}.heat" for s in grid.substations)
    # What a customer would take who is cut off, no plant's flow can tell.
    is_inferred &= np.isin(grid.substation_zone, grid.plant_zone)
    usual = 1 + recent_mean(factor - 1, window.steps_in(MAINS.factor_s))
    if window.begins_unsettled:
        factor[:, 0] = 1.0
    return MainsEstimate(
        parameters=model.parameters,
        state=replay.spans[-1].state,
        load_factor=np.where(history.is_shared & ~is_inferred, usual, 1.0),
        return_shift_k=used[2][grid.substation_zone] * history.is_guessed,
        offset_k=recent_mean(residual_k, window.steps_in(MAINS.offset_s)),
        return_residual_k=_where_fed(replay, returned_k),
        inferred={
            f"{grid.substations[row].id}.heat": window.padded(history.load_mw[row] * factor[row])
            for row in np.flatnonzero(is_inferred & np.isfinite(factor).any(axis=1))
        },
        report=report,
    )


def nominal_estimate(decisions: Decisions, x: Floats) -> MainsEstimate:
    """The mains just as the case has them, settled at the horizon's mean under these decisions."""
    case, grid, conditions = decisions.case, mains_grid(decisions.case.heat), decisions.conditions
    heat_mw = decisions.injection("heat", x).mean(axis=1)[len(case.heat.pipes) :]
    returns = [conditions.of(each.id, "return_temperature").mean() for each in grid.substations]
    boundary = Boundary(
        load_mw=-heat_mw[len(grid.plants) :],
        return_c=np.array(returns),
        supply_c=np.array([x[decisions.members[plant.id][0]].mean() for plant in grid.plants]),
        heat_mw=heat_mw[: len(grid.plants)],
        return_offset_k=np.zeros(len(grid.plants)),
        ambient_c=float(conditions.of(SITE, "ambient").mean()),
    )
    ones, none = np.ones(len(grid.zone_names)), np.zeros(len(grid.substations))
    parameters = MainsParameters(ones, ones, ones)
    model = MainsModel(grid, grid.pressure_holders(), parameters)
    state = model.steady(boundary)
    span = model.advance(state, boundary, decisions.grid.interval_s)
    replay = MainsReplay(state, [span], ones[:, None])
    unknown = np.full((len(grid.plants), 1), np.nan)
    report = _report(model, replay, none[:, None], unknown, 1)
    return MainsEstimate(parameters, state, none + 1, none, none, unknown, {}, report)


def _mesh(grid: MainsGrid) -> str:
    return str((grid.mains, [(each.id, each.node) for each in grid.substations]))


def _parts(state: MainsState) -> dict[str, Floats]:
    arrays = *state.cells_c, state.arriving_c, state.loop_flows
    return dict(zip(_STATE_PARTS, arrays, strict=True))


def _remembered_state(window: Window, grid: MainsGrid) -> MainsState | None:
    parts = window.remembered(_mesh(grid), _STATE_PARTS)
    return MainsState(np.array(parts[:2]), *parts[2:]) if parts else None


def _residuals(
    window: Window, grid: MainsGrid, history: MainsHistory, replay: MainsReplay
) -> tuple[Floats, Bools]:
    """Readings less the model [substation, step], NaN where missing or rejected, and which sensors
    were rejected last. A sensor in standing water says nothing about the main."""
    modelled_c = np.transpose([span.arriving_c.mean(axis=0) for span in replay.spans])
    is_drawing = np.transpose([span.drawn > 0 for span in replay.spans])
    residual_k = np.where(is_drawing, history.arriving_c - modelled_c, np.nan)
    sensed = np.flatnonzero(np.isfinite(residual_k).any(axis=1))
    accuracy_k = np.full(len(sensed), window.accuracy.temperature_k)
    detector = BadDataDetector(grid.substation_zone[sensed], accuracy_k, window.step_s)
    for step in range(window.steps if len(sensed) else 0):
        residual_k[sensed[~detector.passed(residual_k[sensed, step])], step] = np.nan
    return residual_k, np.isin(np.arange(len(residual_k)), sensed[detector.rejected])


def _fit_pipes(
    window: Window,
    model: MainsModel,
    history: MainsHistory,
    replay: MainsReplay,
    residual_k: Floats,
    skipped: int,
) -> tuple[Floats, Floats]:
    """Factors on each zone's volume and loss [2, zone], and each customer's standard error.

    One Gauss-Newton step on θ, their logarithms, minimises Σ ((r − S·Δθ)/σ)² + Σ (θ/spread)². The
    sensitivities S come from replaying the same flows through slightly different pipes.
    """
    grid, used = model.grid, np.array([model.parameters.volume, model.parameters.loss])
    modelled_c = np.transpose([span.arriving_c.mean(axis=0) for span in replay.spans])
    nudged = (used * np.exp(MAINS.nudge * np.eye(2)[:, [which]]) for which in range(2))
    others = [_carried(SupplyPipes(grid, *factors), replay) for factors in nudged]
    sensitivity = ((np.array(others) - modelled_c) / MAINS.nudge)[:, :, skipped:]
    residual_k = residual_k[:, skipped:]
    # A sensor's error lasts, so an hour of its readings counts as one.
    accuracy_k = window.accuracy.temperature_k
    weight = min(history.step_s / 3600, 1.0) / accuracy_k**2
    prior = np.diag([MAINS.volume_spread**-2, MAINS.loss_spread**-2])
    fitted, error_k = used.copy(), np.zeros(len(modelled_c))
    for zone in np.unique(grid.substation_zone):
        inside = grid.substation_zone == zone
        own, is_read = sensitivity[:, inside], np.isfinite(residual_k[inside])
        covariance = np.linalg.inv(weight * own[:, is_read] @ own[:, is_read].T + prior)
        pull = weight * own[:, is_read] @ residual_k[inside][is_read] - prior @ np.log(
            used[:, zone]
        )
        fitted[:, zone] *= np.exp(np.clip(covariance @ pull, -1, 1))
        # What no parameter explains is mostly mistiming, so it counts as an error of the volume.
        unexplained = np.maximum(residual_k[inside][is_read] ** 2 - accuracy_k**2, 0.0).sum()
        covariance[0, 0] += unexplained / ((own[0, is_read] ** 2).sum() + prior[0, 0])
        error_k[inside] = np.sqrt(np.einsum("ast,ab,bst->st", own, covariance, own).mean(axis=1))
    return fitted, error_k


def _carried(pipes: SupplyPipes, replay: MainsReplay) -> Floats:
    """[substation, step]: what would have arrived through these pipes, at the replay's flows."""
    cells_c, means = replay.start.cells_c, []
    for span in replay.spans:
        total_c = np.zeros(pipes.junctions)
        for _, _, old in span.substeps:
            ambient_c = span.boundary.ambient_c
            new = pipes.step(cells_c, old.flows, old.fed, old.supply_c, ambient_c, old.seconds)
            cells_c, total_c = new.end_c, total_c + new.junctions_c
        means.append(total_c[pipes.grid.substation_nodes] / len(span.substeps))
    return np.transpose(means)


def _where_fed(replay: MainsReplay, values: Floats) -> Floats:
    """[plant, step], NaN where a plant hardly feeds, and its sensors stand in still water."""
    fed = np.transpose([span.fed for span in replay.spans])
    return np.where(fed > MAINS.least_fed * fed.max(axis=0), values, np.nan)


def _return_error_k(
    model: MainsModel, history: MainsHistory, replay: MainsReplay, returned_k: Floats, skipped: int
) -> Floats:
    """[zone]: the mean of the plants' residuals, weighted by their flows."""
    fed = np.transpose([span.fed for span in replay.spans]).clip(0) * np.isfinite(returned_k)
    weighted = model.plants_by_zone @ (fed * np.nan_to_num(returned_k))[:, skipped:].sum(axis=1)
    error_k = weighted / np.maximum(model.plants_by_zone @ fed[:, skipped:].sum(axis=1), 1e-9)
    return np.asarray(error_k * (model.by_zone @ history.is_guessed > 0))


def _heat_per_flow(grid: MainsGrid, history: MainsHistory) -> Floats:
    """[zone]: metered heat over c·m·ΔT, where all of those are measured; otherwise 1."""
    spread_k = np.maximum(history.supply_c - history.plant_return_c, LEAST_SPREAD_K)
    carried_mw = 1e-6 * grid.specific_heat * history.fed * spread_k
    known = np.isfinite(carried_mw + history.heat_mw)
    metered, carried = (
        zone_means(grid.plant_zone, np.where(known, mw, 0.0).sum(axis=1), len(grid.zone_names))
        for mw in (history.heat_mw, carried_mw)
    )
    return np.divide(metered, carried, out=np.ones(len(carried)), where=carried > 0)


def _report(
    model: MainsModel, replay: MainsReplay, residual_k: Floats, metered: Floats, recent_steps: int
) -> StateEstimate:
    """A zone is unobservable if its plants' flow is not known in any of the recent steps."""
    grid, states = model.grid, [replay.start, *(span.state for span in replay.spans)]
    arriving_c = np.transpose([span.arriving_c.mean(axis=0) for span in replay.spans])
    fed = np.where(np.isnan(metered), np.transpose([span.fed for span in replay.spans]), metered)
    heads_pa, _ = model.hydraulics.heads_pa(np.array([span.flows for span in replay.spans]))
    points = mains_points(grid)
    recent = replay.load_factor[:, -recent_steps:]
    is_supplied = np.isin(np.arange(len(recent)), grid.plant_zone)
    return StateEstimate(
        points=points,
        values=np.vstack([arriving_c + np.nan_to_num(residual_k), fed, heads_pa / PA_PER_MPA]),
        standard_error=np.zeros(len(points)),
        rejected=np.zeros(len(points), dtype=bool),
        zone=np.concatenate([grid.substation_zone, grid.plant_zone, grid.plant_zone]),
        reservoirs=tuple(f"{zone}.pipe_heat" for zone in grid.zone_names),
        stored=model.pipes.mwh_per_k @ np.transpose([state.cells_c[0] for state in states]),
        capacity=np.maximum(model.pipes.mwh_per_k.sum(axis=1), 1e-12),
        unobservable=np.isnan(recent).all(axis=1) & is_supplied,
        parameters={},
        summary={},
    )
