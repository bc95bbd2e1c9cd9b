"""The ways in which the dispatcher declines to give a plan."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dispatcher.plan import Violation


@dataclass(frozen=True)
class Problem:
    """One thing wrong with a case. `path` leads to the field, as ("gas", "pipes", 3, "to")."""

    path: tuple[str | int, ...]
    message: str

    def __str__(self) -> str:
        return f"{'.'.join(map(str, self.path))}: {self.message}"


class DispatchError(Exception):
    """Base of all errors that the dispatcher raises on purpose."""


class InvalidCaseError(DispatchError):
    """The case contradicts itself."""

    def __init__(self, problems: Sequence[Problem]) -> None:
        super().__init__(problems)
        self.problems = tuple(problems)

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


class InfeasibleError(DispatchError):
    """No dispatch meets every limit. `violations` is the least that would have to give way."""

    def __init__(self, violations: Sequence["Violation"]) -> None:
        super().__init__(violations)
        self.violations = tuple(violations)

    def __str__(self) -> str:
        return "\n  ".join(["no dispatch meets every limit:", *map(str, self.violations)])


class SolverError(DispatchError):
    """No solver gave an answer that passed the checks."""


class SolverUnavailableError(DispatchError):
    """The solver asked for is unknown, not installed, or not licensed for this size."""


class NoDataError(DispatchError):
    """Too little has been measured to command anything."""
