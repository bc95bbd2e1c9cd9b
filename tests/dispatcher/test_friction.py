import math

import numpy as np
import pytest
from scipy.optimize import brentq

from dispatcher import solve
from dispatcher.case import Case
from dispatcher.networks.friction import darcy_friction
from dispatcher.networks.gas import gas_grid
from dispatcher.simulation.imperfections import Imperfections
from dispatcher.transient.gas import GasModel

INLET_PA, SONIC_M_S, VISCOSITY_PA_S, LENGTH_M, DIAMETER_M = 2e5, 370.0, 1.2e-5, 3000.0, 0.1
AREA_M2 = math.pi / 4 * DIAMETER_M**2


def colebrook(reynolds, roughness):
    def excess(f):
        return f**-0.5 + 2 * math.log10(roughness / 3.71 + 2.51 / (reynolds * f**0.5))

    return brentq(excess, 1e-3, 1, xtol=1e-15)


def plastic_main(flow_kg_s, **wall):
    size = {"length_km": LENGTH_M / 1e3, "diameter_m": DIAMETER_M}
    gas = {
        "sonic_speed_m_s": SONIC_M_S,
        "viscosity_pa_s": VISCOSITY_PA_S,
        "nodes": [{"id": "inlet"}, {"id": "street"}],
        "pipes": [{"id": "main", "from": "inlet", "to": "street"} | size | wall],
        "loads": [{"id": "homes", "node": "street", "gas_kg_s": flow_kg_s}],
    }
    gate = {
        "kind": "city_gate",
        "id": "gate",
        "gas_node": "inlet",
        "max_kg_s": 1,
        "price_per_mwh": 1,
    }
    return Case.model_validate({"gas": gas, "devices": [gate | {"pressure_mpa": INLET_PA / 1e6}]})


def drop_pa(flow_kg_s, friction):
    squared = friction * LENGTH_M / DIAMETER_M * (SONIC_M_S * flow_kg_s / AREA_M2) ** 2
    return INLET_PA - math.sqrt(INLET_PA**2 - squared)


def simulated_drop_pa(case, flow_kg_s):
    state = GasModel(gas_grid(case), cell_m=1000).steady(np.array([0, -flow_kg_s]))
    return INLET_PA - state.pressure_pa[1]


def test_turbulent_friction_solves_colebrooks_equation():
    reynolds, roughness = np.geomspace(4e3, 1e9, 12), np.array([0, 1e-6, 1e-4, 1e-2, 0.05])
    expected = [[colebrook(each, wall) for wall in roughness] for each in reynolds]
    assert darcy_friction(reynolds[:, None], roughness) == pytest.approx(np.array(expected))


@pytest.mark.parametrize("roughness", [0, 1e-3, 0.05])
def test_the_drop_rises_without_a_jump_from_a_standstill(roughness):
    reynolds = np.arange(0.0, 6000.0)
    friction = darcy_friction(reynolds, roughness)
    assert friction[1:2001] == pytest.approx(64 / reynolds[1:2001])
    assert np.abs(np.diff(friction[1990:])).max() < 3e-5
    assert (np.diff(friction * reynolds**2) > 0).all()


@pytest.mark.parametrize("flow", [0.001, 0.01, 0.06])
def test_a_smooth_pipe_loses_what_its_reynolds_number_says(flow):
    case, reynolds = plastic_main(flow, roughness_mm=0.007), flow / AREA_M2 / 1.2e-4
    friction = 64 / reynolds if reynolds < 2000 else colebrook(reynolds, 7e-5)
    assert simulated_drop_pa(case, flow) == pytest.approx(drop_pa(flow, friction), rel=1e-4)
    planned_pa = INLET_PA - 1e6 * solve(case).expected["street.pressure"][0]
    assert planned_pa == pytest.approx(drop_pa(flow, friction), rel=0.01, abs=1)


@pytest.mark.parametrize("flow", [0.001, 0.06])
def test_a_given_factor_holds_at_every_flow_and_fittings_add_to_it(flow):
    case = plastic_main(flow, friction=0.02, roughness_mm=1, loss_coefficient=150)
    assert simulated_drop_pa(case, flow) == pytest.approx(drop_pa(flow, 0.025), rel=1e-4)


def test_a_rougher_plant_still_follows_the_reynolds_number():
    case = plastic_main(0.01, roughness_mm=0.007)
    flows = np.array([[0.001, -0.01, 0.06]])
    drawn = gas_grid(case).resistance_at(flows)
    built = gas_grid(Imperfections(friction=1.2).as_built(case)).resistance_at(flows)
    assert built == pytest.approx(1.2 * drawn)
    assert drawn[0, 0] > drawn[0, 1] > drawn[0, 2]
