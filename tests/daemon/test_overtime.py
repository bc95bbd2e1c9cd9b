"""A late solve goes on while there is nothing to fall back on, so that a slow site gets plans."""

import time

import numpy as np
import pytest

from adapters.daemon.worker import Worker
from dispatcher.memory import LastSolution, Memory, TighteningState
from tests.support.daemon import NOON, STEP, InlineWorker, is_running, retained
from tests.support.mosquitto import wait_until

BRIEF = {"deadline_s": 0.2}


def held_back():
    worker = InlineWorker()
    worker.gate.clear()
    return worker


def allow_time(daemon, deadline_s=60):
    """By default so long that no cycle is late, however busy the machine is."""
    cycle = daemon.config.cycle.model_copy(update={"deadline_s": deadline_s})
    daemon.daemon._loaded.config = daemon.config.model_copy(update={"cycle": cycle})


def test_the_next_cycle_starts_from_a_late_first_one(start, site, broker):
    daemon = start(worker=held_back(), cycle=BRIEF)
    first, second = (site.step(NOON + step * STEP) for step in (0, 1))
    assert (first["quality"], first["reason"]) == ("none", "no plan within 0.2 s")
    assert (second["quality"], second["reason"][-13:]) == ("none", "still running")
    assert len(daemon.worker.snapshots) == 1
    assert daemon.metric("solve_failures_total", reason="late") == 2

    daemon.worker.gate.set()
    wait_until(lambda: daemon.daemon.cycles.overtime.memory)
    assert retained(broker) == {}
    allow_time(daemon)
    assert [site.step(NOON + step * STEP)["quality"] for step in (2, 3)] == ["optimal"] * 2
    assert [s.memory.start for s in daemon.worker.snapshots[1:]] == [NOON, NOON + 2 * STEP]


def test_the_same_tick_again_starts_from_it_too(start, site):
    daemon = start(worker=held_back(), cycle=BRIEF)
    assert site.step(NOON)["quality"] == "none"
    daemon.worker.gate.set()
    allow_time(daemon)
    assert site.step(NOON)["quality"] == "optimal"
    assert daemon.worker.snapshots[-1].memory.start == NOON
    assert site.setpoint("coal")["value"] == pytest.approx(55, abs=0.01)


def test_a_late_solve_is_ended_where_the_last_plan_stands_in(start, site):
    daemon = start()
    site.step(NOON)
    allow_time(daemon, 0.2)
    daemon.worker.gate.clear()
    assert site.step(NOON + STEP)["quality"] == "fallback"
    daemon.worker.gate.set()
    allow_time(daemon)
    assert site.step(NOON + 2 * STEP)["quality"] == "optimal"
    assert daemon.worker.snapshots[-1].memory.start == NOON


def test_a_late_plan_that_fails_its_check_leaves_nothing(start, site):
    def tamper(outcome):
        plan = outcome.plan.model_copy(update={"setpoints": {}})
        return outcome.model_copy(update={"plan": plan})

    daemon = start(worker=held_back(), cycle=BRIEF)
    daemon.worker.tamper = tamper
    assert site.step(NOON)["quality"] == "none"
    daemon.worker.gate.set()
    allow_time(daemon)
    site.step(NOON + STEP)
    assert [snapshot.memory for snapshot in daemon.worker.snapshots] == [None, None]
    assert daemon.metric("solve_failures_total", reason="rejected") == 2


def hang(snapshot, on_interim):
    time.sleep(600)


@pytest.mark.parametrize("is_stopped", [False, True])
def test_a_solve_that_hangs_is_killed_all_the_same(start, site, is_stopped):
    daemon = start(worker=Worker(f"{__name__}:hang"), cycle=BRIEF)
    assert site.step(NOON)["quality"] == "none"
    solver = daemon.worker.pid
    if is_stopped:
        daemon.stop()
    wait_until(lambda: daemon.worker.pid != solver and not is_running(solver))
    assert daemon.error is None


def test_a_late_solve_that_has_a_plan_gives_it_and_is_ended(start, site):
    unhurried = start("first")
    site.step(NOON)
    unhurried.stop()
    daemon = start(worker=held_back(), cycle=BRIEF)
    daemon.worker.interim = [unhurried.daemon.cycles.last.result.outcome]
    cycle = site.step(NOON)
    assert (cycle["quality"], cycle["notices"][-1]["kind"]) == ("optimal", "cut_short")
    assert daemon.daemon.cycles.overtime._finishing is None
    daemon.worker.gate.set()


def test_a_plan_that_nobody_heard_of_announced_and_predicted_nothing():
    solution = LastSolution(setpoints={"coal": np.ones(8), "coal.running": np.ones(8)})
    tightening = TighteningState(predicted={"a.pressure": np.ones(4)}, variances={"a.pressure": 1})
    left = Memory(start=NOON, step_s=900, solution=solution, tightening=tightening).unpublished()
    assert left.solution.setpoints.keys() == {"coal"}
    assert (left.tightening.predicted, left.tightening.variances) == ({}, {"a.pressure": 1})
