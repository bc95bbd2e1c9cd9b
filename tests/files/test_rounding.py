import pytest

from adapters.files import load_case_with_notes
from dispatcher import solve

CASE = """
version: 1
timing: {interval_s: 21600}
power:
  buses: [{id: a}]
  loads: [{id: town, bus: a, power_mw: 30}]
devices:
  - {id: farm, kind: wind, bus: a, available_mw: breeze, max_mw: 20}
  - {id: unit, kind: thermal_unit, bus: a, max_mw: 90, cost: {points: POINTS}}
profiles:
  breeze: BREEZE
"""


@pytest.fixture
def case(write):
    def case(breeze="[0, 10, 20, 10]", points="[[0, 0], [90, 900]]"):
        return write("case.yaml", CASE.replace("BREEZE", breeze).replace("POINTS", points))

    return case


def test_an_availability_just_beyond_its_limits_is_brought_to_them(case):
    loaded = load_case_with_notes(case(breeze="[-0.0002, 10, 20.001, 10]"))
    assert loaded.case.profiles["breeze"].values == (0, 10, 20, 10)
    (note,) = loaded.notes
    assert note.endswith("availability to its limit at: farm")


@pytest.mark.parametrize(
    ("points", "cost_per_h"),
    [
        ("[[0, 0], [30, 300.001], [60, 599.999], [90, 900]]", 200),
        ("[[0, 0], [0, 0], [90, 900]]", 200),
        ("[[15, 70], [15, 70]]", 70),
    ],
)
def test_cost_points_that_are_almost_convex_are_made_so(case, points, cost_per_h):
    loaded = load_case_with_notes(case(points=points))
    assert solve(loaded.case).cost == pytest.approx(24 * cost_per_h, rel=1e-5)
    (note,) = loaded.notes
    assert note.endswith("to make them convex, at: unit")


def test_clean_data_is_left_alone(case):
    loaded = load_case_with_notes(case(points="[[0, 0], [0.1, 0.3], [0.7, 2.1], [90, 900]]"))
    assert (len(loaded.case.devices[1].cost.points), loaded.notes) == (4, ())


def test_more_than_rounding_is_refused(case, problems):
    (line,) = problems(case(breeze="[-0.5, 10, 20, 10]"))
    assert "holds -0.5" in line
    (line,) = problems(case(points="[[0, 0], [30, 310], [90, 900]]"))
    assert "must be convex" in line
