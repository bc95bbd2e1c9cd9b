"""What to publish: the best plan that passes the guard, or else what is left of the last one."""

from collections.abc import Sequence
from dataclasses import dataclass

from dispatcher.plan import Notice, Plan
from dispatcher.safety.fallback import fall_back
from dispatcher.safety.guard import check_plan
from dispatcher.snapshot import Outcome, Snapshot

FALLBACK_S = 3600.0
"""By default, for so long after its first interval may the last good plan stand in."""
_MOST_FAULTS = 5


@dataclass(frozen=True)
class Attempt:
    """What came of solving a snapshot."""

    outcomes: Sequence[Outcome]
    """Each better than the one before."""
    failure: str = ""
    """Why the search did not end by itself, if it did not."""


@dataclass(frozen=True)
class Verdict:
    """A fresh outcome, or else a fallback, or else neither."""

    outcome: Outcome | None = None
    fallback: Plan | None = None
    reason: str | None = None
    """Why there is no fresh outcome."""
    rejected: bool = False
    """Whether the guard refused a plan."""

    @property
    def plan(self) -> Plan | None:
        return self.outcome.plan if self.outcome else self.fallback


def supervise(
    snapshot: Snapshot, attempt: Attempt, last_good: Outcome | None, fallback_s: float = FALLBACK_S
) -> Verdict:
    reason, rejected = attempt.failure, False
    for outcome in reversed(attempt.outcomes):
        faults = check_plan(snapshot, outcome.plan)
        if not faults:
            return Verdict(_cut_short(outcome, reason) if reason else outcome, rejected=rejected)
        more = f" and {len(faults) - _MOST_FAULTS} more" if faults[_MOST_FAULTS:] else ""
        reason = reason or f"the plan failed its check: {', '.join(faults[:_MOST_FAULTS])}{more}"
        rejected = True

    if last_good is None:
        return Verdict(reason=reason, rejected=rejected)
    if (snapshot.start - last_good.memory.start).total_seconds() > fallback_s:
        reason += "; the last good plan is too old to fall back on"
        return Verdict(reason=reason, rejected=rejected)
    fallback = fall_back(snapshot, last_good.plan)
    reason += "" if fallback else "; the last good plan no longer fits"
    return Verdict(fallback=fallback, reason=reason, rejected=rejected)


def _cut_short(outcome: Outcome, reason: str) -> Outcome:
    text = f"the best checked plan so far, since the search was cut short ({reason})"
    notices = (*outcome.plan.notices, Notice(kind="cut_short", subjects=(), text=text))
    return outcome.model_copy(update={"plan": outcome.plan.model_copy(update={"notices": notices})})
