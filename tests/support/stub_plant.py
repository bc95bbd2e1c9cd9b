"""Cycles against a plant that is a function, every 15 minutes."""

from datetime import timedelta

from dispatcher import Case, Snapshot, run_cycle
from dispatcher.memory import Memory
from dispatcher.safety.guard import check_plan
from dispatcher.simulation.loop import Command, as_history
from tests.support.sites import MIDNIGHT

QUARTERS = {"interval_s": 900, "history_s": 8 * 900, "horizon_s": 4 * 900}
GRID = {"kind": "grid_connection", "id": "grid", "bus": "a", "price_per_mwh": 90}
GRID |= {"max_import_mw": 200, "max_export_mw": 200, "export_price_per_mwh": 0}


def site(*devices, load=36.0, **more):
    power = {"buses": [{"id": "a"}], "loads": [{"id": "town", "bus": "a", "power_mw": load}]}
    return Case(**{"timing": QUARTERS, "power": power, "devices": devices} | more)


def loop(case, steady, cycles, respond, more=lambda cycle: {}):
    """Plans that the guard has passed. After a history at `steady`, the readings before each later
    cycle are `respond(cycle, setpoints)`. Memory goes through JSON, as it does in a restart."""
    steps = case.timing.history_steps
    readings, memory, commanded, plans = [steady] * steps, None, {}, []
    for cycle in range(cycles):
        if cycle:
            readings.append(steady | respond(cycle, commanded))
        fields = {"history": as_history(readings, steps), "latest": readings[-1], "memory": memory}
        start = MIDNIGHT + cycle * timedelta(minutes=15)
        shot = Snapshot(case=case, start=start, commanded=commanded, **fields | more(cycle))
        outcome = run_cycle(shot)
        assert check_plan(shot, outcome.plan) == []
        memory = Memory.model_validate_json(outcome.memory.model_dump_json())
        commanded = Command.of(outcome.plan.setpoints).setpoints
        plans.append(outcome.plan)
    return plans


def named(plan, kind):
    return {tag for notice in plan.notices if notice.kind == kind for tag in notice.subjects}


def firsts(plans, key):
    return [float(plan.setpoints[key].values[0]) for plan in plans]
