"""The controller's model of mains, against closed forms and finite differences."""

import numpy as np
import pytest

from benchmarks.generator import town
from dispatcher.day_ahead.day import Day
from dispatcher.estimation.mains import nominal_estimate
from dispatcher.prediction.mains import MainsPredictor
from tests.support.heat_sites import village


def predictor(case, setpoints, laps=1):
    variables = Day(case).variables
    x = variables.from_setpoints({k: np.zeros(variables.steps) + v for k, v in setpoints.items()})
    return MainsPredictor(variables, nominal_estimate(variables, x), {}, x, laps), variables, x


def test_a_steady_main_cools_as_its_loss_says_and_the_valve_draws_to_match():
    network, *_ = predictor(village(6), {"north": 90.0})
    arriving_c, flow_kg_s = network.baseline.mean[:2, -1]
    assert flow_kg_s == pytest.approx(20e6 / (4200 * (arriving_c - 46)))
    assert arriving_c == pytest.approx(5 + 85 * np.exp(-2400 / (4200 * flow_kg_s)), abs=2e-3)
    return_c = 5 + 41 * np.exp(-2400 / (4200 * flow_kg_s))
    assert network.baseline.others["north.return_temperature"][-1] == pytest.approx(
        return_c, abs=2e-3
    )


def test_a_warmer_supply_arrives_when_the_water_in_the_main_has_been_drawn():
    network, variables, x = predictor(village(6), {"north": 90.0})
    x[variables.members["north"]] = 90.1
    before_c, flow_kg_s = network.baseline.mean[0], network.baseline.mean[1, -1]
    rise_k = network.simulate(x).mean[0] - before_c
    mean_delay_s = 900 * (1 - rise_k / rise_k[-1]).sum()
    assert mean_delay_s == pytest.approx(1000 * np.pi * 0.2**2 * 4000 / flow_kg_s, rel=0.02)


@pytest.mark.parametrize(("seed", "laps", "substations"), [(0, 1, 8), (1, 2, 8), (2, 1, 170)])
def test_the_jacobian_equals_finite_differences(seed, laps, substations):
    random = np.random.default_rng(seed)
    case = town(seed, substations, plants=3, loops=2, horizon_h=4)
    wave = np.sin(np.arange(16) / 2)
    setpoints = {"plant0": 95 + 6 * wave, "plant1": 85.0, "plant2": 100.0}
    network, _, x = predictor(case, setpoints | {"pump1": 3 + 2.9 * wave, "pump2": 4.0}, laps)
    (response,) = network.linearise(network.baseline).responses
    direction = random.normal(size=x.shape)
    up, down = (network.simulate(x + nudge * direction).values for nudge in (1e-5, -1e-5))
    differences, has_row = (up - down) / 2e-5, response.row_of > 0
    scale = np.abs(differences).max(axis=1, keepdims=True) + 1e-3
    error = np.abs(response.apply(direction) - differences) / scale
    assert error[has_row].max() < 1e-5


def test_heating_the_pipes_and_letting_them_cool_neither_makes_nor_loses_energy():
    lossless = {"id": "trunk", "from": "works", "to": "square", "length_km": 2, "diameter_m": 0.4}
    supply_c = np.interp(np.arange(48), [0, 4, 10, 14], [90, 102, 102, 90])
    network, *_ = predictor(
        village(12, mains=[lossless | {"loss_w_per_m_k": 0}]), {"north": supply_c}
    )
    given_mw = [span.heat_mw[0] for span in network.baseline.spans]
    stored_mwh = network.baseline.others["north.pipe_heat"]
    gained_mwh = stored_mwh[-1] - network.estimate.stored[0, -1]
    assert 0.25 * (sum(given_mw) - 48 * 20) == pytest.approx(gained_mwh, abs=0.01)


def test_a_trough_that_travels_for_five_hours_arrives_as_deep_as_it_left():
    trunk = {"id": "trunk", "from": "works", "to": "square", "length_km": 4, "diameter_m": 0.4}
    case = village(18, mains=[trunk | {"loss_w_per_m_k": 0}])
    # The bypass takes more than the valve would, so the flow is constant: 503 t in five hours.
    slow = case.heat.substations[0].model_copy(update={"heat_mw": 0.1, "bypass_kg_s": 28.0})
    case = case.model_copy(update={"heat": case.heat.model_copy(update={"substations": (slow,)})})
    supply_c = np.interp(np.arange(72), [20, 26, 30, 36], [90, 72, 72, 90])
    network, *_ = predictor(case, {"north": supply_c})
    arriving_c = network.baseline.mean[0, 32:]
    assert arriving_c.min() == pytest.approx(72, abs=0.5)
    delay_steps = np.average(np.arange(32, 72), weights=90 - arriving_c) - 28
    assert 900 * delay_steps == pytest.approx(1000 * np.pi * 0.2**2 * 4000 / 28, rel=0.01)
