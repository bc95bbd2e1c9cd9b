"""Each unit's reason, on sites whose prices can be worked out by hand."""

from datetime import timedelta

import pytest

from adapters.web.content import cycle_content
from adapters.web.motives import motives
from dispatcher.case import Case
from dispatcher.mpc.cycle import run_cycle
from dispatcher.snapshot import Control
from dispatcher.tuning import Tuning
from tests.support.page import LINE, PIPE, WIND, awkward_case, cycle_view, heating_works
from tests.support.sites import (
    BATTERY,
    GAS_LINE,
    GATE,
    MIDNIGHT,
    hourly,
    hours,
    one_bus,
    snapshot,
    unit,
)


def reasons(case, latest, **more):
    frozen = snapshot(case, latest, tuning=Tuning(move_penalty=0), **more)
    return plain(motives(frozen, run_cycle(frozen).plan))


def plain(found):
    return {key: text.replace("\N{NO-BREAK SPACE}", " ") for key, text in found.items()}


def test_a_merit_order_is_told_in_its_prices():
    slow = unit("slow", 10, ramp_up_mw_per_h=5)
    units = [unit("base", 20, 30), unit("middle", 50), unit("peak", 90), unit("held", 95), slow]
    outputs = {"base": 30, "middle": 65, "peak": 0, "held": 5, "slow": 0, "town": 100}
    said = reasons(
        one_bus(units, load=100),
        {f"{name}.power": value for name, value in outputs.items()},
        controls=(Control(device="held", action="fix", value=5),),
    )
    assert said == {
        "base": "At its maximum: power is worth 50 per MWh against its cost of 20",
        "middle": "Covers the rest of the demand: power costs 50 per MWh",
        "peak": "Idle: power is worth 50 per MWh against its cost of 90",
        "held": "Fixed at 5 MW by an operator",
        "slow": "Rising as fast as it can: power is worth 50 per MWh against its cost of 10",
    }


def test_a_store_names_the_price_that_it_charges_for():
    grid = {"kind": "grid_connection", "id": "grid", "bus": "a", "max_import_mw": 99}
    prices = {"spot": hourly([20, 60, 60, 140, 60, 60, 60, 60])}
    case = one_bus([grid | {"price_per_mwh": "spot"}, BATTERY], profiles=prices)
    said = reasons(case, {"town.power": 50, "grid.power": 50, "battery.charge": 5})
    assert said["battery"] == "Charging: power is worth 20 per MWh now, and 140 at 03:00"
    assert said["grid"] == "Imports what the site lacks: power costs 20 per MWh"


def test_curtailed_wind_names_the_line():
    latest = {"lamps.power": 40, "flats.heat": 12, f"{PIPE}.temperature": 90}
    said = reasons(awkward_case(), latest, start=MIDNIGHT + timedelta(hours=5))
    assert said[WIND].startswith("Curtailed by ")
    assert said[WIND].endswith(f"MW: {LINE} is at its rating")


def test_a_chps_cost_is_its_fuel_less_the_worth_of_its_heat():
    view = heating_works()
    said = plain(motives(view.snapshot, view.plan))
    assert "40" in said["boiler"].split()
    heat_price = view.plan.prices["heat"]["works"][0]
    assert float(said["chp"].split()[-1]) == pytest.approx(36 / 0.4 - heat_price, abs=0.1)
    assert said["grid"] == "Exports the surplus: power sells at 184 EUR/MWh"


def test_a_gates_pressure_has_a_row_a_reason_and_a_chart_of_its_own():
    case = Case(timing=hours(8), gas=GAS_LINE, devices=[GATE])
    frozen = snapshot(case, {"stoves.gas": 5, "gate.gas": 5, "gate.pressure": 4.5})
    view = cycle_view(frozen, run_cycle(frozen))
    content = cycle_content(view)
    flow, pressure = content["commands"]["rows"]
    assert flow.reason.startswith("Supplies what the network draws: gas costs 30")
    assert (pressure.key, pressure.kind) == ("gate.pressure", "Outlet pressure")
    assert pressure.setpoint == f"{view.plan.setpoints['gate.pressure'].values[0]:.3f}"
    assert pressure.reason
    (column,) = content["board"]["columns"]
    assert "Outlet pressure" in [chart.title for chart in column["charts"]]
