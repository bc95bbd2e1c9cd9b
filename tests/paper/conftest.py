import numpy as np
import pytest

from dispatcher.case import Case

STEPS = 12


def wave(mean, swing, phase=0.0):
    turns = np.arange(STEPS) / STEPS
    return tuple(mean + swing * np.sin(2 * np.pi * (turns + phase)))


def gas_pipe(name, tail, head, km):
    sizes = {"length_km": km, "diameter_m": 0.3, "friction": 0.015, "base_velocity_m_s": 3.0}
    return {"id": name, "from": tail, "to": head, **sizes}


def heat_pipe(name, tail, head, flow, **more):
    sizes = {"length_km": 0.6, "diameter_m": 0.25, "loss_w_per_m_k": 0.8}
    return {"id": name, "from": tail, "to": head, "flow_kg_s": flow, **sizes, **more}


def gas_node(name, least, most, height_m=0.0):
    return {"id": name, "min_mpa": least, "max_mpa": most, "height_m": height_m}


GAS = {
    # One island floats, with a hill, compressors and a regulator. A gate holds the other.
    "nodes": [
        gas_node("field", 1.5, 1.6),
        gas_node("suction", 1.45, 1.6, 80),
        gas_node("discharge", 1.5, 2.0, 80),
        gas_node("boosted", 1.5, 2.2, 80),
        gas_node("town", 1.9, 2.2, 10),
        gas_node("reduced", 0.4, 0.9, 10),
        gas_node("estate", 0.4, 0.9),
        gas_node("border", 1.0, 2.0),
        gas_node("works", 1.0, 2.0, 30),
    ],
    "pipes": [
        gas_pipe("trunk", "field", "suction", 3.0),
        gas_pipe("main", "boosted", "town", 2.5),
        gas_pipe("street", "reduced", "estate", 0.15),
        gas_pipe("feeder", "border", "works", 1.0),
    ],
    "compressors": [
        {"id": "fired", "from": "suction", "to": "discharge", "ratio": 1.2, "fuel_share": 0.02},
        {"id": "driven", "from": "discharge", "to": "boosted", "ratio": 1.1}
        | {"bus": "east", "mw_per_kg_s": 0.1},
    ],
    "regulators": [{"id": "station", "from": "town", "to": "reduced", "outlet_mpa": 0.8}],
    "loads": [
        {"id": "burners", "node": "estate", "gas_kg_s": "gas"},
        {"id": "kilns", "node": "works", "gas_kg_s": 0.5},
    ],
}
HEAT = {
    "ambient_c": "air",
    "pipes": [
        heat_pipe("plant", "a", "b", 150.0, max_c=95.0),
        heat_pipe("supply", "b", "c", 150.0, min_c=85.0, wall_mm=6.0),
        heat_pipe("flats", "c", "a", 100.0, min_c=45.0),
        heat_pipe("school", "a", "c", -50.0, min_c=45.0),
        heat_pipe("shut", "b", "a", 0.0, in_service=False),
    ],
    "loads": [
        {"id": "flats_load", "pipe": "flats", "heat_mw": "heat"},
        {"id": "school_load", "pipe": "school", "heat_mw": 5.0},
    ],
}
POWER = {
    "n_minus_1": True,
    "reserve_mw": 2.0,
    "buses": [{"id": "west"}, {"id": "east"}, {"id": "north"}],
    "lines": [
        {"id": f"{tail}_{head}", "from": tail, "to": head, "reactance_pu": 0.1, "max_mw": 25.0}
        for tail, head in (("west", "east"), ("east", "north"), ("north", "west"))
    ],
    "loads": [{"id": "city", "bus": "east", "power_mw": "power"}],
}
STORE = {"capacity_mwh": 4.0, "max_charge_mw": 3.0, "max_discharge_mw": 3.0}
RISING = {"quadratic": 0.3, "linear": 5.0}
DEVICES = {
    "thermal_unit": {
        "bus": "east",
        "max_mw": 30,
        "cost": {"points": [[0, 0], [5, 400], [30, 4e3]]},
    },
    "gas_unit": {"bus": "east", "gas_node": "works", "efficiency": 0.4, "max_mw": 20}
    | {"cost": RISING},
    "chp": {"bus": "east", "gas_node": "town", "pipe": "plant", "efficiency": 0.4}
    | {"power_to_heat": 0.8, "max_mw": 8, "ramp_up_mw_per_h": 4, "cost": RISING},
    "extraction_chp": {"bus": "north", "gas_node": "town", "pipe": "plant", "efficiency": 0.4}
    | {"corners_mw": [[2, 0], [8, 0], [7, 6], [2, 2]], "cost": RISING},
    "wind": {"bus": "west", "available_mw": "wind"},
    "solar": {"bus": "north", "available_mw": 1.0},
    "gas_boiler": {"gas_node": "town", "pipe": "plant", "efficiency": 0.9, "max_mw": 15}
    | {"cost": RISING},
    "heat_pump": {"bus": "west", "pipe": "plant", "cop": "cop", "max_mw": 5},
    "electric_boiler": {"bus": "west", "pipe": "plant", "max_mw": 2},
    "gas_well": {"gas_node": "field", "max_kg_s": 5, "price_per_mwh": 25}
    | {"cost": {"quadratic": 100}},
    "city_gate": {"gas_node": "border", "pressure_mpa": 1.6, "max_kg_s": 3, "price_per_mwh": 30},
    "power_to_gas": {"bus": "west", "gas_node": "field", "efficiency": 0.6, "max_kg_s": 0.02},
    "battery": {"bus": "west", "charge_efficiency": 0.9, **STORE},
    "heat_tank": {"pipe": "plant", "loss_per_h": 0.01, **STORE},
    "gas_storage": {"gas_node": "town", "capacity_kg": 500.0, "cost_per_mwh": 0.1}
    | {"max_charge_kg_s": 0.1, "max_discharge_kg_s": 0.1},
    "grid_connection": {"bus": "west", "max_import_mw": 30, "price_per_mwh": "spot"},
    "sheddable_load": {"pipe": "school", "demand": 1.0, "price_per_mwh": 300},
}


@pytest.fixture
def site():
    """Makes three hours of a small site with every kind of device, station and series."""

    def make(swing=1.0, **changes):
        series = {
            "gas": wave(1.0, 0.3 * swing),
            "heat": wave(12.0, 3 * swing, 0.2),
            "power": wave(40.0, 8 * swing, 0.1),
            "wind": wave(10.0, 6 * swing, 0.6),
            "spot": wave(40.0, 60 * swing, 0.3),
            "air": wave(4.0, 8 * swing, 0.5),
            "cop": wave(3.0, 0.4 * swing, 0.5),
        }
        whole = {
            "timing": {"horizon_s": 900 * STEPS},
            "power": POWER,
            "gas": GAS,
            "heat": HEAT,
            "devices": [{"id": kind, "kind": kind, **more} for kind, more in DEVICES.items()],
            "profiles": {name: {"values": values} for name, values in series.items()},
        }
        return Case.model_validate(whole | changes)

    return make
