"""The day-ahead dispatch against reference results, simulation and finite differences."""

import json

import numpy as np
import pytest

from adapters.cli import main
from adapters.files import load_case
from adapters.files.native.writer import save_case
from dispatcher import solve
from dispatcher.case import Case, Profile
from dispatcher.day_ahead.solve import solve_with
from dispatcher.errors import InfeasibleError
from dispatcher.networks.gas import gas_grid
from dispatcher.optimize.generation import Strategy
from dispatcher.optimize.solvers import CLARABEL
from dispatcher.transient.gas import GasModel
from tests.support.needs import CITY, PAPER_CASE, reference
from tests.support.sites import gas_line, heat_loop, hourly, hours, one_bus, town, unit


def test_the_command_reproduces_the_paper(capsys):
    assert main(["solve", str(reference(PAPER_CASE)), "--smoothing", "0", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["status"] == "optimal"
    assert result["cost"] == pytest.approx(370_595.34, abs=0.01)
    assert result["variables"] == 577
    assert result.keys() >= {"rounds", "constraints", "seconds"}
    assert result["setpoints"].keys() == {"gen1", "gen2", "wind3", "gBoiler1", "gWell1", "gWell2"}


def test_default_smoothing_stays_within_a_ten_thousandth_of_the_paper():
    assert solve(load_case(reference(PAPER_CASE))).cost == pytest.approx(370_607, rel=1e-4)


def test_city():
    plan = solve(load_case(reference(CITY)), smoothing=0)
    assert plan.cost == pytest.approx(9_409_862.0, rel=1e-7)
    assert plan.statistics.solver == "structured"


def test_the_tuned_loop_finds_the_plain_loops_optimum():
    plain = solve_with(town(), Strategy.plain([CLARABEL]), 0.001)
    assert solve(town()).statistics.objective == pytest.approx(plain.statistics.objective, rel=1e-6)


def test_smoothing_is_equation_49():
    well = {
        "kind": "gas_well",
        "id": "well",
        "gas_node": "field",
        "max_kg_s": 9,
        "price_per_mwh": "price",
    }
    case = town(power={}, heat={}, devices=[well], gas=gas_line(base_velocity_m_s=2.0))
    plan = solve(case, smoothing=50.0)
    phasors = np.abs(np.fft.rfft(np.tile(plan.setpoints["well"].values, 2))) / 12
    phasors[-1] /= 2
    assert plan.statistics.objective - plan.cost == pytest.approx(
        50 * np.arange(13) @ phasors**2, rel=1e-6
    )


def test_giving_the_optimum_as_history_reproduces_its_pressures_and_temperatures():
    case = town(gas=gas_line(base_velocity_m_s=2.0))
    plan = solve(case)
    past = {key: tuple(setpoint.values) for key, setpoint in plan.setpoints.items()}
    again = solve(case.model_copy(update={"past_setpoints": past}))
    assert again.cost <= plan.cost * (1 + 1e-7)
    assert again.cost == pytest.approx(plan.cost, rel=0.02)


def test_found_base_velocities_give_the_pressures_of_the_full_friction_law():
    well = {
        "kind": "gas_well",
        "id": "well",
        "gas_node": "field",
        "max_kg_s": 20,
        "price_per_mwh": 20,
    }
    case = Case(timing=hours(1), gas=gas_line(), devices=[well], profiles={"gas": hourly([15.0])})
    found = np.array(
        [solve(case).expected[f"{node}.pressure"][0] for node in ("field", "middle", "end")]
    )
    steady = GasModel(gas_grid(case)).steady(np.array([15.0, -15.0, 0]), 1e6 * found)
    assert found[0] - found[1] > 0.05
    assert found == pytest.approx(steady.pressure_pa[:3] / 1e6, rel=1e-3)


@pytest.mark.parametrize(
    ("carrier", "place", "mw_per_unit"),
    [("power", "b", 1), ("gas", "middle", 50), ("heat", "user", 1)],
)
@pytest.mark.parametrize("step", [1, 7])
def test_each_price_is_the_finite_difference_of_the_optimum(carrier, place, mw_per_unit, step):
    case = town(gas=gas_line(base_velocity_m_s=2.0))
    change = 0.01 / mw_per_unit

    def cost(sign):
        values = np.array(case.profiles[carrier].values) + sign * change * (np.arange(12) == step)
        profiles = case.profiles | {carrier: Profile(**hourly(values))}
        return solve(case.model_copy(update={"profiles": profiles}), smoothing=0).cost

    plan = solve(case, smoothing=0)
    assert {limit.network for limit in plan.binding} == {"power", "gas", "heat"}
    assert plan.prices[carrier][place][step] == pytest.approx((cost(1) - cost(-1)) / 0.02, rel=2e-3)


def test_an_infeasible_case_exits_3_and_says_what_when_and_how_much(tmp_path, capsys):
    case = one_bus(
        [unit("coal", 30)], load="load", steps=4, profiles={"load": hourly([50, 130, 110, 50])}
    )
    save_case(case, tmp_path)
    assert main(["solve", str(tmp_path), "--json"]) == 3
    printed = capsys.readouterr()
    assert (
        "a.balance is 30 MW below its minimum in periods 2 to 3, worst in period 2" in printed.err
    )
    assert json.loads(printed.out)["status"] == "infeasible"


def test_a_line_gives_way_before_the_balance():
    power = town().power.model_dump() | {"loads": [{"id": "town", "bus": "b", "power_mw": 140.0}]}
    with pytest.raises(InfeasibleError) as raised:
        solve(
            town(
                power=power, heat={}, devices=[d for d in town().devices if not hasattr(d, "pipe")]
            )
        )
    (violation,) = raised.value.violations
    assert (violation.limit, violation.amount) == ("tie.power", pytest.approx(10.0, abs=1e-3))


def test_each_island_of_each_network_balances_alone():
    second = [pipe | {key: f"{pipe[key]}2" for key in ("id", "from", "to")} for pipe in heat_loop()]
    boiler = {"kind": "gas_boiler", "max_mw": 40, "efficiency": 0.9}
    case = Case(
        timing=hours(2),
        power={
            "buses": [{"id": "x"}, {"id": "y"}],
            "loads": [
                {"id": "lx", "bus": "x", "power_mw": 10},
                {"id": "ly", "bus": "y", "power_mw": 20},
            ],
        },
        heat={
            "pipes": heat_loop() + second,
            "loads": [
                {"id": "h1", "pipe": "user", "heat_mw": 10},
                {"id": "h2", "pipe": "user2", "heat_mw": 20},
            ],
        },
        devices=[
            unit("ux", 10, bus="x"),
            unit("uy", 90, bus="y"),
            boiler | {"id": "b1", "pipe": "source", "fuel_price_per_mwh": 10},
            boiler | {"id": "b2", "pipe": "source2", "fuel_price_per_mwh": 90},
        ],
    )
    means = {key: setpoint.values.mean() for key, setpoint in solve(case).setpoints.items()}
    # At the least supply temperature, 70 °C, each 3 km main loses 3 kW for each kelvin over 10 °C.
    losses = [3e-3 * (120 - load / 0.84) for load in (10, 20)]
    assert means == pytest.approx(
        {"ux": 10, "uy": 20, "b1": 10 + losses[0], "b2": 20 + losses[1]}, abs=2e-3
    )


def test_a_load_without_a_source_is_named():
    with pytest.raises(InfeasibleError, match=r"homes\.gas is 4 kg/s below"):
        solve(town().switched({"first": False}))
