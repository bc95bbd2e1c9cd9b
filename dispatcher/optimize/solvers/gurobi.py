"""Gurobi, for those who have a licence."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy import sparse

from dispatcher.arrays import Bools, Floats, Ints, Sparse
from dispatcher.errors import SolverUnavailableError
from dispatcher.optimize.solvers.linear import Answer
from dispatcher.optimize.solvers.program import Solution, SolveFailedError, SparseProgram


@contextmanager
def _licensed(variables: int) -> Iterator[Any]:
    """The module, with its errors turned into advice."""
    try:
        import gurobipy
    except ImportError:
        raise SolverUnavailableError(
            "Gurobi is not installed; install this package with its 'gurobi' extra, "
            "or use the solver 'auto'"
        ) from None
    try:
        yield gurobipy
    except gurobipy.GurobiError as error:
        cause = f"Gurobi cannot run: {error}"
        if error.errno == gurobipy.GRB.Error.SIZE_LIMIT_EXCEEDED:
            cause = (
                f"Gurobi's licence is too small for this problem of {variables} "
                "variables (the free one stops at 200 with quadratic costs)"
            )
        raise SolverUnavailableError(
            f"{cause}; get a full licence, or use the solver 'auto'"
        ) from None


def _add_rows(model: Any, matrix: Sparse, lower: Floats, upper: Floats) -> list[tuple[Bools, Any]]:
    """Rows over all of the model's variables. Returns each sense's rows with their constraints."""
    equal = lower == upper
    senses = (
        ("=", equal, upper),
        ("<", ~equal & np.isfinite(upper), upper),
        (">", ~equal & np.isfinite(lower), lower),
    )
    model.update()
    return [
        (rows, model.addMConstr(sparse.csr_matrix(matrix[rows]), None, sense, bound[rows]))
        for sense, rows, bound in senses
        if rows.any()
    ]


def solve(program: SparseProgram) -> Solution:
    with (
        _licensed(len(program.linear)) as gurobipy,
        gurobipy.Env(params={"OutputFlag": 0}) as env,
        gurobipy.Model(env=env) as model,
    ):
        values = model.addMVar(len(program.linear), program.lower, program.upper)
        model.setMObjective(sparse.csr_matrix(program.hessian) / 2, program.linear, 0.0)
        groups = _add_rows(model, program.matrix, program.row_lower, program.row_upper)
        model.optimize()
        if model.Status != gurobipy.GRB.OPTIMAL:
            raise SolveFailedError(f"status {model.Status}")
        duals = np.zeros(len(program.row_lower))
        for rows, constraints in groups:
            duals[rows] -= constraints.Pi
        return Solution(np.array(values.X), duals, "gurobi")


class LinearSession:
    def __init__(self) -> None:
        self._columns: list[Any] = []
        with _licensed(0) as gurobipy:
            env = gurobipy.Env(params={"OutputFlag": 0, "Threads": 1, "MIPGap": 0})
            self._model = gurobipy.Model(env=env)

    def add_columns(self, lower: Floats, upper: Floats, cost: Floats) -> None:
        self._columns += self._model.addMVar(len(cost), lower, upper, cost).tolist()

    def add_rows(self, matrix: Sparse, lower: Floats, upper: Floats) -> None:
        _add_rows(self._model, matrix, lower, upper)

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self._set("LB", columns, lower.tolist())
        self._set("UB", columns, upper.tolist())

    def relax(self, seconds: float) -> Answer:
        return self._solve(seconds)

    def branch(self, integers: Ints, start: Floats | None, gap: float, seconds: float) -> Answer:
        self._set("VType", integers, ["I"] * len(integers))
        if start is not None:
            self._set("Start", np.arange(len(start)), start.tolist())
        self._model.Params.MIPGapAbs = gap
        answer = self._solve(seconds)
        self._set("VType", integers, ["C"] * len(integers))
        return answer

    def _set(self, attribute: str, columns: Ints, values: list[Any]) -> None:
        self._model.setAttr(attribute, [self._columns[n] for n in columns], values)

    def _solve(self, seconds: float) -> Answer:
        model = self._model
        with _licensed(len(self._columns)) as gurobipy:
            model.Params.TimeLimit = seconds
            model.optimize()
            if model.Status in (gurobipy.GRB.INFEASIBLE, gurobipy.GRB.INF_OR_UNBD):
                return Answer(None, math.inf)
            if not (model.SolCount if model.IsMIP else model.Status == gurobipy.GRB.OPTIMAL):
                return Answer(None, -math.inf)
            values = np.array(model.getAttr("X", self._columns))
            return Answer(values, model.ObjBound if model.IsMIP else model.ObjVal)
