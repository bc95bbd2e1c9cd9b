"""Small random sites in closed loop, with one meter that goes wrong."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from dispatcher import Case, Snapshot
from dispatcher.simulation.imperfections import Imperfections
from dispatcher.simulation.loop import Command, Cycles, as_history
from dispatcher.simulation.plant import Plant
from dispatcher.simulation.scenario import Scenario
from tests.support.sites import MIDNIGHT, heat_loop, unit

SOUND_CYCLES, FAULTY_CYCLES, LATE_CYCLES = 5, 6, 3
FAULTS = {
    "stuck": lambda readings: readings[SOUND_CYCLES - 1],
    "zero": lambda readings: 0.0,
    "negated": lambda readings: -readings[-1],
    "late": lambda readings: readings[-1 - LATE_CYCLES],
    "kW": lambda readings: 1e3 * readings[-1],
    "GW": lambda readings: 1e-3 * readings[-1],
}
"""What a meter says, given all that it should have said so far."""


def random_site(random):
    """Two buses behind a grid connection, and by chance a battery, wind and a heat loop."""

    def wave(mean, swing):
        angles = 2 * np.pi * (np.arange(24) / 24 + random.random())
        return {"values": list(mean * (1 + swing * np.sin(angles))), "step_s": 900}

    size = random.uniform(10, 60)
    ramps = {"ramp_up_mw_per_h": size, "ramp_down_mw_per_h": size}
    grid = {"kind": "grid_connection", "id": "grid", "bus": "a", "price_per_mwh": "price"}
    devices = [
        grid | {"max_import_mw": 2.5 * size, "max_export_mw": size},
        unit("base", 0, size, cost={"linear": 30, "quadratic": 20 / size}, **ramps),
        unit("peaker", random.uniform(50, 90), 1.2 * size, "b"),
    ]
    profiles = {"price": wave(55, 0.4), "homes": wave(size, 0.25), "works": wave(size / 2, 0.3)}
    loads = [
        {"id": "homes", "bus": "b", "power_mw": "homes"},
        {"id": "works", "bus": "a", "power_mw": "works"},
    ]
    rating = size * random.choice([0.8, 2.0])
    line = {"id": "cable", "from": "a", "to": "b", "reactance_pu": 0.1, "max_mw": rating}
    heat = {}
    if random.random() < 0.5:
        rates = {"max_charge_mw": size / 4, "max_discharge_mw": size / 4, "capacity_mwh": size / 2}
        devices.append({"kind": "battery", "id": "battery", "bus": "b"} | rates)
    if random.random() < 0.5:
        profiles["wind"] = wave(size / 4, 0.5)
        devices.append({"kind": "wind", "id": "wind", "bus": "b", "available_mw": "wind"})
    if random.random() < 0.4:
        profiles["flats"] = wave(15, 0.15)
        heat = {
            "pipes": heat_loop(),
            "loads": [{"id": "flats", "pipe": "user", "heat_mw": "flats"}],
        }
        boiler = {"kind": "gas_boiler", "efficiency": 0.9, "fuel_price_per_mwh": 40, "max_mw": 30}
        pump = {"kind": "heat_pump", "bus": "b", "cop": 3, "max_mw": 8}
        devices += [
            boiler | {"id": "boiler", "pipe": "source"},
            pump | {"id": "pump", "pipe": "source"},
        ]
    return Case(
        timing={"interval_s": 900, "horizon_s": 8 * 900, "history_s": 8 * 900},
        power={"buses": [{"id": "a"}, {"id": "b"}], "lines": [line], "loads": loads},
        heat=heat,
        devices=devices,
        profiles=profiles,
    )


@dataclass
class Run:
    cost: float
    """From the fault on, with what the stores have lost at 55 a MWh."""
    breaches: dict
    """By tag: the most that a limit was passed by."""
    alarms: list
    """For each cycle from the fault on: the subjects of notices on meters and units."""
    failures: list
    tags: list
    """The meters of flows and charges."""


def run(case, seed, tag=None, fault=None):
    """With an odd seed, the line has no meter."""
    flaws = Imperfections(seed=seed, meter_noise=0.003, load_error=0.03, temperature_noise_k=0.1)
    plant = Plant(Scenario(case, flaws), MIDNIGHT - timedelta(hours=1))
    cycles, command, readings, true = Cycles(), Command({}), [], []
    result = Run(0.0, {}, [], [], [])
    for cycle in range(SOUND_CYCLES + FAULTY_CYCLES):
        stored = plant.past[-1].stored_mwh if plant.past else None
        interval = plant.advance(command.for_plant)
        readings.append(dict(interval.measured))
        if seed % 2:
            del readings[-1]["cable.power"]
        true.append(interval.measured.get(tag))
        if tag and cycle >= SOUND_CYCLES:
            readings[-1][tag] = FAULTS[fault](true)
        if cycle > SOUND_CYCLES:
            lost_mwh = sum(stored.values()) - sum(interval.stored_mwh.values())
            result.cost += interval.cost + 55 * lost_mwh
            for name, amount in interval.breaches.items():
                result.breaches[name] = max(amount, result.breaches.get(name, 0.0))
        if cycle < SOUND_CYCLES - 2:
            continue
        command = cycles(
            Snapshot(
                case=case,
                start=plant.now,
                history=as_history(readings, case.timing.history_steps),
                latest=readings[-1],
                forecasts=plant.scenario.forecast(plant.now, case.timing.horizon_steps),
                commanded=command.setpoints,
            )
        )
        result.failures += [command.failure] if command.failure else []
        if cycle >= SOUND_CYCLES and command.outcome:
            kinds = ("outlier", "tripped", "dipped", "not_following")
            notices = [n for n in command.outcome.plan.notices if n.kind in kinds]
            result.alarms.append({subject for notice in notices for subject in notice.subjects})
    result.tags = [t for t in readings[-1] if t.endswith((".power", ".heat", ".charge"))]
    return result
