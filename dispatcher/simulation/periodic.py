"""The paper's periodic model, rolled as it stands on the measured history."""

from dataclasses import replace

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.case.tags import conditions_from
from dispatcher.day_ahead import friction
from dispatcher.day_ahead.periodic import Day, PeriodicModel
from dispatcher.day_ahead.solve import DEFAULT_SMOOTHING
from dispatcher.inputs.cycle_inputs import Outlook
from dispatcher.networks.gas import gas_grid
from dispatcher.optimize.constraints.devices import charge_limits, stores
from dispatcher.optimize.fleet import Fleet
from dispatcher.optimize.limits import Limits, Rank
from dispatcher.optimize.model import Model
from dispatcher.optimize.responses import Delayed
from dispatcher.simulation.rival import Rival, readings


class _MeasuredDay(Day):
    """The coming horizon, and the measured one before it."""

    def __init__(self, outlook: Outlook) -> None:
        case, snapshot = outlook.case, outlook.snapshot
        super().__init__(case)
        self.flows, self.served = outlook.flows, outlook.served
        self.has_history, self.period = True, 2 * self.steps
        levels = [self.fleet.decisions[series] for series in self.fleet.levels]
        origins = {key: snapshot.latest[tag] for key, tag in outlook.tags.items()}
        self.fleet = Fleet(case, self.served.conditions, outlook.orders, origins, levels)

        steps = np.maximum(np.arange(-self.steps, 0), -case.timing.history_steps)
        earlier = {tag: values[steps] for tag, values in outlook.series.past.items()}
        self.before = Fleet(case, conditions_from(case, earlier), levels=levels)
        outputs = {key: snapshot.history[tag][steps] for key, tag in outlook.tags.items()}
        self.past = self.before.decisions_for(outputs)
        self.repeats = np.zeros(len(self.past), dtype=bool)


class Periodic(Rival):
    """Adds only what rolling needs: soft limits, and measured outputs, charges and gas level."""

    def model(self, outlook: Outlook) -> Model:
        day = _MeasuredDay(outlook)
        base = friction.base_for(day, day.past) if day.case.gas.nodes else None
        model = PeriodicModel(day, base, DEFAULT_SMOOTHING).model
        charged = {
            f"{unit.id}.charge": charge_limits(day.fleet, unit, store, outlook.charges).offset
            for unit, store in stores(day.fleet)
        }
        families = []
        for family in model.families:
            name = family.names[0] if family.names else ""
            families.append(replace(family, offset=charged.get(name, family.offset)))
            if name.endswith(".pressure"):
                families += _measured_level(outlook, family)
        return replace(model, families=families, soft=True)


def _measured_level(outlook: Outlook, pressures: Limits) -> list[Limits]:
    """In each floating zone, the sensors' mean pressure in the first step is what they read now."""
    grid, response = gas_grid(outlook.case), pressures.response
    assert isinstance(response, Delayed)
    measured = readings(outlook.snapshot.latest, pressures.names)
    sensed = np.isfinite(measured) & grid.floats[grid.zone]
    zones = np.unique(grid.zone[sensed])
    if not len(zones):
        return []
    weights: Floats = 1.0 * (sensed & (grid.zone == zones[:, None]))
    weights /= weights.sum(axis=1, keepdims=True)
    level = weights @ np.nan_to_num(measured)[:, None]
    is_first = np.arange(outlook.fleet.steps) == 0
    spectrum = weights @ response.spectrum[:, pressures.points]
    return [
        replace(
            pressures,
            names=[f"{grid.zone_names[zone]}.level" for zone in zones],
            response=replace(response, spectrum=spectrum, exposure=None),
            points=np.arange(len(zones)),
            offset=weights @ pressures.offset,
            lower=np.where(is_first, level, -np.inf),
            upper=np.where(is_first, level, np.inf),
            rank=Rank.DEFINITION,
            lazy=False,
        )
    ]
