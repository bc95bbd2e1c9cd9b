"""A historian's export, in its layouts and as spreadsheets save it."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adapters.cli import main
from adapters.errors import InputError
from adapters.files.native.writer import save_case
from adapters.scada.historian import read_export
from adapters.scada.tag_map import TagMap
from adapters.settings.config import Config
from tests.support.daemon import NOON, town

NOON_S = NOON.timestamp()
TOWN = town()
MAP = TagMap(measurements=[{"tag": "homes.power", "historian": "LOAD.P", "unit": "kW", "sign": -1}])
CLEAN = {"coal.power": [(0, 50.5), (900, 51)], "homes.power": [(0, 60), (900, 61.25)]}


def read(path, **settings):
    config = Config(history={"file": path, "timezone": "Europe/Berlin"} | settings)
    return read_export(config, MAP, TOWN, NOON_S + 400 * 86_400)


def series(export):
    found = {tag: [] for tag in export.rows.tags}
    for number, time_s, value, _, _ in export.rows.table.tolist():
        found[export.rows.tags[int(number)]].append((time_s - NOON_S, value))
    return found


@pytest.mark.parametrize(
    "text",
    [
        "time,coal.power,LOAD.P\n2026-01-05T12:00Z,50.5,-60000\n2026-01-05T12:15Z,51,-61250",
        "Export of 5 January\n\nTimestamp;COAL.POWER;load.p\n"
        "05.01.2026 13:15;51;-61.250,0\n;;\n05.01.2026 13:00;50,5;-60.000,0",
        "Date\tTime\tcoal.power (kW)\thomes.power\n"
        "5 Jan 2026\t1:00 PM\t50500\t60\n5 Jan 2026\t1:15 PM\t51000\t61.25",
        "Time (UTC),coal.power,LOAD.P\n,[kW],kW\n"
        "2026-01-05 12:00,50500,-60000\n2026-01-05 12:15,51000,-61250",
        "TagName,DateTime,Value,Quality,Comment\nLOAD.P,1767615300,-61250,192,\n"
        "LOAD.P,1767614400,-60000,Good,checked\nLOAD.P,1767614400,-60000,Good,\n"
        "coal.power,1767614400,50.5,192,\ncoal.power,1767615300,51,,",
        "time,tag,value,unit\n2026-01-05 13:00,coal.power,50500,kW\n"
        "2026-01-05 13:15,coal.power,51,MW\n"
        "2026-01-05 13:00,homes.power,60,\n2026-01-05 13:15,homes.power,61.25,",
    ],
)
def test_every_layout_gives_the_same_samples(write, text):
    export = read(write("export.csv", text))
    assert series(export) == CLEAN
    assert len(export.notes) == ("Comment" in text)


@pytest.mark.parametrize(("values", "first_s"), [("means_from", 0), ("means_until", -900)])
def test_means_cover_their_step(write, values, first_s):
    path = write("export.csv", "time,coal.power\n2026-01-05 13:00,50\n2026-01-05 13:15,51")
    export = read(path, values=values)
    spans = [(time_s - NOON_S, span_s) for _, time_s, _, span_s, _ in export.rows.table]
    assert spans == [(first_s, 900), (first_s + 900, 900)]
    assert export.until.timestamp() == NOON_S + first_s + 1800


def test_all_that_is_left_out_is_named(write):
    rows = ["2026-10-25 01:30,coal.power,I/O Timeout,", "2026-10-25 01:45,coal.power,0,Bad"]
    rows += ["2026-10-25 02:30,coal.power,1,"]
    rows += ["2026-10-25 03:00,coal.power,3,", "2026-10-25 03:00,pump.speed,x7,"]
    export = read(write("export.csv", "\n".join(["time,tag,value,quality", *rows])))
    values = export.rows.table[:, 2].tolist()
    assert values == pytest.approx([math.nan, math.nan, 3], nan_ok=True)
    for words in ("'pump.speed'", "left out 1 row without", "2 values of coal.power as unknown"):
        assert words in " ".join(export.notes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,coal.power\n2026-01-05 12:00,5", "row 2.*--history-timezone"),
        ("time,coal.power\n01/05/2026 12:00Z,5", "row 2.*day or the month"),
        ('time,coal.power\n2026-01-05T12:00Z,"1,234"', "row 2.*thousands separator"),
        ("time,coal.power\n2026-01-05T12:00Z,5 MW", "row 2, 'coal.power'.*not a number"),
        ("time,coal.power\n2026-01-05T12:00Z,5\n2026-01-05T12:00Z,6", "row 3.*two different"),
        ("time,coal.power [bar]\n2026-01-05T12:00Z,5", "'bar' is none of MW"),
        ("time,LOAD.P [MW]\n2026-01-05T12:00Z,5", "another unit"),
        ("when,coal.power\nsoon,5", "no column is named 'time'"),
        ("time,tag,reading\n2026-01-05T12:00Z,coal.power,5", "no column named 'value'"),
        ("time,pump\n2026-01-05T12:00Z,5", "under `historian`"),
    ],
)
def test_a_doubt_is_an_error_with_its_cure(write, text, message):
    with pytest.raises(InputError, match=message):
        read(write("export.csv", text), timezone=None)


def test_check_shows_coverage_and_means(write, tmp_path, capsys):
    rows = ["time,coal.power,homes.power", "2026-01-05T11:00Z,50,6e4", "2026-01-05T11:30Z,60,"]
    export = write("export.csv", "\n".join([*rows, "2026-01-05T12:00Z,0,"]))
    assert main(["check", str(save_case(town(), tmp_path / "town")), "--history", str(export)]) == 0
    lines = {line.split()[0]: line for line in capsys.readouterr().out.splitlines() if line}
    assert lines["coal.power"].split()[1:] == ["50%", "55", "MW"]
    assert "if it is in kW" in lines["homes.power"]


HEADS = st.sampled_from(
    ["time", "date", "tag", "value", "unit", "coal.power", "LOAD.P [kW]", "x()"]
)
CELLS = st.text("0123456789-+.,:e TZ/kW", max_size=12) | st.sampled_from(
    ["2026-01-05 12:00", "0001-01-01", "coal.power", "1e308", "5", "Bad", "kW", ""]
)


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.lists(HEADS, unique=True), st.lists(st.lists(CELLS, min_size=8, max_size=8), max_size=3))
def test_any_table_is_read_or_refused(tmp_path_factory, header, rows):
    path = tmp_path_factory.getbasetemp() / "fuzzed-export.csv"
    path.write_text("\n".join(";".join(row[: len(header)]) for row in [header, *rows]))
    try:
        assert set(series(read(path))) <= set(CLEAN)
    except InputError as error:
        assert str(error).startswith(str(path))
