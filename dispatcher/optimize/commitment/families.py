"""A model's families of limits as rows of the integer program, with their slacks."""

from collections.abc import Sequence

import numpy as np

from dispatcher.arrays import Bools, Floats, Ints
from dispatcher.case.behaviour import Store
from dispatcher.case.decisions import Unit
from dispatcher.optimize.commitment.algebra import Builder, Sum
from dispatcher.optimize.commitment.squares import Squares
from dispatcher.optimize.limits import SIGNS, Limits, Rank, excess
from dispatcher.optimize.model import Model, is_equality
from dispatcher.optimize.responses import Instant, Response, Varying
from dispatcher.optimize.selection import missing_rows, standing_rows

_EASED = {Rank.BALANCE: 0.1, Rank.UNIT: 0.03}
"""Factors on the firmest penalties. A million times a price would turn the simplex method's
tolerances into money; these keep the ranks' order."""
_FAINT = 1e-6
"""Of a row's largest effect. The long tail of a kernel below this only slows the solver."""


class FamilyRows:
    """All but the rows that belong to the `committed` units, which write their own."""

    def __init__(
        self,
        builder: Builder,
        model: Model,
        x: Ints,
        committed: Sequence[Unit],
        seeds: Sequence[Bools] | None,
    ) -> None:
        self._builder, self._model, self._x = builder, model, x
        self._dearer = max(1.0, _dearest_per_mwh(model, committed) / model.penalties.highest)
        self.squares: list[Squares] = []
        self._charges: dict[Response, Ints] = {}
        for unit, store in model.variables.stores():
            self._add_charge(unit, store)
        self._lazy: list[tuple[Limits, Bools]] = []
        owners = {unit.id for unit in committed}
        for number, family in enumerate(model.families):
            chosen = standing_rows(family)
            if family.lazy:
                if seeds:
                    chosen |= seeds[number] & np.isfinite(family.targets)
                self._lazy.append((family, chosen))
            if family.owner not in owners:
                self._add(family, chosen)

    def add_violated(self, x: Floats) -> bool:
        """Add the worst of the lazy rows that this dispatch breaks. Says if there were any."""
        is_broken = False
        for family, chosen in self._lazy:
            beyond = excess(family.values(x), family.targets)
            new = missing_rows(beyond, chosen, None, family.tolerance, soft=self._model.soft)
            self._add(family, new)
            chosen |= new
            is_broken |= bool(new.any())
        return is_broken

    def _add_charge(self, unit: Unit, store: Store) -> None:
        """eₜ = kept·eₜ₋₁ + Δt·Σ gain × decision. Written out, the charge's rows would be dense."""
        grid, builder = self._model.variables.grid, self._builder
        hours = grid.hours * grid.fraction
        for family in self._model.families:
            is_charge = family.rank is Rank.UNIT and family.names == (f"{unit.id}.charge",)
            if is_charge and isinstance(family.response, Varying):
                if not np.array_equal(family.response.series, unit.series):
                    continue
                columns = builder.columns(grid.steps, -np.inf, np.inf, size=store.highest)
                balance = Sum.of(columns) - store.kept(hours) * Sum.of(columns).before()
                for series, decision in zip(unit.series, unit.behaviour.decisions, strict=True):
                    balance -= (decision.stored_per_h * hours) * Sum.of(self._x[series])
                builder.require(balance, 0.0, 0.0)
                self._charges[family.response] = columns
                return

    def _values(self, family: Limits, points: Ints, steps: Ints) -> Sum:
        """The part of each value that the decisions make."""
        response = family.response
        if response in self._charges:
            spanned = self._charges[response][steps[:, None] - np.arange(family.span)]
            return Sum(spanned, np.full(spanned.shape, 1 / family.span))
        columns = self._x[response.series]
        if isinstance(response, Instant) and family.span == 1:
            return Sum(columns[:, steps].T, response.coefficients(family.points[points], steps))
        rows = response.rows(family.points[points], steps, family.span).reshape(len(steps), -1)
        effects = np.abs(rows) * self._builder.sizes[columns.ravel()]
        is_felt = effects > _FAINT * effects.max(axis=1, keepdims=True, initial=0.0)
        return Sum(np.broadcast_to(columns.ravel(), rows.shape), rows * is_felt)

    def _add(self, family: Limits, chosen: Bools) -> None:
        """sign × value − slacks ≤ target, for these rows [side, point, step]."""
        where = sides, points, steps = np.nonzero(chosen)
        if not len(sides):
            return
        model, builder, grid = self._model, self._builder, self._model.variables.grid
        rows = SIGNS[sides] * self._values(family, points, steps)
        right = family.targets[where] - SIGNS[sides] * family.averaged(family.offset)[points, steps]
        is_equal = is_equality(family, points, steps)
        if model.soft and family.rank is not Rank.DEFINITION:
            effects = np.abs(rows.weights) * builder.sizes[rows.columns]
            size = np.maximum(effects.max(axis=1, initial=0.0), np.min(family.tolerance))
            cost = model.penalties.beyond(family, grid)[where]
            if family.rank is Rank.TRACKING:
                distance = Sum.of(builder.columns(len(sides), -np.inf, np.inf, size=size))
                reach = np.minimum(effects.sum(axis=1), model.penalties.typical / cost)
                self.squares.append(Squares(builder, distance, cost, (-reach, reach)))
                builder.require(rows - distance, right, right)
                return
            if family.rank > Rank.TERMINAL and family.price is None:
                cost = cost * self._dearer * _EASED.get(family.rank, 1.0)
            rows -= Sum.of(builder.columns(len(sides), 0.0, np.inf, cost, size))
            if is_equal.any():
                most = np.where(is_equal, np.inf, 0.0)
                rows += Sum.of(builder.columns(len(sides), 0.0, most, cost, size))
            if family.margin is not None:
                room = np.broadcast_to(family.margin, family.bounds.shape)[where]
                cost = model.penalties.into_margin(family, grid)[points, steps]
                rows -= Sum.of(builder.columns(len(sides), 0.0, room, cost, size))
        builder.require(rows, np.where(is_equal, right, -np.inf), right)


def _dearest_per_mwh(model: Model, committed: Sequence[Unit]) -> float:
    """The most that a MWh costs from a unit that is started to run for an hour at full output."""
    variables, dearest = model.variables, 0.0
    for unit in committed:
        main, schedule = unit.behaviour.decisions[0], unit.behaviour.schedule
        assert schedule is not None
        if (most := variables.spans[unit.series[0]]).max() > 0:
            hour = main.variable_cost_per_h(most) + main.constant
            cost = np.abs(hour).max() + schedule.start_cost + schedule.stop_cost
            dearest = max(dearest, float(cost / most.max()))
    return dearest
