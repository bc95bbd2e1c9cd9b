"""The pressures that gates, regulators and compressors hold, against closed forms."""

import re
from datetime import timedelta

import numpy as np
import pytest
import yaml

from adapters.scada.blank_map import write_blank_map
from dispatcher import check_plan, run_cycle, solve
from dispatcher.case import Case, find_problems
from dispatcher.circuits.frequencies import Causal
from dispatcher.circuits.gas import base_point, gas_circuit
from dispatcher.circuits.kernels import CausalKernels
from dispatcher.errors import InvalidCaseError
from dispatcher.networks.gas import gas_grid
from dispatcher.networks.gas_stations import Settings, stations_of
from dispatcher.safety.fallback import fall_back
from dispatcher.simulation.loop import closed_loop
from dispatcher.snapshot import Control
from dispatcher.transient.gas import GasModel
from tests.support.needs import ROOT
from tests.support.simulation import new_plant
from tests.support.sites import MIDNIGHT, hourly, hours, snapshot, unit

SONIC, FLOW = 360.0, 40.0
PIPE = {"length_km": 40.0, "diameter_m": 0.5, "friction": 0.015}
DROP = 0.015 * 40e3 * SONIC**2 * FLOW**2 / (0.5 * (np.pi / 16) ** 2) / 1e12
"""p₁² − p₂² of each pipe, in MPa²."""
RANGE = {"min_mpa": 3.0, "max_mpa": 6.0}
ELECTRIC = {"bus": "a", "mw_per_kg_s": 0.05}
STEADY = {"town.gas": FLOW, "gate.gas": FLOW}


def line(gate=(), compressor=(), regulator=None, least_mpa=4.0, steps=8, **more):
    """gate, pipe, compressor, pipe and town, which a regulator may supply through a third pipe."""
    gas = {
        "sonic_speed_m_s": SONIC,
        "nodes": [{"id": "entry"}, {"id": "suction", "min_mpa": 2.5}, {"id": "discharge"}],
        "pipes": [
            {"id": "first", "from": "entry", "to": "suction"} | PIPE,
            {"id": "second", "from": "discharge", "to": "end"} | PIPE,
        ],
        "compressors": [
            {
                "id": "booster",
                "from": "suction",
                "to": "discharge",
                "ratio": 1.4,
                **dict(compressor),
            }
        ],
        "loads": [{"id": "town", "node": "far" if regulator else "end", "gas_kg_s": FLOW}],
    }
    gas["nodes"].append({"id": "end", "min_mpa": least_mpa})
    if regulator:
        gas["nodes"] += [{"id": "low"}, {"id": "far", "min_mpa": 1.0}]
        gas["pipes"].append({"id": "third", "from": "low", "to": "far"} | PIPE)
        gas["regulators"] = [{"id": "cut", "from": "end", "to": "low", "outlet_mpa": 3} | regulator]
    supply = {"id": "gate", "kind": "city_gate", "gas_node": "entry", "pressure_mpa": 4.5}
    devices = [supply | {"max_kg_s": 80, "price_per_mwh": 30, **dict(gate)}]
    if "bus" in compressor:
        devices, more = [*devices, unit("coal", 100.0)], more | {"power": {"buses": [{"id": "a"}]}}
    return Case(timing=hours(steps), gas=gas, devices=devices, **more)


def beyond(mpa):
    return np.sqrt(mpa**2 - DROP)


def work_share(outlet_mpa):
    """The isentropic work over that at the case's ratio."""
    return ((outlet_mpa / beyond(4.5)) ** (0.3 / 1.3) - 1) / (1.4 ** (0.3 / 1.3) - 1)


def settled(case, setpoints):
    plant = new_plant(case)
    for _ in range(6):
        interval = plant.advance(setpoints)
    return interval


def test_the_plant_holds_what_it_is_told():
    case = line(RANGE, RANGE, {"min_mpa": 2.5, "max_mpa": 4.0})
    true = settled(case, {"gate.pressure": 4.7, "booster.pressure": 5.5, "cut.pressure": 3.2}).true
    found = [true[f"{node}.pressure"] for node in ("suction", "end", "far")]
    assert found == pytest.approx([beyond(4.7), beyond(5.5), beyond(3.2)], abs=2e-3)
    assert true["booster.pressure"] == pytest.approx(5.5)


def test_a_compressor_never_lowers_the_pressure():
    true = settled(line(compressor=RANGE), {"booster.pressure": 3.0}).true
    assert true["discharge.pressure"] == pytest.approx(true["suction.pressure"])
    assert true["suction.pressure"] > 3.5


def test_a_compressor_does_not_draw_its_inlet_below_its_limit():
    case = line(RANGE, RANGE)
    true = settled(case, {"gate.pressure": 3.55, "booster.pressure": 6.0}).true
    assert true["suction.pressure"] == pytest.approx(2.5)
    assert true["discharge.pressure"] < 5.9


def test_the_plant_burns_and_draws_more_at_a_higher_ratio():
    true = settled(
        line(compressor=RANGE | ELECTRIC | {"fuel_share": 0.002}), {"booster.pressure": 6}
    )
    fuel_kg_s = true.true["gate.gas"] - true.true["booster.gas"]
    assert fuel_kg_s == pytest.approx(0.002 * FLOW * work_share(6.0), rel=0.02)
    assert true.imbalance_mwh + true.true["coal.power"] == pytest.approx(
        0.05 * FLOW * work_share(6.0), rel=0.02
    )


@pytest.mark.parametrize("holding", [(), ("booster",)])
def test_kernels_foresee_what_a_small_boost_does(holding):
    grid = gas_grid(line(regulator={"max_kg_s": 99}))
    model, injection = GasModel(grid, cell_m=1000), np.array([0, 0, 0, 0, 0, -15.0])
    rest = model.steady(injection)
    base = base_point(grid, model.flows_of(rest)[:, None], rest.pressure_pa[:6, None])
    moved, frequencies = (
        [s for s in ("booster", "cut", "gate") if s not in holding],
        Causal(4, 900, 6),
    )
    circuit = gas_circuit(grid, base, frequencies.s, frequencies.to_step_end, moved, holding)
    kernels = np.fft.irfft(CausalKernels(circuit, moved, frequencies).spectrum, axis=0)[:4]
    outlet_pa = np.array([rest.pressure_pa[2] if holding else np.nan, np.nan, np.nan])
    for column, station in enumerate(moved):
        boost_pa = 1e3 * (np.arange(3) == stations_of(grid).numbers[station])
        state, pressures, flows = rest, [], []
        for _ in range(4):
            span = model.advance(state, injection, 900, 6, Settings(boost_pa, outlet_pa))
            state = span.state
            pressures.append((span.pressure_pa.mean(axis=0) - rest.pressure_pa[:6]) / 1e3)
            flows.append((span.station_flow_kg_s - 15) * 1e3)
        foreseen = kernels[:, :, column].cumsum(axis=0)
        assert foreseen[:, :6] == pytest.approx(np.array(pressures), abs=0.02)
        assert foreseen[:, 6:9] == pytest.approx(np.array(flows), abs=0.02 * np.abs(flows).max())


def test_only_one_of_two_compressors_holds_their_common_outlet():
    data = line(compressor=RANGE).model_dump()
    data["gas"]["nodes"] += ({"id": "field"}, {"id": "spur"})
    data["gas"]["pipes"] += ({"id": "side", "from": "entry", "to": "spur"} | PIPE,)
    data["gas"]["compressors"] += (
        {"id": "twin", "from": "spur", "to": "discharge", "ratio": 1.4} | RANGE,
        {"id": "pipeless", "from": "field", "to": "end", "ratio": 1.2} | RANGE,
    )
    case = Case.model_validate(data)
    assert stations_of(gas_grid(case)).can_hold.tolist() == [True, False, False, True]
    held = {key: each.values[0] for key, each in solve(case).setpoints.items()}
    assert held["twin.pressure"] == pytest.approx(held["booster.pressure"], abs=1e-4)
    assert held["pipeless.pressure"] == pytest.approx(beyond(held["booster.pressure"]), abs=0.01)


def test_solve_compresses_no_more_than_the_far_end_needs():
    plan, least_mpa = solve(line(compressor=RANGE | ELECTRIC)), np.sqrt(4.0**2 + DROP)
    assert plan.setpoints["booster.pressure"].values == pytest.approx(least_mpa, abs=0.01)
    power_mw = 0.05 * FLOW * work_share(least_mpa)
    assert plan.setpoints["coal"].values == pytest.approx(power_mw, rel=0.03)
    assert plan.expected["booster.power"] == pytest.approx(plan.setpoints["coal"].values)


def test_solve_keeps_the_ratio_at_one_or_more():
    plan = solve(line(compressor=RANGE, least_mpa=1.0))
    assert plan.setpoints["booster.pressure"].values == pytest.approx(beyond(4.5), abs=0.01)


def test_without_a_drive_the_work_is_priced_from_the_cases_ratio():
    def cost(mpa):
        return solve(line(compressor={"min_mpa": mpa, "max_mpa": mpa})).cost - solve(line()).cost

    rated_mw = FLOW * SONIC**2 * (1.4 ** (0.3 / 1.3) - 1) * 1.3 / 0.3 / 1e6
    assert cost(1.4 * beyond(4.5)) == pytest.approx(0, abs=30)
    assert cost(6.5) == pytest.approx(8 * 30 / 0.28 * rated_mw * (work_share(6.5) - 1), rel=0.03)


@pytest.mark.parametrize("past", [{}, {"gate.pressure": [4.5] * 8}])
def test_a_gate_packs_the_line_while_gas_is_cheap(past):
    prices = {"profiles": {"price": hourly([20] * 4 + [40] * 4)}}
    fixed = solve(line({"price_per_mwh": "price"}, **prices))
    ranged = {"price_per_mwh": "price", "min_mpa": 4.2, "max_mpa": 5.0}
    plan = solve(line(ranged, past_setpoints=past, **prices))
    held, bought = (plan.setpoints[key].values for key in ("gate.pressure", "gate"))
    assert (held[3], held[7]) == pytest.approx((5.0, 4.2), abs=0.01)
    assert plan.expected["entry.pressure"] == pytest.approx(held)
    assert bought[:4].mean() > FLOW + 3
    assert plan.cost < 0.99 * fixed.cost
    if not past:
        assert bought.mean() == pytest.approx(FLOW)


@pytest.mark.parametrize(
    ("station", "mpa", "node"),
    [("gate", 4.9, "suction"), ("booster", 5.2, "end"), ("cut", 3.4, "far")],
)
def test_a_measured_pressure_is_followed(station, mpa, node):
    case = line(regulator={"max_kg_s": 99})
    outcome = run_cycle(snapshot(case, STEADY | {f"{station}.pressure": mpa}))
    assert (outcome.plan.quality, set(outcome.plan.setpoints)) == ("optimal", {"gate"})
    assert outcome.plan.expected[f"{node}.pressure"] == pytest.approx(beyond(mpa), abs=2e-3)
    assert outcome.estimate.past[f"{node}.pressure"][-1] == pytest.approx(beyond(mpa), abs=2e-3)


def test_a_regulator_that_is_measured_above_its_inlet_is_reported():
    case = line(regulator={"max_kg_s": 99})
    plan = run_cycle(snapshot(case, STEADY | {"cut.pressure": 5.5})).plan
    assert "cut.drop" in {violation.limit for violation in plan.violations}


def test_in_closed_loop_a_compressor_comes_down_to_what_is_needed():
    turns = list(closed_loop(_running(line(compressor=RANGE | ELECTRIC), friction=1.1), 16))
    assert {turn.command.outcome.plan.quality for turn in turns} == {"optimal"}
    assert not any(turn.interval.breaches for turn in turns)
    assert 4.0 < turns[-1].interval.true["end.pressure"] < 4.1
    assert abs(turns[-1].interval.imbalance_mwh) < 0.05


@pytest.mark.parametrize("is_stuck", [False, True])
def test_a_station_that_ignores_its_pressure_is_named(is_stuck):
    plant = _running(line(compressor=RANGE | ELECTRIC), pressure_noise_kpa=2)
    plant.advance({"booster.pressure": 5.9})
    plant.stuck |= {"booster"} if is_stuck else set()
    turns = list(closed_loop(plant, 5))
    assert not any(turn.command.failure for turn in turns)
    notices = turns[-1].command.outcome.plan.notices
    named = [notice.subjects for notice in notices if notice.kind == "not_following"]
    assert named == [("booster.pressure",)] * is_stuck


def _running(case, **flaws):
    plant = new_plant(case, **flaws)
    for _ in range(8):
        plant.advance({})
    return plant


def test_line_pack_neither_drifts_nor_is_sold_off_at_a_flat_price():
    case = line({"min_mpa": 4.0, "max_mpa": 5.0}, regulator={"min_mpa": 2.5, "max_mpa": 3.5})
    for turn in closed_loop(_running(case, pressure_noise_kpa=2, meter_noise=0.003), 24):
        setpoints = turn.command.outcome.plan.setpoints
        assert setpoints["gate.pressure"].values == pytest.approx(4.5, abs=0.02)
        assert setpoints["cut.pressure"].values == pytest.approx(3.0, abs=0.02)


@pytest.fixture(scope="module")
def ranged():
    now = STEADY | {"gate.pressure": 4.5, "booster.pressure": 5.4, "coal.power": 1.6}
    taken = snapshot(line(RANGE, RANGE | ELECTRIC), now)
    return taken, run_cycle(taken).plan


def ordered(taken, key, action, value=None):
    return taken.model_copy(update={"controls": (Control(device=key, action=action, value=value),)})


def altered(plan, key, values):
    setpoint = plan.setpoints[key].model_copy(update={"values": values})
    return plan.model_copy(update={"setpoints": plan.setpoints | {key: setpoint}})


def test_the_guard_checks_range_orders_and_power(ranged):
    taken, plan = ranged
    setpoint = plan.setpoints["booster.pressure"]
    assert (setpoint.device, setpoint.quantity, setpoint.unit) == ("booster", "pressure", "MPa")
    assert check_plan(taken, plan) == []
    for wrong in (0.0, 6.01):
        faults = check_plan(taken, altered(plan, "gate.pressure", np.full(8, wrong)))
        assert faults == ["gate.pressure is outside its range in step 0"]
    for action in ("fix", "derate"):
        faults = check_plan(ordered(taken, "booster.pressure", action, 3.5), plan)
        assert faults == ["booster.pressure disobeys an order in step 0"]
    higher = plan.expected | {"discharge.pressure": plan.expected["discharge.pressure"] + 0.6}
    assert check_plan(taken, plan.model_copy(update={"expected": higher})) == [
        "booster is not given the power that its flow takes"
    ]


@pytest.mark.parametrize(("key", "mpa"), [("gate.pressure", 4.6), ("booster.pressure", 5.5)])
def test_an_order_fixes_a_pressure(ranged, key, mpa):
    taken = ordered(ranged[0], key, "fix", mpa)
    plan = run_cycle(taken).plan
    assert (plan.quality, check_plan(taken, plan)) == ("optimal", [])
    assert plan.setpoints[key].values == pytest.approx(mpa)
    assert plan.expected[key] == pytest.approx(mpa, abs=0.02)


def test_a_station_that_is_out_keeps_a_setpoint_in_its_range(ranged):
    stopped = ranged[0].model_copy(update={"in_service": {"booster": False}})
    for taken in (stopped, ordered(ranged[0], "gate", "out")):
        plan = run_cycle(taken).plan
        assert check_plan(taken, plan) == []
        assert any(violation.unserved for violation in plan.violations)


def test_the_fallback_carries_the_pressures_on(ranged):
    taken, plan = ranged
    later = fall_back(taken.model_copy(update={"start": MIDNIGHT + timedelta(hours=2)}), plan)
    for key in ("gate.pressure", "booster.pressure"):
        assert later.setpoints[key].values == pytest.approx(plan.setpoints[key].values[2:])


def test_a_blank_tag_map_offers_a_setpoint_only_with_a_range(tmp_path):
    write_blank_map(tmp_path / "map.yaml", line(compressor=RANGE))
    measurements, setpoints = (tmp_path / "map.yaml").read_text().split("\nsetpoints:")
    assert "gate.pressure" in measurements
    assert "booster.pressure" in setpoints
    assert "gate.pressure" not in setpoints


def test_refusals():
    (problem,) = find_problems(line(compressor={"min_mpa": 3}))
    assert problem.path == ("gas", "compressors", 0, "max_mpa")
    with pytest.raises(InvalidCaseError, match="fdm cannot decide a pressure"):
        solve(line(RANGE), formulation="fdm")


def test_the_manuals_example_solves():
    example = re.search(r"```yaml\n(.*?)```", (ROOT / "docs" / "gas.md").read_text(), re.S)[1]
    plan = solve(Case.model_validate(yaml.safe_load(example) | {"timing": hours(6)}))
    assert set(plan.setpoints) == {"gate", "gate.pressure", "booster.pressure"}
