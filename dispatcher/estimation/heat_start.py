"""Where a replay of the heat network begins."""

from dataclasses import replace

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.estimation.heat_replay import HeatHistory, HeatReplay, replay_heat
from dispatcher.estimation.parameters import BAD_DATA, HEAT
from dispatcher.estimation.state import unseen_zones, zone_means
from dispatcher.estimation.window import Window
from dispatcher.networks.bands import room_to_limits
from dispatcher.networks.heat import J_PER_MWH, USUAL_ROOM_K
from dispatcher.transient.heat import HeatModel, HeatState

_NEARLY_A_DAY_S = 20 * 3600


def profiles_to_remember(window: Window, replay: HeatReplay) -> dict[str, Floats]:
    return window.to_remember(_mesh(window), [vars(state) for state in replay.states[:2]])


def _mesh(window: Window) -> str:
    return " ".join(pipe.id for pipe in window.case.heat.pipes)


def first_state(window: Window, history: HeatHistory, remembered_mwh: Floats) -> HeatState:
    """The best that is known, in this order.

    Where the last replay stood knows even the swings that circle a loop for days and that no mean
    shows. Failing that, a day ends much as it began, with heat spread as the sources really spread
    it. Failing that, there is the steady state.
    """
    if parts := window.remembered(_mesh(window), ("edges", "water", "wall")):
        return HeatState(*parts)
    state = _steady(history, remembered_mwh)
    if window.steps * window.step_s < _NEARLY_A_DAY_S:
        return state
    # The newest readings could not be doubted long enough yet, and have no say in the start.
    readings_c = history.readings_c.copy()
    readings_c[:, -window.steps_in(BAD_DATA.doubted_s) :] = np.nan
    day = replay_heat(replace(history, readings_c=readings_c), state)
    grid, end = history.models[0].grid, day.states[-1]
    shift_k = _unobserved_shift(history, day, remembered_mwh, window.steps * window.step_s)
    by_cell = shift_k[grid.zone[((end.edges[1:] + end.edges[:-1]) / 2).astype(int)]]
    return HeatState(end.edges, end.water + by_cell, end.wall + by_cell)


def _unobserved_shift(
    history: HeatHistory, day: HeatReplay, remembered_mwh: Floats, seconds: float
) -> Floats:
    """[zone]: how much warmer than at this replay's end a zone without sensors began.

    It takes the level at which the day's losses equal its surplus, as far as its limits allow.
    """
    model, (first, last) = history.models[0], day.pipe_heat_mwh[:, [0, -1]].T
    grid = model.grid
    capacity = np.bincount(grid.zone, grid.capacity_j_per_k)
    mwh_per_k, forgotten = (
        capacity / J_PER_MWH,
        -np.expm1(-seconds * np.bincount(grid.zone, model.loss_w_per_k) / capacity),
    )
    began_k = (last - first) / mwh_per_k / np.maximum(forgotten, 1e-9)
    shift_k = np.zeros(len(capacity))
    for zone in np.flatnonzero(
        np.bincount(grid.zone[history.sensed], minlength=len(capacity)) == 0
    ):
        inside = (grid.zone == zone) & (model.flows != 0)
        band = np.repeat(grid.band_c[:, inside], day.outlet_c.shape[1], axis=1)
        middle, room = room_to_limits(band, day.outlet_c[inside].ravel(), USUAL_ROOM_K)
        start_mwh = first[zone] + mwh_per_k[zone] * np.clip(
            began_k[zone], middle - room, middle + room
        )
        start_mwh = start_mwh if np.isnan(remembered_mwh[zone]) else remembered_mwh[zone]
        shift_k[zone] = (start_mwh - last[zone]) / mwh_per_k[zone]
    return shift_k


def held_sources(model: HeatModel, heat_mw: Floats, ambient_c: float) -> Floats:
    """Pins for a steady state in which each zone's main sources supply at one temperature.

    Left free, a loop that is fed only slightly too much would settle hundreds of kelvin too hot.
    """
    zone = model.grid.zone
    rank = np.where(model.flows != 0, heat_mw, -np.inf)
    strongest = np.array([rank[zone == z].max() for z in range(zone.max() + 1)])[zone]
    is_main = rank >= np.minimum(strongest, 0.2 * strongest)
    return np.where(is_main, HEAT.usual_supply_c - ambient_c, np.nan)


def _steady(history: HeatHistory, remembered_mwh: Floats) -> HeatState:
    """The steady state through the first readings.

    A zone without any stores what was remembered, or else sits in the middle of its limits.
    """
    model, ambient_c = history.models[0], history.ambient_c[0]
    first_hour = max(round(3600 / history.step_s), 1)
    grid, heat_mw = model.grid, history.injection_mw[:, :first_hour].mean(axis=1)
    rise, sources = heat_mw * model.kelvin_per_mw, held_sources(model, heat_mw, ambient_c)
    readings, zones = history.readings_c[:, 0] - ambient_c, len(grid.zone_names)
    outlets = model.steady_outlets(rise, sources)
    shift = zone_means(grid.zone, readings - outlets, zones)
    stored = model.pipe_heat_mwh(model.filled(outlets, ambient_c))
    for zone in np.flatnonzero(unseen_zones(readings[:, None], grid.zone, zones)):
        inside = (grid.zone == zone) & (model.flows != 0)
        shift[zone], _ = room_to_limits(
            grid.band_c[:, inside], outlets[inside] + ambient_c, USUAL_ROOM_K
        )
        if inside.any() and np.isfinite(remembered_mwh[zone]):
            shift[zone] = (
                (remembered_mwh[zone] - stored[zone])
                * J_PER_MWH
                / grid.capacity_j_per_k[inside].sum()
            )
    is_read = np.isfinite(readings)
    outlets = model.steady_outlets(rise, np.where(is_read, readings, sources + shift[grid.zone]))
    return model.filled(
        outlets, ambient_c, np.where(is_read, rise, outlets - model.passing @ outlets)
    )
