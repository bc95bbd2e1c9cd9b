import math

import pytest

from adapters.files import load_case, load_case_with_notes
from dispatcher import solve
from tests.support.needs import reference
from tests.support.peers import panda_python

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


FEEDER = """
function mpc = feeder
mpc.baseMVA = 20/2;
mpc.bus = [1 3 0 0 0 0 1 1 0 20*sqrt(3); 2 1 3000 0 0 0 1 1 0 20; 3 1 1000 0 0 0 1 1 0 20];
mpc.gen = [1 0 0 0 0 1 100 1 4500 0];
mpc.branch = [1 2 0 12 0 0 0 0 0 0 1; 2 3 0 24 0 0 0 0 0 0 1; 1 3 0 36 0 0 0 0 0 0 1];
mpc.gencost = [2 0 0 2 25 0];
"""
FOOTER = """
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV] = idx_bus;
define_constants;
volts = mpc.bus(1, BASE_KV) * 1e3;  % in V
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R, BR_X]) ./ (volts^2 / (mpc.baseMVA * 1e6));
pf = 0.8; wanted = 1;
if wanted
    mpc.bus(:, PD) = mpc.bus(:, PD) * cos(acos(pf)) / 1e3;
end
if 1 - wanted
    k = find(mpc.gen(:, PMAX) > 0);
end
"""


def test_a_footer_that_converts_units_is_worked_out(write):
    loaded = load_case_with_notes(write("feeder.m", FEEDER + FOOTER))
    power = loaded.case.power
    assert [load.power_mw for load in power.loads] == pytest.approx([2.4, 0.8])
    assert [line.reactance_pu for line in power.lines] == pytest.approx([0.1, 0.2, 0.3])
    assert solve(loaded.case).cost == pytest.approx(3.2 * 25)
    assert "mpc.bus(:, PD) in line 15" in "\n".join(loaded.notes)


@pytest.mark.parametrize(
    "code",
    [
        "x = system('ls');",
        "x = __import__(1);",
        "x = 2^3^2;",
        "x = 9^(9^9 + 1);",
        "x = 1 / 0;",
        "x = unknown + 1;",
        "mpc.bus(:, 3) = mpc.bus(:, 3) * mpc.bus(:, 3);",
        "mpc.bus(:, 3) = mpc.bus(:, 99) / 2;",
        "mpc.bus(0, 3) = 1;",
        "mpc.bus(1:2, 3) = mpc.bus(1:2, 3) / 2;",
        "mpc = loadcase(other);",
        "if 0\nelse\nmpc.baseMVA = 1;\nend",
        "for k = 1:3\nend",
    ],
)
def test_anything_beyond_arithmetic_is_refused(write, problems, code):
    (line,) = problems(write("feeder.m", FEEDER + code))
    assert "line 7" in line
    assert "is code, which is never run" in line


@pytest.mark.parametrize(
    ("old", "new", "flow_mw", "note"),
    [
        ("4500 0]", "Inf -Inf]", 3000, "8000 MW for the infinite limits of: gen1"),
        ("1 2 0 12", "1 2 0 0", 3600, "for a reactance of 0 in: line1"),
        ("2 0 0 2 25 0", "1 0 0 3 0 0 1333.33 33333.33 4000 1e5", 3000, "convex, at: gen1"),
        ("3 1 1000", "3 3 1000", 3000, "reference buses of one island: bus1, bus3"),
    ],
)
def test_what_a_case_cannot_hold_is_mended_with_a_note(write, old, new, flow_mw, note):
    loaded = load_case_with_notes(write("feeder.m", FEEDER.replace(old, new)))
    plan = solve(loaded.case)
    assert plan.cost == pytest.approx(4000 * 25)
    assert plan.expected["line1.power"][0] == pytest.approx(flow_mw, rel=1e-5)
    assert note in "\n".join(loaded.notes)


def shipped_cases():
    (folder,) = panda_python().parents[1].glob("lib/*/site-packages/matpower/data")
    return {path.stem: path for path in folder.glob("case*.m")}


def test_matpowers_own_small_cases_import():
    small = [path for path in shipped_cases().values() if path.stat().st_size < 100_000]
    loads = {p.stem: sum(load.power_mw for load in load_case(p).power.loads) for p in small}
    assert len(loads) == 50
    # The totals that Baran and Wu give for their two feeders.
    assert (loads["case33bw"], loads["case69"]) == pytest.approx((3.715, 3.802), abs=1e-3)
