"""Optimal energy flow for power, gas and district heating, without sockets, files or a clock.

The public API is what `__all__` names here and in `dispatcher.case`, and `adapters.files`.
"""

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
from dispatcher.rolling.cycle import run_cycle
from dispatcher.rolling.snapshot import Control, Outcome, Snapshot, Tuning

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
