"""The heat network's history, replayed and corrected at its sensors.

Heat travels with the water, so an error is best put right where it passes a sensor. The replay
adds at each measured outlet what brings the interval's mean close to the reading.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.sparse.linalg import splu

from dispatcher.arrays import Bools, Floats, Ints
from dispatcher.estimation.screen import Screen
from dispatcher.transient.heat import HeatModel, HeatState

_GAIN = 0.85
_LEAST_JUMP_K = 3.0
_RECOMPUTE_AT_FLOW = 0.15


def heat_substeps(step_s: float) -> int:
    return int(np.clip(round(step_s / 60), 1, 20))


def have_moved(old: Floats, new: Floats, share: float) -> bool:
    return bool((np.abs(new - old) > share * (np.abs(old) + 0.01 * np.abs(old).max())).any())


@dataclass(frozen=True)
class HeatHistory:
    """What the window holds. Arrays are [pipe, step]; `models` and `ambient_c` are [step]."""

    models: list[HeatModel]
    substeps: int
    injection_mw: Floats
    ambient_c: Floats
    readings_c: Floats
    sensed: Ints


@dataclass(frozen=True)
class HeatReplay:
    states: list[HeatState]
    """At each boundary between steps."""
    outlet_c: Floats
    pipe_heat_mwh: Floats
    """[zone, boundary]"""
    correction_k: Floats
    """[sensor, step], NaN where missing or rejected."""
    rejected: Bools
    """[sensor], in the last step."""


def replay_heat(history: HeatHistory, state: HeatState) -> HeatReplay:
    sensed, substeps, reference = history.sensed, history.substeps, history.models[0]
    screen = Screen(reference.grid.zone[sensed], np.full(len(sensed), _LEAST_JUMP_K))
    outlets = np.empty(history.injection_mw.shape)
    corrections = np.full((len(sensed), len(history.models)), np.nan)
    readings_c = np.ascontiguousarray(history.readings_c[sensed].T)
    states, stored = [state], [reference.pipe_heat_mwh(state)]
    for step, (model, ambient_c) in enumerate(zip(history.models, history.ambient_c, strict=True)):
        rise = history.injection_mw[:, step] * model.kelvin_per_mw
        end, outlet_c = model.leap(states[-1], rise, ambient_c, substeps)
        residual = readings_c[step] - outlet_c[sensed]
        if (passed := screen.passed(residual)).any():
            if model is not reference and have_moved(
                reference.flows, model.flows, _RECOMPUTE_AT_FLOW
            ):
                reference = model
            chosen, more = sensed[passed], np.zeros_like(rise)
            corrector = _corrector(reference, substeps, chosen.tobytes())
            more[chosen] = corrections[passed, step] = corrector.solve(_GAIN * residual[passed])
            end, outlet_c = model.raised(end, outlet_c, more, substeps)
        outlets[:, step] = outlet_c
        states.append(end)
        stored.append(model.pipe_heat_mwh(end))
    return HeatReplay(states, outlets, np.array(stored).T, corrections, screen.rejected)


@lru_cache(maxsize=16)
def _corrector(model: HeatModel, substeps: int, sensors: bytes) -> Any:
    """Solves for the rises at these sensors that move their interval means as wanted."""
    chosen = np.frombuffer(sensors, dtype=np.intp)
    return splu(model.mean_response(substeps)[chosen][:, chosen].tocsc())
