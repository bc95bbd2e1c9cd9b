"""The closed loop: a dispatcher reads the plant's instruments, and the plant obeys it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.errors import NoDataError, SolverError
from dispatcher.mpc.cycle import run_cycle
from dispatcher.plan import Setpoint
from dispatcher.safety.supervisor import Attempt, supervise
from dispatcher.simulation.plant import Interval, Plant
from dispatcher.snapshot import Outcome, Snapshot
from dispatcher.tuning import Tuning


@dataclass(frozen=True)
class Command:
    """A dispatcher's answer for one interval."""

    setpoints: dict[str, float]
    outcome: Outcome | None = None
    """The cycle's own result, where there was one."""
    failure: str = ""
    """Why there was no fresh plan, if there was none."""
    uncurtailed: tuple[str, ...] = ()
    """The wind and solar plants that are to give all there is."""

    @classmethod
    def of(
        cls,
        setpoints: Mapping[str, Setpoint],
        outcome: Outcome | None = None,
        failure: str = "",
        step: int = 0,
    ) -> "Command":
        values = {key: float(each.values[step]) for key, each in setpoints.items()}
        free = (
            key for key, each in setpoints.items() if each.curtailed and not each.curtailed[step]
        )
        return cls(values, outcome, failure, tuple(free))

    @property
    def for_plant(self) -> dict[str, float]:
        """What each device's controller works to."""
        return self.setpoints | dict.fromkeys(self.uncurtailed, np.inf)


Dispatcher: TypeAlias = Callable[[Snapshot], Command]


@dataclass(frozen=True)
class Turn:
    """One pass round the loop."""

    snapshot: Snapshot
    command: Command
    interval: Interval


class Cycles:
    """What the daemon does: a cycle, its check, and the last good plan if either fails."""

    def __init__(self) -> None:
        self._last: Outcome | None = None

    def __call__(self, snapshot: Snapshot) -> Command:
        snapshot = snapshot.model_copy(update={"memory": self._last and self._last.memory})
        try:
            attempt = Attempt([run_cycle(snapshot)])
        except (NoDataError, SolverError) as error:
            attempt = Attempt([], str(error))
        verdict = supervise(snapshot, attempt, self._last)
        self._last = verdict.outcome or self._last
        setpoints = verdict.plan.setpoints if verdict.plan else {}
        return Command.of(setpoints, verdict.outcome, verdict.reason or "")


def closed_loop(
    plant: Plant, steps: int, dispatcher: Dispatcher | None = None, tuning: Tuning | None = None
) -> Iterator[Turn]:
    """Run so many intervals, by default under the daemon's cycle.

    The plant may be tripped or switched between turns.
    """
    dispatcher, scenario = dispatcher or Cycles(), plant.scenario
    timing, commanded = scenario.case.timing, dict[str, float]()
    for _ in range(steps):
        readings = [interval.measured for interval in plant.past]
        snapshot = Snapshot(
            case=scenario.case,
            start=plant.now,
            history=as_history(readings, timing.history_steps),
            latest=readings[-1] if readings else {},
            forecasts=scenario.forecast(plant.now, timing.horizon_steps),
            commanded=commanded,
            in_service=plant.in_service,
            tuning=tuning or Tuning(),
        )
        command = dispatcher(snapshot)
        commanded = command.setpoints
        yield Turn(snapshot, command, plant.advance(command.for_plant))


def as_history(readings: Sequence[Mapping[str, float]], steps: int) -> dict[str, Floats]:
    """[step] by tag from one reading an interval, the newest last; NaN where there is none."""
    tags = list({**readings[0], **readings[-1]}) if readings else []
    table = np.full((steps, len(tags)), np.nan)
    for row, reading in zip(table[::-1], reversed(readings), strict=False):
        row[:] = [reading.get(tag, np.nan) for tag in tags]
    # A charge is read at each interval's end, and a history holds means.
    charges = [column for column, tag in enumerate(tags) if tag.endswith(".charge")]
    table[1:, charges] = (table[1:, charges] + table[:-1, charges]) / 2
    return dict(zip(tags, table.T, strict=True))
