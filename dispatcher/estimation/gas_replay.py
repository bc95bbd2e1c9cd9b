"""The gas network's history, replayed and corrected by its sensors.

Gas forgets the shape of its first state within hours, but never its level. So after each step, a
floating zone's pressures are all moved by a share of the mean of its sensors' residuals.

A zone that is held forgets its level too, but a history can be shorter than that takes. So its
state is corrected as well, in the replay's first steps alone. What remains later is friction's.
Only where a compressor holds its outlet does that go on, since its inlet may never forget.
"""

from dataclasses import dataclass

import numpy as np

from dispatcher.arrays import Bools, Floats, Ints
from dispatcher.estimation.bad_data import BadDataDetector
from dispatcher.estimation.gas_errors import ErrorField
from dispatcher.estimation.parameters import BAD_DATA, GAS, gain
from dispatcher.estimation.state import unseen_zones, zone_means
from dispatcher.networks.gas_stations import Settings
from dispatcher.transient.gas import GasModel
from dispatcher.transient.gas_mesh import GasState
from dispatcher.transient.gas_steps import advanced

_SETTLING_LAPS, _LAP_S = 12, 1800.0


@dataclass(frozen=True)
class GasHistory:
    """What the window holds. Arrays are [node, step]."""

    injection_kg_s: Floats
    readings_pa: Floats
    accuracy_pa: Floats
    """[node]"""
    step_s: float
    settings: Settings


@dataclass(frozen=True)
class GasReplay:
    states: list[GasState]
    """At each boundary between steps."""
    pressure_pa: Floats
    """[node, step]"""
    flow_kg_s: Floats
    """[pipe, step]"""
    line_pack_kg: Floats
    """[zone, boundary]"""
    added_kg: Floats
    """[zone, step]: the gas that the corrections put in."""
    sensed: Ints
    """[sensor]: its node."""
    residual_pa: Floats
    """[sensor, step], NaN where missing or rejected."""
    rejected: Bools
    """[sensor], in the last step."""


def replay_gas(model: GasModel, history: GasHistory, state: GasState) -> GasReplay:
    grid, step_s, steps = model.grid, history.step_s, history.injection_kg_s.shape[1]
    sensed = np.flatnonzero(np.isfinite(history.readings_pa).any(axis=1))
    zone, zones = grid.zone[sensed], len(grid.zone_names)
    detector = BadDataDetector(model.basins.of[sensed], history.accuracy_pa[sensed], step_s)
    pressure, residuals = np.empty(history.injection_kg_s.shape), np.empty((len(sensed), steps))
    states, spans, added = [state], [], np.zeros((zones, steps))
    unseen_s, is_held_read = np.full(zones, np.inf), not grid.floats[zone].all()

    def at_nodes(by_sensor: Floats) -> Floats:
        values = np.full(len(pressure), np.nan)
        values[sensed] = by_sensor
        return values

    for step, injection in enumerate(history.injection_kg_s.T):
        distance_s, settings = (steps - 1 - step) * step_s, history.settings.at(step)
        span = advanced(model, states[-1], injection, step_s, distance_s, settings)
        pressure[:, step] = span.pressure_pa.sum(axis=0) / len(span.pressure_pa)
        residual = history.readings_pa[sensed, step] - pressure[sensed, step]
        passed, errors = detector.passed(residual), None
        is_holding = np.isfinite(settings.outlet_pa)
        if is_held_read and (step * step_s < GAS.correction_s or is_holding.any()):
            errors = ErrorField(grid, pressure[:, step], model.flows_of(span.state), is_holding)
            is_doubted = np.isin(np.arange(len(pressure)), sensed[detector.rejected])
            passed = passed | errors.borne_out(at_nodes(residual), is_doubted)[sensed]
        residuals[:, step] = np.where(passed, residual, np.nan)
        # After a gap the whole error is made good at once, and says nothing of the meters.
        is_tracking = unseen_s < GAS.settling_s
        unseen_s = np.where(np.bincount(zone, passed, zones) > 0, 0, unseen_s + step_s)
        share = np.where(is_tracking, gain(step_s, GAS.correction_s), 1.0)
        rise = share * zone_means(zone, residuals[:, step], zones)
        added[:, step] = rise * grid.capacity_kg_per_pa * grid.floats * is_tracking
        state = model.shifted(span.state, rise[model.basins.zone])
        if errors:
            error = errors.through(at_nodes(residuals[:, step]))
            state = model.corrected(state, gain(step_s, GAS.correction_s) * error)
        states.append(state)
        spans.append(span)
    line_pack = np.transpose([model.line_pack_kg(each.pressure_pa) for each in states])
    flows = model.pipe_flows(spans)
    rejected = detector.rejected & ~passed
    return GasReplay(states, pressure, flows, line_pack, added, sensed, residuals, rejected)


def steady_start(model: GasModel, history: GasHistory, remembered_pa: Floats) -> GasState:
    """The steady state through the first readings, or else at each zone's remembered level."""
    grid, basins = model.grid, model.basins
    injection, readings = history.injection_kg_s[:, 0], history.readings_pa[:, 0]
    state = model.steady(injection, readings, history.settings.at(0))
    # One dead sensor would drag the level so far that the others looked just as wrong.
    residual, trusted = readings - state.pressure_pa[: len(readings)], readings.copy()
    for basin in np.flatnonzero(np.bincount(basins.of, np.isfinite(readings)) >= BAD_DATA.quorum):
        inside = basins.of == basin
        apart = np.abs(residual - np.nanmedian(residual[inside]))
        trusted[inside & (apart > BAD_DATA.gross * history.accuracy_pa)] = np.nan
    if np.isnan(trusted).sum() > np.isnan(readings).sum():
        state = model.steady(injection, trusted, history.settings.at(0))
    is_unseen = unseen_zones(trusted[:, None], grid.zone, len(remembered_pa))
    level_pa = model.line_pack_kg(state.pressure_pa) / grid.capacity_kg_per_pa
    rise_pa = np.where(is_unseen, np.nan_to_num(remembered_pa - level_pa), 0.0)
    state = model.shifted(state, rise_pa[basins.zone])
    is_read = np.isfinite(readings) & ~grid.floats[grid.zone]
    return _through_first_readings(model, history, state) if is_read.any() else state


def _through_first_readings(model: GasModel, history: GasHistory, state: GasState) -> GasState:
    """A held zone has no level to choose, and need not have been steady.

    So it is drawn to its readings again and again, while the pipes beyond them settle.
    """
    grid, settings = model.grid, history.settings.at(0)
    readings, is_holding = history.readings_pa[:, 0], np.isfinite(settings.outlet_pa)
    floating, settled = grid.floats[model.zone], state
    for lap in range(_SETTLING_LAPS):
        if lap:
            settled = model.advance(
                settled, history.injection_kg_s[:, 0], _LAP_S, 1, settings
            ).state
        pressure_pa = settled.pressure_pa[: len(readings)]
        errors = ErrorField(grid, pressure_pa, model.flows_of(settled), is_holding)
        if not lap:
            is_doubted = np.abs(readings - pressure_pa) > BAD_DATA.gross * history.accuracy_pa
            is_doubted &= ~errors.borne_out(readings - pressure_pa, is_doubted)
            readings = np.where(is_doubted, np.nan, readings)
        settled = model.corrected(settled, errors.through(readings - pressure_pa))
    return GasState(np.where(floating, state.pressure_pa, settled.pressure_pa), settled.flow_kg_s)
