"""What a formulation chooses: how a periodic signal is written, and what a pipe does to one."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from dispatcher.arrays import Floats, Sparse
from dispatcher.circuits.gas import BasePoint
from dispatcher.networks.gas import GasGrid
from dispatcher.networks.heat import HeatGrid
from dispatcher.paper.algebra import Affine, Builder

# What the solvers see as 1. Each is the order of a swing that one device can cause in a step.
PRESSURE_UNIT_MPA = 0.01
TEMPERATURE_UNIT_K = 10.0


class Basis(ABC):
    """Signals of `period` steps, each as `size` coefficients.

    An expression for several signals is [coefficient, signal], flattened.
    """

    def __init__(self, builder: Builder, period: int, step_s: float, synthesis: Floats) -> None:
        self.builder, self.period, self.step_s = builder, period, step_s
        self.synthesis = synthesis
        """[step, coefficient]: from a signal's coefficients to its values."""
        self.size = synthesis.shape[1]

    def signals(self, count: int, unit: ArrayLike = 1.0) -> Affine:
        """New variables for so many signals."""
        return self.builder.variables((self.size, count), unit)

    def mapped(self, matrix: Sparse, signals: Affine) -> Affine:
        """Combinations [new signal, signal] of signals."""
        return signals.through(sparse.kron(sparse.eye_array(self.size), matrix, format="csr"))

    def in_time(self, weights: Floats, signals: Affine) -> Affine:
        """Combinations [row, step] of each signal's values, as [row, signal]."""
        return across(weights @ self.synthesis, signals)

    def known(self, values: Floats) -> Floats:
        """[coefficient, signal] for values [signal, step] that repeat to fill the period."""
        return self._analysed(np.tile(values, self.period // values.shape[1]).T)

    @abstractmethod
    def _analysed(self, values: Floats) -> Floats:
        """[coefficient, signal] for values [step, signal]."""

    @abstractmethod
    def controlled(self, values: Affine, units: Floats) -> Affine:
        """The signals whose values [step, signal] are these, each of the order of its unit."""

    @abstractmethod
    def gas_pipes(self, grid: GasGrid, base: BasePoint, pressure_mpa: Affine) -> Affine:
        """What flows from each node into its pipes, in kg/s."""

    @abstractmethod
    def heat_pipes(self, grid: HeatGrid, flows: Floats, inlet: Affine, ambient: Floats) -> Affine:
        """The temperature that arrives at each pipe's end. All are above the mean ambient."""


def across(matrix: Floats | Sparse, expression: Affine) -> Affine:
    """`matrix` applied to the first axis of an expression of two."""
    count = len(expression.constant) // matrix.shape[1]
    return expression.through(
        sparse.kron(sparse.csr_array(matrix), sparse.eye_array(count), format="csr")
    )
