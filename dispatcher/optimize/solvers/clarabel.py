"""Clarabel, a conic interior point: slower than PIQP, and harder to upset."""

import clarabel
import numpy as np
from scipy import sparse

from dispatcher.optimize.solvers.program import Solution, SolveFailedError, SparseProgram


def solve(program: SparseProgram) -> Solution:
    rows = sparse.vstack([program.matrix, sparse.eye_array(len(program.linear))], format="csr")
    lower = np.concatenate([program.row_lower, program.lower])
    upper = np.concatenate([program.row_upper, program.upper])
    equal = np.flatnonzero(lower == upper)
    capped = np.flatnonzero((lower != upper) & np.isfinite(upper))
    floored = np.flatnonzero((lower != upper) & np.isfinite(lower))

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.direct_solve_method = "faer"
    settings.max_threads = 1
    data = (
        sparse.csc_matrix(sparse.triu(program.hessian)),
        program.linear,
        sparse.csc_matrix(sparse.vstack([rows[equal], rows[capped], -rows[floored]])),
        np.concatenate([upper[equal], upper[capped], -lower[floored]]),
        [clarabel.ZeroConeT(len(equal)), clarabel.NonnegativeConeT(len(capped) + len(floored))],
    )
    # A free variable's pivot is the regularisation alone, and the default 1e-8 breaks down on it.
    is_bounded = (np.isfinite(program.lower) | np.isfinite(program.upper)).all()
    for regularisation in (1e-8, 1e-7) if is_bounded else (1e-7, 1e-6, 1e-5):
        settings.static_regularization_constant = regularisation
        result = clarabel.DefaultSolver(*data, settings).solve()
        if str(result.status) != "NumericalError":
            break
    if str(result.status) not in ("Solved", "AlmostSolved"):
        raise SolveFailedError(str(result.status))
    signs = np.repeat([1.0, -1.0], [len(equal) + len(capped), len(floored)])
    duals = np.bincount(np.concatenate([equal, capped, floored]), signs * result.z, len(lower))
    return Solution(
        np.array(result.x), np.asarray(duals[: len(program.row_lower)], float), "clarabel"
    )
