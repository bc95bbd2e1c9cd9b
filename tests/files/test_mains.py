"""Mains from a pandapipes net and from a bare table, merged, summed up and mapped."""

import json
from pathlib import Path

import pytest

from adapters.cli import main
from adapters.files import load_case, load_case_with_notes
from adapters.files.importers.panda.net import Net
from adapters.files.summary import summarise
from adapters.scada.map_file import load_tag_map
from adapters.units.plausible import plausible_ranges
from dispatcher import solve
from dispatcher.case.tags import catalogue
from tests.support.needs import ROOT
from tests.support.simulation import new_plant

HEAT = Path(__file__).parent / "data" / "heat.json"
TOWN = ROOT / "config" / "town"
PIPES = "from,to,length_m,diameter_mm\nworks,square,1200,210.1\nsquare,flats,300,82.5\n"


def convert(folder, *inputs):
    assert main(["convert", *map(str, inputs), "--out", str(folder)]) == 0
    return load_case(folder)


def changed(folder, table, row, source=HEAT, **columns):
    """The small net, with one row of a table changed or, after the last, added."""
    net = json.loads(source.read_text())
    frame = json.loads(net["_object"][table]["_object"])
    if row == len(frame["data"]):
        frame["data"].append(list(frame["data"][-1]))
        frame["index"].append(row)
    for column, value in columns.items():
        frame["data"][row][frame["columns"].index(column)] = value
    net["_object"][table]["_object"] = json.dumps(frame)
    (folder / "net.json").write_text(json.dumps(net))
    return folder / "net.json"


def test_a_pandapipes_net_becomes_mains_that_flow_as_it_does(tmp_path):
    case = convert(tmp_path, HEAT)
    assert [(m.id, m.to) for m in case.heat.mains] == [
        ("pipe0", "junction1"),
        ("pipe1", "junction2"),
    ]
    assert case.heat.plants[0].pump_curve == ((0, 0.3),)
    plant = new_plant(case)
    true = [plant.advance({"circ_pump_pressure0": 90}) for _ in range(12)][-1].true
    (pump,) = Net(HEAT).rows("res_circ_pump_pressure")
    flows = true["heat_consumer0.flow"], true["heat_exchanger0.flow"]
    assert flows == pytest.approx((8, 5), rel=0.005)
    back_c = true["circ_pump_pressure0.return_temperature"]
    assert back_c == pytest.approx(pump.number("t_from_k") - 273.15, abs=0.05)
    made_mw = solve(case).setpoints["circ_pump_pressure0_boiler"].values[0]
    assert made_mw == pytest.approx(pump.number("qext_w") / 1e6, rel=0.01)


def test_read_directly_or_on_request_it_keeps_its_fixed_flows(tmp_path):
    assert len(load_case(HEAT).heat.pipes) == 8
    assert convert(tmp_path, HEAT, "--heat", "pipes") == load_case(HEAT)


@pytest.mark.parametrize(
    ("table", "row", "columns", "reason"),
    [
        ("pipe", 3, {"inner_diameter_mm": 300}, "differ in the water that they hold"),
        (
            "pipe",
            2,
            {"length_km": 1.4, "inner_diameter_mm": 115},
            "the supply runs 2.3 km and the return 2.9",
        ),
        ("heat_exchanger", 0, {"qext_w": -1e5}, "heat_exchanger0 heats the water"),
    ],
)
def test_a_net_that_cannot_be_paired_keeps_its_pipes(tmp_path, table, row, columns, reason):
    loaded = load_case_with_notes(changed(tmp_path, table, row, **columns), "mains")
    assert (len(loaded.case.heat.pipes), loaded.case.heat.mains) == (8, ())
    assert reason in loaded.notes[0]


def test_a_pipe_from_supply_to_return_keeps_the_net_from_being_paired(tmp_path):
    path = changed(tmp_path, "pipe", 4, from_junction=2, to_junction=3)
    path = changed(tmp_path, "res_pipe", 4, path, mdot_from_kg_per_s=0)
    assert "a separate supply and return" in load_case_with_notes(path, "mains").notes[0]


def test_a_flow_control_from_side_to_side_is_a_bypass(tmp_path):
    path = changed(tmp_path, "flow_control", 1, to_junction=3, controlled_mdot_kg_per_s=0.4)
    bypass = load_case_with_notes(path, "mains").case.heat.substations[-1]
    assert (bypass.node, bypass.heat_mw, bypass.bypass_kg_s) == ("junction2", 0, 0.4)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (PIPES, "utf-8-sig"),
        (
            "Netz Nord;;;\r\n\r\nVon;Nach;Länge [km];DN\r\nworks;square;1,2;DN 200\r\n"
            "square;flats;0,3;DN80\r\n",
            "cp1252",
        ),
        (
            "Start node\tEnd node\tLength\tInner diameter\tMaterial\n\t\tm\tm\t\n"
            "works\tsquare\t1200\t0.2101\tsteel\nsquare\tflats\t300\t0.0825\tsteel\n",
            "utf-16",
        ),
        (PIPES.replace("_mm", "").replace("_m", ""), "ascii"),
    ],
)
def test_a_table_of_supply_pipes_reads_alike_however_it_is_saved(tmp_path, write, text, encoding):
    case = convert(tmp_path / "site", write("pipes.csv", text.encode(encoding)))
    sizes = [(m.id, m.length_km, m.diameter_m) for m in case.heat.mains]
    assert sizes == [("works_to_square", 1.2, 0.2101), ("square_to_flats", 0.3, 0.0825)]
    assert [plant.node for plant in case.heat.plants] == ["works"]
    assert [substation.node for substation in case.heat.substations] == ["flats"]


def test_loads_that_add_up_towards_the_plant_are_counted_once(write):
    rows = ["a,fork,20,0.04,19", "b,fork,30,0.04,31", "fork,mid,50,0.05,50", "mid,root,9,0.06,12"]
    header = "Beginning Node,Ending Node,Length [m],Inner Diameter [m],Peak Load [kW]"
    case = load_case(write("pipes.csv", "\n".join([header, *rows])))
    assert case.heat.plants[0].node == "root"
    assert {s.node: s.heat_mw for s in case.heat.substations} == {
        "a": 0.019,
        "b": 0.031,
        "mid": 0.012,
    }
    assert solve(case).setpoints["root_plant_boiler"].values[0] == pytest.approx(0.062, rel=0.01)


def test_the_towns_own_table_gives_its_mains(tmp_path, capsys):
    case = convert(tmp_path, TOWN / "mains.csv")
    assert case.heat.mains == load_case(TOWN).heat.mains
    assert "without a pump limit at: works" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,load\n00:00,4\n", "row 1: has no column for from, to, length_km, diameter_m"),
        ("from,to,length,dn\na,b,5,100\n", "row 1: 'length' names no unit"),
        ("from,to,length_m,dn\n", "has no pipes"),
        (PIPES + "Total,,1500,\n", "row 4: has no to, diameter_m"),
        (PIPES + "flats,shed,far,50\n", "row 4, length_m: "),
        (PIPES + "flats,shed,-4,50\n", "row 4, heat.mains[flats_to_shed].length_km"),
    ],
)
def test_a_fault_in_the_table_is_named_with_its_place(write, problems, text, message):
    assert message in problems(write("pipes.csv", text))[0]


def test_merged_towns_keep_their_heights_and_their_trimming(tmp_path):
    heat = convert(tmp_path, TOWN, TOWN).heat
    assert {("hill", 40), ("town_hill", 40)} <= set(heat.heights_m)
    assert heat.plants[2].trimmed_by == ("town_tank", "town_north_boiler", "town_chp")


def test_the_summary_shows_the_size_of_the_mains():
    text = summarise(load_case(TOWN))
    assert "29 mains, 32 substations of 28.3" in text
    assert "15.05 km with 1 loop and 1,0" in text
    assert "pressure held by north" in text


def test_a_temperature_setpoint_goes_out_in_the_sites_unit(write):
    rows = "setpoints: [{tag: north.temperature, topic: a, unit: °F, watchdog_s: 60}]\n"
    (row,) = load_tag_map(write("map.yaml", rows), load_case(TOWN), "town").setpoints
    assert row.unscaled(90, "°C") == 194


def test_meters_in_the_wrong_unit_are_implausible():
    case = load_case(TOWN)
    ranges = plausible_ranges(case, catalogue(case))
    for tag, usual in {"north.heat": 40, "north.flow": 200, "hospital.flow": 20}.items():
        assert 3 * usual < ranges[tag][1] < 1000 * usual / 4
