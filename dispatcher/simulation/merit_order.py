"""What most utilities do: a heating curve, and the units in merit order at each step's prices."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dispatcher.inputs.cycle_inputs import CycleInputs
from dispatcher.optimize.constraints.devices import charge_limits
from dispatcher.optimize.limits import Limits, Rank
from dispatcher.simulation.loop import Command
from dispatcher.simulation.steady import SteadyState
from dispatcher.snapshot import Snapshot

_REFILL_H = 4.0
"""The time in which a store's distance from its usual level falls to 1/e."""


class MeritOrder(SteadyState):
    """The steady-state dispatcher without a look ahead.

    Stores are buffers. They take what a plant trims and what the units cannot give, and return
    to their usual level whatever the price. Only where units are committable does it plan the
    horizon, since no start would pay or be announced within one step.
    """

    def __call__(self, snapshot: Snapshot) -> Command:
        if any(getattr(device, "committable", False) for device in snapshot.case.devices):
            return super().__call__(snapshot)
        timing = snapshot.case.timing
        timing = timing.model_copy(update={"horizon_s": timing.interval_s})
        present = {
            "case": snapshot.case.model_copy(update={"timing": timing}),
            "forecasts": {tag: values[:1] for tag, values in snapshot.forecasts.items()},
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
