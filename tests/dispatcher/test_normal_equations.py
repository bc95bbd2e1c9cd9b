"""The structured solver's linear algebra against one dense solve of the same equations."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from dispatcher.optimize.solvers.normal_equations import NormalEquations
from dispatcher.optimize.solvers.program import Block

SERIES = 16


def random_blocks(random, steps):
    """Small blocks that become leaves or overlap one, and wide ones of both shapes."""
    for width in (1, 2, 3, 3, 10, 12, 13, 9, 0):
        series = random.choice(SERIES, width, replace=False)
        count = int(random.integers(1, 150 if width > 8 else 20))
        if random.random() < 0.5:
            yield Block(series, random.normal(size=(count, width, steps)))
        else:
            yield Block(
                series, random.normal(size=(count, width)), random.integers(steps, size=count)
            )


@pytest.mark.parametrize("seed", range(20))
def test_the_newton_equations_are_solved_as_by_a_dense_matrix(seed):
    random = np.random.default_rng(seed)
    steps = int(random.integers(1, 20))
    shape = SERIES, steps
    blocks = list(random_blocks(random, steps))
    rows = np.vstack([block.to_sparse(shape).toarray() for block in blocks])
    diagonal, coupling = 10 ** random.uniform(-2, 2, (2, *shape))
    coupling[:, 0] = 0
    roots = {int(n): random.normal(size=(steps, steps)) for n in random.choice(SERIES, seed % 4)}
    forms = {series: root @ root.T for series, root in roots.items()}
    rest = 10 ** random.uniform(-2, 1, len(rows))
    pull, excess = random.normal(size=shape), random.normal(size=len(rows))

    equations = NormalEquations(blocks, shape)
    equations.factorize(diagonal, coupling, forms, rest)
    x, y = equations.solve(pull, excess)

    change = np.diff(np.eye(steps), axis=0)
    stiffness = block_diag(
        *(
            np.diag(diagonal[n]) + change.T * coupling[n, 1:] @ change + forms.get(n, 0)
            for n in range(SERIES)
        )
    )
    whole = np.block([[stiffness, rows.T], [rows, -np.diag(rest)]])
    expected = np.linalg.solve(whole, np.concatenate([pull.ravel(), -excess]))
    assert np.concatenate([x.ravel(), y]) == pytest.approx(expected, abs=1e-6)
    assert equations.multiply(x) == pytest.approx(rows @ x.ravel())
    assert equations.multiply_transposed(y).ravel() == pytest.approx(rows.T @ y)
