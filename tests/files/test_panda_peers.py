"""Nets that pandapower, pandapipes and simbench build and solve as the tests run."""

import json
from pathlib import Path

import numpy as np
import pytest

from adapters.files import load_case, load_case_with_notes
from adapters.files.importers.panda import profiles
from adapters.files.importers.panda.net import Net
from adapters.files.native.writer import save_case
from dispatcher import InfeasibleError, solve
from tests.support.peers import run_panda

SIMBENCH_STEP = 50


@pytest.fixture(scope="module")
def nets(tmp_path_factory):
    folder = tmp_path_factory.mktemp("nets")
    run_panda(Path(__file__).parent / "data" / "solve_panda_nets.py", folder)
    return lambda name: folder / f"{name}.json"


def results(path, table, column):
    """By element, without those that the library left out or idle."""
    values = {row.index: row.number(column, 0) for row in Net(path).rows(f"res_{table}")}
    return {f"{table}{index}": value for index, value in values.items() if abs(value) > 1e-9}


def edited(path, folder, change):
    net = json.loads(path.read_text())
    change(net["_object"])
    (folder / path.name).write_text(json.dumps(net))
    return folder / path.name


def without_results(net):
    for table in [name for name in net if name.startswith("res_")]:
        del net[table]


@pytest.mark.parametrize(
    ("name", "step", "note"),
    [
        ("two_infeeds", 0, "slacks whose shares the grid decides: ext_grid0, ext_grid1"),
        ("slack_generator", 0, "slacks whose shares the grid decides: ext_grid0, gen0"),
        ("fixed_stores", 0, "fixed loads, negative where they generate: storage0, storage1"),
        ("dc_lines", 0, "a fixed load at either end: dcline0, dcline1"),
        ("dead_end", 0, "no ext_grid or gen reaches: bus2, bus3"),
        ("multivoltage", 0, "left out losses"),
        ("simbench", SIMBENCH_STEP, "took 7 days of its profiles from 01.01.2016 00:00"),
    ],
)
def test_flows_equal_rundcpp(nets, name, step, note):
    loaded = load_case_with_notes(nets(name))
    plan = solve(loaded.case, smoothing=0)
    theirs = results(nets(name), "line", "p_from_mw") | results(nets(name), "trafo", "p_hv_mw")
    ours = {line: plan.expected[f"{line}.power"][step] for line in theirs}
    assert theirs
    assert ours == pytest.approx(theirs, abs=1e-3)
    assert note in "\n".join(loaded.notes)


def test_an_overload_that_two_infeeds_cause_is_not_dispatched_away(nets):
    assert results(nets("overloaded"), "line", "loading_percent")["line0"] > 100
    with pytest.raises(InfeasibleError, match=r"line0\.power is .* above its maximum"):
        solve(load_case(nets("overloaded")))


def test_infeeds_at_different_prices_are_dispatched_and_a_note_says_so(nets):
    loaded = load_case_with_notes(nets("two_prices"))
    assert [device.price_per_mwh for device in loaded.case.devices] == [80, 30]
    assert "freed the voltage angles" in "\n".join(loaded.notes)


def test_a_simbench_grid_converts_with_its_noise_mended(nets, tmp_path):
    loaded = load_case_with_notes(nets("simbench"))
    assert "slightly impossible availability" in loaded.notes[-1]
    assert "loadcases (6)" in "\n".join(loaded.notes)
    assert load_case(save_case(loaded.case, tmp_path)) == loaded.case


def test_too_many_profile_values_are_cut_to_whole_days(nets, monkeypatch):
    count = len(load_case(nets("simbench")).profiles)
    monkeypatch.setattr(profiles, "_MOST_VALUES", count * 250)
    loaded = load_case_with_notes(nets("simbench"))
    assert {len(profile.values) for profile in loaded.case.profiles.values()} == {2 * 96}
    assert "left out the other 5 days" in "\n".join(loaded.notes)


def test_a_missing_profile_is_named(nets, tmp_path, problems):
    (line,) = problems(edited(nets("simbench"), tmp_path, lambda net: net["profiles"].pop("load")))
    assert "table load, index 0, profile: the net's profiles have no" in line


def assert_pressures_equal(path, solved, share):
    """Within a share of the largest difference between two of pandapipes' pressures."""
    case = load_case(path)
    plan = solve(case)
    height_m = {node.id: node.height_m for node in case.gas.nodes}
    theirs = {
        node: bar / 10 + 0.101325 * (1 - 0.0065 * height_m[node] / 288.15) ** 5.255
        for node, bar in results(solved, "junction", "p_bar").items()
    }
    ours = {node: plan.expected[f"{node}.pressure"][0] for node in theirs}
    assert ours == pytest.approx(theirs, abs=share * np.ptp(list(theirs.values())))
    return plan


@pytest.mark.parametrize("name", ["smooth", "pump", "remote_control", "schutterwald"])
def test_pressures_equal_pipeflow_by_colebrook(nets, tmp_path, name):
    assert_pressures_equal(edited(nets(name), tmp_path, without_results), nets(name), 0.003)


def test_a_flow_control_passes_its_flow_and_an_external_grid_takes_gas_back(nets):
    plan = assert_pressures_equal(nets("flow_control"), nets("flow_control"), 0.003)
    supplied = [setpoint.values[0] for setpoint in plan.setpoints.values()]
    assert supplied == pytest.approx([0.11, 0.08 - 0.11], abs=1e-5)


def test_pumps_side_by_side_need_the_last_pipeflow(nets, tmp_path, problems):
    assert_pressures_equal(nets("twin_pumps"), nets("twin_pumps"), 0.003)
    (line,) = problems(edited(nets("twin_pumps"), tmp_path, without_results))
    assert "table pump, index 0" in line
    assert "run pipeflow" in line
