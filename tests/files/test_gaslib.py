import pytest

from adapters.files import load_case, load_case_with_notes
from dispatcher import solve
from tests.support.needs import reference

KG_S = 0.785 / 3.6  # of 1000 m³/h


@pytest.fixture
def edited(write):
    def edited(old, new):
        write("g.scn", reference("gaslib/GasLib-11.scn").read_bytes())
        return write("g.net", reference("gaslib/GasLib-11.net").read_text().replace(old, new, 1))

    return edited


@pytest.mark.parametrize(
    ("size", "links", "nominated"),
    [
        (11, (8, 1, 0, 2, 0), [160, 0, 140]),
        (24, (20, 0, 1, 3, 1), [180.56, 226.614, 137.15]),
        (40, (39, 0, 0, 6, 0), [725, 725, 725]),
    ],
)
def test_each_network_carries_its_nomination_within_its_bands(size, links, nominated):
    loaded = load_case_with_notes(reference(f"gaslib/GasLib-{size}.net"))
    gas, plan = loaded.case.gas, solve(loaded.case)
    tables = gas.pipes, gas.valves, gas.short_pipes, gas.compressors, gas.regulators
    assert (len(gas.nodes), tuple(map(len, tables))) == (size, links)
    supplied = [setpoint.values[0] for setpoint in plan.setpoints.values()]
    assert supplied == pytest.approx([KG_S * flow for flow in nominated], abs=0.05)
    for node in gas.nodes:
        assert node.min_mpa < plan.expected[f"{node.id}.pressure"][0] < node.max_mpa
    for chosen in ("chose the compressor ratios", "chose to hold", "assumed 30 per MWh"):
        assert any(chosen in note for note in loaded.notes)


def test_each_quantity_is_read_in_its_own_unit():
    small, large = (load_case(reference(f"gaslib/GasLib-{size}.net")).gas for size in (24, 40))
    pipes = {pipe.id: pipe for pipe in small.pipes}
    assert (pipes["L04"].length_km, pipes["L04"].diameter_m) == (0.01, 2.1)
    assert (pipes["L01"].length_km, pipes["L01"].roughness_mm) == (50, 0.01)
    resistor = pipes["re01"]
    assert resistor.friction * 1e3 * resistor.length_km / 0.9 == pytest.approx(5.41)
    assert small.nodes[0].height_m == 200
    # The scenario's 0 to 80 barg, read as bar, would lower the upper limit.
    assert (large.nodes[0].min_mpa, large.nodes[0].max_mpa) == (0.101325, 8.101325)


def test_4_barg_is_5_01325_bar(edited):
    def lowest(text):
        return load_case(edited('unit="bar" value="40.0"', text)).gas.nodes[0].min_mpa

    assert lowest('unit="barg" value="4"') == lowest('unit="bar" value="5.01325"') == 0.501325


def test_without_a_scenario_it_says_so(write):
    path = write("alone.net", reference("gaslib/GasLib-11.net").read_bytes())
    assert "has no scenario in alone.scn" in load_case_with_notes(path).notes[0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('unit="bar"', 'unit="psi"', "line 41: <pressureMin> has the unit 'psi'"),
        ('to="exit01"', 'to="exit1"', "there is no gas node 'exit1'; did you mean 'exit01'?"),
        ("<network", '<!DOCTYPE n [<!ENTITY a "b">]><network', "has a DOCTYPE"),
        ("</source>", "", "is not XML (mismatched tag)"),
    ],
)
def test_refusals(edited, problems, old, new, message):
    assert any(message in line for line in problems(edited(old, new)))
