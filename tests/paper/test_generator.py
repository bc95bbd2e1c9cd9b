"""Generated sites are valid, repeatable and feasible, and their limits matter."""

import pytest

from adapters.files import load_case
from benchmarks.generator import city, generated, secure_grid
from benchmarks.generator.__main__ import main
from dispatcher.case import find_problems
from dispatcher.solving import solve


@pytest.mark.parametrize(
    ("name", "count", "expected"),
    [
        ("city-2", lambda case: len(case.heat.pipes), 1050),
        ("grid-4", lambda case: len(case.power.buses), 4),
        ("grid-700", lambda case: len(case.power.buses), 700),
        ("gas-3", lambda case: len(case.gas.pipes), 3),
        ("gas-600", lambda case: len(case.gas.pipes), 600),
        ("town-50", lambda case: len(case.heat.substations), 50),
    ],
)
def test_a_site_is_valid_of_its_size_and_follows_from_its_seed(name, count, expected):
    case = generated(f"{name}-seed3")

    assert not find_problems(case)
    assert count(case) == expected
    assert case == generated(f"{name}-seed3") != generated(f"{name}-seed4")


def test_a_city_is_feasible_with_limits_binding_in_every_network():
    plan = solve(city(seed=2))

    assert {limit.network for limit in plan.binding} >= {"power", "gas", "heat"}


def test_a_grid_can_be_made_secure_against_any_outage():
    plan = solve(secure_grid(seed=1, buses=60, horizon_h=12))

    assert plan.quality == "optimal"
    assert any("_after_" in limit.limit for limit in plan.binding)


def test_the_command_writes_files_that_read_back_the_same(tmp_path, capsys):
    main(["gas", "--pipes", "40", "--seed", "5", "--out", str(tmp_path / "gas")])
    assert load_case(tmp_path / "gas") == generated("gas-40-seed5")

    with pytest.raises(SystemExit):
        main(["grid", "--buses", "2", "--out", str(tmp_path / "grid")])
    assert "give 4 or more" in capsys.readouterr().err
