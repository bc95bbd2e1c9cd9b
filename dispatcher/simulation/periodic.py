"""The paper's periodic model, rolled as it stands on the measured history."""

from dataclasses import replace

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.case.decisions import Decisions
from dispatcher.case.tags import conditions_from, setpoint_tags
from dispatcher.day_ahead import friction
from dispatcher.day_ahead.day import Day
from dispatcher.day_ahead.periodic import DEFAULT_SMOOTHING, PeriodicModel
from dispatcher.day_ahead.pressures import first_anchor
from dispatcher.inputs.cycle_inputs import CycleInputs
from dispatcher.networks.gas import gas_grid
from dispatcher.optimize.constraints.devices import charge_limits
from dispatcher.optimize.limits import Limits, Rank
from dispatcher.optimize.model import Model
from dispatcher.optimize.responses import Delayed
from dispatcher.optimize.variables import Variables
from dispatcher.simulation.baseline import BaselineController, readings
from dispatcher.simulation.heating_curve import HeatingCurve
from dispatcher.simulation.plant import Plant
from dispatcher.simulation.thermostat import Thermostats


class _MeasuredDay(Day):
    """The coming horizon, and the measured one before it."""

    def __init__(self, inputs: CycleInputs) -> None:
        case, snapshot = inputs.case, inputs.snapshot
        super().__init__(case, is_even=inputs.grid.is_even)
        self.grid, self.flows = inputs.grid, inputs.water_flows
        self.has_history, self.period = True, 2 * self.intervals
        levels = [self.variables.decisions[series] for series in self.variables.levels]
        self.variables = Variables(
            case,
            inputs.conditions,
            inputs.orders,
            inputs.initial,
            levels=levels,
            states=inputs.runs.states,
        )

        past = np.maximum(np.arange(-self.intervals, 0), -case.timing.history_steps)
        earlier = {tag: values[past] for tag, values in inputs.series.past.items()}
        self.before = Decisions(case, conditions_from(case, earlier, self.grid))
        outputs = {
            key: self.grid.means(snapshot.history[tag][past])
            for key, tag in setpoint_tags(case).items()
        }
        self.past = self.variables.from_setpoints(outputs)
        self.repeats = np.zeros(len(self.past), dtype=bool)


class Periodic(BaselineController):
    """Adds only what rolling needs: soft limits, and measured outputs, charges and gas level.

    The model has no feedback on the water, so the thermostats of `plant` keep it from boiling.
    """

    def __init__(self, plant: Plant | None = None) -> None:
        super().__init__()
        self._thermostats = Thermostats(plant, HeatingCurve()) if plant else None

    def trimmed(self, inputs: CycleInputs, model: Model, x: Floats) -> Model | None:
        if self._thermostats is None or not inputs.case.heat.pipes:
            return None
        return self._thermostats.protected(inputs, model, x)

    def model(self, inputs: CycleInputs) -> Model:
        day = _MeasuredDay(inputs)
        base = friction.base_for(day, day.past) if day.case.gas.nodes else None
        model = PeriodicModel(day, base, DEFAULT_SMOOTHING, first_anchor(day, day.past)).model
        charged = {
            f"{unit.id}.charge": charge_limits(day.variables, unit, store, inputs.charges).offset
            for unit, store in day.variables.stores()
        }
        families = []
        for family in model.families:
            name = family.names[0] if family.names else ""
            families.append(replace(family, base=charged.get(name, family.offset)))
            if name.endswith(".pressure"):
                families += _measured_level(inputs, family)
        return replace(model, families=families, soft=True)


def _measured_level(inputs: CycleInputs, pressures: Limits) -> list[Limits]:
    """In each floating zone, the sensors' mean pressure in the first step is what they read now."""
    grid, response = gas_grid(inputs.case), pressures.response
    assert isinstance(response, Delayed)
    measured = readings(inputs.snapshot.latest, pressures.names)
    sensed = np.isfinite(measured) & grid.floats[grid.zone]
    zones = np.unique(grid.zone[sensed])
    if not len(zones):
        return []
    weights: Floats = 1.0 * (sensed & (grid.zone == zones[:, None]))
    weights /= weights.sum(axis=1, keepdims=True)
    level = weights @ np.nan_to_num(measured)[:, None]
    is_first = np.arange(inputs.variables.steps) == 0
    spectrum = weights @ response.spectrum[:, pressures.points]
    return [
        replace(
            pressures,
            names=[f"{grid.zone_names[zone]}.level" for zone in zones],
            response=replace(response, spectrum=spectrum, adjoint=None),
            points=np.arange(len(zones)),
            base=weights @ pressures.offset,
            mwh_per_unit=0.0,
            tolerance=float(np.min(pressures.tolerance)),
            allowance=0.0,
            near=0.0,
            lower=np.where(is_first, level, -np.inf),
            upper=np.where(is_first, level, np.inf),
            rank=Rank.DEFINITION,
            lazy=False,
        )
    ]
