"""The integer stage: when units run, and which way each two-way flow goes.

It solves a linear copy of a `Model`, and hands back only those choices. The convex program then
follows with them fixed, and gives the setpoints and the prices.
"""

from dispatcher.optimize.commitment.search import Choice, choose_directions, choose_schedule

__all__ = ["Choice", "choose_directions", "choose_schedule"]
