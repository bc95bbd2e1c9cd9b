"""The heat network's history, replayed and corrected at its sensors.

Heat travels with the water, so an error is best put right where it passes a sensor. The replay
adds at the measured outlets the rises u that solve M·u = g·r, where r are the residuals, g is the
gain, and M is how those outlets' interval means follow a rise at each.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.sparse.linalg import splu

from dispatcher.arrays import Bools, Floats, Ints
from dispatcher.estimation.bad_data import BadDataDetector
from dispatcher.estimation.parameters import HEAT, gain
from dispatcher.transient.heat import HeatModel, HeatState

_RECOMPUTE_AT_FLOW = 0.15
"""M is worked out anew when a water flow has moved by this share."""


def heat_substeps(step_s: float) -> int:
    return int(np.clip(round(step_s / 60), 1, 20))


def have_moved(old: Floats, new: Floats, share: float) -> bool:
    return bool((np.abs(new - old) > share * (np.abs(old) + 0.01 * np.abs(old).max())).any())


@dataclass(frozen=True)
class HeatHistory:
    """What the window holds. Arrays are [pipe, step]; `models` and `ambient_c` are [step]."""

    models: list[HeatModel]
    step_s: float
    substeps: int
    injection_mw: Floats
    ambient_c: Floats
    readings_c: Floats
    sensed: Ints
    accuracy_k: float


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
    accuracy_k = np.full(len(sensed), history.accuracy_k)
    detector = BadDataDetector(reference.grid.zone[sensed], accuracy_k, history.step_s)
    share = gain(history.step_s, HEAT.correction_s)
    outlets = np.empty(history.injection_mw.shape)
    corrections = np.full((len(sensed), len(history.models)), np.nan)
    readings_c = np.ascontiguousarray(history.readings_c[sensed].T)
    states, stored = [state], [reference.pipe_heat_mwh(state)]
    for step, (model, ambient_c) in enumerate(zip(history.models, history.ambient_c, strict=True)):
        rise = history.injection_mw[:, step] * model.kelvin_per_mw
        end, outlet_c = model.leap(states[-1], rise, ambient_c, substeps)
        if (withheld := model.withheld_k(outlet_c, rise, ambient_c, substeps)) is not None:
            end, outlet_c = model.raised(end, outlet_c, withheld, substeps)
        residual = readings_c[step] - outlet_c[sensed]
        if (passed := detector.passed(residual)).any():
            if model is not reference and have_moved(
                reference.flows, model.flows, _RECOMPUTE_AT_FLOW
            ):
                reference = model
            chosen, more = sensed[passed], np.zeros_like(rise)
            corrector = _corrector(reference, substeps, chosen.tobytes())
            more[chosen] = corrections[passed, step] = corrector.solve(share * residual[passed])
            end, outlet_c = model.raised(end, outlet_c, more, substeps)
        outlets[:, step] = outlet_c
        states.append(end)
        stored.append(model.pipe_heat_mwh(end))
    return HeatReplay(states, outlets, np.array(stored).T, corrections, detector.rejected)


@lru_cache(maxsize=16)
def _corrector(model: HeatModel, substeps: int, sensors: bytes) -> Any:
    """Solves for the rises at these sensors that move their interval means as wanted."""
    chosen = np.frombuffer(sensors, dtype=np.intp)
    return splu(model.mean_response(substeps)[chosen][:, chosen].tocsc())
