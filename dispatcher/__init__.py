"""Optimal energy flow for power, gas and district heating, without sockets, files or a clock.

The public API is what `__all__` names here and in `dispatcher.case`, and `adapters.files`.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from dispatcher.case import Case
from dispatcher.day_ahead.solve import solve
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
    from dispatcher.snapshot import Control, Outcome, Snapshot, Tuning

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
    "run_cycle",
    "solve",
]


def __getattr__(name: str) -> object:
    """The rolling cycle's names are imported on first use, so that `solve` starts sooner."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = "mpc.cycle" if name == "run_cycle" else "snapshot"
    return getattr(import_module(f"{__name__}.{module}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
