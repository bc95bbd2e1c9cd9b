"""IPOPT's optimum of a case's periodic day."""

import numpy as np

from benchmarks.nlp.site import site_data, site_stages
from benchmarks.nlp.stages import Program, Solution
from dispatcher.case import Case, HeatTank
from dispatcher.case.tags import conditions_from, default_series
from dispatcher.plan import Plan

_NEAR_K = 0.5


class Day:
    """The water ends the day as it began it. Tanks start at their initial level, and no ramp
    joins the last step to the first."""

    def __init__(self, case: Case) -> None:
        self._plants, steps = case.heat.plants, case.timing.horizon_steps
        series = default_series(case, case.timing.interval_s * np.arange(steps, dtype=float))
        self._data = site_data(case, conditions_from(case, series))
        stages = site_stages(case, self._data, np.zeros(steps))
        self._program = Program(stages, periodic=("cells", "rises", "junctions"))
        tanks = [device for device in case.devices if isinstance(device, HeatTank)]
        self._charges = {f"{t.id}.charge": t.initial_level * t.capacity_mwh for t in tanks}

    def from_neutral(self) -> Solution:
        """Starting with every setpoint at the middle of its range."""
        return self._program.solve(self._data, self._charges)

    def from_plan(self, plan: Plan) -> Solution:
        """Starting from the optimum whose supply temperatures are all close to the plan's."""
        near = self._data.copy()
        for plant in self._plants:
            supply_c = np.array(plan.setpoints[plant.id].values)
            near[f"{plant.id}.min_c"] = np.maximum(supply_c - _NEAR_K, plant.min_c)
            near[f"{plant.id}.max_c"] = np.minimum(supply_c + _NEAR_K, plant.max_c)
        start = self._program.solve(near, self._charges)
        return self._program.solve(self._data, self._charges, start.point)
