"""The guard's check that each heat plant's devices give the heat that its water carries."""

from collections.abc import Iterator

import numpy as np

from dispatcher import case as kinds
from dispatcher.arrays import Floats
from dispatcher.case.devices import Device
from dispatcher.safety.reading import Reading
from dispatcher.safety.setpoints import in_words

_ROUNDING_MW = 0.01
_METERS = 0.3
"""Of a plant's heat: how far learnt meter factors and the linearisation may take it from c·m·ΔT."""
_OF_PEAK = 0.03


def plant_faults(reading: Reading) -> Iterator[str]:
    """Σ devices' heat = the plant's expected heat, which in the first step is about c·m·ΔT."""
    heat = reading.case.heat
    peak_mw = sum(np.abs(reading.expected(f"{plant.id}.heat")).max() for plant in heat.plants)
    for plant in heat.plants:
        devices, expected_mw = (
            reading.case.devices_at(plant.id),
            reading.expected(f"{plant.id}.heat"),
        )
        wrong = ~(
            np.abs(sum(_heat_mw(reading, each) for each in devices) - expected_mw) <= _ROUNDING_MW
        )
        # A redispatch's first step is a mean with what has passed, and a stuck unit gives its own.
        wrong[0] &= not reading.snapshot.elapsed_s
        if not any(reading.is_named(device, "not_following") for device in devices):
            yield from in_words(wrong, f"the devices at {plant.id} do not add up to its heat")

        spread_k = reading.setpoint(plant.id) - reading.expected(f"{plant.id}.return_temperature")
        flow_kg_s = reading.expected(f"{plant.id}.flow")
        carried_mw = 1e-6 * heat.specific_heat_j_per_kg_k * flow_kg_s[0] * spread_k[0]
        tolerated_mw = _METERS * abs(carried_mw) + _OF_PEAK * peak_mw + _ROUNDING_MW
        if (
            not abs(carried_mw - expected_mw[0])
            <= tolerated_mw + reading.declared(f"{plant.id}.supply")[0]
        ):
            yield f"{plant.id} is not given the heat that its water carries"


def _heat_mw(reading: Reading, device: Device) -> Floats:
    if isinstance(device, kinds.ExtractionChp):
        return reading.setpoint(f"{device.id}.heat")
    if isinstance(device, kinds.Chp):
        return reading.setpoint(device.id) / device.power_to_heat
    return reading.setpoint(device.id) * (-1 if isinstance(device, kinds.SheddableLoad) else 1)
