import math

import pytest

from adapters.files import load_case, load_case_with_notes
from dispatcher import solve
from tests.support.needs import reference

CASE = """
function mpc = two  % it's 100% small
%{
mpc.bus = [];
%}
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0; 2 1 90 0 10
           3 4 55 0 0];
mpc.bus_name = {'north; 5%'; 'south'; 'off'};
mpc.gen = [
    1, 0, 0, 0, 0, 1, 100, 1, 200, 0;
    2  0  0  0  0  1  100  0  200 ... still the same row
    50;
];
mpc.gencost = [1 500 0 3 0 0 50 500 200 3500; 2 0 0 2 1 99 0 0 0 0];
mpc.branch = [
    1 2 0 0.1 0 Inf 0 0   0 0 1;
    1 2 0 0.1 0 80  0 120 2 3 1;
    1 2 0 0.1 0 0   0 0   0 0 0;
];
mpc.dcline = [1 2 1];
"""


@pytest.mark.parametrize(
    ("name", "cost"),
    [("118_ieee", 93_132.7), ("118_ieee__api", 234_168.6), ("14_ieee__api", 4_664.4)],
)
def test_pglib_optima(name, cost):
    case = load_case(reference(f"pglib/pglib_opf_case{name}.m"))
    assert solve(case).cost == pytest.approx(cost, rel=1e-5)


def test_taps_shifts_shunts_status_and_piecewise_costs(write):
    loaded = load_case_with_notes(write("two.m", CASE))
    plan = solve(loaded.case)
    assert (plan.steps, plan.cost) == (1, pytest.approx(500 + 50 * 20))
    # 1000·θ + 500·(θ − 3°) = 100 MW
    angle = (100 + 500 * math.radians(3)) / 1500
    assert plan.expected["line1.power"][0] == pytest.approx(1000 * angle)
    assert [line.emergency_mw for line in loaded.case.power.lines] == [None, 120, None]
    for named in ("mpc.dcline", "isolated buses: bus3", "shut-down costs of: gen1"):
        assert any(named in note for note in loaded.notes)


def test_the_notes_are_logged(write, caplog):
    load_case(write("two.m", CASE))
    assert "mpc.dcline" in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("mpc.dcline = [1 2 1];", "mpc.bus(:, 3) = 0;", "line 21: 'mpc.bus(:, 3) = 0;' is code"),
        ("[1 2 1];", "[1 2 1] / 1e3;", "line 21: 'mpc.dcline = [1 2 1] / 1e3;' is code"),
        ("80  0", "rate 0", "line 18: 'rate' is not a number"),
        ("80  0", "80", "line 18: has 10 columns"),
        ("1 2 0 0.1 0 80", "1 7 0 0.1 0 80", "line 18, power.lines[line2].to: there is no bus"),
        ("2 0 0 2 1", "2 0 0 4 1", "line 15: the cost is of a degree above 2"),
        ("200 3500", "200 600", "line 15, devices[gen1].cost: points must be convex"),
    ],
)
def test_refusals_name_the_line(write, problems, old, new, message):
    (line,) = problems(write("two.m", CASE.replace(old, new)))
    assert message in line
