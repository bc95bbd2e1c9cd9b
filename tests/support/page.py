"""Small sites, one with awkward names throughout, and views of them for the operator's page."""

import asyncio
import threading
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import cache

import numpy as np
from aiohttp import web

from adapters.intake.intake import TagState
from adapters.web.alarms import AlarmLog
from adapters.web.condition import assess
from adapters.web.page import add_routes
from adapters.web.timeline import planned
from adapters.web.view import SiteView
from dispatcher import solve
from dispatcher.case import Case
from dispatcher.case.tags import catalogue
from dispatcher.mpc.cycle import run_cycle
from dispatcher.safety.fallback import fall_back
from dispatcher.simulation.backtest import backtest
from dispatcher.simulation.plant import Plant
from dispatcher.simulation.scenario import Scenario
from dispatcher.snapshot import Snapshot
from tests.support import sites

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


def fresh(readings):
    return {tag: TagState("good", float(value), 5, None) for tag, value in readings.items()}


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
        "tags": fresh({tag: values[0] for tag, values in history.items()}),
    }
    return SiteView(**fields | changes)


def cycle_view(snapshot, outcome):
    """A daemon a minute after this cycle."""
    return SiteView(
        case=snapshot.case,
        site=snapshot.case.name,
        now=snapshot.start + timedelta(minutes=1),
        mode="commanding",
        broker_connected=True,
        snapshot=snapshot,
        plan=outcome.plan,
        estimate=outcome.estimate,
        health=outcome.memory.health,
        tags=fresh(snapshot.latest),
    )


@cache
def heating_works():
    """A calm daemon at a plant whose CHP runs for the three hours in which power sells at 184."""
    spot = [184 if 12 <= hour < 15 else 5 for hour in range(24)]
    fuel = {"plant": "works", "fuel_price_per_mwh": 36}
    case = Case.model_validate({
        "name": "works",
        "currency": "EUR",
        "timezone": "Europe/Berlin",
        "timing": {"interval_s": 3600, "history_s": 6 * 3600, "horizon_s": 8 * 3600},
        "profiles": {"spot": {"step_s": 3600, "values": spot}},
        "power": {"buses": [{"id": "busbar"}]},
        "heat": {
            "mains": [{"id": "trunk", "from": "yard", "to": "square", "length_km": 2,
                       "diameter_m": 0.3, "loss_w_per_m_k": 0.5}],
            "substations": [{"id": "flats", "node": "square", "heat_mw": 20, "return_c": 45,
                             "min_c": 70}],
            "plants": [{"id": "works", "node": "yard", "min_c": 70, "max_c": 110}],
        },
        "devices": [
            {"id": "grid", "kind": "grid_connection", "bus": "busbar", "max_import_mw": 20,
             "max_export_mw": 20, "price_per_mwh": "spot"},
            {"id": "chp", "kind": "chp", "bus": "busbar", "min_mw": 4, "max_mw": 10,
             "power_to_heat": 1, "efficiency": 0.4, "committable": True, **fuel},
            {"id": "boiler", "kind": "gas_boiler", "max_mw": 30, "efficiency": 0.9, **fuel},
        ],
    })  # fmt: skip
    latest = {"grid.power": -6, "chp.power": 6, "boiler.heat": 14.1, "flats.heat": 20}
    latest |= {"works.temperature": 80, "works.heat": 20.1, "flats.temperature": 79.9}
    snapshot = sites.snapshot(case, latest, START)
    return cycle_view(snapshot, run_cycle(snapshot))


def logged(*views):
    """The last of these moments, with the alarms of them all in its log."""
    log = AlarmLog()
    for view in views:
        log.record(assess(view).alarms, view.now, is_starting=view.snapshot is None)
    return replace(views[-1], episodes=log.episodes)


def four_states(calm, breach):
    """What can become of a calm daemon. `breach` holds readings that are beyond their limits."""
    snapshot, interval = calm.snapshot, calm.case.timing.interval

    def later(view, minutes):
        return replace(view, now=view.now + timedelta(minutes=minutes))

    breached = replace(calm, tags=calm.tags | fresh(breach))
    following = snapshot.model_copy(
        update={
            "start": snapshot.start + interval,
            "commanded": {key: each.values[0] for key, each in calm.plan.setpoints.items()},
            "latest": snapshot.latest
            | {f"{s.device}.{s.quantity}": s.values[0] for s in calm.plan.setpoints.values()},
        }
    )
    fallback = replace(
        calm,
        now=calm.now + interval,
        mode="fallback",
        reason="the solver missed its deadline",
        snapshot=following,
        plan=fall_back(following, calm.plan),
        estimate=None,
        tags=fresh(following.latest),
    )
    silence = timedelta(hours=3)
    dead = replace(
        calm,
        now=calm.now + silence,
        mode="not_commanding",
        reason="no load or output was measured in the last hour; check the feed of measurements",
        snapshot=Snapshot(case=calm.case, start=snapshot.start + silence),
        estimate=None,
        tags={
            name: TagState("stale", tag.value, silence.total_seconds(), None)
            for name, tag in calm.tags.items()
        },
    )
    return {
        "calm": logged(calm),
        "breach": logged(breached, later(calm, 2), later(breached, 4), later(breached, 9)),
        "dead feed": logged(calm, dead),
        "fallback": logged(calm, fallback),
    }


class Server:
    """The page's routes on loopback, showing whatever `view` is set to."""

    def __init__(self, view):
        self.view, self.port = view, 0
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever)
        self._thread.start()

    def start(self):
        app = web.Application()
        add_routes(app, lambda: self.view)
        self._runner = web.AppRunner(app, shutdown_timeout=0.1)
        self._run(self._runner.setup())
        self._run(web.TCPSite(self._runner, "127.0.0.1", self.port).start())
        self.port = self._runner.addresses[0][1]
        self.url = f"http://127.0.0.1:{self.port}/"

    def stop(self):
        self._run(self._runner.cleanup())

    def close(self):
        self.stop()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def _run(self, coroutine):
        asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(60)
