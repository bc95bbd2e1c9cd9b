"""The municipal utility in closed loop, at coarse intervals to be quick."""

from copy import deepcopy

import numpy as np
import pytest

from dispatcher.case.tags import catalogue
from dispatcher.inputs.staircase import Staircase
from dispatcher.simulation.foresight import spun_up
from dispatcher.simulation.imperfections import Imperfections
from dispatcher.simulation.loop import closed_loop
from dispatcher.simulation.scenario import Scenario
from dispatcher.simulation.score import score
from tests.support.simulation import START, bundled, edited


@pytest.fixture(scope="module")
def case():
    return bundled("municipal", interval_s=3600)


@pytest.fixture(scope="module")
def realistic(case):
    return spun_up(Scenario(case, Imperfections.realistic()), START)


def run(plant, steps):
    """The turns, which must all have had a fresh plan and kept the networks' limits."""
    before, turns = plant.past[-1], list(closed_loop(plant, steps))
    assert [turn.command.failure for turn in turns if turn.command.failure] == []
    result = score(plant.case, before, [turn.interval for turn in turns], {"power": 0.0})
    assert result.temperature_breach_k <= 0.5
    assert result.pressure_breach_kpa <= 2
    return turns


def trace(turns, tag):
    return np.array([turn.interval.true[tag] for turn in turns])


def assert_stores_could_obey(turns):
    for store, tag in (("battery", "battery.power"), ("tank", "tank.heat")):
        published = [turn.command.setpoints[store] for turn in turns]
        assert trace(turns, tag) == pytest.approx(published, abs=1e-3)


def test_a_day_of_trading_within_limits(realistic):
    turns = run(deepcopy(realistic), 24)
    assert_stores_could_obey(turns)
    price = trace(turns, "grid.price")
    assert trace(turns, "battery.power") @ price > 300
    assert np.corrcoef(trace(turns, "chp.power"), price)[0, 1] > 0.3


def test_a_price_of_minus_200_never_overfills_a_store(case):
    lossy = {"charge_efficiency": 0.9, "discharge_efficiency": 0.9, "initial_level": 1.0}
    case = edited(case, devices={"battery": lossy, "tank": lossy}, timing={"history_s": 4 * 3600})
    negative = Staircase.regular(START.timestamp() - 12 * 3600, 20 * 3600, np.array([-200.0]))
    prices = dict.fromkeys(["grid.price", "grid.export_price"], negative)
    plant = spun_up(Scenario(case, actuals=prices), START)
    plant.charges |= {"battery": 10.0, "tank": 120.0}
    plant.advance({"battery": 0.0, "tank": 0.0})
    # It pays to cycle the battery meanwhile, and to have it full when the price turns.
    turns = run(plant, 8)
    assert_stores_could_obey(turns)
    assert trace(turns, "battery.charge").max() == pytest.approx(10, abs=0.05)


def test_a_charge_just_outside_its_band_is_planned_from_and_recovered(realistic):
    plant = deepcopy(realistic)
    plant.charges["battery"] = 0.8
    plant.advance({"battery": 0.0})
    (turn,) = closed_loop(plant, 1)
    assert turn.command.outcome.plan.expected["battery.charge"][0] == pytest.approx(
        turn.interval.true["battery.charge"], abs=1e-3
    )
    assert turn.interval.true["battery.charge"] >= 1 - 1e-3


def test_a_week_of_flat_prices_drifts_to_no_bound(case):
    flat = {"grid": {"price_per_mwh": 106, "export_price_per_mwh": 100}}
    timing = {"interval_s": 7200, "history_s": 4 * 3600, "horizon_s": 12 * 3600}
    case = edited(case, devices=flat, timing=timing)
    turns = run(spun_up(Scenario(case), START), 7 * 12)
    for tag in ("battery.charge", "tank.charge", "main_plant.temperature", "plant_gas.pressure"):
        band = catalogue(case)[tag]
        daily = trace(turns, tag).reshape(7, 12).mean(axis=1)
        levels = (daily - band.lowest) / (band.highest - band.lowest)
        assert levels.min() > 0.1, tag
        assert levels.max() < 0.9, tag
    # Every day is the same, so the last ones must be too.
    for tag in ("main_plant.pipe_heat", "gate_outlet.line_pack"):
        daily = trace(turns, tag).reshape(7, 12).mean(axis=1)
        assert daily[-1] == pytest.approx(daily[-3], rel=0.01), tag
