import copy
import random
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from adapters.cli import main
from adapters.errors import InputError
from adapters.files import load_case
from adapters.files.native.writer import save_case
from dispatcher.case import Case
from tests.support.needs import CITY, ROOT, reference

SITE = """
version: 1
timezone: Europe/Berlin
power:
  buses: [a]
  loads: [{id: town, bus: a, power_mw: demand}]
devices: [{id: gen, kind: thermal_unit, bus: a, max_mw: 9}]
"""


@pytest.fixture
def with_series(write):
    def with_series(rows, header="time,demand"):
        write("series.csv", "\n".join([header, *(f"{time},{value}" for time, value in rows)]))
        return write("case.yaml", SITE + "profiles: series.csv")

    return with_series


def demand_at(case, time):
    return case.sample("demand", case.profile_clock(time, 1))[0]


def test_tables_may_be_files_rows_or_both(write):
    write(
        "plants.csv",
        'ID;Kind;Bus;Max MW;cost.points;Remarks\nb;Thermal unit;a;7,5;"[[0,0],[1,9]]";x',
    )
    write("buses.csv", "id\na\n")
    text = """
        version: 1
        power: {buses: buses.csv}
        devices: [plants.csv, {id: w, kind: wind, bus: a, available_mw: breeze}]
        profiles: {breeze: [1, 2]}
    """
    case = load_case(write("case.yaml", text).parent)
    assert (case.devices[0].max_mw, case.devices[0].cost.points) == (7.5, ((0, 0), (1, 9)))
    assert (case.devices[1].id, case.profiles["breeze"].step_s) == ("w", 43200)


def test_all_problems_of_fields_and_references_come_in_one_pass(write, problems):
    write(
        "lines.csv", "Lines\nid,from,to,reactance,max_mw\nl1,north,suoth,0,5\n\nl2,north,south,1,x"
    )
    text = """
        power:
          buses: [north, south]
          lines: lines.csv
          loads:
            - {id: town, bus: south, power_mw: demnd}
        devices:
          - {id: gen, kind: thermal_unit, bus: nrth, min_mw: 5, max_mw: lots}
          - {id: south, kind: wind, bus: north, available_mw: 1}
          - {id: a/b, kind: batery, bus: north, capacity_mwh: 1}
        profiles:
          demand: [1, 2, x]
    """
    assert sorted(problems(write("case.yaml", text))) == [
        "case.yaml, line 11, profiles.demand.values[3]: 'x' is not a number; "
        "write one like 12.5, without a unit",
        "case.yaml, line 5, power.loads[town].power_mw: there is no profile 'demnd'; "
        "did you mean 'demand'?",
        "case.yaml, line 7, devices[gen].bus: there is no bus 'nrth'; did you mean 'north'?",
        "case.yaml, line 7, devices[gen].max_mw: 'lots' is not a number; "
        "write one like 12.5, without a unit",
        "case.yaml, line 8, devices[south].id: 'south' already names one of the power buses; "
        "give each its own id",
        "case.yaml, line 9, devices[a/b].kind: 'batery' is unknown; did you mean 'battery'?",
        "case.yaml, version: is missing; begin the file with 'version: 1'",
        "lines.csv, row 2: unknown key 'reactance'; did you mean 'reactance_pu'?",
        "lines.csv, row 3, power.lines[l1].reactance_pu: a reactance cannot be 0; "
        "give a small one, or merge the two buses",
        "lines.csv, row 3, power.lines[l1].to: there is no bus 'suoth'; did you mean 'south'?",
        "lines.csv, row 5, power.lines[l2].max_mw: 'x' is not a number; "
        "write one like 12.5, without a unit",
    ]


def test_a_missing_table_is_one_problem(write, problems):
    (line,) = problems(write("case.yaml", SITE.replace("[a]", "buses.csv")))
    assert line.startswith("buses.csv: cannot be read (No such file")


def test_a_table_above_the_limit_is_refused_unread(write, problems):
    write("buses.csv", "id\n" + "a\n" * 200_051)
    (line,) = problems(write("case.yaml", SITE.replace("[a]", "buses.csv")))
    assert line == "buses.csv: has more than 200,000 rows; split it up"


def test_a_later_version_is_not_guessed_at(write, problems):
    (line,) = problems(write("case.yaml", SITE.replace("version: 1", "version: 2\nnovelty: 1")))
    assert "format version 2" in line


@pytest.mark.parametrize("character", ["+", "#", "/", "\\t"])
def test_an_id_that_breaks_a_topic_is_refused(write, problems, character):
    text = SITE.replace("id: gen", f'id: "g{character}n"') + "profiles: {demand: [1]}"
    (line,) = problems(write("case.yaml", text))
    assert "cannot stand in an MQTT topic" in line


def test_a_list_that_is_no_day_needs_its_step(write, problems):
    (line,) = problems(write("case.yaml", SITE + f"profiles: {{demand: {[1] * 90}}}"))
    assert "90 values are no usual way to divide a day" in line


def test_series_align_by_time_whatever_their_order_start_and_zone(with_series):
    start = datetime(2026, 2, 3, 5, tzinfo=UTC)
    rows = [(start + timedelta(hours=hour), hour) for hour in range(72)]
    random.Random(1).shuffle(rows)
    case = load_case(with_series(rows, "Time,DEMAND"))
    assert [demand_at(case, time) for time, _ in rows] == [value for _, value in rows]


@pytest.mark.parametrize(("day", "hours"), [((2026, 3, 29), 23), ((2026, 10, 25), 25)])
def test_a_day_on_which_the_clock_changes(with_series, day, hours):
    zone = ZoneInfo("Europe/Berlin")
    start = datetime(*day, tzinfo=zone).astimezone(UTC)
    times = [start + timedelta(hours=hour) for hour in range(hours)]
    case = load_case(with_series([(time, time.astimezone(zone).hour) for time in times]))
    assert case.profiles["demand"].values == (0, 1, 1 if hours == 23 else 2, *range(3, 24))


@pytest.mark.parametrize(
    ("hours", "message"),
    [
        (range(22), "cover 22 h; give whole days"),
        (range(25), "cover 25 h; give whole days"),
        ([*range(5), *range(6, 24)], "row 7, time: is 7200 s after the time before it"),
        ([*range(24), 3], "row 26, time: '3:00' is also in row 5"),
    ],
)
def test_a_series_is_never_padded_or_shifted(with_series, problems, hours, message):
    (line,) = problems(with_series([(f"{hour}:00", 1) for hour in hours]))
    assert message in line


@pytest.mark.parametrize("name", ["demo", "municipal", CITY])
def test_a_saved_case_reads_back_the_same(tmp_path, name):
    case = load_case(reference(name) if name == CITY else ROOT / "config" / name)
    assert load_case(save_case(case, tmp_path)) == case


AWKWARD = [
    "no",
    "null",
    "~",
    "007",
    "1e3",
    "1,5",
    "=A1",
    "'-",
    "a: b",
    "<<",
    "e\u0301",
    "id",
    "time",
]
NAMES = st.sampled_from(AWKWARD) | st.text("abAB_-é 1", min_size=1).map("x{}y".format)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(
    st.lists(NAMES, min_size=1, max_size=20, unique=True),
    st.floats(1e-300, 1e300) | st.just(1.234),
    st.sampled_from([1, 7, 28800]),
    st.integers(1, 14),
)
def test_awkward_names_and_numbers_survive_saving(tmp_path_factory, names, number, step_s, copies):
    wind = {"kind": "wind", "bus": names[0], "cost_per_mwh": number}
    case = Case(
        power={"buses": [{"id": name} for name in names]},
        devices=[wind | {"id": f"w{n}", "available_mw": "xy"} for n in range(copies)],
        profiles={name: {"values": [number, 0, 2], "step_s": step_s} for name in [*names, "xy"]},
    )
    assert load_case(save_case(case, tmp_path_factory.mktemp("saved"))) == case


def damage(owner, value, chance):
    key = chance.choice(list(owner) if isinstance(owner, dict) else range(len(owner)))
    if isinstance(owner[key], dict | list) and owner[key] and chance.random() < 0.8:
        damage(owner[key], value, chance)
    else:
        owner[key] = value


def test_no_damage_to_a_case_file_ends_in_a_traceback(tmp_path):
    save_case(load_case(ROOT / "config" / "municipal"), tmp_path)
    text, chance = (tmp_path / "case.yaml").read_text(), random.Random(7)
    wrong = [
        None,
        "",
        "x",
        -1,
        0,
        1e308,
        [],
        {},
        [[]],
        [None],
        {"id": {}},
        [1, {"kind": []}],
        "a.csv",
    ]
    refused = 0
    for _ in range(60):
        tree = yaml.load(text, yaml.CSafeLoader)
        for _ in range(3):
            damage(tree, copy.deepcopy(chance.choice(wrong)), chance)
        (tmp_path / "case.yaml").write_text(yaml.dump(tree, Dumper=yaml.CSafeDumper))
        try:
            load_case(tmp_path)
        except InputError:
            refused += 1
    assert refused > 50


def test_check_sums_up_a_good_case_and_exits_2_on_a_bad_one(write, capsys):
    assert main(["check", str(write("case.yaml", SITE + "profiles: {demand: [2, 5]}"))]) == 0
    assert "1 bus, 1 load of 2 to 5 MW" in capsys.readouterr().out
    assert main(["check", str(write("case.yaml", SITE))]) == 2
    output = capsys.readouterr()
    assert (output.out, "there is no profile 'demand'" in output.err) == ("", True)
