"""Kernels: how each monitored point follows an injection at each device's place, step by step."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy import fft

from dispatcher.arrays import Complexes, Floats
from dispatcher.circuits.circuit import Circuit
from dispatcher.circuits.frequencies import Causal
from dispatcher.circuits.mean_flow import MeanFlow

_SOURCES_AT_ONCE = 16
"""Enough to write whole cache lines, without a second copy of a large grid's kernels."""


class Kernels(ABC):
    """A circuit's response as a circular convolution of `length` steps.

    Only the places in `sources` are solved for, so the impedance matrix is never formed.
    """

    def __init__(self, circuit: Circuit, sources: Sequence[str], length: int) -> None:
        self.circuit, self.sources, self.length = circuit, tuple(sources), length
        self.points, self.places = circuit.points, circuit.places

    @cached_property
    def spectrum(self) -> Complexes:
        """[frequency, point, source]"""
        spectrum = np.empty((self.length // 2 + 1, len(self.points), len(self.sources)), complex)
        for first in range(0, len(self.sources), _SOURCES_AT_ONCE):
            some = slice(first, first + _SOURCES_AT_ONCE)
            columns = [self._column(self.places.index(source)) for source in self.sources[some]]
            spectrum[:, :, some] = np.transpose(columns, (1, 2, 0))
        return spectrum

    @abstractmethod
    def _column(self, place: int) -> Complexes:
        """[frequency, point]"""

    @abstractmethod
    def sensitivity(self, weights: Floats) -> Floats:
        """[place, step]: how Σ weights [point, step] × points follows an injection anywhere."""


class CausalKernels(Kernels):
    """The response of interval means to setpoints held for an interval, from rest."""

    def __init__(self, circuit: Circuit, sources: Sequence[str], frequencies: Causal) -> None:
        super().__init__(circuit, sources, 2 * frequencies.steps)
        self._frequencies = frequencies

    def _column(self, place: int) -> Complexes:
        pulse = self._frequencies.transform(np.eye(self._frequencies.steps, 1))
        injection = np.zeros((len(pulse), len(self.places)), complex)
        injection[:, [place]] = pulse
        kernel = self._frequencies.means(self.circuit.respond(injection))
        return np.asarray(fft.rfft(kernel, self.length, axis=0))

    def sensitivity(self, weights: Floats) -> Floats:
        # Transposing a convolution reverses time.
        used = np.flatnonzero(weights.any(axis=1))
        spectrum = np.zeros((len(self._frequencies.s), len(self.points)), complex)
        spectrum[:, used] = self._frequencies.transform(weights[used].T[::-1])
        return self._frequencies.means(self.circuit.respond_transposed(spectrum))[::-1].T


class PeriodicKernels(Kernels):
    """The paper's periodic response (eqs. 52 and 53).

    A gas circuit has no zero frequency of its own, and `mean` stands in for it.
    """

    def __init__(
        self, circuit: Circuit, sources: Sequence[str], length: int, mean: MeanFlow | None = None
    ) -> None:
        super().__init__(circuit, sources, length)
        self._mean = mean

    def _respond(self, injection: Complexes) -> Complexes:
        if self._mean is None:
            return self.circuit.respond(injection)
        rest = [self.circuit.respond(injection[1:])] if len(injection) > 1 else []
        return np.vstack([self._mean.respond(injection[0].real)[: len(self.points)], *rest])

    def _column(self, place: int) -> Complexes:
        injection = np.zeros((self.length // 2 + 1, len(self.places)), complex)
        injection[:, place] = 1.0
        return self._respond(injection)

    def respond(self, injection: Floats) -> Floats:
        """[point, step] for injections [place, step] over the whole period."""
        return np.asarray(fft.irfft(self._respond(fft.rfft(injection).T).T, self.length))

    def sensitivity(self, weights: Floats) -> Floats:
        spectrum = fft.rfft(weights, self.length).T.conj()
        if self._mean is None:
            result = self.circuit.respond_transposed(spectrum)
        else:
            rest = [self.circuit.respond_transposed(spectrum[1:])] if len(spectrum) > 1 else []
            steady = np.pad(spectrum[0].real, (0, self._mean.rows - len(self.points)))
            result = np.vstack([self._mean.sensitivity(steady), *rest])
        return np.asarray(fft.irfft(result.conj().T, self.length)[:, : weights.shape[1]])
