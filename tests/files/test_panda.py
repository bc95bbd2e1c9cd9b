"""The files in data/ were built, solved and saved by the real libraries."""

import json
import sys
from pathlib import Path

import pytest

from adapters.errors import InputError
from adapters.files import load_case, load_case_with_notes
from adapters.files.importers.panda.net import Net
from dispatcher import solve

DATA = Path(__file__).parent / "data"


def results(name, table, column):
    return {row.index: row.values[column] for row in Net(DATA / name).rows(f"res_{table}")}


def edited(tmp_path, name, change):
    net = json.loads((DATA / name).read_text())
    change(net["_object"])
    (tmp_path / name).write_text(json.dumps(net))
    return tmp_path / name


def test_flows_equal_pandapowers_dc_power_flow():
    # The net's own operating point is also the cheapest, so the dispatch lands on it.
    plan = solve(load_case(DATA / "power.json"), smoothing=0)
    theirs = {
        f"{table}{index}{winding}.power": sign * flow
        for table, column, winding, sign in [
            ("line", "p_from_mw", "", 1),
            ("impedance", "p_from_mw", "", 1),
            ("trafo", "p_hv_mw", "", 1),
            ("trafo3w", "p_hv_mw", "_hv", 1),
            ("trafo3w", "p_mv_mw", "_mv", -1),
            ("trafo3w", "p_lv_mw", "_lv", -1),
        ]
        for index, flow in results("power.json", table, column).items()
        if flow
    }
    assert len(theirs) == 10
    assert {tag: plan.expected[tag][0] for tag in theirs} == pytest.approx(theirs, abs=1e-3)
    imported_mw = results("power.json", "ext_grid", "p_mw")[0]
    assert plan.cost == pytest.approx(50 * imported_mw + (7 + 400 + 40) + 300, rel=1e-5)


def test_ratings_switches_and_stores_are_carried_over_and_the_rest_is_named():
    loaded = load_case_with_notes(DATA / "power.json")
    lines = {line.id: line for line in loaded.case.power.lines}
    assert lines["line0"].max_mw == pytest.approx(3**0.5 * 110 * 0.47 * 2 * 0.8)
    assert [name for name, line in lines.items() if not line.in_service] == ["line3", "line5"]
    battery = next(device for device in loaded.case.devices if device.kind == "battery")
    assert (battery.sizes, battery.initial_level) == ((8, 3, 2), 0.25)
    for named in ("either end: dcline0", "bus3 as bus2", "load3, load4", "sgen1"):
        assert any(named in note for note in loaded.notes)


def test_gas_pressures_equal_pandapipes():
    plan = solve(load_case(DATA / "gas.json"))
    for index, gauge_bar in results("gas.json", "junction", "p_bar").items():
        ours = plan.expected[f"junction{index}.pressure"][0]
        assert ours == pytest.approx(gauge_bar / 10 + 0.101325, rel=0.005)
    assert plan.setpoints["ext_grid0"].values[0] == pytest.approx(2.7, abs=1e-4)


def test_water_temperatures_equal_pandapipes():
    plan = solve(load_case(DATA / "heat.json"))
    kelvin = results("heat.json", "junction", "t_k")
    # Junction 4 mixes heat_consumer0 with pipe2, which is drawn against its flow.
    ours = {
        junction: plan.expected[f"{pipe}.temperature"][0]
        for pipe, junction in [("pipe0", 1), ("pipe1", 2), ("heat_exchanger0", 3), ("pipe3", 5)]
    }
    assert ours == pytest.approx({at: kelvin[at] - 273.15 for at in ours}, abs=0.15)


def test_a_pipe_of_no_length_loses_no_heat(tmp_path):
    def shorten(net):
        pipes = json.loads(net["pipe"]["_object"])
        pipes["data"][0][pipes["columns"].index("length_km")] = 0
        net["pipe"]["_object"] = json.dumps(pipes)

    plan = solve(load_case(edited(tmp_path, "heat.json", shorten)))
    assert plan.expected["pipe0.temperature"][0] == pytest.approx(90, abs=1e-3)


def test_a_heat_net_without_results_says_what_to_do(tmp_path):
    with pytest.raises(InputError, match=r"table pipe, index 0: has no flow; run pipeflow"):
        load_case(edited(tmp_path, "heat.json", lambda net: net.pop("res_pipe")))


def test_a_file_cannot_make_us_import_anything(tmp_path, monkeypatch):
    (tmp_path / "named_by_the_file.py").write_text("class Thing: ...")
    monkeypatch.syspath_prepend(tmp_path)

    def name_a_module(net):
        net["bus"]["_module"] = "named_by_the_file"
        net["extra"] = {"_module": "named_by_the_file", "_class": "Thing", "_object": "{}"}

    assert load_case(edited(tmp_path, "power.json", name_a_module)) == load_case(
        DATA / "power.json"
    )
    assert "named_by_the_file" not in sys.modules


@pytest.mark.parametrize(
    ("text", "message"),
    [("{", "is not JSON"), ("[" * 100_000, "is not JSON"), ("[]", "is no pandapower")],
    ids=["broken", "deep", "other"],
)
def test_other_json_is_refused(tmp_path, text, message):
    (tmp_path / "net.json").write_text(text)
    with pytest.raises(InputError, match=message):
        load_case(tmp_path / "net.json")
