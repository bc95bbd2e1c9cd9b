"""Sites, snapshots and plans of four quarter-hours, written out by hand.

A ramp of 20 MW/h is 5 MW a step here, and 4 MW for a step is 1 MWh.
"""

from datetime import timedelta

import numpy as np

from dispatcher.case import Case
from dispatcher.case.tags import setpoint_tags
from dispatcher.plan import Notice, Plan, Setpoint, Violation
from dispatcher.safety.guard import check_plan
from dispatcher.snapshot import Control, Snapshot
from tests.support.sites import MIDNIGHT, heat_loop

QUARTER = timedelta(minutes=15)
TIMING = {"interval_s": 900, "history_s": 3600, "horizon_s": 3600}

COAL = {"kind": "thermal_unit", "id": "coal", "bus": "a", "min_mw": 20, "max_mw": 100}
RAMPED = COAL | {"ramp_up_mw_per_h": 20, "ramp_down_mw_per_h": 40}
"""5 MW up and 10 MW down in a step."""
GRID = {"kind": "grid_connection", "id": "grid", "bus": "a", "price_per_mwh": 50}
GRID |= {"max_import_mw": 30, "max_export_mw": 10}
WIND = {"kind": "wind", "id": "wind", "bus": "a", "available_mw": 30, "max_mw": 50}
STORE = {"kind": "battery", "id": "store", "bus": "a", "capacity_mwh": 10, "min_level": 0.2}
STORE |= {"max_charge_mw": 8, "max_discharge_mw": 12}
CHP = {"kind": "extraction_chp", "id": "chp", "bus": "a", "pipe": "source"}
CHP |= {"corners_mw": [(20, 0), (100, 0), (70, 40), (50, 40)]}
"""Its sloping edges are 0.8·power + 0.6·heat ≤ 80 and −0.8·power + 0.6·heat ≤ −16."""
LOOP = {"pipes": heat_loop()}


def site(*devices, load=50.0, **fields):
    power = {"buses": [{"id": "a"}], "loads": [{"id": "town", "bus": "a", "power_mw": load}]}
    return Case(**{"timing": TIMING, "power": power, "devices": devices} | fields)


def steps(values, count=4):
    """[step] from a number, or from first values of which the last goes on."""
    values = np.array(values, dtype=float, ndmin=1)
    return np.append(values, np.full(count - len(values), values[-1]))


def profile(*values):
    return {"values": list(values), "step_s": 900}


def measured(case, latest=None, history=None, forecasts=None, start=MIDNIGHT, **fields):
    """A snapshot that holds nothing but what is given."""
    return Snapshot(
        case=case,
        start=start,
        latest=latest or {},
        history={tag: steps(values) for tag, values in (history or {}).items()},
        forecasts={tag: steps(values) for tag, values in (forecasts or {}).items()},
        **fields,
    )


def planned(case, setpoints, expected=None, count=4, **fields):
    tags, written = setpoint_tags(case), {}
    for key, values in setpoints.items():
        device, _, quantity = tags[key].partition(".")
        written[key] = Setpoint(
            device=device, quantity=quantity, unit="", values=steps(values, count)
        )
    usual = {"start": MIDNIGHT, "step_s": 900, "cost": 0.0, "emissions_t": 0.0}
    usual["quality"] = "relaxed" if fields.get("violations") else "optimal"
    expected = {tag: steps(values, count) for tag, values in (expected or {}).items()}
    return Plan(setpoints=written, expected=expected, **usual | fields)


def order(device, action, value=None, first=None, end=None):
    """From the start of step `first` to that of step `end`."""
    start, end = (None if step is None else MIDNIGHT + step * QUARTER for step in (first, end))
    return Control(device=device, action=action, value=value, start=start, end=end)


def notice(kind, *subjects, **fields):
    return Notice(kind=kind, subjects=subjects, text="", **fields)


def violation(limit, side, amount, first=0, last=3):
    span = {"first_step": first, "last_step": last}
    return Violation(limit=limit, network="device", side=side, amount=amount, unit="", **span)


def faults(case, setpoints, expected=None, *, plan=None, **snapshot):
    """What the guard says of a plan. `plan` holds its further fields."""
    return check_plan(measured(case, **snapshot), planned(case, setpoints, expected, **plan or {}))


def own_faults(*arguments, **more):
    """The same without the power balance, for a unit that is tried alone."""
    return [fault for fault in faults(*arguments, **more) if not fault.startswith("a.balance")]


def at(step, fault):
    """The guard's whole answer if this fault first shows in this step; none for None."""
    return [] if step is None else [f"{fault} in step {step}"]
