"""Starts that do not come about, and starts after a trip."""

import numpy as np

from tests.commitment.test_cycles import OFF, ON, after, checked, running, site
from tests.support.sites import snapshot

SAYS_IT_RUNS = OFF | {"engine.running": 1.0}


def kinds(outcome):
    return {notice.kind for notice in outcome.plan.notices} & {"failed_start", "tripped"}


def test_a_start_has_failed_if_the_unit_says_that_it_runs_and_gives_nothing():
    case = site([90])
    first = checked(snapshot(case, OFF | {"engine.running": 0.0}))
    second = checked(after(first, case, SAYS_IT_RUNS))
    assert (running(first.plan)[0], running(second.plan)[0]) == (1, 0)
    assert kinds(second) == {"failed_start"}


def test_a_start_sequence_may_take_as_long_as_the_notice():
    case = site([90], start_notice_h=3)
    outcome, found = checked(snapshot(case, SAYS_IT_RUNS)), []
    for _ in range(3):
        outcome = checked(after(outcome, case, SAYS_IT_RUNS))
        found.append(kinds(outcome))
    assert found == [set(), set(), {"failed_start"}]


def test_a_tripped_unit_is_started_again_although_it_pays_only_at_full_output():
    case = site([60], cost={"linear": 50, "constant": 600})
    outcome, commands = checked(snapshot(case, ON)), []
    for _ in range(3):
        outcome = checked(after(outcome, case, OFF))
        commands.append(running(outcome.plan)[0])
    assert commands == [0, 0, 1]
    assert kinds(checked(after(outcome, case, ON))) == set()


def test_in_shadow_a_start_that_nobody_made_is_not_planned_for_ever():
    case = site([90], start_notice_h=1, min_up_h=3)
    outcome, commands = checked(snapshot(case, OFF)), []
    for _ in range(3):
        shot = after(outcome, case, OFF, forecasts={"grid.price": np.zeros(8)})
        outcome = checked(shot.model_copy(update={"commanded": {}}))
        commands.append(running(outcome.plan)[0])
    assert commands == [1, 0, 0]
