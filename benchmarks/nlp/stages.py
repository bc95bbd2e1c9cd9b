"""A program that is written once for a step, and repeated over the horizon."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from dispatcher.arrays import Bools, Floats, Ints

Expression = Any
"""A number, an array or a CasADi expression."""

_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "max_iter": 500,
    # The default of 1e-8 would spend time on digits that no dispatch needs.
    "tol": 1e-4,
    "constr_viol_tol": 1e-5,
    # The quickest of those tried on a meshed site. The ordering, METIS, matters most.
    "mu_strategy": "adaptive",
    "obj_scaling_factor": 0.1,
    "mumps_pivot_order": 5,
}
_WARM_OPTIONS = {
    "warm_start_init_point": "yes",
    "warm_start_bound_push": 1e-3,
    "warm_start_slack_bound_push": 1e-3,
    "warm_start_mult_bound_push": 1e-3,
}


class Stage:
    """One step's variables, rows and cost, in terms of its `data` and of the step before.

    Bounds and guesses may depend on the data too. Variables are divided by their `scale`.
    """

    def __init__(self, data: Mapping[str, Floats]) -> None:
        self.data = {name: ca.SX.sym(name, len(np.atleast_2d(v))) for name, v in data.items()}
        self.own: dict[str, ca.SX] = {}
        self.earlier: dict[str, ca.SX] = {}
        self.scales: dict[str, Floats] = {}
        self.ranges: list[ca.SX] = []
        """(lower, upper, guess) of each variable."""
        self.rows: list[ca.SX] = []
        """(lower, value, upper) of each constraint."""
        self.part = ""
        self.row_parts: list[str] = []
        """The `part` that was being written as each row was added. Stages differ by whole parts."""
        self.costs: list[ca.SX] = []
        """Money that is spent, or earned if negative."""
        self.penalty: Expression = 0
        """The rest of the objective."""

    def variable(
        self,
        name: str,
        guess: Expression,
        scale: Expression,
        lower: Expression = -np.inf,
        upper: Expression = np.inf,
    ) -> ca.SX:
        """A vector as long as `scale`."""
        self.scales[name] = scale = np.atleast_1d(scale).astype(float)
        self.own[name], self.earlier[name] = (ca.SX.sym(name, len(scale)) for _ in range(2))
        self.ranges.append(ca.horzcat(*(ca.SX(each) / scale for each in (lower, upper, guess))))
        return self.own[name] * scale

    def before(self, name: str) -> ca.SX:
        """A variable's value in the step before."""
        return self.earlier[name] * self.scales[name]

    def guessed(self, value: ca.SX) -> ca.SX:
        """An expression with each variable at its guess."""
        return ca.substitute(value, ca.vertcat(*self.own.values()), ca.vertcat(*self.ranges)[:, 2])

    def require(self, lower: Expression, value: ca.SX, upper: Expression) -> None:
        zeros = ca.SX.zeros(value.shape)
        self.rows.append(ca.horzcat(zeros + lower, value, zeros + upper))
        self.row_parts += [self.part] * value.numel()

    def balance(self, residual: ca.SX) -> None:
        self.require(0, residual, 0)


@dataclass(frozen=True)
class Solution:
    cost: float
    gross_cost: float
    """The sum of all that is spent and all that is earned."""
    values: dict[str, Floats]
    """[row, step] by variable."""
    iterations: int
    point: dict[str, Floats]
    """IPOPT's variables and multipliers [row, step], NaN in steps that do not have them."""

    def moved_on(self) -> dict[str, Floats]:
        """The point one step later. What the next step does not have stays as it was."""
        later = {key: np.hstack([v[:, 1:], v[:, -1:]]) for key, v in self.point.items()}
        return {key: np.where(np.isnan(v), self.point[key], v) for key, v in later.items()}


class _Stretch:
    """Steps that have the same stage. `places` [step, variable] says where in x the stage's
    earlier and own variables are, and `p` holds the steps' data [row, step].

    The stage's Jacobian and Hessian are derived once and repeated, which makes them quick to
    build and to evaluate. Both are exact.
    """

    def __init__(self, stage: Stage, places: Ints, x: ca.MX, p: ca.MX, weight: ca.MX) -> None:
        data = ca.vertcat(*stage.data.values())
        both = ca.vertcat(*stage.earlier.values(), *stage.own.values())
        rows, costs = ca.vertcat(*stage.rows), ca.vertcat(*stage.costs)
        ranges = ca.vertcat(*stage.ranges)
        entries = np.ones(places.size), (np.arange(places.size), places.ravel())
        pick = ca.DM(sparse.csc_matrix(entries, (places.size, x.numel())))

        def each_step(result: ca.SX, *more: tuple[ca.SX, ca.MX]) -> ca.MX:
            pairs = (both, pick @ x), (data, p), *more
            function = ca.Function("stage", [one for one, _ in pairs], [result], {"cse": True})
            return function.map(len(places))(*(ca.reshape(a, one.numel(), -1) for one, a in pairs))

        def diagonal(blocks: ca.MX) -> ca.MX:
            return ca.diagcat(*ca.horzsplit(blocks, both.numel()))

        objective, values = ca.sum1(costs) + stage.penalty, rows[:, 1]
        self.f, self.g = ca.sum2(each_step(objective)), ca.vec(each_step(values))
        self.gradient = pick.T @ ca.vec(each_step(ca.densify(ca.gradient(objective, both))))
        self.jacobian = diagonal(each_step(ca.jacobian(values, both))) @ pick
        self.duals = ca.MX.sym("duals", self.g.numel())
        own_weight, own_duals = ca.SX.sym("weight"), ca.SX.sym("duals", values.numel())
        hessian, _ = ca.hessian(own_weight * objective + ca.dot(own_duals, values), both)
        blocks = each_step(hessian, (own_weight, weight), (own_duals, self.duals))
        self.hessian = ca.triu(pick.T @ diagonal(blocks) @ pick)
        self.costs = ca.vec(each_step(costs))
        self.ranges = ca.horzcat(*(ca.vec(each_step(r)) for r in ca.horzsplit(ranges)))
        self.bounds = ca.horzcat(*(ca.vec(each_step(rows[:, side])) for side in (0, 2)))


class Program:
    """A stage for each step. Equal ones stand together, and the first has all that any has.

    Before the first step, the variables named in `periodic` have the last step's values, and the
    others have given ones, which stand at the head of x.
    """

    def __init__(self, stages: Sequence[Stage], periodic: Collection[str] = ()) -> None:
        self._first = first = stages[0]
        self._names = np.repeat([*first.scales], [len(each) for each in first.scales.values()])
        self._has_variable = np.array([np.isin(self._names, [*each.own]) for each in stages])
        self._has_row = np.array([np.isin(first.row_parts, each.row_parts) for each in stages])
        """Both [step, variable or row of the first stage]."""
        given = np.arange(len(self._names))
        own = len(given) - 1 + np.cumsum(self._has_variable).reshape(len(stages), -1)
        earlier = np.vstack([np.where(np.isin(self._names, [*periodic]), own[-1], given), own[:-1]])

        x, weight = ca.MX.sym("x", int(own.max()) + 1), ca.MX.sym("weight")
        p = ca.MX.sym("p", ca.vertcat(*first.data.values()).numel() * len(stages))
        data, parts = ca.reshape(p, -1, len(stages)), []
        for stage in dict.fromkeys(stages):
            steps = [step for step, each in enumerate(stages) if each is stage]
            places = np.hstack([earlier, own])[steps][:, np.tile(self._has_variable[steps[0]], 2)]
            parts.append(_Stretch(stage, places, x, data[:, steps], weight))

        def total(name: str) -> ca.MX:
            return sum(getattr(part, name) for part in parts)

        def stacked(name: str) -> ca.MX:
            return ca.vertcat(*(getattr(part, name) for part in parts))

        problem = {"x": x, "p": p, "f": total("f"), "g": stacked("g")}
        options = {
            "grad_f": ca.Function("grad_f", [x, p], [total("f"), ca.densify(total("gradient"))]),
            "jac_g": ca.Function("jac_g", [x, p], [stacked("g"), stacked("jacobian")]),
            "hess_lag": ca.Function(
                "hessian", [x, p, weight, stacked("duals")], [total("hessian")]
            ),
            "print_time": False,
            "no_nlp_grad": True,
            "calc_lam_p": False,
        }
        self._cold, self._warm = (
            ca.nlpsol("mains", "ipopt", problem, options | {"ipopt": ipopt})
            for ipopt in (_OPTIONS, _OPTIONS | _WARM_OPTIONS)
        )
        self._limits = ca.Function("limits", [x, p], [stacked("ranges"), stacked("bounds")])
        self._costs = ca.Function("costs", [x, p], [stacked("costs")])

    def solve(
        self,
        data: Mapping[str, Floats],
        initial: Mapping[str, Expression],
        start: Mapping[str, Floats] | None = None,
    ) -> Solution:
        """The optimum for `data` [row, step], from the guesses or from an earlier `start`.

        `initial` has the variables' values before the first step.
        """
        p, scales = (
            np.vstack([data[name] for name in self._first.data]).T.ravel(),
            self._first.scales,
        )
        ranges, bounds = (each.full().T for each in self._limits(0, p))
        given = np.zeros(len(self._names))
        for name, values in initial.items():
            given[self._names == name] = values / scales[name]
        lower, upper, guess = (np.concatenate([given, each]) for each in ranges)
        solver, point = self._cold, {"x0": guess}
        if start:
            solver = self._warm
            point = {
                "x0": np.concatenate([given, start["x"].T[self._has_variable]]),
                "lam_x0": np.concatenate([0 * given, start["lam_x"].T[self._has_variable]]),
                "lam_g0": start["lam_g"].T[self._has_row],
            }
        found = solver(p=p, lbx=lower, ubx=upper, lbg=bounds[0], ubg=bounds[1], **point)
        if not solver.stats()["success"]:
            raise RuntimeError(f"IPOPT ended with {solver.stats()['return_status']}")

        point = {
            key: _table(found[key][len(given) :], self._has_variable) for key in ("x", "lam_x")
        }
        costs = self._costs(found["x"], p).full()
        return Solution(
            cost=float(costs.sum()),
            gross_cost=float(np.abs(costs).sum()),
            values={
                n: scale[:, None] * point["x"][self._names == n] for n, scale in scales.items()
            },
            iterations=solver.stats()["iter_count"],
            point=point | {"lam_g": _table(found["lam_g"], self._has_row)},
        )


def _table(values: ca.DM, is_there: Bools) -> Floats:
    """[row, step] from the values of the entries that are there [step, row]."""
    table = np.full(is_there.shape, np.nan)
    table[is_there] = values.full().ravel()
    return table.T
