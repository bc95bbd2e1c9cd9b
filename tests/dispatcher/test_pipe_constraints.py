"""The constraints on gas and heat pipes, against values worked out by hand."""

import numpy as np
import pytest

from dispatcher.circuits.gas import BasePoint, line_constants
from dispatcher.networks.gas import gas_grid
from dispatcher.networks.heat import heat_grid
from dispatcher.optimize.constraints import pipes
from dispatcher.optimize.responses import Instant
from tests.support.constraints import GAS, GATE, WELL, band, decisions, near, variables_of
from tests.support.quarter_hours import (
    COAL,
    LOOP,
    site,
    steps,
)
from tests.support.sites import gas_line, heat_loop


class Lag:
    """Kernels by which one point takes 2 at once and 1 a step later, for each unit at `field`."""

    sources, places, length = ("field",), ("field",), 8
    points = ("field.pressure", "field.line_pack")
    spectrum = np.fft.rfft([[2.0, 1.0], [0.0, 0.0]], 8).T[:, :, None]

    def sensitivity(self, weights):
        return 3 * weights[:1]


def test_a_decision_acts_through_its_kernel_for_what_is_left_of_its_step():
    variables = variables_of(
        site(COAL, WELL, WELL | {"id": "far", "gas_node": "end"}, gas=GAS), 450
    )
    assert pipes.sources(variables, "gas", ("middle", "field")) == ("field",)
    response = pipes.through_kernels(variables, "gas", Lag())
    assert response.apply(decisions(variables, 50, [4, 0, 1, 0], 7))[0] == near([4, 2, 2, 1])
    assert response.adjoint.sensitivity(np.ones((2, 4))) == near([[3] * 4])
    assert response.ends == 1


def unmoved(variables, points):
    return Instant(np.zeros(1, dtype=int), np.zeros((points, 1)), np.ones((1, variables.steps)))


def test_pressures_keep_their_band_to_a_share_of_the_gauge_pressure():
    variables = variables_of(case := site(GATE, gas=GAS))
    values = np.array([steps([1.20008, 1.2001]), steps(1), steps([0.7, 0.8])])
    rows = pipes.pressure_limits(variables, gas_grid(case), unmoved(variables, 3), values, None)
    assert rows.names == ("field.pressure", "middle.pressure", "end.pressure")
    assert band(rows) == near([[0.8, 1.2]] * 3)
    gauge_mpa = np.full((3, 1), 1 - 0.101325)
    assert (rows.tolerance, rows.near) == (near(1e-6 * gauge_mpa), near(4e-3 * gauge_mpa))
    assert rows.passed(decisions(variables, 0))[:, :, :2] == near(
        [[[0, 0], [0, 0], [0.1, 0]], [[0, 1e-4], [0, 0], [0, 0]]]
    )


def test_a_gate_equals_its_follower_and_a_compressor_runs_forwards():
    booster = {"id": "booster", "from": "end", "to": "far", "ratio": 1.2, "max_kg_s": 3}
    gas = GAS | {"nodes": [*GAS["nodes"], {"id": "far"}], "compressors": [booster]}
    variables = variables_of(case := site(GATE, gas=gas))
    grid, around = gas_grid(case), decisions(variables, 5)
    values = np.zeros((6, 4))
    values[4:] = steps([-1, 0, 3.005, 3.007]), steps([5, 6, 4.5, 5])
    equal, forwards = pipes.station_limits(variables, grid, unmoved(variables, 6), values, around)
    assert (equal.names, equal.lazy, forwards.names, forwards.lazy) == (
        ("gate.flow",),
        False,
        ("booster.gas",),
        True,
    )
    assert (equal.mwh_per_unit, equal.tolerance.item()) == near([12.5, 4e-6])
    assert equal.passed(around)[:, 0] == near([[0, 0, 0.5, 0], [0, 1, 0, 0]])
    assert forwards.passed(around)[:, 0] == near([[1, 0, 0, 0], [0, 0, 0, 0.007]])


def test_temperatures_keep_their_band_while_water_runs():
    variables = variables_of(case := site(COAL, heat={"pipes": heat_loop()}))
    flows = np.tile(steps([200, -200, 0, 200]), (4, 1))
    values = np.array(
        [steps([101, 102, 103, 100.01]), steps([69, 70, 10, 69.98]), steps(5), steps(150)]
    )
    rows = pipes.temperature_limits(
        variables, heat_grid(case.heat), 0, flows, unmoved(variables, 4), values, None
    )
    assert rows.names == ("source.temperature", "supply.temperature")
    assert rows.near == 1
    assert rows.passed(decisions(variables, 0)) == near(
        [[[0] * 4, [1, 0, 0, 0.02]], [[1, 2, 0, 0], [0] * 4]]
    )


@pytest.mark.parametrize(
    ("velocity", "climb_m", "source"),
    [(6, 0, -0.6), (-6, 0, 0.6), (6, 1500, 0.381), (0, -1500, -0.981)],
)
def test_the_line_constants_of_a_pipe(velocity, climb_m, source):
    """K' = (g·sin α − λ·v·|v|/2D)/c², where λ/2D = 1/60 m⁻¹: denser gas loses less pressure."""
    network = GAS | {"sonic_speed_m_s": 400}
    network["nodes"] = [
        node | {"height_m": climb_m * (node["id"] != "field")} for node in GAS["nodes"]
    ]
    base = BasePoint(np.full(2, float(velocity)), np.full(2, 6.0))
    constants = [each[0] for each in line_constants(gas_grid(site(gas=network)), base)]
    area = np.pi * 0.09
    assert constants == pytest.approx(
        [0.2 / area, 1 / area, area / 160_000, source / 160_000], rel=1e-3
    )


@pytest.mark.parametrize(("diameter_m", "kg_per_mpa"), [(0.6, 53_014), (0.2, 40_059)])
def test_a_pressure_is_worth_the_gas_that_packs_it_or_shifts_it(diameter_m, kg_per_mpa):
    """Packing 30 km takes A·L/c². Shifting takes 2 × 4 kg/s × 900 s for a fifth of 0.8987 MPa."""
    gas = gas_line(diameter_m=diameter_m) | {"loads": GAS["loads"], "sonic_speed_m_s": 400}
    variables = variables_of(case := site(WELL, gas=gas))
    rows = pipes.pressure_limits(
        variables, gas_grid(case), unmoved(variables, 3), np.ones((3, 4)), None
    )
    assert rows.mwh_per_unit == pytest.approx(np.full((3, 1), kg_per_mpa / 72), rel=1e-4)


@pytest.mark.parametrize(("flow_kg_s", "mwh"), [(200, 0.909), (-2000, 2.1)])
def test_a_kelvin_is_worth_the_water_in_the_pipes_or_that_of_an_interval(flow_kg_s, mwh):
    """The pipes hold 779 m³, and 2,000 kg/s are 1,800 t an interval, at 4.2 kJ/(kg·K)."""
    variables = variables_of(case := site(COAL, heat=LOOP))
    flows, response = np.full((4, 4), flow_kg_s), unmoved(variables, 4)
    rows = pipes.temperature_limits(
        variables, heat_grid(case.heat), 0, flows, response, flows, None
    )
    assert rows.mwh_per_unit == pytest.approx(mwh, rel=1e-3)


def test_further_series_act_through_their_own_kernels():
    variables = variables_of(site(WELL, COAL, COAL | {"id": "oil"}, gas=GAS))
    at_once = np.ones((5, 2, 1)) * [10.0, 100.0]
    response = pipes.with_sources(pipes.through_kernels(variables, "gas", Lag()), [1, 2], at_once)
    assert response.apply(decisions(variables, [1, 0], 2, 3))[0] == near([322, 321, 320, 320])
