"""A plant's own controller, which trims its devices to the heat that its temperature takes."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.case import HeatPlant
from dispatcher.case.decisions import Unit
from dispatcher.networks.heat import J_PER_MWH
from dispatcher.optimize.variables import Variables

_ROUNDING_MW = 1e-4
"""A setpoint this far under a unit's minimum is at it, and a plant with no more heat has none."""


@dataclass
class _Source:
    """One device's heat over a span of time, in MW. It is negative while the device takes heat."""

    unit: Unit
    heat_per_unit: Floats
    """[decision]"""
    asked: float
    lowest: float
    highest: float
    is_trimmed: bool
    charge_mwh: float
    water_mwh_per_k: float
    given_mwh: float = 0.0
    taken_mwh: float = 0.0

    def room(self, spread_k: float, hours: float) -> tuple[float, float]:
        """Its range in the next step. A tank's ends where it is empty, or its water is all hot."""
        store = self.unit.behaviour.store
        if store is None:
            return self.lowest, self.highest
        giving, taking = self.unit.behaviour.decisions
        charge = self.charge_mwh + giving.stored_per_h * self.given_mwh
        charge += taking.stored_per_h * self.taken_mwh
        full = store.highest
        if self.water_mwh_per_k:
            full = min(full, self.water_mwh_per_k * spread_k)
        most_in = max(full - charge, 0.0) / (taking.stored_per_h * hours)
        most_out = max(charge - store.lowest, 0.0) / (-giving.stored_per_h * hours)
        return max(self.lowest, -most_in), min(self.highest, most_out)


class Trimmer:
    """One plant's devices over one span of time, starting from their setpoints `x` [series, 1].

    It trims one device to the end of its range before the next, in the order of `trimmed_by`.
    By default tanks come first, and last the units that make or use power, which has been traded.
    """

    def __init__(
        self,
        plant: HeatPlant,
        variables: Variables,
        x: Floats,
        charges: Mapping[str, float],
        stuck: set[str],
        hours: float,
    ) -> None:
        heat, self._hours = variables.case.heat, hours
        units = {unit.id: unit for unit in variables.units}
        mwh_per_m3_k = heat.density_kg_per_m3 * heat.specific_heat_j_per_kg_k / J_PER_MWH
        devices = variables.case.devices_at(plant.id)
        order = plant.trimmed_by
        if order is None:
            ranked = sorted(devices, key=lambda d: (d.id not in charges, hasattr(d, "bus")))
            order = tuple(device.id for device in ranked if not device.self_acting)
        self._sources: list[_Source] = []
        for device in sorted(devices, key=lambda d: (*order, d.id).index(d.id)):
            unit = units[device.id]
            per_unit = heat_per_unit(unit)
            lower, upper = (
                v[unit.series, 0] for v in (variables.nominal_lower, variables.nominal_upper)
            )
            ends, asked = per_unit * [lower, upper], float(per_unit @ x[unit.series, 0])
            lowest, highest = float(ends.min(axis=0).sum()), float(ends.max(axis=0).sum())
            if device.id in stuck or (x[unit.series, 0] < lower - _ROUNDING_MW).any():
                lowest = highest = asked
            store = unit.behaviour.store
            source = _Source(
                unit,
                per_unit,
                asked,
                lowest,
                highest,
                is_trimmed=device.id in order,
                charge_mwh=charges[device.id] * float(store.kept(hours)) if store else 0.0,
                water_mwh_per_k=mwh_per_m3_k * (getattr(device, "volume_m3", None) or 0.0),
            )
            self._sources.append(source)

    def offer(self, spread_k: float, hours: float) -> tuple[float, bool]:
        """The MW that the setpoints give in the next step, and whether it can heat at all.

        `spread_k` is the supply temperature less the return's.
        """
        self._rooms = [source.room(spread_k, hours) for source in self._sources]
        self._outputs = [
            min(max(source.asked, lowest), highest)
            for source, (lowest, highest) in zip(self._sources, self._rooms, strict=True)
        ]
        can_heat = any(highest > _ROUNDING_MW for _, highest in self._rooms)
        offered_mw = sum(self._outputs)
        return (offered_mw if offered_mw > _ROUNDING_MW else 0.0), can_heat

    def give(self, wanted_mw: float, hours: float) -> float:
        """Run the step that was offered, as near to `wanted_mw` as can be. Returns the MW."""
        outputs = self._outputs
        for n, (source, (lowest, highest)) in enumerate(
            zip(self._sources, self._rooms, strict=True)
        ):
            if source.is_trimmed:
                outputs[n] = min(max(outputs[n] + wanted_mw - sum(outputs), lowest), highest)
        made = sum(mw for mw in outputs if mw > 0)
        used = made - sum(outputs)
        # A tank is charged by the plant's units, and not by the return water.
        share = made / used if used > made else 1.0
        for source, mw in zip(self._sources, outputs, strict=True):
            source.given_mwh += max(mw, 0.0) * hours
            source.taken_mwh += max(-mw, 0.0) * share * hours
        return made - share * used

    def record(self, x: Floats) -> None:
        """Put the devices' mean outputs over the span in place of their setpoints."""
        for source in self._sources:
            series, per_unit = source.unit.series, source.heat_per_unit
            for row in np.flatnonzero(per_unit):
                mwh = source.given_mwh if per_unit[row] > 0 else source.taken_mwh
                x[series[row]] = mwh / self._hours / abs(per_unit[row])
            if source.is_trimmed and source.lowest < source.highest:
                _follow_polygon(source.unit, x)


def heat_per_unit(unit: Unit) -> Floats:
    """[decision]: the MW of heat that each unit of it gives."""
    return np.array(
        [
            sum(np.mean(each.factor) for each in decision.injections if each.carrier == "heat")
            for decision in unit.behaviour.decisions
        ],
        dtype=np.float64,
    )


def _follow_polygon(unit: Unit, x: Floats) -> None:
    """Move an extraction unit's power no further than its new heat requires."""
    for face in unit.behaviour.faces:
        beyond = face.weights @ x[unit.series, 0] - face.limit
        if beyond > 0 and abs(face.weights[0]) > _ROUNDING_MW:
            x[unit.series[0]] -= beyond / face.weights[0]
