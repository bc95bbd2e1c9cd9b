"""Where nodes are drawn, and what a diagram holds."""

import json

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from adapters.files import load_case
from adapters.files.native.writer import save_case
from adapters.web import layout
from adapters.web.diagrams import diagrams
from adapters.web.layout import positions
from adapters.web.parts import to_json
from adapters.web.view import SiteView
from dispatcher.case.checks import find_problems
from tests.support.needs import CITY, reference
from tests.support.page import LINE, START, awkward_case, day_ahead, view_of


def names(count):
    return [f"n{node}" for node in range(count)]


def test_a_ring_is_drawn_as_a_circle():
    places = positions(names(12), tuple((n, (n + 1) % 12) for n in range(12)), {})
    radii = np.linalg.norm(places - places.mean(axis=0), axis=1)
    np.testing.assert_allclose(radii, radii.mean(), rtol=0.01)


def test_a_large_mesh_is_unfolded_and_always_the_same():
    side = 30
    edges = tuple((n, n + 1) for n in range(side**2) if (n + 1) % side)
    edges += tuple((n, n + side) for n in range(side**2 - side))
    places = positions(names(side**2), edges, {})
    true = np.array([divmod(n, side) for n in range(side**2)])
    assert np.corrcoef(pdist(places), pdist(true))[0, 1] > 0.99
    layout._laid_out.cache_clear()
    np.testing.assert_array_equal(positions(names(side**2), edges, {}), places)


def test_islands_twins_and_parallel_branches_keep_apart():
    edges = ((0, 1), (0, 1), (0, 2), (0, 3), (0, 4), (5, 6), (8, 8))
    assert pdist(positions(names(9), edges, {})).min() > 0.8


def test_a_node_without_coordinates_stands_among_its_neighbours():
    places = positions(names(4), ((0, 1), (1, 2), (2, 3)), {"n0": (0, 0), "n3": (30, 60)})
    np.testing.assert_allclose(places, [[0, 0], [10, 20], [20, 40], [30, 60]])


def test_coordinates_are_saved_and_a_misspelt_node_is_named(tmp_path):
    case = awkward_case().model_copy(update={"coordinates": {"coast": (1.5, -2.0), "a": (3, 4)}})
    assert load_case(save_case(case, tmp_path)).coordinates == case.coordinates
    (problem,) = find_problems(case.model_copy(update={"coordinates": {"cost": (0, 0)}}))
    assert "did you mean 'coast'" in str(problem)


def test_each_network_has_its_limits_and_its_plan():
    view = view_of(*day_ahead())
    drawn = {each["title"]: each for each in json.loads(to_json(diagrams(view)))["networks"]}
    assert list(drawn) == ["Power", "Gas", "Heat pipes"]
    (line,) = drawn["Power"]["points"]
    assert (line["lowest"], line["highest"], line["band"], line["branch"]) == (-12, 12, 12, 0)
    assert line["plan"] == pytest.approx(view.plan.expected[f"{LINE}.power"], abs=1e-3)


def test_the_nodes_of_a_city_do_not_hide_each_other():
    case = load_case(reference(CITY))
    networks = diagrams(SiteView(case, "city", START, "starting"))["networks"]
    assert len(networks) == 3
    for network in networks:
        places = np.column_stack([network["x"], network["y"]])
        ends = np.array([branch["ends"] for branch in network["branches"]])
        usual = np.median(np.linalg.norm(places[ends[:, 0]] - places[ends[:, 1]], axis=1))
        assert (pdist(places) < 0.1 * usual).sum() < 0.03 * len(places)
