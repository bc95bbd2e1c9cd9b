from pathlib import Path

import pytest

from adapters.cli import main
from adapters.files import load_case
from dispatcher import solve
from tests.support.needs import PAPER_CASE, ROOT, reference

DATA = Path(__file__).parent / "data"


def convert(folder, *inputs):
    return main(["convert", *map(str, inputs), "--out", str(folder)])


@pytest.mark.parametrize("name", ["power.json", "gas.json", "heat.json"])
def test_one_file_converts_exactly_with_its_notes(tmp_path, capsys, name):
    assert convert(tmp_path, DATA / name, "--heat", "pipes") == 0
    output = capsys.readouterr()
    assert output.out == f"{tmp_path / 'case.yaml'}\n"
    assert "left out" in output.err
    assert (tmp_path / "case.yaml").read_text().startswith("# ")
    assert load_case(tmp_path) == load_case(DATA / name)


def test_merged_networks_cost_what_they_cost_apart(tmp_path, capsys):
    grid = reference("pglib/pglib_opf_case5_pjm.m")
    inputs = [DATA / "power.json", grid, grid, DATA / "gas.json", DATA / "heat.json"]
    assert convert(tmp_path, *inputs, "--heat", "pipes") == 0
    assert "put 'heat_' before the names already taken: junction0" in capsys.readouterr().err
    plans = [solve(load_case(path)) for path in (tmp_path, *inputs)]
    assert plans[0].cost == pytest.approx(sum(plan.cost for plan in plans[1:]), rel=1e-5)


def test_a_day_of_series_sets_the_timing_and_profiles_keep_their_owners(tmp_path, capsys):
    demo, municipal = ROOT / "config" / "demo", ROOT / "config" / "municipal"
    assert convert(tmp_path, DATA / "power.json", municipal, municipal, demo) == 0
    notes = capsys.readouterr().err
    assert "power.json: takes the interval of 900 s and the horizon of 86400 s" in notes
    assert "its gas.heating_value_mj_per_kg gives way to that of an earlier file, 47" in notes
    case = load_case(tmp_path)
    pump = next(device for device in case.devices if device.id == "municipal_river_pump")
    assert (pump.cop, pump.pipe) == ("municipal_cop", "municipal_river_plant")


def test_nothing_is_replaced_without_force(tmp_path, capsys):
    (tmp_path / "profiles.csv").write_text("mine")
    assert convert(tmp_path, reference(PAPER_CASE)) == 2
    assert "already holds profiles.csv" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    assert convert(tmp_path, reference(PAPER_CASE), "--force") == 0


def test_the_problems_of_every_input_are_reported(tmp_path, capsys):
    assert convert(tmp_path / "out", tmp_path / "a.m", tmp_path / "b.txt") == 2
    assert len(capsys.readouterr().err.splitlines()) == 2
    assert not (tmp_path / "out").exists()
