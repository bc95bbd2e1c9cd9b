"""The guard's check that each heat plant's devices give the heat that its water carries."""

from collections.abc import Iterator

import numpy as np

from dispatcher import case as kinds
from dispatcher.arrays import Floats
from dispatcher.case.devices import Device
from dispatcher.plan import Side
from dispatcher.safety.reading import Reading
from dispatcher.safety.setpoints import in_words

_ROUNDING_MW = 0.01
_METERS = 0.3
"""Of a plant's heat: how far learnt meter factors and the linearisation may take it from c·m·ΔT."""
_OF_PEAK = 0.03
"""Of all plants' greatest heat: the same, for a plant that gives next to nothing now."""


def plant_faults(reading: Reading) -> Iterator[str]:
    """Σ devices' heat = the plant's expected heat, which in the first step is about c·m·ΔT."""
    heat = reading.case.heat
    peak_mw = sum(np.abs(reading.expected(f"{plant.id}.heat")).max() for plant in heat.plants)
    for plant in heat.plants:
        expected_mw = reading.expected(f"{plant.id}.heat")
        given_mw = sum(_heat_mw(reading, device) for device in reading.case.devices_at(plant.id))
        wrong = (np.abs(given_mw - expected_mw) > _ROUNDING_MW) | np.isnan(expected_mw)
        yield from in_words(wrong, f"the devices at {plant.id} do not add up to its heat")

        return_c = reading.expected(f"{plant.id}.return_temperature")[0]
        spread_k = _first_supply_c(reading, plant.id) - return_c
        mw_per_k = 1e-6 * heat.specific_heat_j_per_kg_k * reading.expected(f"{plant.id}.flow")[0]
        carried_mw = mw_per_k * spread_k
        side: Side = "min" if expected_mw[0] < carried_mw else "max"
        declared_mw = reading.declared(f"{plant.id}.supply", side)[0]
        if side == "min":
            declared_mw += _given_back_mw(reading, mw_per_k)
        tolerated_mw = _METERS * abs(carried_mw) + _OF_PEAK * peak_mw + _ROUNDING_MW + declared_mw
        if not abs(carried_mw - expected_mw[0]) <= tolerated_mw:
            yield f"{plant.id} is not given the heat that its water carries"


def _given_back_mw(reading: Reading, mw_per_k: float) -> float:
    """Customers who are declared cold or short have their valves wide open. When warm water
    reaches them, they give back much of its heat."""
    names = [each.id for each in reading.case.heat.substations if reading.plan.violations]
    cold_k = max((reading.declared(f"{name}.temperature", "min")[0] for name in names), default=0)
    short_mw = sum(reading.declared(f"{name}.heat", "min")[0] for name in names)
    return float(abs(mw_per_k) * cold_k + short_mw)


def _first_supply_c(reading: Reading, plant: str) -> float:
    """The first step's mean, of which a part has passed in a redispatch."""
    setpoint, passed = reading.setpoint(plant)[0], reading.snapshot.elapsed_s / reading.plan.step_s
    return float(setpoint + passed * np.nan_to_num(reading.output_now(plant) - setpoint))


def _heat_mw(reading: Reading, device: Device) -> Floats:
    if isinstance(device, kinds.ExtractionChp):
        return _mean_output(reading, f"{device.id}.heat")
    output = _mean_output(reading, device.id)
    if isinstance(device, kinds.Chp):
        return output / device.power_to_heat
    return -output if isinstance(device, kinds.SheddableLoad) else output


def _mean_output(reading: Reading, key: str) -> Floats:
    """[step]: the setpoint or, for a unit that does not follow, what the plan takes it to give.

    In a redispatch, part of the first step has passed at the present output; NaN if nothing tells
    what that is.
    """
    snapshot, setpoint = reading.snapshot, reading.setpoint(key)
    stuck = reading.expected(reading.tags[key])
    output = np.where(reading.is_not_following(key) & np.isfinite(stuck), stuck, setpoint)
    if snapshot.elapsed_s:
        is_known = reading.tags[key] in snapshot.latest or key in snapshot.commanded
        now = reading.output_now(key) if is_known else np.nan
        output[0] += snapshot.elapsed_s / reading.plan.step_s * (now - setpoint[0])
    return output
