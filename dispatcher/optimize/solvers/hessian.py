"""What bounds, ramps and penalties leave of the Newton matrix: one block H for each series."""

from collections.abc import Mapping

import numpy as np
from scipy.linalg import lapack

from dispatcher.arrays import Floats, Ints
from dispatcher.optimize.solvers.triangular import Cholesky


class HessianBlocks:
    """H = diag(`diagonal`) + Σ `coupling`·(Δx)² + `forms`. Arguments are [series, step].

    Without a form H is tridiagonal, and for s ≤ t its inverse is
    H⁻¹[s, t] = `decay`[s] ⋯ `decay`[t − 1] · `inverse_diagonal`[t], both being [step, series].
    The elimination is written so that nothing is ever subtracted, and a binding ramp's huge weight
    therefore costs no accuracy.
    """

    def __init__(self, diagonal: Floats, coupling: Floats, forms: Mapping[int, Floats]) -> None:
        own, link = diagonal.T.copy(), np.ascontiguousarray(coupling.T)
        self.decay = decay = np.zeros_like(own)
        for before, here, tie, share in zip(own, own[1:], link[1:], decay, strict=False):
            np.divide(tie, tie + before, out=share)
            here += share * before
        own[:-1] += link[1:]
        self._pivots, self._multipliers = own.T.ravel(), -decay.T.ravel()[: max(own.size - 1, 1)]
        # H⁻¹[t, t] = 1 / pivot[t] + decay[t]² · H⁻¹[t + 1, t + 1], which is a banded solve.
        bands = np.zeros((2, own.size), order="F")
        bands[0, 1:] = -(self._multipliers**2)[: own.size - 1]
        inverse_diagonal, _ = lapack.dtbtrs(bands, 1 / self._pivots, diag="U")
        self.inverse_diagonal: Floats = inverse_diagonal.reshape(diagonal.shape).T
        self.formed = np.array(list(forms), dtype=np.intp)
        """The series that have a form."""
        self._inverses = np.array([_inverse(diagonal[n], coupling[n], forms[n]) for n in forms])

    def divide(self, x: Floats) -> Floats:
        """H⁻¹·x"""
        if x.size == 1:
            return x / self._pivots
        result: Floats = lapack.dpttrs(self._pivots, self._multipliers, x.ravel())[0]
        result = result.reshape(x.shape)
        if len(self.formed):
            result[self.formed] = (self._inverses @ x[self.formed, :, None])[:, :, 0]
        return result

    def inverses(self, series: Ints) -> Floats:
        """[k, step, step] for these series, which are sorted and include the formed ones."""
        decay, inverse_diagonal = self.decay[:, series, None], self.inverse_diagonal[:, series]
        steps = np.arange(len(decay))
        upper = np.zeros((len(steps), len(series), len(steps)))
        upper[steps, :, steps] = inverse_diagonal
        for step in reversed(range(len(steps) - 1)):
            later = slice(step + 1, None)
            np.multiply(upper[step + 1, :, later], decay[step], out=upper[step, :, later])
        inverses = np.empty((len(series), len(steps), len(steps)))
        np.maximum(upper.transpose(1, 0, 2), upper.transpose(1, 2, 0), out=inverses)
        if len(self.formed):
            inverses[np.searchsorted(series, self.formed)] = self._inverses
        return inverses


def _inverse(diagonal: Floats, coupling: Floats, form: Floats) -> Floats:
    steps = np.arange(len(diagonal))
    matrix = form.copy()
    matrix[steps, steps] += diagonal + coupling + np.append(coupling[1:], 0.0)
    matrix[steps[1:], steps[:-1]] -= coupling[1:]
    return Cholesky(matrix).inverse()
