"""A power-only site with storage, against PyPSA's own formulation on HiGHS."""

import numpy as np
import pytest

from dispatcher import solve
from dispatcher.case import Case
from tests.support.needs import missing

STEPS, STEP_H = 12, 0.5
BUSES = ("a", "b", "c", "d", "e")
# From, to, reactance and rating. Losing the last would cut a bus off, so neither side studies it.
LINES = (
    ("a", "b", 0.10, 80.0),
    ("b", "c", 0.15, 80.0),
    ("c", "d", 0.08, 70.0),
    ("d", "a", 0.20, 60.0),
    ("a", "c", 0.12, 55.0),
    ("d", "e", 0.05, 90.0),
)
# Bus, capacity, linear and quadratic cost, and ramp per hour.
UNITS = (
    ("a", 200.0, 20.0, 0.02, 40.0),
    ("c", 120.0, 55.0, 0.1, 200.0),
    ("e", 80.0, 70.0, 0.2, 200.0),
)
CAPACITY_MWH, RATE_MW, CHARGING, DISCHARGING, WEAR = 40.0, 20.0, 0.95, 0.9, 1.0


def drawn_series(seed):
    random, swing = np.random.default_rng(seed), np.sin(np.arange(STEPS) * 2 * np.pi / STEPS)
    means = {"b": 50.0, "c": 70.0, "d": 45.0}
    loads = {
        bus: mw * (1 + 0.4 * swing + random.uniform(-0.1, 0.1, STEPS)) for bus, mw in means.items()
    }
    return loads, random.uniform(0, 25, STEPS)


def our_case(loads, wind, n_minus_1):
    lines = [
        {"id": tail + head, "from": tail, "to": head, "reactance_pu": reactance, "max_mw": rating}
        for tail, head, reactance, rating in LINES
    ]
    units = [
        {"id": f"unit_{bus}", "kind": "thermal_unit", "bus": bus, "max_mw": most}
        | {"cost": {"linear": linear, "quadratic": quadratic}}
        | {"ramp_up_mw_per_h": ramp, "ramp_down_mw_per_h": ramp}
        for bus, most, linear, quadratic, ramp in UNITS
    ]
    battery = {"id": "battery", "kind": "battery", "bus": "d", "capacity_mwh": CAPACITY_MWH}
    battery |= {"max_charge_mw": RATE_MW, "max_discharge_mw": RATE_MW, "cost_per_mwh": WEAR}
    battery |= {"charge_efficiency": CHARGING, "discharge_efficiency": DISCHARGING}
    farm = {"id": "farm", "kind": "wind", "bus": "b", "available_mw": "wind"}
    step_s = int(3600 * STEP_H)
    return Case.model_validate(
        {
            "timing": {"interval_s": step_s, "horizon_s": STEPS * step_s},
            "power": {
                "n_minus_1": n_minus_1,
                "buses": [{"id": bus} for bus in BUSES],
                "lines": lines,
                "loads": [{"id": f"load_{bus}", "bus": bus, "power_mw": bus} for bus in loads],
            },
            "devices": [*units, battery, farm],
            "profiles": {
                name: {"values": values.tolist(), "step_s": step_s}
                for name, values in (loads | {"wind": wind}).items()
            },
        }
    )


def pypsa_optimum(loads, wind, n_minus_1):
    try:
        import pypsa
    except ImportError:
        missing("the package pypsa")
    network = pypsa.Network(snapshots=range(STEPS))
    network.snapshot_weightings = STEP_H * network.snapshot_weightings
    network.add("Bus", list(BUSES))
    for tail, head, reactance, rating in LINES:
        network.add("Line", tail + head, bus0=tail, bus1=head, x=reactance, s_nom=rating)
    for bus, values in loads.items():
        network.add("Load", f"load_{bus}", bus=bus, p_set=values)
    for bus, most, linear, quadratic, ramp in UNITS:
        costs = {"marginal_cost": linear, "marginal_cost_quadratic": quadratic}
        ramps = dict.fromkeys(("ramp_limit_up", "ramp_limit_down"), ramp * STEP_H / most)
        network.add("Generator", f"unit_{bus}", bus=bus, p_nom=most, **costs, **ramps)
    network.add("Generator", "farm", bus="b", p_nom=100.0, p_max_pu=wind / 100.0)
    network.add(
        "StorageUnit",
        "battery",
        bus="d",
        p_nom=RATE_MW,
        max_hours=CAPACITY_MWH / RATE_MW,
        efficiency_store=CHARGING,
        efficiency_dispatch=DISCHARGING,
        marginal_cost=WEAR,
        state_of_charge_initial=CAPACITY_MWH / 2,
        state_of_charge_set=np.append(np.full(STEPS - 1, np.nan), CAPACITY_MWH / 2),
    )
    options = {"solver_name": "highs", "solver_options": {"output_flag": False}}
    if n_minus_1:
        outages = [tail + head for tail, head, _, _ in LINES[:-1]]
        status = network.optimize.optimize_security_constrained(branch_outages=outages, **options)
    else:
        status = network.optimize(**options)
    assert status == ("ok", "optimal")
    return network


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize(("seed", "n_minus_1"), [(1, False), (2, True)])
def test_cost_dispatch_and_prices_equal_pypsas(seed, n_minus_1):
    loads, wind = drawn_series(seed)
    plan, peer = solve(our_case(loads, wind, n_minus_1)), pypsa_optimum(loads, wind, n_minus_1)

    binding = {limit.limit for limit in plan.binding if limit.network == "power"}
    assert binding and any("_after_" in name for name in binding) == n_minus_1
    assert np.ptp(plan.setpoints["battery"].values) > RATE_MW

    assert plan.cost == pytest.approx(peer.objective, rel=1e-6)
    theirs = dict(peer.generators_t.p.items()) | dict(peer.storage_units_t.p.items())
    for device, setpoint in plan.setpoints.items():
        assert setpoint.values == pytest.approx(theirs[device].to_numpy(), abs=0.02), device
    for bus in BUSES:
        prices = peer.buses_t.marginal_price[bus].to_numpy()
        assert plan.prices["power"][bus] == pytest.approx(prices, abs=0.01), bus
    for line, flows in peer.lines_t.p0.items():
        assert plan.expected[f"{line}.power"] == pytest.approx(flows.to_numpy(), abs=0.02), line
