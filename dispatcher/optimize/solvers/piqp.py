"""PIQP, a proximal interior point for sparse programs."""

import numpy as np
import piqp
from scipy import sparse

from dispatcher.optimize.solvers.program import Solution, SolveFailedError, SparseProgram

# It has no time limit, and when it has not converged by now it seldom does.
_MOST_ITERATIONS = 100


def solve(program: SparseProgram) -> Solution:
    equal = program.row_lower == program.row_upper
    solver = piqp.SparseSolver()
    solver.settings.max_iter = _MOST_ITERATIONS
    solver.setup(
        sparse.csc_matrix(program.hessian),
        program.linear,
        sparse.csc_matrix(program.matrix[equal]),
        program.row_upper[equal],
        sparse.csc_matrix(program.matrix[~equal]),
        program.row_lower[~equal],
        program.row_upper[~equal],
        program.lower,
        program.upper,
    )
    status = solver.solve()
    if status != piqp.PIQP_SOLVED:
        raise SolveFailedError(status.name)
    duals = np.zeros(len(equal))
    duals[equal], duals[~equal] = solver.result.y, solver.result.z_u - solver.result.z_l
    return Solution(np.array(solver.result.x), duals, "piqp")
