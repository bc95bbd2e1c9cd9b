"""A network of mains that is small enough to work out by hand."""

from dispatcher.case import Case


def village(horizon_h=24, devices=None, plant=None, substation=None, **heat):
    """One plant, 4 km of main and one substation of 20 MW."""
    boiler = {"kind": "gas_boiler", "id": "boiler", "plant": "north", "max_mw": 40}
    trunk = {"length_km": 4, "diameter_m": 0.4, "loss_w_per_m_k": 0.6}
    flats = {"id": "flats", "node": "square", "heat_mw": 20, "return_c": 46, "min_c": 70}
    north = {"id": "north", "node": "works", "min_c": 70, "max_c": 110, "max_kg_s": 300}
    return Case(
        timing={"history_s": 8 * 3600, "horizon_s": horizon_h * 3600},
        heat={
            "ambient_c": 5,
            "mains": [{"id": "trunk", "from": "works", "to": "square"} | trunk],
            "substations": [flats | (substation or {})],
            "plants": [north | {"ramp_k_per_h": 12} | (plant or {})],
        }
        | heat,
        devices=devices or [boiler | {"efficiency": 0.9, "fuel_price_per_mwh": 36}],
    )
