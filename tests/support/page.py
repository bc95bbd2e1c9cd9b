"""A small site whose every name is awkward, and views of it for the operator's page."""

from datetime import UTC, datetime, timedelta
from functools import cache

import numpy as np

from adapters.web.timeline import planned
from adapters.web.view import SiteView
from dispatcher import solve
from dispatcher.case import Case
from dispatcher.case.tags import catalogue
from dispatcher.simulation.backtest import backtest
from dispatcher.simulation.plant import Plant
from dispatcher.simulation.scenario import Scenario
from dispatcher.snapshot import Snapshot

CHP = '<img src=x onerror="ran=1">'
WIND = "%{x}<b>wind&amp;"
BATTERY = "=SUM(A1,'x')"
LINE = "<!--<script>"
NODE = "$content {0} \\1"
PIPE = '<a href="javascript:ran=1">'
SITE = "<svg onload=ran=1>"
CURRENCY = "</script><script>ran=1</script>"

START = datetime(2026, 1, 14, 11, tzinfo=UTC)
_WAVE = np.sin(np.linspace(0, 2 * np.pi, 24, endpoint=False))


def awkward_case(line_mw=12.0):
    """Cheap wind behind a weak line, a CHP that joins all three carriers, and a battery."""

    def hourly(values):
        return {"step_s": 3600, "values": values.tolist()}

    water = {"length_km": 2, "diameter_m": 0.4, "flow_kg_s": 100, "loss_w_per_m_k": 0.5}
    main = {"length_km": 20, "diameter_m": 0.3, "friction": 0.015, "base_velocity_m_s": 2}
    line = {"reactance_pu": 0.1, "max_mw": line_mw}
    return Case.model_validate({
        "name": SITE,
        "currency": CURRENCY,
        "timezone": "Europe/Berlin",
        "timing": {"interval_s": 3600},
        "profiles": {"wind": hourly(12 + 10 * _WAVE), "spot": hourly(90 - 40 * _WAVE)},
        "power": {
            "buses": [{"id": "coast"}, {"id": "town"}],
            "lines": [{"id": LINE, "from": "town", "to": "coast", **line}],
            "loads": [{"id": "lamps", "bus": "town", "power_mw": 40}],
        },
        "gas": {
            "nodes": [{"id": node, "min_mpa": 1.0, "max_mpa": 1.6} for node in ("field", NODE)],
            "pipes": [{"id": "main", "from": "field", "to": NODE, **main}],
            "loads": [{"id": "stoves", "node": NODE, "gas_kg_s": 0.5}],
        },
        "heat": {
            "pipes": [
                {"id": PIPE, "from": "a", "to": "b", "min_c": 80, "max_c": 100, **water},
                {"id": "back", "from": "b", "to": "a", "max_c": 70, **water},
            ],
            "loads": [{"id": "flats", "pipe": "back", "heat_mw": 12}],
        },
        "devices": [
            {"id": CHP, "kind": "chp", "bus": "town", "gas_node": NODE, "pipe": PIPE,
             "efficiency": 0.4, "power_to_heat": 0.8, "max_mw": 20},
            {"id": WIND, "kind": "wind", "bus": "coast", "available_mw": "wind"},
            {"id": BATTERY, "kind": "battery", "bus": "town", "capacity_mwh": 20,
             "max_charge_mw": 5, "max_discharge_mw": 5, "cost_per_mwh": 1},
            {"id": "grid", "kind": "grid_connection", "bus": "town", "max_import_mw": 60,
             "price_per_mwh": "spot"},
            {"id": "well", "kind": "gas_well", "gas_node": "field", "max_kg_s": 5,
             "price_per_mwh": 30},
        ],
    })  # fmt: skip


@cache
def day_ahead():
    case = awkward_case()
    return case, solve(case)


@cache
def backtested():
    case = awkward_case()
    plant = Plant(Scenario(case), START - case.timing.interval)
    plant.advance({})
    return case, backtest(plant, 2, ("daemon", "steady"))


def view_of(case, plan, start=START, **changes):
    """A daemon whose past went as its plan will."""
    tags = catalogue(case)
    history = {tag: values for tag, values in planned(plan).items() if tag in tags}
    fields = {
        "case": case,
        "site": case.name,
        "now": start + timedelta(minutes=1),
        "mode": "commanding",
        "broker_connected": True,
        "snapshot": Snapshot(case=case, start=start, history=history),
        "plan": plan.model_copy(update={"start": start}),
    }
    return SiteView(**fields | changes)
