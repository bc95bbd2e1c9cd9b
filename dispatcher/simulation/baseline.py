"""What the dispatchers that the daemon is compared with have in common."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np

from dispatcher.arrays import Bools, Floats
from dispatcher.errors import SolverError
from dispatcher.inputs.cycle_inputs import CycleInputs, read_inputs
from dispatcher.memory import LastSolution, Memory
from dispatcher.mpc.commitment import cycle_strategy
from dispatcher.optimize.generation import Strategy, generate
from dispatcher.optimize.limits import Limits
from dispatcher.optimize.model import Model
from dispatcher.optimize.report import setpoints_of
from dispatcher.simulation.loop import Command
from dispatcher.snapshot import Snapshot
from dispatcher.stopwatch import Stopwatch


class BaselineController(ABC):
    """Has the daemon's measurements, corrected forecasts and solvers, and other pipe models."""

    def __init__(self) -> None:
        self._memory: Memory | None = None
        self._seeds: list[Bools] = []

    @abstractmethod
    def model(self, inputs: CycleInputs) -> Model:
        """This interval's problem."""

    def trimmed(self, inputs: CycleInputs, model: Model, x: Floats) -> Model | None:
        """The problem of the plants' own controllers after this solution, if they have one."""
        return None

    def learn(self, x: Floats) -> None:  # noqa: B027  (most have nothing to learn)
        """Take note of the solution."""

    def __call__(self, snapshot: Snapshot) -> Command:
        inputs = read_inputs(snapshot.model_copy(update={"memory": self._memory}))
        strategy = cycle_strategy(snapshot.tuning)
        model = self._scheduled_model(inputs, strategy)
        variables = model.variables
        schedules = {
            f"{unit.id}.running": variables.grid.held(variables.on[unit.id].astype(float))
            for unit in variables.committed
        }
        self._memory = Memory(
            start=snapshot.start,
            step_s=snapshot.case.timing.interval_s,
            runs=inputs.runs.records,
            solution=LastSolution(setpoints=schedules),
            forecasts=inputs.series.state,
        )
        try:
            optimum = generate(model, strategy, Stopwatch(), self._shifted(model.families))
            while inputs.outages.screen(variables, optimum.x):
                model = self.model(
                    inputs.scheduled({u.id: variables.on[u.id] for u in variables.committed})
                )
                optimum = generate(model, strategy, Stopwatch())
            trimmed = self.trimmed(inputs, model, optimum.x)
            x = generate(trimmed, strategy, Stopwatch()).x if trimmed else optimum.x
        except SolverError as error:
            return Command({}, failure=str(error))
        self._seeds = [
            (d != 0) & rows for d, rows in zip(optimum.duals, optimum.chosen, strict=True)
        ]
        self.learn(optimum.x)
        return Command.of(setpoints_of(model.variables, x))

    def _scheduled_model(self, inputs: CycleInputs, strategy: Strategy) -> Model:
        """Its own model decides the starts and stops, under the daemon's rules."""
        model = self.model(inputs)
        if not model.variables.committed or strategy.integers is None:
            return model

        from dispatcher.optimize.commitment import choose_schedule

        seeds = self._shifted(model.families)
        choice = choose_schedule(model, strategy.integers, seeds, model.variables.lower)
        if choice.is_that_of(model.variables):
            return model
        return self.model(inputs.scheduled(choice.on))

    def _shifted(self, families: Sequence[Limits]) -> list[Bools] | None:
        if [rows.shape for rows in self._seeds] != [family.bounds.shape for family in families]:
            return None
        return [
            np.roll(rows, -1, axis=2) & np.isfinite(family.targets) & family.lazy
            for rows, family in zip(self._seeds, families, strict=True)
        ]


def readings(latest: Mapping[str, float], tags: Sequence[str]) -> Floats:
    """[tag], NaN where there is no sensor."""
    return np.array([latest.get(tag, np.nan) for tag in tags])
