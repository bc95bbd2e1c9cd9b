"""Gurobi, for those who have a licence."""

import numpy as np
from scipy import sparse

from dispatcher.errors import SolverUnavailableError
from dispatcher.optimize.solvers.program import Solution, SolveFailedError, SparseProgram


def solve(program: SparseProgram) -> Solution:
    try:
        import gurobipy
    except ImportError:
        raise SolverUnavailableError(
            "Gurobi is not installed; install this package with its 'gurobi' extra, "
            "or use the solver 'auto'"
        ) from None

    equal = program.row_lower == program.row_upper
    senses = (
        ("=", equal, program.row_upper),
        ("<", ~equal & np.isfinite(program.row_upper), program.row_upper),
        (">", ~equal & np.isfinite(program.row_lower), program.row_lower),
    )
    try:
        with gurobipy.Env(params={"OutputFlag": 0}) as env, gurobipy.Model(env=env) as model:
            values = model.addMVar(len(program.linear), program.lower, program.upper)
            model.setMObjective(sparse.csr_matrix(program.hessian) / 2, program.linear, 0.0)
            groups = [
                (
                    rows,
                    model.addMConstr(
                        sparse.csr_matrix(program.matrix[rows]), values, sense, bound[rows]
                    ),
                )
                for sense, rows, bound in senses
                if rows.any()
            ]
            model.optimize()
            if model.Status != gurobipy.GRB.OPTIMAL:
                raise SolveFailedError(f"status {model.Status}")
            duals = np.zeros(len(equal))
            for rows, constraints in groups:
                duals[rows] -= constraints.Pi
            return Solution(np.array(values.X), duals, "gurobi")
    except gurobipy.GurobiError as error:
        cause = f"Gurobi cannot run: {error}"
        if error.errno == gurobipy.GRB.Error.SIZE_LIMIT_EXCEEDED:
            cause = (
                f"Gurobi's licence is too small for this problem of {len(program.linear)} "
                "variables (the free one stops at 200 with quadratic costs)"
            )
        raise SolverUnavailableError(
            f"{cause}; get a full licence, or use the solver 'auto'"
        ) from None
