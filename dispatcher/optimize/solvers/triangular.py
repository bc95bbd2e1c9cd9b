"""Cholesky factors and solves with them, on C-ordered arrays and without copies."""

import numpy as np
from scipy.linalg import blas, lapack

from dispatcher.arrays import Floats
from dispatcher.optimize.solvers.program import SolveFailedError


class Cholesky:
    """L·Lᵀ of a matrix given by its lower triangle. Rounding may call for a larger diagonal."""

    def __init__(self, matrix: Floats) -> None:
        diagonal = np.diagonal(matrix).copy()
        for boost in (1e-14, 1e-11, 1e-8):
            np.fill_diagonal(matrix, diagonal * (1 + boost))
            self._upper, failed = lapack.dpotrf(matrix.T, lower=False, clean=True)
            if not failed:
                return
        raise SolveFailedError("the normal equations are not positive definite")

    def forward(self, right: Floats) -> Floats:
        """L⁻¹·`right`"""
        return np.asarray(blas.dtrsv(self._upper, right, trans=1))

    def backward(self, right: Floats) -> Floats:
        """L⁻ᵀ·`right`"""
        return np.asarray(blas.dtrsv(self._upper, right))

    def forward_rows(self, rights: Floats) -> Floats:
        """`forward` of each row, in place."""
        return np.asarray(blas.dtrsm(1.0, self._upper, rights.T, trans_a=1, overwrite_b=True).T)

    def inverse(self) -> Floats:
        root, _ = lapack.dtrtri(self._upper)
        return np.asarray(root @ root.T)
