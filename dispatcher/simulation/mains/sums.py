"""Sums by node, zone or pipe."""

import numpy as np

from dispatcher.arrays import Floats, Ints


def totals(groups: Ints, values: Floats, count: int = 0) -> Floats:
    """[group]: the sum of the values in each of at least `count` groups."""
    return np.bincount(groups, values, count).astype(np.float64, copy=False)
