"""The formulations that the paper compares its method with (section 4)."""

from dispatcher.paper.solve import solve_as_in_paper

__all__ = ["solve_as_in_paper"]
