"""What a heat plant's supply temperature ramps from, and what an order for a plant means."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from dispatcher.case import Case
from dispatcher.case.behaviour import Order
from dispatcher.inputs.health import HEALTH
from dispatcher.snapshot import Snapshot


def supply_temperatures(snapshot: Snapshot, measured: Mapping[str, float]) -> dict[str, float]:
    """By plant: its last setpoint while the supply follows that, so that noise and lag do not
    add to the ramp. A supply that has sagged or overshot is ramped from where it is."""
    found = {}
    for plant in snapshot.case.heat.plants:
        commanded = snapshot.commanded.get(plant.id)
        if commanded is not None and abs(measured[plant.id] - commanded) <= HEALTH.sag_k:
            found[plant.id] = commanded
    return found


def plants_taken_out(case: Case, orders: Sequence[Order]) -> Iterator[Order]:
    """A plant that is out stops all of its devices."""
    for order in (order for order in orders if order.action == "out"):
        for device in case.devices_at(order.device):
            yield replace(order, device=device.id)
