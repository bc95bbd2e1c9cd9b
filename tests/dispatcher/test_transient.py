"""The time-domain models against closed forms and conservation laws."""

import numpy as np
import pytest

from dispatcher.case import Case
from dispatcher.networks.gas import GRAVITY, gas_grid
from dispatcher.networks.heat import heat_grid
from dispatcher.transient.gas import GasModel
from dispatcher.transient.heat import HeatModel
from tests.support.sites import gas_line, heat_loop, random_gas, random_heat

FIELD_AT_1_MPA = np.array([1e6, np.nan, np.nan])


@pytest.mark.parametrize("flow", [6.0, 0.0, -6.0])
def test_steady_gas_follows_the_square_law(flow):
    grid = gas_grid(Case(gas=gas_line()))
    state = GasModel(grid).steady(np.array([flow, 0, -flow]), FIELD_AT_1_MPA)
    drop = 0.02 * 30e3 * grid.sonic_speed**2 * flow * abs(flow) / (0.6 * grid.area_m2[0] ** 2)
    assert state.pressure_pa[2] == pytest.approx(np.sqrt(1e12 - drop), rel=1e-9)


def test_standing_gas_follows_the_barometric_law():
    network = gas_line()
    network["nodes"][2]["height_m"] = 800.0
    grid = gas_grid(Case(gas=network))
    state = GasModel(grid).steady(np.zeros(3), FIELD_AT_1_MPA)
    assert state.pressure_pa[2] == pytest.approx(
        1e6 * np.exp(-GRAVITY * 800 / grid.sonic_speed**2), rel=2e-6
    )


@pytest.mark.parametrize("seed", range(5))
def test_gas_is_conserved_through_wild_changes(seed):
    random = np.random.default_rng(seed)
    model = GasModel(gas_grid(Case(gas=random_gas(random))))
    state = model.steady(np.zeros(7))
    expected = model.line_pack_kg(state.pressure_pa)[0]
    for injection in random.normal(0, 15, (10, 7)):
        state = model.advance(state, injection, 900, 3).state
        expected += 900 * injection.sum()
    assert model.line_pack_kg(state.pressure_pa)[0] == pytest.approx(expected, rel=1e-10)


def test_stations_hold_their_pressures_and_account_for_their_fuel():
    gate = {
        "kind": "city_gate",
        "id": "gate",
        "gas_node": "n0",
        "pressure_mpa": 4.0,
        "max_kg_s": 50,
    }
    case = Case(gas=random_gas(np.random.default_rng(0), stations=True), devices=[gate])
    model, injection = GasModel(gas_grid(case)), np.zeros(11)
    injection[[8, 10]] = -5.0, -2.0
    span = model.advance(model.steady(injection), injection, 900, 1)
    pressure = span.pressure_pa[0]
    assert pressure[[0, 9, 7]] == pytest.approx([4e6, 1.5e6, 1.2 * pressure[1]])
    assert span.station_flow_kg_s == pytest.approx([5.0, 2.0, 7.05], abs=1e-7)


@pytest.mark.parametrize(("flow_kg_s", "bound_pa"), [(-20.0, 101_325), (20.0, 1.5 * 1.2e6)])
def test_an_empty_pipe_gives_no_more_and_a_full_one_takes_no_more(flow_kg_s, bound_pa):
    model = GasModel(gas_grid(Case(gas=gas_line())))
    state = first = model.steady(np.zeros(3))
    moved_kg = 0.0
    for _ in range(20):
        span = model.advance(state, np.array([0, 0, flow_kg_s]), 900, 1)
        state, moved_kg = span.state, moved_kg + 900 * (flow_kg_s + span.unserved_kg_s.sum())
    assert state.pressure_pa[2] == pytest.approx(bound_pa)
    assert span.unserved_kg_s == pytest.approx([0, 0, -flow_kg_s], abs=0.05)
    assert model.line_pack_kg(state.pressure_pa - first.pressure_pa) == pytest.approx(moved_kg)


def test_a_front_arrives_after_its_delay_and_cooled_by_its_loss():
    grid = heat_grid(Case(heat={"pipes": heat_loop()[1:2]}).heat)
    model = HeatModel(grid, np.array([200.0]), 10.0)
    outlet = model.advance(model.uniform(10.0), np.zeros(1), 10.0, 400, inlet_c=90.0).outlet_c[:, 0]
    arrival = int(grid.water_kg[0] / 200 / 10)
    assert outlet[:arrival] == pytest.approx(10.0)
    assert outlet[arrival + 1 :] == pytest.approx(10 + 80 * np.exp(-3000 / (4200 * 200)), abs=1e-7)


@pytest.mark.parametrize("seed", range(5))
def test_heat_is_conserved_as_flows_change_stop_and_reverse(seed):
    random = np.random.default_rng(seed)
    network = random_heat(random, wall_mm=4.0)
    case = Case(heat={"pipes": [pipe | {"loss_w_per_m_k": 1e-9} for pipe in network["pipes"]]})
    grid, nominal = heat_grid(case.heat), np.array([pipe.flow_kg_s for pipe in case.heat.pipes])
    model = HeatModel(grid, nominal, 60.0)
    state = model.uniform(70.0)
    expected = model.pipe_heat_mwh(state)[0]
    for scale in (1.0, 0.37, 0.0, -0.8, 0.01, 1.6):
        model, heat_mw = (
            HeatModel(grid, scale * nominal, 60.0),
            scale * random.normal(0, 2, len(nominal)),
        )
        state = model.advance(state, heat_mw * model.kelvin_per_mw, 5.0, 15).state
        expected += heat_mw.sum() / 4
    assert model.pipe_heat_mwh(state)[0] == pytest.approx(expected, rel=1e-9)


def test_a_leap_equals_its_steps():
    random = np.random.default_rng(3)
    network = Case(heat=random_heat(random, wall_mm=3.0)).heat
    model = HeatModel(
        heat_grid(network), np.array([pipe.flow_kg_s for pipe in network.pipes]), 60.0
    )
    rise = random.normal(0, 5, len(network.pipes))
    stepped = model.advance(model.uniform(70.0), rise, 5.0, 15)
    at_once = model.leap(model.uniform(70.0), rise, 5.0, 15)
    in_parts = model.raised(*model.leap(model.uniform(70.0), 0.3 * rise, 5.0, 15), 0.7 * rise, 15)
    for state, outlet_c in (at_once, in_parts):
        assert state.wall == pytest.approx(stepped.state.wall)
        assert outlet_c == pytest.approx(stepped.outlet_c.mean(axis=0))


def test_one_metered_flow_scales_its_whole_loop_and_a_shut_pipe_stops_it():
    case = Case(heat={"pipes": heat_loop()})
    flows, trusted = np.array([[150.0], [200], [200], [200]]), np.arange(4) == 0
    assert heat_grid(case.heat).balanced(flows, trusted) == pytest.approx(150.0, abs=0.02)
    assert not heat_grid(case.switched({"back": False}).heat).balanced(flows, trusted).any()
