"""The two sets of frequencies at which circuits are evaluated."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy import fft

from dispatcher.arrays import Complexes, Floats

_WRAP_AROUND = 1e-8
_PERIOD = 1.25
"""Of the horizon. A longer one has more frequencies, and a shorter one magnifies rounding more."""


@dataclass(frozen=True)
class Periodic:
    """The paper's: the harmonics of a period of so many steps, zero frequency first."""

    steps: int
    step_s: float

    @cached_property
    def s(self) -> Complexes:
        """[frequency]: the Laplace variable."""
        return np.asarray(2j * np.pi * fft.rfftfreq(self.steps, self.step_s))

    def delay(self, seconds: Floats) -> Complexes:
        """[frequency, delay]: the transform of each delay."""
        return np.exp(-self.s[:, None] * seconds)


@dataclass(frozen=True)
class Causal:
    """Damped frequencies, at which the end of the horizon cannot wrap round into its start.

    They sample the z-transform of a scheme with so many sub-steps on a circle inside the unit
    one, so whatever would wrap round has been damped to 1e-8 of itself first.
    """

    steps: int
    step_s: float
    substeps: int

    @property
    def _length(self) -> int:
        return 2 * math.ceil(_PERIOD * self.steps / 2) * self.substeps

    @cached_property
    def _damping(self) -> Floats:
        return np.asarray(_WRAP_AROUND ** (np.arange(self.steps * self.substeps) / self._length))

    @cached_property
    def _log_w(self) -> Complexes:
        turns = np.arange(self._length // 2 + 1)
        return np.asarray((np.log(_WRAP_AROUND) - 2j * np.pi * turns) / self._length)

    @cached_property
    def s(self) -> Complexes:
        """[frequency]: implicit Euler's image of the Laplace variable."""
        return np.asarray(-np.expm1(self._log_w) * self.substeps / self.step_s)

    @property
    def lead_s(self) -> float:
        """How far the end of a step lies beyond the mean of its sub-steps' ends."""
        return self.step_s * (self.substeps - 1) / (2 * self.substeps)

    @cached_property
    def to_step_end(self) -> Complexes:
        """[frequency]: turns a rate into what has, by its mean over a step, its total at the end.

        That total is Δt times the sum of this step's mean rate and all earlier ones.
        """
        return np.asarray(-self.step_s / np.expm1(self._log_w * self.substeps))

    def delay(self, seconds: Floats) -> Complexes:
        """[frequency, delay]: whole sub-steps, and the rest shared between two neighbours."""
        whole, part = np.divmod(seconds * self.substeps / self.step_s, 1.0)
        log_w = self._log_w[:, None]
        return np.asarray(np.exp(log_w * whole) * (1 - part + part * np.exp(log_w)))

    def transform(self, held: Floats) -> Complexes:
        """[frequency, series] from values [step, series] that each hold for a step."""
        fine = np.repeat(held, self.substeps, axis=0) * self._damping[:, None]
        return np.asarray(fft.rfft(fine, self._length, axis=0))

    def means(self, spectrum: Complexes) -> Floats:
        """Each step's mean [step, series] from a spectrum [frequency, series]."""
        fine = fft.irfft(spectrum, self._length, axis=0)[: len(self._damping)]
        weights = 1 / (self._damping.reshape(self.steps, 1, self.substeps) * self.substeps)
        return np.asarray((weights @ fine.reshape(self.steps, self.substeps, -1))[:, 0])
