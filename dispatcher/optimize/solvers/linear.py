"""What a solver of mixed-integer linear programs offers."""

from dataclasses import dataclass
from typing import Protocol

from dispatcher.arrays import Floats, Ints, Sparse


@dataclass(frozen=True)
class Answer:
    values: Floats | None
    """The best point that was found, if any was."""
    bound: float
    """No point costs less: +∞ if there is none, and −∞ if nothing is known."""


class Session(Protocol):
    """Minimise cost·w with bounds on w and on A·w. The program grows between solves.

    It runs on one thread, and gives the same answer every time unless a time limit ends it.
    """

    def add_columns(self, lower: Floats, upper: Floats, cost: Floats) -> None: ...

    def add_rows(self, matrix: Sparse, lower: Floats, upper: Floats) -> None: ...

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None: ...

    def relax(self, seconds: float) -> Answer:
        """Solve with every column continuous, from the last basis."""

    def branch(self, integers: Ints, start: Floats | None, gap: float, seconds: float) -> Answer:
        """Solve with these columns whole, to an absolute gap, from a feasible point if given."""
