"""Failed solves, the solver's process, and tasks that die."""

import asyncio
import os
import subprocess
import sys

import pytest

from adapters.daemon.worker import SolveFailedError, Worker
from dispatcher.snapshot import Snapshot
from tests.support.bad_solver import TARGET
from tests.support.daemon import NOON, STEADY, STEP, is_running, retained, town
from tests.support.mosquitto import wait_until
from tests.support.needs import ROOT


def test_a_failed_solve_falls_back_for_a_while_and_then_commands_nothing(start, site, broker):
    daemon = start(cycle={"fallback_s": 1800})
    site.step(NOON)
    planned = site.setpoint("coal")["next"]
    daemon.worker.failing = True
    for step in (1, 2):
        cycle = site.step(NOON + step * STEP, STEADY | {"coal.power": 55 + step})
        assert (cycle["quality"], cycle["reason"]) == ("fallback", "told to fail")
        assert site.setpoint("coal")["quality"] == "fallback"
        assert site.setpoint("coal")["value"] == pytest.approx(planned[step - 1], abs=1e-3)
    assert daemon.metric("commanding") == 1

    cycle = site.step(NOON + 3 * STEP)
    assert cycle["quality"] == "none"
    assert "too old" in cycle["reason"]
    assert retained(broker) == {}
    assert daemon.metric("commanding") == 0
    assert daemon.metric("solve_failures_total", reason="solver") == 3

    daemon.worker.failing = False
    assert site.step(NOON + 4 * STEP)["quality"] == "optimal"


@pytest.mark.parametrize("value", [150.0, 70.0, float("nan")], ids=["limit", "ramp", "nan"])
def test_a_plan_that_fails_its_check_is_never_published(start, site, value):
    def tamper(outcome):
        coal = outcome.plan.setpoints["coal"]
        wrong = type(coal)(**dict(coal) | {"values": [value] * 8})
        plan = outcome.plan.model_copy(
            update={"setpoints": outcome.plan.setpoints | {"coal": wrong}}
        )
        return outcome.model_copy(update={"plan": plan})

    daemon = start()
    site.step(NOON)
    daemon.worker.tamper = tamper
    cycle = site.step(NOON + STEP)
    assert cycle["quality"] == "fallback"
    assert "failed its check" in cycle["reason"]
    assert 45 <= site.setpoint("coal")["value"] <= 55


def test_ingest_and_metrics_go_on_during_a_solve(start, site):
    daemon = start()
    daemon.worker.gate.clear()
    site.send("clock", {"time": NOON.isoformat()})
    wait_until(lambda: daemon.worker.snapshots)
    site.send("measurement/nobody.power", {"time": NOON.isoformat(), "value": 1})
    wait_until(lambda: daemon.metric("refusals_total", reason="unknown_tag") == 1)
    daemon.worker.gate.set()


@pytest.mark.parametrize(
    ("part", "method"), [("intake", "take"), ("publisher", "sweep"), ("recorder", "_collect")]
)
def test_a_task_that_dies_ends_the_daemon(start, site, broker, part, method):
    daemon = start()
    setattr(getattr(daemon.daemon, part), method, lambda *_: 1 / 0)
    site.measure(NOON)
    daemon.thread.join(60)
    assert isinstance(daemon.error, ZeroDivisionError)
    wait_until(lambda: retained(broker, "status") == {"status": {"online": False}})


def test_the_solvers_process_is_kept_until_it_hangs_or_dies():
    async def run():
        worker, case = Worker(TARGET), town()

        async def failure(*how, deadline_s=60):
            await worker.warm()
            with pytest.raises(SolveFailedError) as error:
                await worker.solve(Snapshot(case=case, start=NOON, restored=how), deadline_s)
            return error.value

        try:
            first = await failure()
            assert (first.kind, str(first)) == ("no_data", f"town in {worker.pid}")
            crash = await failure("crash")
            assert (crash.kind, "in misbehave" in crash.traceback) == ("error", True)
            assert str(await failure()) == str(first)

            hung = worker.pid
            assert (await failure("hang", deadline_s=0.1)).kind == "late"
            with pytest.raises(ProcessLookupError):
                os.kill(hung, 0)
            assert (await failure("die")).kind == "killed"
            assert (await failure()).kind == "no_data"
        finally:
            await worker.stop()

    asyncio.run(run())


PARENT = f"""
import asyncio
from adapters.daemon.worker import Worker
from dispatcher import Case, Snapshot
snapshot = Snapshot(case=Case(), start="2026-01-05T12:00Z", restored=["orphan"])
asyncio.run(Worker({TARGET!r}).solve(snapshot, 60))
"""


def test_a_solver_at_work_dies_with_its_daemon():
    command = [sys.executable, "-c", PARENT]
    with subprocess.Popen(command, cwd=ROOT, stderr=subprocess.PIPE) as parent:
        solver = next(int(line) for line in parent.stderr if line.strip().isdigit())
        parent.kill()
    wait_until(lambda: not is_running(solver), "the solver to die")
