"""What the gas and the heat network have in common within a cycle."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dispatcher.arrays import Bools, Floats, Ints
from dispatcher.case.fields import CARRIER_UNITS, Carrier
from dispatcher.estimation.belief import Belief
from dispatcher.inputs.cycle_inputs import Outlook
from dispatcher.mpc.terminal import Reservoir
from dispatcher.mpc.tightening import Scales, Trajectory, back_off, error_variances, margins
from dispatcher.optimize.limits import SIDES, Limits, excess
from dispatcher.plan import Violation


@dataclass(frozen=True)
class Prediction:
    """A network simulated under the decisions `x`."""

    x: Floats
    trajectory: Trajectory
    """Of the pressures or temperatures."""
    others: dict[str, Floats]
    """By tag: stored energy, and flows through stations."""


class PipedNetwork(ABC):
    """A network whose future is a simulated baseline, plus kernels times the change of plan."""

    carrier: Carrier
    unit: str
    zone: Ints
    """[point]"""
    is_closed: Bools
    """[zone]: whether devices alone supply it, and no gate or regulator."""

    def __init__(
        self,
        outlook: Outlook,
        belief: Belief,
        scales: Scales,
        band: Floats,
        doubt: Floats,
        baseline: Prediction,
    ) -> None:
        """`band` is [side, point]; `doubt` [point] is an error that predictions cannot reveal."""
        self.outlook, self.belief, self.scales, self.band, self.baseline = (
            outlook,
            belief,
            scales,
            band,
            baseline,
        )
        memory = outlook.memory
        self.variances = error_variances(
            belief,
            baseline.trajectory.mean,
            scales,
            memory.predicted if memory and outlook.age == 1 else {},
            memory.variances if memory else {},
        )
        sigmas = outlook.snapshot.tuning.margin_sigmas
        self.backed_off = back_off(np.sqrt(self.variances + doubt**2), sigmas, scales, band)
        self.base_point: dict[str, float] = {}
        """Where its kernels were built, for the next cycle's memory."""

    @abstractmethod
    def predict(self, x: Floats) -> Prediction:
        """Simulate the horizon from the estimated state."""

    @abstractmethod
    def constraints(self, prediction: Prediction) -> Iterator[Limits | Reservoir]:
        """Its limits, linear in the decisions and exact at the prediction's."""

    def _margins(self, prediction: Prediction) -> Floats | None:
        """[side, point, step]"""
        if not self.outlook.snapshot.tuning.margin_sigmas:
            return None
        return margins(self.backed_off, prediction.trajectory, self.scales, self.band)

    def _guarded(self, limits: Limits, margin: Floats | None, points: Ints) -> Limits:
        """The limits of these points, with margins and with the model's accuracy."""
        allowance = np.broadcast_to(
            self.scales.allowance(limits.offset.shape[1]), self.baseline.trajectory.mean.shape
        )
        return replace(
            limits,
            margin=None if margin is None else margin[:, points],
            allowance=allowance[points],
            tolerance=0.02 * float(np.min(self.scales.accuracy)),
        )

    def present_violations(self) -> Iterator[Violation]:
        """Limits that were passed in the interval just ended, whether or not the plan recovers."""
        beyond = excess(self.belief.values[:, -1:], (self.band * [[-1], [1]])[:, :, None])[:, :, 0]
        for side, point in zip(
            *np.nonzero((beyond > self.scales.accuracy) & self._is_live()), strict=True
        ):
            yield Violation(
                limit=self.belief.points[point],
                network=self.carrier,
                side=SIDES[side],
                amount=beyond[side, point],
                unit=self.unit,
            )

    def shortfalls(self, x: Floats, violations: Sequence[Violation]) -> Iterator[Violation]:
        """By how much demand exceeds supply, in each zone that runs out or lacks the capacity."""
        fleet, names = self.outlook.fleet, {violation.limit for violation in violations}
        feeds, utmost = fleet.feeds(self.carrier), x.copy()
        for series, factor in zip(feeds.series, feeds.factor, strict=True):
            if not fleet.decisions[series].stored_per_h:
                utmost[series] = np.where(factor > 0, fleet.upper[series], fleet.lower[series])
        spare = np.bincount(self.zone, fleet.injection(self.carrier, utmost).mean(axis=1))
        for zone, name in enumerate(self.belief.reservoirs):
            if name in names or (self.is_closed[zone] and spare[zone] < -1e-6):
                short = -fleet.injection(self.carrier, x)[self.zone == zone].sum(axis=0)
                if len(steps := np.flatnonzero(short > 0)):
                    yield Violation(
                        limit=f"{name.partition('.')[0]}.supply",
                        network=self.carrier,
                        side="min",
                        amount=short.max(),
                        unit=CARRIER_UNITS[self.carrier],
                        step=int(short.argmax()),
                        first_step=int(steps[0]),
                        last_step=int(steps[-1]),
                    )

    def _is_live(self) -> np.ndarray | bool:
        return True


def as_acting(outlook: Outlook, x: Floats) -> Floats:
    """Each step's mean decisions. In a redispatch, part of the first has passed as it was."""
    fleet, mean = outlook.fleet, x.copy()
    before = np.where(np.isnan(fleet.origins), x[:, 0], fleet.origins)
    mean[:, 0] = before + fleet.acting[0] * (x[:, 0] - before)
    return mean
