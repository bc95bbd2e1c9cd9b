"""The history of mains, replayed so that the valves draw what the plants were seen to feed."""

from dataclasses import dataclass, replace

import numpy as np

from dispatcher.arrays import Bools, Floats
from dispatcher.case.behaviour import SITE
from dispatcher.estimation.parameters import MAINS
from dispatcher.estimation.window import Window
from dispatcher.networks.mains import MainsGrid
from dispatcher.transient.mains import LEAST_SPREAD_K, Boundary, MainsModel, MainsSpan, MainsState


@dataclass(frozen=True)
class MainsHistory:
    """What the window holds. Arrays are [substation or plant, step], NaN if not measured."""

    step_s: float
    ambient_c: Floats
    load_mw: Floats
    """As metered, or else as the profile has it."""
    is_shared: Bools
    """[substation]: whether its load is scaled to match the plants' flow."""
    return_c: Floats
    is_guessed: Bools
    """[substation]: whether its return temperature is unmetered."""
    arriving_c: Floats
    supply_c: Floats
    """As measured, or else as commanded."""
    fed: Floats
    plant_return_c: Floats
    heat_mw: Floats
    """As metered, or else what the plant's devices were measured to give."""
    planned_mw: Floats
    """What its devices gave, or else were told to."""


def read_history(window: Window, grid: MainsGrid) -> MainsHistory:
    plants, substations = [p.id for p in grid.plants], [s.id for s in grid.substations]

    def measured(names: list[str], quantity: str) -> Floats:
        return window.sensors(f"{name}.{quantity}" for name in names)

    def series(quantity: str) -> Floats:
        rows = [window.conditions.of(name, quantity) for name in substations]
        return np.reshape(rows, (len(substations), window.steps))

    def is_unmetered(quantity: str) -> Bools:
        known = np.isfinite(measured(substations, quantity))
        return np.asarray(~known[:, -1] & (known.mean(axis=1) < 0.5))

    load_mw, is_shared = series("heat"), is_unmetered("heat")
    for row in np.flatnonzero(is_shared):
        # Its forecast knows its share of the load better than its profile does.
        if (ratio := window.forecast_over_past(f"{substations[row]}.heat")) is not None:
            load_mw[row] *= ratio
    zones, means = len(grid.zone_names), load_mw.mean(axis=1)
    shared, total = (
        np.bincount(grid.substation_zone, w, zones) for w in (means * is_shared, means)
    )
    is_shared |= (shared < MAINS.least_unmetered * total)[grid.substation_zone]

    first = len(window.case.heat.pipes)
    planned_mw = window.injection("heat")[first : first + len(plants)]
    is_seen = [window.outputs_measured(window.case.devices_at(plant)) for plant in plants]
    metered_mw, fed = measured(plants, "heat"), measured(plants, "flow")
    heat_mw = np.where(np.isnan(metered_mw), np.where(is_seen, planned_mw, np.nan), metered_mw)
    if window.begins_unsettled:
        # What the plants fed then may have gone to other customers than they have now.
        fed[:, 0] = heat_mw[:, 0] = np.nan
        believed_mw = window.last_believed([f"{name}.heat" for name in substations])
        is_kept = is_shared & (load_mw[:, 0] > 0) & np.isfinite(believed_mw)
        load_mw[is_kept, 0] = believed_mw[is_kept]
    return MainsHistory(
        step_s=window.step_s,
        ambient_c=window.conditions.of(SITE, "ambient"),
        load_mw=load_mw,
        is_shared=is_shared,
        return_c=series("return_temperature"),
        is_guessed=is_unmetered("return_temperature"),
        arriving_c=measured(substations, "temperature"),
        supply_c=np.array([window.outputs[plant] for plant in plants]),
        fed=fed,
        plant_return_c=measured(plants, "return_temperature"),
        heat_mw=heat_mw,
        planned_mw=planned_mw,
    )


@dataclass(frozen=True)
class MainsReplay:
    start: MainsState
    spans: list[MainsSpan]
    load_factor: Floats
    """[zone, step]: on the shared loads. NaN where the plants' flow does not tell it."""


def replay_mains(
    model: MainsModel, history: MainsHistory, return_shift_k: Floats, start: MainsState | None
) -> MainsReplay:
    """`return_shift_k` [zone] is added to guessed return temperatures. Without a `start`, the
    replay begins in the steady state."""
    grid, steps = model.grid, len(history.ambient_c)
    shift_k = return_shift_k[grid.substation_zone] * history.is_guessed
    factor, factors = np.ones(len(grid.zone_names)), np.empty((len(grid.zone_names), steps))
    spans: list[MainsSpan] = []
    for step in range(steps):
        boundary = Boundary(
            load_mw=history.load_mw[:, step],
            return_c=history.return_c[:, step] + shift_k,
            supply_c=history.supply_c[:, step],
            heat_mw=history.planned_mw[:, step],
            return_offset_k=np.zeros(len(grid.plants)),
            ambient_c=float(history.ambient_c[step]),
        )
        if start is None:
            matched, factor, _ = _matched(
                model, history, step, model.steady(boundary), boundary, factor
            )
            start = model.steady(matched)
        state = spans[-1].state if spans else start
        boundary, factor, fed_kg_s = _matched(model, history, step, state, boundary, factor)
        ago_s = (steps - 1 - step) * history.step_s
        spans.append(model.advance(state, boundary, history.step_s, ago_s))
        # Temperatures have moved within the step, and the valves with them.
        drawn = model.by_zone @ spans[-1].drawn
        factors[:, step] = factor * np.clip(fed_kg_s / np.maximum(drawn, 1e-9), 0.8, 1.25)
        factors[_is_starved(model, spans[-1], fed_kg_s), step] = np.nan
    assert start is not None
    return MainsReplay(start, spans, factors)


def _is_starved(model: MainsModel, span: MainsSpan, fed_kg_s: Floats) -> Bools:
    """[zone]: whether its pumps stand or its supply is cold. Customers then go short."""
    stands = fed_kg_s < MAINS.stopped_share * (model.by_zone @ span.drawn)
    least_c = np.array([plant.min_c for plant in model.grid.plants]) - MAINS.starved_k
    is_cold = model.plants_by_zone @ (span.fed.clip(0) * (span.boundary.supply_c - least_c)) < 0
    return np.asarray(stands | is_cold)


def _matched(
    model: MainsModel,
    history: MainsHistory,
    step: int,
    state: MainsState,
    boundary: Boundary,
    factor: Floats,
) -> tuple[Boundary, Floats, Floats]:
    """The boundary at which the valves draw what the plants fed, its load factor, and that flow.

    A plant without a flow meter fed m = Q / (c·(supply − return)).
    """
    zone = model.grid.substation_zone
    modelled_c = model.draw(state.arriving_c, boundary).return_c
    return_c = history.plant_return_c[:, step]
    return_c = np.where(np.isnan(return_c), modelled_c, return_c)
    mw_per_kg_s = model.mw_per_flow_k * np.maximum(boundary.supply_c - return_c, LEAST_SPREAD_K)
    heat_mw = history.heat_mw[:, step]
    heat_mw = np.where(np.isnan(heat_mw) & ~model.is_holder, boundary.heat_mw, heat_mw)
    fed = np.where(np.isnan(history.fed[:, step]), heat_mw / mw_per_kg_s, history.fed[:, step])
    total = np.asarray(np.bincount(model.grid.plant_zone, fed.clip(0), len(factor)), float)

    wanted = model.wanted(state.arriving_c, boundary)[1]
    shared = wanted * history.is_shared
    for _ in range(MAINS.matching_rounds):
        asked = wanted + shared * (factor[zone] - 1)
        drawn = np.minimum(np.maximum(asked, model.least_kg_s), model.most_kg_s)
        # Where most valves are at a stop, the flow says little of the load, and moves it little.
        slope = model.by_zone @ (shared * np.where(drawn == asked, 1.0, 0.5)) + 1e-9
        factor = factor + np.nan_to_num(total - model.by_zone @ drawn) / slope
        factor = np.clip(factor, *MAINS.load_factor_range)
    modelled_k = np.maximum(boundary.supply_c - modelled_c, LEAST_SPREAD_K)
    matched = replace(
        boundary,
        load_mw=boundary.load_mw * np.where(history.is_shared, factor[zone], 1.0),
        heat_mw=np.nan_to_num(fed).clip(0) * model.mw_per_flow_k * modelled_k,
    )
    return matched, factor, total
