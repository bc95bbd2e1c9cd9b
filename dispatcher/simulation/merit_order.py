"""What most utilities do: a heating curve, and the units in merit order at each step's prices."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dispatcher.case import Case, GridConnection
from dispatcher.inputs.cycle_inputs import CycleInputs
from dispatcher.optimize.constraints.devices import charge_limits
from dispatcher.optimize.limits import Limits, Rank
from dispatcher.simulation.loop import Command
from dispatcher.simulation.steady import SteadyState
from dispatcher.snapshot import Snapshot

_REFILL_H = 4.0
"""The time in which a store's distance from its usual level falls to 1/e."""
_RAMPING_S = 6 * 3600
"""Long enough to see a ramp coming."""


class MeritOrder(SteadyState):
    """The steady-state dispatcher, without any plan for its stores.

    Stores are buffers. They take what a plant trims and what the units cannot give, and return
    to their usual level whatever the price. It looks ahead only where an operator must.
    """

    def __call__(self, snapshot: Snapshot) -> Command:
        timing, steps = snapshot.case.timing, _steps_ahead(snapshot.case)
        timing = timing.model_copy(update={"horizon_s": steps * timing.interval_s})
        present = {
            "case": snapshot.case.model_copy(update={"timing": timing}),
            "forecasts": {tag: values[:steps] for tag, values in snapshot.forecasts.items()},
            "tuning": snapshot.tuning.model_copy(update={"move_penalty": 0.0}),
        }
        return super().__call__(snapshot.model_copy(update=present))

    def store_limits(self, inputs: CycleInputs) -> Iterator[Limits]:
        left = np.exp(-np.cumsum(inputs.grid.hours) / _REFILL_H)
        for unit, store in inputs.variables.stores():
            limits = charge_limits(inputs.variables, unit, store, inputs.charges)
            path = store.target + (inputs.charges.get(unit.id, store.target) - store.target) * left
            yield limits
            yield replace(limits, lower=path, upper=path, rank=Rank.TERMINAL)


def _steps_ahead(case: Case) -> int:
    """No start would pay or be announced within one step. Nor can a gas network, or a power system
    without a grid connection, wait for a change of load before its supplies begin to ramp."""
    timing = case.timing
    if any(getattr(device, "committable", False) for device in case.devices):
        return timing.horizon_steps
    is_connected = any(isinstance(device, GridConnection) for device in case.devices)
    if case.gas.pipes or (case.power.buses and not is_connected):
        return min(math.ceil(_RAMPING_S / timing.interval_s), timing.horizon_steps)
    return 1
