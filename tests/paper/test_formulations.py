from typing import get_args

import numpy as np
import pytest

from adapters.files import load_case
from dispatcher import solve
from dispatcher.case import Case, Profile, Timing
from dispatcher.case.devices import AnyDevice
from dispatcher.errors import InfeasibleError
from tests.support.needs import PAPER_CASE, reference

CIRCUIT_FORMS = ("ecm", "ecm-vsp")
ALL_FORMS = ("fdm", *CIRCUIT_FORMS)


def largest_difference(plan, other, quantity):
    tags = [tag for tag in other.expected if tag.endswith(quantity)]
    return max(np.abs(plan.expected[tag] - other.expected[tag]).max() for tag in tags)


def with_history(case):
    """The day before was colder, and two units ran differently."""
    heat = case.profiles["heat"].values
    profiles = case.profiles | {"heat": Profile(values=heat, history=[1.02 * v for v in heat])}
    past = {"gas_well": (2.0,) * len(heat), "heat_pump": (4.0,) * len(heat)}
    return case.model_copy(update={"profiles": profiles, "past_setpoints": past})


def test_the_site_has_every_kind_of_device(site):
    assert {type(device) for device in site().devices} == set(get_args(get_args(AnyDevice)[0]))


@pytest.mark.parametrize("formulation", CIRCUIT_FORMS)
@pytest.mark.parametrize("prepare", [lambda case: case, with_history], ids=["repeating", "history"])
def test_circuit_forms_give_the_optimum_of_constraint_generation(site, formulation, prepare):
    case = prepare(site())
    plan, generated = (
        solve(case, formulation=f, smoothing=0.5) for f in (formulation, "ecm-vsp-cga")
    )

    assert {"power", "gas", "heat"} <= {limit.network for limit in generated.binding}
    assert plan.cost == pytest.approx(generated.cost, rel=1e-6)
    assert plan.statistics.objective == pytest.approx(generated.statistics.objective, rel=1e-6)
    assert largest_difference(plan, generated, ".temperature") < 0.02
    assert largest_difference(plan, generated, ".pressure") < 1e-3
    for carrier, place in (("power", "east"), ("gas", "town"), ("heat", "flats")):
        assert plan.prices[carrier][place] == pytest.approx(
            generated.prices[carrier][place], abs=0.1
        )


def test_finite_differences_equal_the_circuits_in_a_steady_state(site):
    case = site(swing=0.0, timing={"horizon_s": 900})
    plan, circuits = solve(case, formulation="fdm"), solve(case)

    assert plan.cost == pytest.approx(circuits.cost, rel=1e-6)
    assert largest_difference(plan, circuits, ".temperature") < 0.01


def test_finite_differences_come_close_and_keep_their_own_limits(site):
    plan = solve(site(), formulation="fdm")

    assert plan.cost == pytest.approx(solve(site()).cost, rel=2e-3)
    assert plan.expected["supply.temperature"].min() == pytest.approx(85.0, abs=1e-4)
    assert plan.expected["plant.temperature"].max() <= 95.0 + 1e-4
    assert plan.expected["city_gate.gas"] == pytest.approx(plan.setpoints["city_gate"].values)


def test_finite_differences_run_through_a_given_history(site):
    plan = solve(site(), formulation="fdm", smoothing=0)
    # Given the optimal day as the day before, that day is still feasible, so none costs more.
    past = {key: plan.setpoints[key].values.tolist() for key in ("gas_well", "heat_pump")}
    again = solve(site(past_setpoints=past), formulation="fdm", smoothing=0)

    assert again.statistics.variables > 1.5 * plan.statistics.variables
    assert again.cost <= plan.cost * (1 + 1e-6)


@pytest.mark.parametrize("formulation", ALL_FORMS)
def test_without_pipes_and_at_a_negative_price_no_store_runs_both_ways(site, formulation):
    devices = {device.id: device for device in site().devices}
    market = devices["grid_connection"].model_copy(
        update={"price_per_mwh": -200.0, "max_import_mw": 100.0}
    )
    case = site(gas={}, heat={}, devices=[market, devices["thermal_unit"], devices["battery"]])
    case = case.model_copy(update={"power": case.power.model_copy(update={"n_minus_1": False})})
    plan = solve(case, formulation=formulation)

    assert plan.statistics.rounds > 1
    assert plan.expected["battery.charge"].max() == pytest.approx(4.0, abs=1e-4)


@pytest.mark.parametrize("formulation", ["fdm", "ecm-vsp"])
def test_an_infeasible_case_names_its_limits(site, formulation):
    whole = site().model_dump()
    whole["heat"]["pipes"][1]["min_c"] = 99.0

    with pytest.raises(InfeasibleError) as raised:
        solve(Case.model_validate(whole), formulation=formulation)
    assert {"supply.temperature", "plant.temperature"} & {v.limit for v in raised.value.violations}


def test_base_velocities_are_found_where_the_case_gives_none(site):
    whole = site().model_dump()
    for pipe in whole["gas"]["pipes"]:
        pipe["base_velocity_m_s"] = None
    case = Case.model_validate(whole)

    assert solve(case, formulation="ecm").cost == pytest.approx(solve(case).cost, rel=1e-6)


def test_ecm_on_the_whole_paper_case():
    plan = solve(load_case(reference(PAPER_CASE)), formulation="ecm", smoothing=0)

    assert plan.cost == pytest.approx(370_595.34, rel=1e-6)
    assert {"model", "optimize"} <= plan.statistics.stage_seconds.keys()


def test_four_hours_of_the_paper_case_in_every_form():
    case = load_case(reference(PAPER_CASE))
    case = case.model_copy(update={"timing": Timing(horizon_s=16 * 900)})
    fdm, ecm, projected, generated = (
        solve(case, formulation=formulation) for formulation in (*ALL_FORMS, "ecm-vsp-cga")
    )

    assert [ecm.cost, projected.cost] == pytest.approx([generated.cost] * 2, rel=1e-6)
    assert fdm.cost == pytest.approx(generated.cost, rel=2e-3)
    # The paper's 174,336 variables are 1,816 a step, at the same lengths of cell.
    assert fdm.statistics.variables / 16 == pytest.approx(1816, rel=0.02)
    assert fdm.statistics.variables > ecm.statistics.variables > projected.statistics.variables
    assert projected.statistics.constraints > generated.statistics.constraints
