"""A unit that no longer pays comes down its ramp before it stops."""

import numpy as np
import pytest

from dispatcher import Case, check_plan, run_cycle
from tests.support.sites import snapshot, unit


def test_a_unit_at_high_load_ramps_down_to_its_minimum_before_it_stops():
    ramps = {"ramp_up_mw_per_h": 40, "ramp_down_mw_per_h": 40}
    grid = {"kind": "grid_connection", "id": "grid", "bus": "a", "max_import_mw": 100}
    case = Case(
        timing={"history_s": 3600, "horizon_s": 3 * 3600},
        power={"buses": [{"id": "a"}], "loads": [{"id": "town", "bus": "a", "power_mw": 80}]},
        devices=[
            unit("coal", 200, 80, min_mw=30, committable=True, **ramps),
            grid | {"price_per_mwh": 20},
        ],
    )
    shot = snapshot(case, {"town.power": 80.0, "coal.power": 70.0, "grid.power": 10.0})
    plan = run_cycle(shot).plan
    assert (plan.quality, check_plan(shot, plan)) == ("optimal", [])
    expected = np.pad([60.0, 50, 40, 30], (0, 8))
    assert plan.setpoints["coal"].values == pytest.approx(expected, abs=1e-3)
