"""The guard's check of the power balance, from each kind of device's own equation."""

from collections.abc import Iterator

import numpy as np

from dispatcher import case as kinds
from dispatcher.arrays import Floats
from dispatcher.case.devices import Device
from dispatcher.networks import graph
from dispatcher.safety.reading import Reading
from dispatcher.safety.setpoints import in_words

_BALANCE_MW, _BALANCE_SHARE = 0.02, 1e-5
"""The imbalance that rounding explains: so much, and this share of all that is traded."""
_LOAD_SHARE = 0.2
"""How far an island's assumed load may lie from all that the snapshot says, beyond their spread."""
_STUCK_SHARE = 0.06
"""Of its range: how far from its measurement a unit that does not follow may be taken to be."""
_DRAW_SHARE = 0.1
"""How far a compressor's power may be from what its flow calls for."""
_KAPPA = 0.3 / 1.3
_LEAST_RATED_RATIO, _DRIVE_EFFICIENCY = 1.01, 0.75
"""Under this ratio the case's figure cannot be scaled, and a drive is taken to be so efficient."""


def balance_faults(reading: Reading) -> Iterator[str]:
    """In each island and step, generation − consumption − load = 0, or what the plan declares."""
    power = reading.case.power
    buses = graph.numbered(bus.id for bus in power.buses)
    lines = [line for line in power.lines if line.in_service]
    tails, heads = ([buses[getattr(line, end)] for line in lines] for end in ("from_", "to"))
    island = graph.components(tails, heads, len(buses))

    net, traded = np.zeros((2, len(buses), reading.steps))
    for bus, injection in _injections(reading):
        net[island[buses[bus]]] += injection
        traded[island[buses[bus]]] += np.abs(injection)
    for number, first in enumerate(graph.firsts(island)):
        name = f"{power.buses[first].id}.balance"
        surplus = net[number]
        declared = np.where(surplus > 0, *(reading.declared(name, s) for s in ("max", "min")))
        tolerated = declared + _BALANCE_MW + _BALANCE_SHARE * traded[number]
        yield from in_words(~(np.abs(surplus) <= tolerated), f"{name} does not hold")
        loads = [f"{load.id}.power" for load in power.loads if island[buses[load.bus]] == number]
        if not _is_believable(reading, loads):
            yield f"{name} rests on a load that nothing in the snapshot supports"
    yield from _compressor_faults(reading)


def _injections(reading: Reading) -> Iterator[tuple[str, Floats]]:
    """(bus, MW [step]) of everything on the grid."""
    for load in reading.case.power.loads:
        yield load.bus, -reading.expected(f"{load.id}.power")
    idled = {s for n in reading.plan.notices if n.kind == "cut_off" for s in n.subjects}
    for compressor in reading.case.gas.compressors:
        draws = compressor.mw_per_kg_s and compressor.in_service and compressor.id not in idled
        if compressor.bus and (draws or f"{compressor.id}.power" in reading.plan.expected):
            yield compressor.bus, -reading.expected(f"{compressor.id}.power")
    for device in reading.case.devices:
        if bus := getattr(device, "bus", None):
            yield bus, _mw_per_setpoint(reading, device) * _output(reading, device)


def _mw_per_setpoint(reading: Reading, device: Device) -> float | Floats:
    if isinstance(device, kinds.HeatPump):
        return -1 / reading.expected(f"{device.id}.cop")
    if isinstance(device, kinds.ElectricBoiler):
        return -1 / device.efficiency
    if isinstance(device, kinds.PowerToGas):
        return -reading.case.gas.heating_value_mj_per_kg / device.efficiency
    return -1.0 if isinstance(device, kinds.SheddableLoad) else 1.0


def _output(reading: Reading, device: Device) -> Floats:
    """Its setpoint or, if the plan says that it does not follow, about where it is measured."""
    assumed, main = reading.expected(reading.tags[device.id]), device.outputs()[0]
    apart = np.abs(assumed - reading.output_now(device.id))
    is_measured = reading.tags[device.id] in reading.snapshot.latest
    is_near = (apart <= _STUCK_SHARE * (main.highest - main.lowest)) | (not is_measured)
    is_stuck = reading.is_not_following(device.id) & np.isfinite(assumed) & is_near
    return np.where(is_stuck, assumed, reading.setpoint(device.id))


def _is_believable(reading: Reading, tags: list[str]) -> bool:
    """Whether the first step's load lies near what was measured, forecast or profiled, but for
    what the plan declares unserved."""
    if not tags:
        return True
    cut_off = {violation.limit for violation in reading.plan.violations}.intersection(tags)
    unserved = sum(reading.declared(tag, "min")[0] for tag in cut_off)
    said, given = reading.evidence_now(tags), reading.plan.expected
    assumed = sum(given[tag][0] if tag in given else np.nan for tag in tags)
    least, most = np.nanmin(said, axis=1).sum(), np.nanmax(said, axis=1).sum()
    room = most - least + _LOAD_SHARE * max(abs(least), abs(most)) + unserved + _BALANCE_MW
    return bool(least - room <= assumed <= most + room)


def _compressor_faults(reading: Reading) -> Iterator[str]:
    """In the first step, power = MW per kg/s × flow."""
    for compressor in reading.case.gas.compressors:
        if compressor.mw_per_kg_s and f"{compressor.id}.gas" in reading.plan.expected:
            needed = _mw_per_kg_s(reading, compressor) * reading.expected(f"{compressor.id}.gas")
            apart = abs(reading.expected(f"{compressor.id}.power")[0] - needed[0])
            rated = compressor.mw_per_kg_s * reading.expected(f"{compressor.id}.gas")
            if not apart <= _DRAW_SHARE * np.abs([needed, rated]).max() + _BALANCE_MW:
                yield f"{compressor.id} is not given the power that its flow takes"


def _mw_per_kg_s(reading: Reading, compressor: kinds.Compressor) -> float | Floats:
    """With a range, it rises as r^κ − 1 from the case's figure at the case's ratio."""
    if compressor.min_mpa is None:
        return compressor.mw_per_kg_s
    inlet, outlet = (reading.expected(f"{n}.pressure") for n in (compressor.from_, compressor.to))
    rated, now = compressor.ratio**_KAPPA - 1, (outlet / inlet) ** _KAPPA - 1
    if compressor.ratio >= _LEAST_RATED_RATIO:
        return np.asarray(compressor.mw_per_kg_s * now / rated)
    extra_mj_per_kg = 1e-6 * reading.case.gas.sonic_speed**2 * (now - rated) / _KAPPA
    return np.asarray(compressor.mw_per_kg_s + extra_mj_per_kg / _DRIVE_EFFICIENCY)
