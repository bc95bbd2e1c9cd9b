"""The map's two forms, its errors, and the blank one."""

import csv
import io
import json
import re

import jsonschema
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from adapters.cli import main
from adapters.errors import InputError
from adapters.files import load_case
from adapters.scada.map_file import COLUMNS, load_tag_map
from adapters.settings.scada import HistoryExport, Sparkplug
from dispatcher.case.tags import catalogue
from tests.support.daemon import town
from tests.support.needs import ROOT

DEMO = ROOT / "config" / "demo" / "case.yaml"
EXAMPLE = ROOT / "config" / "tag-map.yaml"
TOWN = town()


def test_both_forms_and_a_german_spreadsheet_say_the_same(tmp_path):
    case = load_case(DEMO)
    header, *rows = csv.reader(io.StringIO(EXAMPLE.with_suffix(".csv").read_text("utf-8")))
    german = [[re.sub(r"^(-?\d+)\.(\d+)$", r"\1,\2", cell) for cell in row] for row in rows]
    titles = [name.replace("_", " ").title() for name in [*header, "remarks"]]
    lines = [["Tags of the harbour town"], [], titles, *german, [""] * len(header)]
    (tmp_path / "map.CSV").write_text("\r\n".join(map(";".join, lines)), "utf-16")
    wanted = load_tag_map(EXAMPLE, case, "demo")
    assert wanted.measurements[1].scaled(20) == 25
    assert load_tag_map(EXAMPLE.with_suffix(".csv"), case, "demo") == wanted
    assert load_tag_map(tmp_path / "map.CSV", case, "demo") == wanted


def test_the_example_fits_the_schema():
    schema = json.loads((ROOT / "docs" / "schemas" / "tag-map.json").read_text("utf-8"))
    jsonschema.validate(yaml.safe_load(EXAMPLE.read_text("utf-8")), schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"measurements": [{"tag": "a", "sign": 2}]}, schema)


def test_the_manual_names_every_column_and_setting():
    manual = "".join(
        (ROOT / "docs" / page).read_text("utf-8") for page in ("scada.md", "sparkplug.md")
    )
    names = [*COLUMNS, *HistoryExport.model_fields, *Sparkplug.model_fields]
    assert [name for name in names if f"`{name}`" not in manual] == []


@pytest.mark.parametrize("name", ["map.yaml", "map.csv"])
def test_a_blank_map_has_every_tag_passes_the_check_and_is_never_overwritten(
    tmp_path, capsys, name
):
    path, case = tmp_path / name, load_case(DEMO)
    assert main(["check", str(DEMO), "--write-map", str(path)]) == 0
    blank = load_tag_map(path, case, "demo")
    assert {row.tag for row in blank.measurements} == set(catalogue(case))
    assert len(blank.setpoints) == 2 * len(case.devices)
    assert main(["check", str(DEMO), "--tag-map", str(path)]) == 0
    assert "0 of 8 setpoints go out" in capsys.readouterr().out
    path.write_text("a day's work")
    assert main(["check", str(DEMO), "--write-map", str(path)]) == 2
    assert path.read_text() == "a day's work"


IN, OUT = "measurements: [{tag: coal.power, ", "setpoints: [{tag: coal.power, "
ENDS = "watchdog_s: 9}"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("version: 2\nmeasurements: [", "line 1, version: '2' is unknown"),
        ("measurements: [{tag: cole.power}", "did you mean 'coal.power'"),
        (IN + "topik: a}", "unknown key 'topik'; did you mean 'topic'"),
        (IN + "unit: bar}", "'bar' is none of MW, kW"),
        (IN + "scale: 0}", "must be above 0"),
        (IN + "sign: 2}", "write 1, or -1"),
        (IN + "topic: a/+}", "no single topic"),
        (IN + "topic: a, field: 'x[0'}", "is no path"),
        (IN + "field: x}", "no topic"),
        (IN + "topic: a, time_field: t}", "no meaning for a bare number"),
        (IN + "topic: a, field: v, time_field: t, time_format: '%H:%M'}", "does not fix date"),
        (IN + "topic: a, field: v, time_field: t, time_format: epoch_mss}", "mean 'epoch_ms'"),
        (IN + "timezone: Berlin}", "timezone"),
        (IN + "topic: a, on_change: yes}", "needs a source"),
        (IN + "topic: a}, {tag: coal.power, topic: b}", "bound twice"),
        (IN + "topic: spBv1.0/G/DDATA/N, field: m}", "spBv1.0/GROUP/DDATA/NODE/DEVICE"),
        (IN + "topic: spBv1.0/G/NDATA/N}", "metric's name"),
        (OUT + "topic: a}", "could never be taken back"),
        (OUT + "topic: a, carries: active}", "no row with a topic carries the value"),
        (OUT + "topic: ies/town/measurement/coal.power, " + ENDS, "listens there itself"),
        (OUT + "topic: a}, {tag: coal.power, topic: a, carries: active}", "clashes"),
        (OUT + "topic: a, readback: b, " + ENDS, "outside Sparkplug"),
        (OUT + "topic: a, carries: valid_until, time_format: '%F %T'}", "does not fix"),
        (OUT + "topic: a, carries: valid_until, time_format: '%Y%m%d%H%M'}", "timezone"),
        ("setpoints: [{tag: homes.power, topic: a, " + ENDS, "has no setpoint"),
    ],
)
def test_a_mistake_is_named_with_its_place(write, text, message):
    with pytest.raises(InputError, match=re.escape(message)) as raised:
        load_tag_map(write("map.yaml", text + "]"), TOWN, "town")
    assert "map.yaml, line " in str(raised.value)


def test_a_map_without_rows_is_refused(write):
    with pytest.raises(InputError, match="has no rows"):
        load_tag_map(write("map.csv", "tag,topic\n"), TOWN, "town")


def test_all_mistakes_of_a_table_come_at_once(write):
    rows = [
        "version,direction,tag,unit",
        "1,in,coal.powr,",
        "1,up,coal.power,",
        "2,in,homes.power,K",
    ]
    with pytest.raises(InputError) as raised:
        load_tag_map(write("map.csv", "\n".join(rows)), TOWN, "town")
    assert sorted(re.findall(r"row (\d)", str(raised.value))) == ["2", "3", "4", "4"]


CELLS = st.sampled_from(
    ["", "in", "out", "coal.power", "a", "a.b", "[0]", "[x=1].v", "1", "-1", "kW", "active", "%"]
) | st.text(max_size=6)


@settings(max_examples=100, deadline=None, derandomize=True)
@given(
    st.lists(st.dictionaries(st.sampled_from(COLUMNS), CELLS, max_size=3), max_size=3),
    st.booleans(),
)
def test_any_table_is_read_or_refused(tmp_path_factory, rows, goes_out):
    path = tmp_path_factory.getbasetemp() / "fuzzed.csv"
    usual = {"direction": "out" if goes_out else "in", "tag": "coal.power", "topic": "a"}
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, COLUMNS, escapechar="\\")
        writer.writeheader()
        writer.writerows(usual | row for row in rows)
    try:
        tag_map = load_tag_map(path, TOWN, "town")
    except InputError as error:
        assert str(error).startswith(str(path))
    else:
        assert {row.tag for row in tag_map.measurements + tag_map.setpoints} <= {"coal.power"}
