"""Variable space projection: monitored values as linear functions of the decisions alone."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
from numpy import fft
from numpy.lib.stride_tricks import sliding_window_view

from dispatcher.arrays import Bools, Complexes, Floats, Ints
from dispatcher.case.fields import Carrier
from dispatcher.networks.power import PowerGrid
from dispatcher.timegrid import TimeGrid

_ALL = slice(None)


@dataclass(frozen=True)
class Adjoint:
    """How demand at each place bears on the same points, from which prices follow."""

    carrier: Carrier
    places: tuple[str, ...]
    sensitivity: Callable[[Floats], Floats]
    """From weights [point, step], how their sum follows an injection [place, step]."""


@dataclass(frozen=True, eq=False)
class Instant:
    """Points that follow the same step's decisions: `matrix` [point, k] @ (`factor` × series)."""

    series: Ints
    matrix: Floats
    factor: Floats
    """[k, step]"""
    adjoint: Adjoint | None = None

    @property
    def points(self) -> int:
        return len(self.matrix)

    def apply(self, x: Floats, points: Ints | slice = _ALL) -> Floats:
        """[point, step]"""
        return np.asarray((self.matrix @ (self.factor * x[self.series]))[points])

    def coefficients(self, points: Ints, steps: Ints) -> Floats:
        """[row, k], for the decisions of each row's own step."""
        return self._weights(points) * self.factor[:, steps].T

    def _weights(self, points: Ints) -> Floats:
        return self.matrix[points]

    def rows(self, points: Ints, steps: Ints, span: int = 1) -> Floats:
        """[row, k, step], for the mean over `span` steps up to each row's."""
        back = steps[:, None] - np.arange(self.factor.shape[1])
        is_spanned = ((back >= 0) & (back < span))[:, None]
        return np.asarray(self._weights(points)[:, :, None] * self.factor * (is_spanned / span))


@dataclass(frozen=True, eq=False, kw_only=True)
class LineFlows(Instant):
    """The flows of a grid too large for a PTDF, by sparse solves.

    Here `matrix` is sparse, and gives the injections [bus, k] that the grid then carries.
    """

    grid: PowerGrid
    _last: dict[bytes, Floats] = field(default_factory=dict, init=False, repr=False)

    @property
    def points(self) -> int:
        return len(self.grid.lines)

    def apply(self, x: Floats, points: Ints | slice = _ALL) -> Floats:
        if (flows := self._last.get(key := x[self.series].tobytes())) is None:
            self._last.clear()
            flows = self._last[key] = self.grid.transfer(super().apply(x))
        return flows[points]

    def _weights(self, points: Ints) -> Floats:
        lines, which = np.unique(points, return_inverse=True)
        rows = [self.grid.ptdf_rows(block) @ self.matrix for block in self.grid.blocks(lines)]
        return np.vstack([np.zeros((0, len(self.series))), *rows])[which]


@dataclass(frozen=True, eq=False, kw_only=True)
class AfterOutage(Instant):
    """Line flows after an outage: point n is `line`[n] with `share`[n] of line `lost`[n] on top."""

    before: Instant
    """The flows with all lines in service."""
    line: Ints
    lost: Ints
    share: Floats

    @property
    def points(self) -> int:
        return len(self.line)

    def apply(self, x: Floats, points: Ints | slice = _ALL) -> Floats:
        flows = self.before.apply(x)
        return flows[self.line[points]] + self.share[points, None] * flows[self.lost[points]]

    def _weights(self, points: Ints) -> Floats:
        moved = self.share[points, None] * self.before._weights(self.lost[points])
        return self.before._weights(self.line[points]) + moved


@dataclass(frozen=True, eq=False)
class Delayed:
    """Points that follow decisions through kernels: a circular convolution of `length` intervals.

    A decision holds through its step, and a point's value is its mean over the step. The last
    `ends` points are stored energy, whose value is that of the step's last interval.
    """

    grid: TimeGrid
    series: Ints
    spectrum: Complexes
    """[frequency, point, source]"""
    length: int
    source: Ints
    """[k]: the source that each series feeds."""
    factor: Floats
    """[k, step]"""
    adjoint: Adjoint | None = None
    ends: int = 0
    _last: dict[bytes, Complexes] = field(default_factory=dict, init=False, repr=False)
    """The points' spectra for the last decisions, which several families ask about in turn."""

    @property
    def points(self) -> int:
        return int(self.spectrum.shape[1])

    def apply(self, x: Floats, points: Ints | slice = _ALL) -> Floats:
        """[point, step]: the security check of eq. 57, as one FFT convolution."""
        own, grid = x[self.series], self.grid
        if (spectra := self._last.get(own.tobytes())) is None:
            fed = np.zeros((self.spectrum.shape[2], grid.steps))
            np.add.at(fed, self.source, self.factor * own)
            product = self.spectrum @ fft.rfft(grid.held(fed), self.length).T[:, :, None]
            self._last.clear()
            spectra = self._last[own.tobytes()] = np.ascontiguousarray(product[:, :, 0].T)
        return self.by_step(fft.irfft(spectra[points], self.length), points)

    def by_step(self, values: Floats, points: Ints | slice = _ALL) -> Floats:
        """[point, step] from these points' values [point, interval], which may run on further."""
        grid, values = self.grid, values[:, : self.grid.intervals]
        if grid.is_even:
            return values
        is_end = self._is_end(np.arange(self.points)[points])[:, None]
        return np.where(is_end, values[:, grid.edges[1:] - 1], grid.means(values))

    def kernels(self, points: Ints) -> Floats:
        """[point, k, lag]"""
        kernels = fft.irfft(self.spectrum[:, points].transpose(1, 2, 0), self.length)
        return np.asarray(kernels[:, self.source])

    def rows(self, points: Ints, steps: Ints, span: int = 1) -> Floats:
        """[row, k, step]: a security row of eq. 54 is a slice of its point's reversed kernels."""
        distinct, which = np.unique(points, return_inverse=True)
        count = self.grid.intervals
        lags = np.arange(count - 1, -count - span + 1, -1) % self.length
        kernels = self.kernels(distinct).take(lags, axis=2)
        if self.grid.is_even:
            if span > 1:
                kernels = sliding_window_view(kernels, span, 2).mean(axis=3)
            rows: Floats = sliding_window_view(kernels, count, 2)[which, :, count - 1 - steps]
        else:
            rows = self._long_rows(kernels, which, self._is_end(points), steps, span)
        rows *= self.factor
        return rows

    def _is_end(self, points: Ints) -> Bools:
        return np.asarray(points >= self.points - self.ends)

    def _long_rows(
        self, reversed_kernels: Floats, which: Ints, is_end: Bools, steps: Ints, span: int
    ) -> Floats:
        """The same on steps of several intervals, from the kernels summed twice.

        One sum adds up a decision's intervals, and the other those of the point's step.
        """
        edges, count = self.grid.edges, self.grid.intervals
        sums = np.pad(reversed_kernels, ((0, 0), (0, 0), (2, 0))).cumsum(axis=2).cumsum(axis=2)
        sums = np.ascontiguousarray(sums.transpose(0, 2, 1))
        total = np.zeros((len(steps), len(edges), sums.shape[2]))
        for back in range(span):
            last = edges[steps - back + 1, None]
            first = np.where(is_end[:, None], last - 1, edges[steps - back, None])
            within = sums[which[:, None], count - first + edges]
            within -= sums[which[:, None], count - last + edges]
            total += within / (last - first)[:, :, None]
        return np.ascontiguousarray(np.diff(total, axis=1).transpose(0, 2, 1) / span)


@dataclass(frozen=True, eq=False)
class Varying:
    """Points whose response changes with time, given as the whole Jacobian by some inputs."""

    series: Ints
    jacobian: Floats
    """[row, step, input, step of the input]"""
    source: Ints
    """[k]: the input that each series feeds."""
    factor: Floats
    """[k, step]"""
    row_of: Ints = field(default_factory=lambda: np.zeros(1, dtype=np.intp))
    """[point]: its row of the Jacobian."""
    adjoint: Adjoint | None = None
    _last: dict[bytes, Floats] = field(default_factory=dict, init=False, repr=False)

    @property
    def points(self) -> int:
        return len(self.row_of)

    def apply(self, x: Floats, points: Ints | slice = _ALL) -> Floats:
        """[point, step]"""
        own = x[self.series]
        if (rows := self._last.get(own.tobytes())) is None:
            inputs = np.zeros(self.jacobian.shape[2:])
            np.add.at(inputs, self.source, self.factor * own)
            self._last.clear()
            rows = self._last[own.tobytes()] = np.tensordot(self.jacobian, inputs, 2)
        return rows[self.row_of[points]]

    def rows(self, points: Ints, steps: Ints, span: int = 1) -> Floats:
        """[row, k, step], for the mean over `span` steps up to each row's."""
        spanned = self.jacobian[self.row_of[points, None], steps[:, None] - np.arange(span)]
        return np.asarray(spanned.mean(axis=1)[:, self.source] * self.factor)


Response: TypeAlias = Instant | Delayed | Varying
