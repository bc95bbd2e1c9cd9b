"""The whole model as one program, with pressures and temperatures among its variables."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dispatcher.arrays import Bools, Floats
from dispatcher.day_ahead.day import Day
from dispatcher.day_ahead.periodic import PeriodicModel
from dispatcher.networks import graph
from dispatcher.optimize.limits import SIGNS, Limits, Rank, excess
from dispatcher.optimize.model import assemble
from dispatcher.optimize.responses import Delayed
from dispatcher.optimize.selection import standing_rows
from dispatcher.optimize.solvers.program import Solution
from dispatcher.paper.algebra import Affine, Builder, Equations
from dispatcher.paper.basis import PRESSURE_UNIT_MPA, TEMPERATURE_UNIT_K, Basis
from dispatcher.paper.networks import Networks

_UNITS = {"MPa": PRESSURE_UNIT_MPA, "K": TEMPERATURE_UNIT_K}
_BINDING_WITHIN = 100.0
"""Tolerances. Further from its bound than this, a limit's dual is only the solver's rounding."""


def all_rows(family: Limits) -> Bools:
    """[side, point, step]: every row that a family has."""
    return np.isfinite(family.targets) if family.lazy else standing_rows(family)


def _is_piped(family: Limits) -> bool:
    return isinstance(family.response, Delayed) and family.network in ("gas", "heat")


class Unprojected:
    """The devices' and power network's rows of `periodic`, and the pipes written in a basis."""

    def __init__(
        self, periodic: PeriodicModel, make_basis: Callable[[Builder, Day], Basis], upper: Floats
    ) -> None:
        self._day, self._model = day, model = periodic.day, periodic.model
        shared = [family for family in model.families if not _is_piped(family)]
        self.shared, rows = assemble(
            replace(model, families=shared),
            list(map(all_rows, shared)),
            model.variables.lower,
            upper,
        )
        self._rows = dict(zip(shared, rows, strict=True))

        builder = Builder(self.shared.sparse)
        self._basis = make_basis(builder, day)
        self._networks = Networks(day, model.sizes, self._basis)
        self._monitored = {}
        if periodic.base is not None:
            self._monitored["gas"] = self._networks.gas(periodic.base)
        if day.case.heat.pipes:
            self._monitored["heat"] = self._networks.heat()
        self._limited = {
            family: self._limit(family) for family in filter(_is_piped, model.families)
        }
        self.program = builder.program()

    def _limit(self, family: Limits) -> tuple[Affine, Equations]:
        """Eq. 48 gives each value a variable, and eq. 44 is then that variable's bounds."""
        basis, monitored, steps = self._basis, self._monitored[family.network], self._day.intervals
        is_follower = family.rank is Rank.DEFINITION
        followers = self._model.variables.followers
        tags = [f"{each.station}.gas" for each in followers] if is_follower else family.names
        at = graph.numbers(tags, graph.numbered(monitored.tags))
        picked = graph.matrix(1.0, np.arange(len(at)), at, (len(at), len(monitored.tags)))
        values = basis.in_time(np.eye(steps, basis.period), basis.mapped(picked, monitored.signals))
        if is_follower:
            series = np.array([follower.series for follower in followers])
            values -= self._networks.decisions(series, np.arange(steps)[:, None])
        lower, upper = -family.targets[0].T, family.targets[1].T
        bounded = basis.builder.variables(lower.shape, _UNITS.get(family.unit, 1.0), lower, upper)
        return bounded, basis.builder.require_zero(values - bounded)

    def decisions(self, solution: Solution) -> Floats:
        """[series, step]"""
        variables = self._model.variables
        scaled = solution.values[: variables.lower.size].reshape(variables.lower.shape)
        within = np.clip(scaled, self.shared.lower, self.shared.upper)
        return np.asarray(within * self._model.sizes[:, None])

    def expected(self, solution: Solution) -> dict[str, Floats]:
        """Pressures, stations' flows and temperatures [step], by tag."""
        synthesis = self._basis.synthesis[: self._day.intervals]
        expected: dict[str, Floats] = {}
        for monitored in self._monitored.values():
            signals = monitored.signals.at(solution.values).reshape(self._basis.size, -1)
            expected |= dict(zip(monitored.tags, (synthesis @ signals).T, strict=True))
        return expected

    def duals(self, family: Limits, solution: Solution) -> Floats:
        """[point, step]: what raising each of a family's values by one unit would cost."""
        if family in self._limited:
            bounded, equations = self._limited[family]
            shape = family.base.T.shape
            values = bounded.at(solution.values).reshape(shape).T
            duals = equations.duals(solution.duals).reshape(shape).T
        else:
            rows, values = self._rows[family], family.values(self.decisions(solution))
            duals = np.zeros(values.shape)
            signed = SIGNS[rows.sides] * solution.duals[rows.position] / rows.scale
            np.add.at(duals, (rows.points, rows.steps), signed)
        is_near = excess(values, family.targets).max(axis=0) > -_BINDING_WITHIN * family.tolerance
        return np.where(is_near | (not family.lazy), duals * self._model.cost_unit, 0.0)
