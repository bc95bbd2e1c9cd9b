"""The search for station settings, on GasLib networks that are made up here."""

import numpy as np
import pytest

from adapters.files import load_case_with_notes
from dispatcher import solve

GAS = {
    "flowMax": (5000, "1000m_cube_per_hour"),
    "gasTemperature": (12, "Celsius"),
    "calorificValue": (41, "MJ_per_m_cube"),
    "normDensity": (0.82, "kg_per_m_cube"),
    "molarMass": (18.5, "kg_per_kmol"),
    "pseudocriticalPressure": (45, "bar"),
    "pseudocriticalTemperature": (195, "K"),
}


def element(tag, quantities=(), **attributes):
    named = " ".join(f'{key.rstrip("_")}="{value}"' for key, value in attributes.items())
    inside = "".join(f'<{k} value="{v}" unit="{u}"/>' for k, (v, u) in dict(quantities).items())
    return f"<{tag} {named}>{inside}</{tag}>"


def node(name, taken=0.0, bar=(45, 75), height_m=0.0):
    limits = {"pressureMin": (bar[0], "bar"), "pressureMax": (bar[1], "bar")}
    limits |= {"height": (height_m, "m"), "flowMin": (taken, "1000m_cube_per_hour")}
    if name == "n0":
        return element("source", limits | GAS, id=name)
    return element("sink" if taken else "innode", limits, id=name)


def link(tag, tail, head, km=None, mm=None):
    sizes = {"length": (km, "km"), "diameter": (mm, "mm"), "roughness": (0.02, "mm")}
    return element(tag, sizes if km else (), id=f"{tag}_{tail}_{head}", from_=tail, to=head)


@pytest.fixture
def load(write):
    def load(nodes, links):
        text = f"<nodes>{''.join(nodes)}</nodes><connections>{''.join(links)}</connections>"
        return load_case_with_notes(write("made.net", f"<network>{text}</network>"))

    return load


def assert_within_bands(loaded):
    assert "found no station settings" not in "\n".join(loaded.notes)
    plan = solve(loaded.case)
    for each in loaded.case.gas.nodes:
        assert each.min_mpa < plan.expected[f"{each.id}.pressure"][0] < each.max_mpa


@pytest.mark.parametrize("seed", range(6))
def test_meshes_with_short_pipes_and_thin_dead_ends_get_settings(load, seed):
    random, count = np.random.default_rng(seed), 80
    nodes = [node(f"n{at}", (at % 3 == 1) * 15.0) for at in range(count)]
    pairs = {(int(random.integers(at)), at) for at in range(1, count)}
    pairs |= {tuple(sorted(random.choice(count, 2, replace=False).tolist())) for _ in range(20)}
    links = [
        link("shortPipe", f"n{a}", f"n{b}")
        if random.random() < 0.4
        else link("pipe", f"n{a}", f"n{b}", 10 ** random.uniform(-2, 1.5), 900)
        for a, b in sorted(pairs)
    ]
    nodes += [node("spur"), node("low", bar=(10, 20)), node("town", 30, (10, 20))]
    links += [link("pipe", "n7", "spur", 30, 50), link("pipe", "low", "town", 5, 400)]
    assert_within_bands(load(nodes, [*links, link("controlValve", "n9", "low")]))


def test_the_weight_of_the_gas_is_allowed_for(load):
    # 900 m of height cost about 4 bar, which is more than the band on the hill is wide.
    nodes = [node("n0"), node("hill", 100, (50, 52), height_m=900)]
    assert_within_bands(load(nodes, [link("pipe", "n0", "hill", 20, 600)]))


def test_of_two_control_valves_into_one_node_one_is_shut(load):
    nodes = [node("n0"), node("twin"), node("low", bar=(10, 20)), node("town", 30, (10, 20))]
    links = [link("shortPipe", "n0", "twin"), link("pipe", "low", "town", 5, 400)]
    links += [link("controlValve", inlet, "low") for inlet in ("n0", "twin")]
    loaded = load(nodes, links)
    assert_within_bands(loaded)
    assert "sets the same pressure: controlValve_twin_low" in "\n".join(loaded.notes)


def test_a_control_valve_without_flow_still_holds_back_the_pressure(load):
    nodes = [node("n0"), node("city", 100), node("spare", bar=(10, 20))]
    links = [link("pipe", "n0", "city", 20, 600), link("controlValve", "city", "spare")]
    assert_within_bands(load(nodes, links))


def test_bypasses_and_a_control_valve_that_would_run_backwards_are_shut(load):
    nodes = [node("n0"), node("city", 300), node("side"), node("low", bar=(10, 20))]
    nodes += [node("town", 10, (10, 20))]
    links = [link("pipe", "n0", "city", 40, 600), link("pipe", "low", "town", 5, 400)]
    links += [link("controlValve", "n0", "low"), link("controlValve", "city", "town")]
    links += [link("valve", "n0", "low"), link("valve", "n0", "side"), link("valve", "side", "low")]
    loaded = load(nodes, links)
    assert_within_bands(loaded)
    shut = {each.id for each in loaded.case.gas.links if not each.in_service}
    assert shut == {"controlValve_city_town", "valve_n0_low", "valve_side_low"}


def test_bands_that_cannot_hold_are_named(load):
    loaded = load([node("n0"), node("far", 400)], [link("pipe", "n0", "far", 150, 400)])
    (note,) = (note for note in loaded.notes if "found no station settings" in note)
    assert "far at " in note
