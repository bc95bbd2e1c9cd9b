"""A `Model` as a mixed-integer linear program, which grows where an answer shows the need.

Smoothing and the penalty on moves are left out. They are no costs, and choose no schedule.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from dispatcher.arrays import Bools, Floats, Ints
from dispatcher.optimize.commitment.algebra import Builder, Sum
from dispatcher.optimize.commitment.families import FamilyRows
from dispatcher.optimize.commitment.squares import Squares
from dispatcher.optimize.commitment.units import CommittedUnit
from dispatcher.optimize.integers import both_ways, runs_forward, two_way_flows
from dispatcher.optimize.model import Model
from dispatcher.optimize.solvers.linear import Session


class IntegerProgram:
    """With `commits` the committable units' schedules are open; without, they are the model's."""

    def __init__(
        self,
        model: Model,
        session: Session,
        seeds: Sequence[Bools] | None,
        *,
        commits: bool,
        is_loose: bool = False,
    ) -> None:
        self.model, variables = model, model.variables
        committed = variables.committed if commits else []
        sizes = model.sizes.copy()
        for unit in committed:
            sizes[unit.series] = np.maximum(variables.spans[unit.series].max(axis=1), 1e-6)
        costs = (np.abs(variables.linear) * sizes[:, None]).mean(axis=1)
        self.builder = builder = Builder(session, max(model.cost_unit, float(costs.mean())))
        lower, upper = model.bounds
        self.x = builder.columns(
            lower.size,
            lower.ravel(),
            upper.ravel(),
            variables.linear.ravel(),
            np.repeat(sizes, variables.steps),
        ).reshape(lower.shape)

        self.units = [
            CommittedUnit(builder, variables, unit, self.x, is_loose=is_loose) for unit in committed
        ]
        for each in self.units:
            each.hold_to_announced(model.penalties.typical)
        self._on_of = {int(n): each for each in self.units for n in each.unit.series}
        self._ramps()
        self._families = FamilyRows(builder, model, self.x, committed, seeds)
        self.squares = [*self._quadratic_costs(), *self._families.squares]
        self._directions: dict[tuple[int, ...], tuple[Bools, Ints]] = {}
        """By pair of series: the steps that have a binary for its direction, and those binaries."""

    @property
    def integers(self) -> Ints:
        directions = (columns for _, columns in self._directions.values())
        return np.concatenate(
            [np.zeros(0, np.intp), *(each.on for each in self.units), *directions]
        )

    def schedules(self, values: Floats) -> dict[str, Bools]:
        return {each.unit.id: values[each.on] > 0.5 for each in self.units}

    def whole_values(self, on: Mapping[str, Bools], x: Floats) -> Floats:
        """The `integers` of these schedules, with flows in the directions of this dispatch."""
        parts = [on[each.unit.id] for each in self.units]
        for pair, (steps, _) in self._directions.items():
            parts.append(runs_forward(self.model.variables, list(pair), x, None)[steps])
        return np.concatenate([np.zeros(0), *parts])

    def unpaid(self, values: Floats) -> float:
        """What the tangents miss of the quadratic costs."""
        return float(sum(each.unpaid(values).sum() for each in self.squares))

    def complete(self, values: Floats) -> bool:
        """Add the rows and the one-way choices that this answer breaks. Says if there were any."""
        x = values[self.x]
        return self._families.add_violated(x) | self.add_directions(x)

    def refine(self, values: Floats, tolerated: float) -> None:
        """Add tangents, so that an answer like this one leaves no more than so much unpaid."""
        rows = sum(len(each.columns) for each in self.squares)
        for each in self.squares:
            each.refine(values, tolerated / rows)

    def add_directions(self, x: Floats) -> bool:
        """forward ≤ most·d and backward ≤ most·(1 − d), for each flow that runs both ways in x."""
        builder, both, count = (
            self.builder,
            both_ways(self.model.variables, x),
            len(self._directions),
        )
        for pair, could_pay in two_way_flows(self.model.variables):
            if both[pair].any() and tuple(pair) not in self._directions:
                forward, backward = self.x[pair][:, could_pay]
                columns = builder.columns(len(forward), 0.0, 1.0)
                self._directions[tuple(pair)] = could_pay, columns
                ahead, back = builder.upper[forward], builder.upper[backward]
                builder.require(Sum.of(forward) - ahead * Sum.of(columns), upper=0.0)
                builder.require(Sum.of(backward) + back * Sum.of(columns), upper=back)
        return len(self._directions) > count

    def _ramps(self) -> None:
        """−fall ≤ xₜ − xₜ₋₁ ≤ rise, for what is not committed."""
        variables, jumps = self.model.variables, self._jumps()
        is_later = np.arange(variables.steps) > 0
        for series, decision in enumerate(variables.decisions):
            if np.isinf(decision.ramp_up_per_h) and np.isinf(decision.ramp_down_per_h):
                continue
            if each := self._on_of.get(series):
                if series != each.unit.series[0]:
                    continue
                output, hours = each.above_least[0], variables.grid.ramp_hours
                rise, fall = hours * decision.ramp_up_per_h, hours * decision.ramp_down_per_h
            else:
                output, rise, fall = (
                    Sum.of(self.x[series]),
                    variables.rise[series],
                    variables.fall[series],
                )
                self.builder.require(output - output.before(), -fall, rise, is_later)
            if jumps is not None:
                self._short_ramps(series, output - output.before(), rise, fall, jumps)

    def _jumps(self) -> Sum | None:
        """1 where a unit starts or stops as a long step begins; None without such steps."""
        if self.model.variables.grid.is_even or not self.units:
            return None
        jumps = Sum.of(self.builder.columns(self.model.variables.steps, 0.0, 1.0))
        for switch in (switch for each in self.units for switch in each.switches()):
            self.builder.require(jumps - switch, lower=0.0, where=self._is_long)
        return jumps

    @property
    def _is_long(self) -> Bools:
        grid = self.model.variables.grid
        return grid.ramp_hours > grid.interval_h

    def _short_ramps(self, series: int, move: Sum, rise: Floats, fall: Floats, jumps: Sum) -> None:
        """Where the published plan jumps between long steps, all have one interval to move in."""
        grid, decision = self.model.variables.grid, self.model.variables.decisions[series]
        ways = (1.0, rise, decision.ramp_up_per_h), (-1.0, fall, decision.ramp_down_per_h)
        for sign, most, per_h in ways:
            if np.isfinite(per_h):
                lost = (grid.ramp_hours - grid.interval_h) * per_h
                # A ramp that is not the usual one has its jump already, or is widened by a bound.
                is_usual = self._is_long & np.isclose(most, grid.ramp_hours * per_h)
                self.builder.require(sign * move + lost * jumps, upper=most, where=is_usual)

    def _quadratic_costs(self) -> list[Squares]:
        variables, squares = self.model.variables, []
        for series in np.flatnonzero(variables.quadratic.any(axis=1)).tolist():
            ends, on = (variables.lower[series], variables.upper[series]), None
            if each := self._on_of.get(series):
                row = series - each.unit.series[0]
                ends, on = (each.lower[row], each.upper[row]), Sum.of(each.on)
            amounts = Sum.of(self.x[series])
            squares.append(Squares(self.builder, amounts, variables.quadratic[series], ends, on))
        return squares
