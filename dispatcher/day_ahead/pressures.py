"""Making the day's decided pressures settle, as friction and compressors' work are linearised."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.circuits.gas import gas_points
from dispatcher.day_ahead.day import Day
from dispatcher.day_ahead.friction import mean_state
from dispatcher.networks.gas import gas_grid
from dispatcher.optimize.constraints.stations import OperatingPoint
from dispatcher.optimize.model import Model

_FIRST_WEIGHT, _GROWTH = 0.02, 2.0
"""Of the weight of a move: what it costs to leave the last solution, and its growth each time."""
_BACKTRACKING = (1.0, 0.7, 0.5, 0.3, 0.15, 0.05)
_SETTLED = 5e-3
"""Of the gauge pressure."""


@dataclass(frozen=True)
class Anchor:
    """The last solution x, where compressors' work is linearised and the next is to stay near."""

    x: Floats
    point: OperatingPoint
    weight: float = _FIRST_WEIGHT
    has_settled: bool = False

    def towards(self, day: Day, x: Floats, pressure_pa: Floats) -> Floats:
        """x, or if its mean flow would empty a node, the nearest of some points that does not.

        Friction that is linearised at an empty node says nothing of the way back.
        """
        grid = gas_grid(day.case)
        least_pa = grid.possible_pa[0] + _SETTLED * grid.gauge_pa
        for share in _BACKTRACKING:
            between = x if share == 1 else self.x + share * (x - self.x)
            if (mean_state(day, between, pressure_pa).pressure_pa[0] > least_pa).all():
                return between
        return x

    def moved_to(self, day: Day, x: Floats, expected: Mapping[str, Floats]) -> "Anchor":
        grid = gas_grid(day.case)
        point = OperatingPoint.of(grid, np.array([expected[tag] for tag in gas_points(grid)]))
        moved_pa = np.abs(point.pressure_pa - self.point.pressure_pa).max(axis=1)
        has_settled = bool((moved_pa <= _SETTLED * grid.gauge_pa).all())
        return Anchor(x, point, _GROWTH * self.weight, has_settled)

    def holding(self, model: Model, *, is_smooth: bool) -> Model:
        """The model with a cost on each station's distance from x, which ends any see-saw.

        With `is_smooth` it also has the cycle's penalty on moves, around the repeating day.
        """
        variables, steps = model.variables, np.eye(model.variables.steps)
        forms, linear = dict(model.quadratic_forms), model.extra_linear + np.zeros_like(self.x)
        weights, moves = model.penalties.move_weights(variables), steps - np.roll(steps, 1, axis=1)
        for each in variables.pressures:
            for series in each.steered:
                distance = 2 * weights[series] * self.weight * np.diag(variables.grid.counts)
                distance *= series == each.steered[-1]
                forms[series] = distance + is_smooth * 2 * weights[series] * moves.T @ moves
                linear[series] -= distance @ self.x[series]
        return replace(model, quadratic_forms=forms, extra_linear=linear)


def first_anchor(day: Day, x: Floats) -> Anchor | None:
    """At the steady state of the day's mean flow; None if no pressure is decided."""
    if not day.variables.pressures:
        return None
    x = np.clip(x, *day.variables.at_rest())
    span, steps = mean_state(day, x, None), np.ones(day.grid.steps)
    pressure_pa, flow_kg_s = span.pressure_pa[0], span.station_flow_kg_s
    return Anchor(x, OperatingPoint(np.outer(pressure_pa, steps), np.outer(flow_kg_s, steps)))
