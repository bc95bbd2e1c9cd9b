"""Variables of four quarter hours, and ways to look at their constraints."""

import numpy as np
import pytest

from dispatcher.case.tags import conditions_from, default_series
from dispatcher.optimize.variables import Variables
from dispatcher.timegrid import TimeGrid
from tests.support.quarter_hours import (
    GRID,
    steps,
)
from tests.support.sites import gas_line

GAS = gas_line() | {"loads": [{"id": "homes", "node": "middle", "gas_kg_s": 4}]}
GATE = {
    "kind": "city_gate",
    "id": "gate",
    "gas_node": "field",
    "pressure_mpa": 1,
    "min_kg_s": 1,
    "max_kg_s": 9,
}
WELL = {"kind": "gas_well", "id": "well", "gas_node": "field", "max_kg_s": 9}
TIE = GRID | {"max_import_mw": 200, "max_export_mw": 200}


def near(values):
    return pytest.approx(np.array(values, dtype=float), abs=1e-9)


def variables_of(case, elapsed_s=0, **more):
    series = default_series(case, 900.0 * np.arange(4))
    return Variables(case, conditions_from(case, series, TimeGrid.even(900, 4, elapsed_s)), **more)


def decisions(variables, *rows):
    """x [series, step], with zero in the rows that are not given."""
    x = np.zeros(variables.shape)
    x[: len(rows)] = [steps(row) for row in rows]
    return x


def named(families, name):
    (family,) = [each for each in families if name in each.names]
    return family


def band(family):
    """(lower, upper) of each point in the first step."""
    return np.transpose([-family.bounds[0, :, 0], family.bounds[1, :, 0]])
