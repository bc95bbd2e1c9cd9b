"""What the page says of the daemon and of a plan."""

import re
from dataclasses import replace
from datetime import timedelta

import pytest

from adapters.intake.intake import TagState
from adapters.web.reasons import binding_items, plan_items
from adapters.web.status import status
from adapters.web.words import figure
from dispatcher import solve
from dispatcher.plan import Binding, Violation
from dispatcher.snapshot import Control
from tests.support.page import BATTERY, LINE, START, awkward_case, day_ahead, view_of


def plain(text):
    return text.replace("\N{NO-BREAK SPACE}", " ")


def plan_with(**changes):
    view = view_of(*day_ahead())
    return view.case, view.plan.model_copy(update=changes)


def test_bad_tags_and_silent_meters_are_named_but_absent_sensors_are_not():
    tags = {
        "grid.power": TagState("good", 1, 5, None),
        "stoves.gas": TagState("stale", 1, 2400, None),
        "flats.heat": TagState("implausible", None, None, "12000 MW is too much"),
        "lamps.power": TagState("missing", None, None, None),
        "field.pressure": TagState("missing", None, None, None),
    }
    shown = status(view_of(*day_ahead(), tags=tags))
    assert shown["counts"] == {"good": 1, "stale": 1, "implausible": 1, "missing": 2}
    assert [(item.badge, item.detail) for item in shown["tags"]] == [
        ("implausible", "12000 MW is too much"),
        ("stale", "Last good value 40 min ago"),
        ("not measured", "lamps.power"),
    ]


def test_orders_are_listed_in_local_time_until_they_end():
    view = view_of(*day_ahead())
    controls = (
        Control(device="grid", action="derate", value=20, end=START + timedelta(hours=2)),
        Control(device="well", action="out", end=START),
    )
    alerts = status(replace(view, controls=controls, in_service={"main": False}))["orders"]
    assert [(plain(item.title), item.detail) for item in alerts] == [
        ("grid is derated to 20 MW", "Until Wed 14 Jan 14:00"),
        ("main is switched out", ""),
    ]


def test_the_stated_worth_of_a_line_is_what_a_stronger_line_saves():
    case, plan = day_ahead()
    item = next(item for item in binding_items(case, plan) if item.title.startswith(LINE))
    assert plain(item.title) == f"{LINE} is at its rating: 12 MW from coast to town"
    stated = float(re.search(r"saves ([\d.,]+)", item.detail)[1].replace(",", ""))
    # The wind is exactly 12 MW in two hours, so the slope differs on either side of 12.
    less, more = (solve(awkward_case(12 + step)).cost for step in (-0.1, 0.1))
    assert (plan.cost - more) / 0.1 - 1 <= stated <= (less - plan.cost) / 0.1 + 1


@pytest.mark.parametrize(
    ("limit", "side", "bound", "unit", "step", "title", "detail"),
    [
        ("field.pressure", "min", 1.0, "MPa", 0,
         "Pressure at field is held at its minimum, 1 MPa",
         "12:00–13:00. Easing it saves 5 "),
        ("back.temperature", "max", 69.5, "K", 13,
         "Temperature at back is held at 69.5 °C (max 70)",
         "Thu 01:00–02:00. Easing it saves 5,000 "),
        (f"{BATTERY}.charge", "min", 10, "MWh", 23,
         f"Charge of {BATTERY} must end the plan at 10 MWh or more",
         "Easing"),
        ("field.line_pack", "min", 15000, "kg", 23,
         "Line pack of zone field must end the plan at 15 t or more",
         "Easing"),
        (f"{LINE}.power_after_x", "max", 14, "MW", 1,
         f"{LINE} is at its rating if x trips: 14 MW from town to coast",
         "13:00"),
    ],
)  # fmt: skip
def test_binding_limits_in_words(limit, side, bound, unit, step, title, detail):
    binding = Binding(
        limit=limit, network="gas", side=side, step=step, bound=bound, unit=unit, price=5000
    )
    (item,) = binding_items(*plan_with(binding=(binding,)))
    assert plain(item.title) == title
    assert plain(item.detail).startswith(detail)
    assert item.badge == ("now" if step == 0 else "")


@pytest.mark.parametrize(
    ("limit", "side", "amount", "unit", "title"),
    [
        ("field.pressure", "min", 0.012, "MPa", "Pressure at field is 12 kPa below its minimum"),
        ("town.balance", "min", 3, "MW", "Power supply around town is 3 MW short of demand"),
        ("lamps.power", "min", 40, "MW", "40 MW of demand at lamps is not served"),
        (f"{LINE}.power", "min", 2, "MW", f"{LINE} is overloaded by 2 MW"),
        ("new.kind", "max", 1, "MW", "new.kind is 1 MW above its maximum"),
    ],
)
def test_violations_in_words(limit, side, amount, unit, title):
    steps = {"step": 2, "first_step": 1, "last_step": 3}
    violation = Violation(
        limit=limit, network="power", side=side, amount=amount, unit=unit, **steps
    )
    (item,) = plan_items(*plan_with(violations=(violation,)))
    assert (plain(item.title), item.level) == (title, "alarm")
    assert item.detail == "13:00–16:00, worst at 14:00"


def test_a_fallback_does_not_claim_to_keep_every_limit():
    case, plan = plan_with(quality="fallback", binding=())
    assert [item.level for item in plan_items(case, plan)] == ["warning"]
    assert binding_items(case, plan)[0].title.startswith("Not known")


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (9409862.04, "9,409,862"),
        (0.30001, "0.3"),
        (-1e-9, "0"),
        (100.0, "100"),
        (12.345678, "12.35"),
    ],
)
def test_figures(value, text):
    assert figure(value) == text
