"""The closed loop on gas networks: it settles where `solve` does, and says so when it cannot."""

import numpy as np
import pytest

from adapters.files import load_case
from dispatcher import run_cycle, solve
from dispatcher.case import Case
from dispatcher.errors import InfeasibleError
from dispatcher.simulation.imperfections import Imperfections
from dispatcher.simulation.loop import closed_loop
from dispatcher.simulation.plant import Plant
from dispatcher.simulation.scenario import Scenario
from tests.support.gas_sites import binding, random_gas_site, timed, with_load_shape, with_ranges
from tests.support.needs import reference
from tests.support.simulation import START
from tests.support.sites import hours, snapshot


def two_supplies(steps=24, history=1, load=210.0, **well):
    """Their marginal costs are equal where the gate gives twice as much as the well."""
    band, pipe = {"min_mpa": 0.2, "max_mpa": 8.5}, {"length_km": 120, "friction": 0.011}
    gas = {
        "nodes": [{"id": name} | band for name in ("border", "city", "hill", "field")],
        "pipes": [
            {"id": "west", "from": "border", "to": "city", "diameter_m": 0.9} | pipe,
            {"id": "east", "from": "hill", "to": "city", "diameter_m": 0.8} | pipe,
            {"id": "spur", "from": "field", "to": "hill", "diameter_m": 0.8} | pipe,
        ],
        "loads": [{"id": "homes", "node": "city", "gas_kg_s": load}],
    }
    supply = {"max_kg_s": 1500, "price_per_mwh": 25}
    gate = {"id": "gate", "kind": "city_gate", "gas_node": "border", "pressure_mpa": 5.5}
    field = {"id": "well", "kind": "gas_well", "gas_node": "field", "cost": {"quadratic": 0.8}}
    devices = [supply | gate | {"cost": {"quadratic": 0.4}}, supply | field | well]
    return Case(timing=hours(steps, history), gas=gas, devices=devices)


def started(case, flaws=None, **setpoints):
    plant = Plant(Scenario(case, flaws), START)
    plant.advance(setpoints)
    return plant


def plans(turns):
    assert [turn.command.failure for turn in turns if not turn.command.outcome] == []
    return [turn.command.outcome.plan for turn in turns]


def worst_breach_kpa(turns):
    breaches = (pair for turn in turns for pair in turn.interval.breaches.items())
    return 1e3 * max((mpa for tag, mpa in breaches if tag.endswith(".pressure")), default=0)


@pytest.mark.parametrize("steps", [1, 24])
def test_a_gate_and_a_well_end_at_their_equal_cost_flows(steps):
    turns = list(closed_loop(started(two_supplies(steps), well=200.0), 14))
    assert {plan.quality for plan in plans(turns)} == {"optimal"}
    last = turns[-1].interval.true
    assert (last["gate.gas"], last["well.gas"]) == pytest.approx((140, 70), abs=3)


def test_gas_that_must_flow_back_through_a_gate_is_declared():
    case = two_supplies(8, load=20.0, min_kg_s=22.0)
    with pytest.raises(InfeasibleError, match=r"gate\.gas"):
        solve(case)
    plan = run_cycle(snapshot(case, {"homes.gas": 20.0, "well.gas": 22.0})).plan
    (violation,) = plan.violations
    assert (plan.quality, violation.limit, violation.side) == ("relaxed", "gate.gas", "min")
    assert violation.amount == pytest.approx(2, abs=0.05)


def test_a_held_zone_that_is_far_from_steady_is_known_from_one_hour_of_readings():
    plant = started(two_supplies(), well=190.0)
    for _ in range(2):
        plant.advance({"well": 190.0})
    plant.advance({"well": 70.0})
    for turn in closed_loop(plant, 3):
        outcome, true = turn.command.outcome, turn.interval.true
        assert "outlier" not in {notice.kind for notice in outcome.plan.notices}
        assert outcome.estimate.parameters["border.friction"] == pytest.approx(1, abs=0.15)
    assert outcome.plan.expected["gate.gas"][0] == pytest.approx(true["gate.gas"], abs=3)
    assert outcome.plan.expected["hill.pressure"][0] == pytest.approx(
        true["hill.pressure"], abs=0.03
    )


def test_a_dead_sensor_does_not_move_a_held_zone():
    true = started(two_supplies()).past[-1].measured
    outcome = run_cycle(snapshot(two_supplies(), true | {"hill.pressure": 0.101}))
    (notice,) = (notice for notice in outcome.plan.notices if notice.kind == "outlier")
    assert notice.subjects == ("hill.pressure",)
    assert outcome.estimate.past["hill.pressure"][-1] == pytest.approx(
        true["hill.pressure"], abs=0.01
    )


def test_a_long_history_still_tells_the_friction_at_once():
    plant = started(two_supplies(history=12), Imperfections(friction=1.2))
    for _ in range(12):
        plant.advance({})
    (turn,) = closed_loop(plant, 1)
    assert turn.command.outcome.estimate.parameters["border.friction"] == pytest.approx(
        1.2, abs=0.02
    )


@pytest.fixture(scope="module")
def gaslib_40():
    return load_case(reference("gaslib/GasLib-40.net"))


def test_gaslib_40_as_imported_is_optimal_on_the_exact_plant(gaslib_40):
    turns = list(closed_loop(started(gaslib_40), 4))
    assert {plan.quality for plan in plans(turns)} == {"optimal"}
    assert worst_breach_kpa(turns) == 0


@pytest.mark.parametrize("is_shaped", [False, True])
def test_gaslib_40_holds_its_limits_on_the_default_plant(gaslib_40, is_shaped):
    case = with_load_shape(gaslib_40) if is_shaped else gaslib_40
    turns = list(closed_loop(started(case, Imperfections.realistic()), 6))
    assert worst_breach_kpa(turns) <= 2
    for turn, plan in zip(turns, plans(turns), strict=True):
        assert plan.quality != "optimal" or turn.interval.unserved_mwh == 0


def test_deciding_the_pressures_of_gaslib_40_costs_less(gaslib_40):
    case = timed(with_load_shape(gaslib_40), interval_s=3600)
    assert solve(with_ranges(case)).cost < solve(case).cost - 5000


@pytest.mark.parametrize("seed", range(8))
def test_wherever_solve_is_feasible_the_closed_loop_is_optimal(seed):
    case = random_gas_site(seed)
    case = binding(case) if seed % 2 else case
    case = with_ranges(case) if seed % 3 else case
    try:
        solve(case)
        is_feasible = True
    except InfeasibleError:
        is_feasible = False
    turns = list(closed_loop(started(case), 5))
    if is_feasible:
        # The plant starts from a dispatch that ignores the pipes, often far outside its limits.
        assert worst_breach_kpa(turns[2:]) <= 2
        assert {plan.quality for plan in plans(turns)[3:]} == {"optimal"}
    for plan in plans(turns):
        pressures = np.array([plan.expected[f"{node.id}.pressure"] for node in case.gas.nodes])
        assert 0.1 < pressures.min() <= pressures.max() < 20
