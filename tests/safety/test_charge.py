"""A store of 2 to 10 MWh, whose charge is known to 0.02 MWh."""

import numpy as np
import pytest

from dispatcher.memory import Memory, MeterState
from tests.support.quarter_hours import STORE, at, notice, own_faults, site, violation
from tests.support.sites import MIDNIGHT, gas_line

DRY = "store runs over or dry"
LOSSY = STORE | {"charge_efficiency": 0.8, "discharge_efficiency": 0.5}


def store(values, charge, unit=STORE, latest=None, expected=None, **more):
    latest = ({} if charge is None else {"store.charge": charge}) | (latest or {})
    return own_faults(site(unit), {"store": values}, expected, latest=latest, **more)


@pytest.mark.parametrize(
    ("unit", "charge", "values", "step"),
    [
        (STORE, 5, [4, 4, 4.07, 0], None),
        (STORE, 5, [4, 4, 4.09, 0], 2),
        (STORE, 5, [-8, -8, 0, -4.07], None),
        (STORE, 5, [-8, -8, 0, -4.09], 3),
        (STORE, 9, [-4, 12, 12, 8], None),
        (LOSSY, 5, [3, 3.03, 0], None),
        (LOSSY, 5, [3, 3.05, 0], 1),
        (LOSSY, 8, [-5, -5.09, 0], None),
        (LOSSY, 8, [-5, -5.11, 0], 1),
        (LOSSY, 3, [0, 0, 1.9, 0.15], 3),
        # It keeps 0.9 a step: 9, 8.1, 7.29 and then 6.561 MWh, of which 4.561 may be drawn.
        (STORE | {"loss_per_h": 1 - 0.9**4, "max_discharge_mw": 30}, 10, [0, 0, 0, 18.3], None),
        (STORE | {"loss_per_h": 1 - 0.9**4, "max_discharge_mw": 30}, 10, [0, 0, 0, 18.4], 3),
        # Outside its band it may rest or come back, but go no further.
        (STORE, 1, [0, -1, 0.07, 0], None),
        (STORE, 1, [0, -1, 0.09, 0], 2),
        (STORE, 11, [0, 1, -0.07, 0], None),
        (STORE, 11, [0, 1, -0.09, 0], 2),
    ],
)
def test_the_charge_stays_in_its_band(unit, charge, values, step):
    assert store(values, charge, unit) == at(step, DRY)


@pytest.mark.parametrize(("flow", "step"), [(0.23, None), (0.25, 0), (12, 0), (-8, None)])
def test_an_empty_seasonal_store_gives_nothing(flow, step):
    assert store(flow, 1000, STORE | {"capacity_mwh": 10_000}) == at(step, DRY)


@pytest.mark.parametrize(("flow", "step"), [(2.008, None), (2.012, 1)])
def test_a_gas_store_counts_kilograms(flow, step):
    """2 kg/s for two steps are 3,600 kg, and the charge is known to 20 kg."""
    cavern = {"kind": "gas_storage", "id": "store", "gas_node": "end", "capacity_kg": 10_000}
    case = site(
        cavern | {"max_charge_kg_s": 5, "max_discharge_kg_s": 5}, gas=gas_line() | {"loads": []}
    )
    said = own_faults(case, {"store": [flow, flow, 0]}, latest={"store.charge": 3600})
    assert said == at(step, DRY)


def test_a_redispatch_draws_only_for_the_minutes_that_are_left():
    assert store([12, 0], 3, elapsed_s=600) == []
    assert store([12, 0], 2.97, elapsed_s=600) == at(0, DRY)


@pytest.mark.parametrize(
    ("charge", "values", "declared", "step"),
    [
        (2, [4, 0], ("min", 1), None),
        (2, [4, 0], ("min", 0.97), 0),
        (2, [4, 0], ("max", 1), 0),
        (10, [-4, 0], ("max", 1), None),
        (10, [-4, 0], ("min", 1), 0),
        # That it is half a MWh short now is no leave to take another half.
        (1.5, [2, 0], ("min", 0.5, 0, 0), 0),
    ],
)
def test_a_charge_gives_way_only_as_declared(charge, values, declared, step):
    plan = {"violations": [violation("store.charge", *declared)]}
    assert store(values, charge, plan=plan) == at(step, DRY)


OUTVOTED = Memory(start=MIDNIGHT, step_s=900, meters=MeterState(replaced={"store.power": [0.0]}))


@pytest.mark.parametrize(
    ("known", "most_now"),
    [
        ({"charge": 4, "latest": {"store.power": 4}}, 4),
        ({"charge": 4, "latest": {"store.power": 4}, "ages_s": {"store.charge": 450}}, 3.5),
        ({"charge": 4, "ages_s": {"store.charge": 450}}, 4),
        (
            {
                "charge": 4,
                "latest": {"store.power": 4},
                "ages_s": {"store.charge": 180},
                "elapsed_s": 450,
            },
            3.8,
        ),
        # A mean is as old as its interval's middle.
        (
            {
                "charge": None,
                "latest": {"store.power": 4},
                "history": {"store.charge": [9, 9, 9, 4]},
            },
            3.5,
        ),
        (
            {
                "charge": 4,
                "latest": {"store.power": 4},
                "history": {"store.charge": 4},
                "elapsed_s": 450,
            },
            3,
        ),
        # Of two neighbouring flows, the one that leaves more is believed.
        (
            {
                "charge": 6,
                "latest": {"store.power": 8},
                "history": {"store.power": [0, 0, 2, 4]},
                "ages_s": {"store.charge": 1800},
            },
            4.5,
        ),
        (
            {
                "charge": 6,
                "latest": {"store.power": 4},
                "history": {"store.power": [0, 0, 8, np.nan]},
                "ages_s": {"store.charge": 1800},
            },
            4,
        ),
        ({"charge": 7, "latest": {"store.power": 4}, "ages_s": {"store.charge": 9000}}, 3),
        (
            {
                "charge": 3,
                "history": {"store.power": [12, 12, -4, -4]},
                "latest": {"store.power": -4},
                "ages_s": {"store.charge": 3600},
            },
            5,
        ),
        (
            {"charge": 5, "unit": STORE | {"loss_per_h": 0.36}, "ages_s": {"store.charge": 1800}},
            4 * 0.64**0.25,
        ),
        ({"charge": 9, "plan": {"notices": [notice("outlier", "store.charge", estimate=3)]}}, 3),
        ({"charge": 4, "plan": {"notices": [notice("outlier", "store.power")]}}, 4),
    ],
)
def test_the_charge_is_carried_from_its_measurement_to_now(known, most_now):
    flow = (most_now - 2) / (0.25 - known.get("elapsed_s", 0) / 3600)
    known = known | {"unit": known.get("unit", STORE) | {"max_discharge_mw": 20}}
    assert store([flow, 0], **known) == []
    assert store([flow + 0.2, 0], **known) == at(0, DRY)


def test_room_to_charge_is_judged_by_the_flow_that_leaves_most_room():
    known = {
        "latest": {"store.power": -8},
        "history": {"store.power": -4},
        "ages_s": {"store.charge": 900},
    }
    assert (store([-4, 0], 8, **known), store([-4.1, 0], 8, **known)) == ([], at(0, DRY))


@pytest.mark.parametrize(
    "known",
    [
        {"charge": None},
        {
            "charge": 9,
            "ages_s": {"store.charge": 450},
            "plan": {"notices": [notice("outlier", "store.power")]},
        },
        {"charge": 9, "ages_s": {"store.charge": 450}, "memory": OUTVOTED},
    ],
)
def test_a_charge_that_no_meter_gives_is_taken_from_the_plans_first_step(known):
    known = known | {"expected": {"store.charge": [3, 9]}}
    assert store([4, 4, 0], **known) == []
    assert store([4, 4.1, 0], **known) == at(1, DRY)


def test_the_plans_own_first_charge_already_holds_that_steps_loss():
    known = {"unit": STORE | {"loss_per_h": 1 - 0.9**4}, "expected": {"store.charge": 4}}
    assert (store([4, 6.4, 0], None, **known), store([4, 6.5, 0], None, **known)) == (
        [],
        at(1, DRY),
    )


def test_a_store_whose_charge_nobody_states_must_rest():
    assert (store(0, None), store([0, 1], None)) == ([], at(1, DRY))


def test_a_fallback_vouches_for_the_charge_in_its_first_step_alone():
    plan = {"quality": "fallback"}
    assert (store(4, 3, plan=plan), store(4.1, 3, plan=plan)) == ([], at(0, DRY))


def test_a_trickle_is_judged_by_the_greater_of_a_stores_two_rates():
    seasonal = STORE | {"capacity_mwh": 10_000, "max_charge_mw": 20}
    assert (store(0.39, 1000, seasonal), store(0.41, 1000, seasonal)) == ([], at(0, DRY))


def test_a_reading_that_is_not_the_last_mean_is_fresh():
    known = {"latest": {"store.power": 4}, "history": {"store.charge": 4.5}}
    assert store([8, 0], 4, **known) == []


def test_an_unmeasured_store_loses_charge_only_for_the_rest_of_a_redispatched_step():
    known = {"unit": STORE | {"loss_per_h": 1 - 0.9**4}, "expected": {"store.charge": 4}}
    assert store([4, 6.5, 0], None, elapsed_s=450, **known) == at(1, DRY)
