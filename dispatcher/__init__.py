"""Optimal energy flow for power, gas and district heating, without sockets, files or a clock.

The public API is what `__all__` names here and in `dispatcher.case`, and `adapters.files`.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from dispatcher.case import Case
from dispatcher.errors import (
    DispatchError,
    InfeasibleError,
    InvalidCaseError,
    NoDataError,
    SolverError,
    SolverUnavailableError,
)
from dispatcher.plan import Plan

if TYPE_CHECKING:
    from dispatcher.mpc.cycle import run_cycle
    from dispatcher.safety.guard import check_plan
    from dispatcher.snapshot import Control, Outcome, Snapshot
    from dispatcher.solving import solve
    from dispatcher.tuning import Tuning

__all__ = [
    "Case",
    "Control",
    "DispatchError",
    "InfeasibleError",
    "InvalidCaseError",
    "NoDataError",
    "Outcome",
    "Plan",
    "Snapshot",
    "SolverError",
    "SolverUnavailableError",
    "Tuning",
    "check_plan",
    "run_cycle",
    "solve",
]

_ON_FIRST_USE = {
    "Control": "snapshot",
    "Outcome": "snapshot",
    "Snapshot": "snapshot",
    "Tuning": "tuning",
    "check_plan": "safety.guard",
    "run_cycle": "mpc.cycle",
    "solve": "solving",
}
"""The module of each name that is imported late, so that a command pays only for what it uses."""


def __getattr__(name: str) -> object:
    if name not in _ON_FIRST_USE:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_ON_FIRST_USE[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
