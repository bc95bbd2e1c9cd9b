"""Quadratic costs in a linear program: tangents, added where an answer shows the need."""

import numpy as np

from dispatcher.arrays import Bools, Floats
from dispatcher.optimize.commitment.algebra import Builder, Sum

_FIRST_TANGENTS = 3
"""Evenly over the range. With fewer, the first answers jump from end to end."""


class Squares:
    """The cost w·y² [row], as a column z ≥ w·(2·a·y − a²·on) for each point a of tangency.

    With `on` in it the tangent is a perspective cut (Frangioni and Gentile, 2006): a unit that is
    half on pays as if it ran half the time at twice the output, which keeps the relaxation tight.
    """

    def __init__(
        self,
        builder: Builder,
        amounts: Sum,
        weights: Floats,
        ends: tuple[Floats, Floats],
        on: Sum | None = None,
    ) -> None:
        self._builder, self._amounts, self._weights, self._on = builder, amounts, weights, on
        size = float((weights * np.square(ends).max(axis=0)).max()) or 1.0
        self.columns = builder.columns(len(weights), 0.0, np.inf, 1.0, size)
        for points in np.linspace(*ends, _FIRST_TANGENTS):
            self._touch(points, points != 0)

    def unpaid(self, values: Floats) -> Floats:
        """[row]: what the tangents miss of the cost."""
        true = self._weights * self._points(values) * self._amounts.at(values)
        return np.asarray(np.maximum(true - values[self.columns], 0.0))

    def refine(self, values: Floats, least: float) -> None:
        """Add a tangent wherever more than this is unpaid."""
        self._touch(self._points(values), self.unpaid(values) > least)

    def _points(self, values: Floats) -> Floats:
        on = 1.0 if self._on is None else self._on.at(values)
        return np.asarray(self._amounts.at(values) / np.maximum(on, 1e-3))

    def _touch(self, points: Floats, where: Bools) -> None:
        above = Sum.of(self.columns) - (2 * self._weights * points) * self._amounts
        drop = self._weights * points**2
        if self._on is None:
            self._builder.require(above, lower=-drop, where=where)
        else:
            self._builder.require(above + drop * self._on, lower=0.0, where=where)
