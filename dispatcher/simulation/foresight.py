"""A dispatcher that knows the plant as built and the future as it will be."""

from collections.abc import Callable
from datetime import datetime

from dispatcher.case.profile import DAY_S
from dispatcher.memory import ForecastState, TighteningState
from dispatcher.mpc.cycle import run_cycle
from dispatcher.simulation.loop import Command, as_history
from dispatcher.simulation.plant import Plant
from dispatcher.simulation.scenario import Scenario
from dispatcher.snapshot import Outcome, Snapshot
from dispatcher.tuning import Tuning

_MOST_SETTLING_STEPS = 96


class Foresight:
    """The daemon's cycle on true parameters, states and series, with a new plan every so often."""

    def __init__(self, plant: Plant, horizon_steps: int, follow_steps: int, tuning: Tuning) -> None:
        self._plant, self._tuning = plant, tuning
        self._horizon_steps, self._follow_steps = horizon_steps, follow_steps
        self._last: Outcome | None = None
        self._step = 0

    def __call__(self, _: Snapshot | None = None) -> Command:
        if self._last is None or self._step == self._follow_steps:
            self._last, self._step = run_cycle(self._truth()), 0
        self._step += 1
        return Command.of(self._last.plan.setpoints, step=self._step - 1)

    def _truth(self) -> Snapshot:
        plant, timing = self._plant, self._plant.case.timing
        timing = timing.model_copy(update={"horizon_s": self._horizon_steps * timing.interval_s})
        known = plant.scenario.varying | {
            name for name, tag in plant.scenario.tags.items() if tag.role != "condition"
        }
        readings = [{t: v for t, v in past.true.items() if t in known} for past in plant.past]
        future = plant.scenario.actual(plant.now, self._horizon_steps)
        # There is nothing to learn about the truth: no error, no bias, and every factor is 1.
        memory = self._last and self._last.memory
        if memory:
            true = {name: float("bias" not in name) for name in memory.estimator.parameters}
            estimator = memory.estimator.model_copy(update={"parameters": true})
            forgotten = {
                "estimator": estimator,
                "tightening": TighteningState(),
                "forecasts": ForecastState(),
            }
            memory = memory.model_copy(update=forgotten)
        return Snapshot(
            case=plant.case.model_copy(update={"timing": timing}),
            start=plant.now,
            history=as_history(readings, timing.history_steps),
            latest=readings[-1],
            forecasts={tag: values for tag, values in future.items() if tag in known},
            memory=memory,
            tuning=self._tuning,
        )


def spun_up(
    scenario: Scenario, start: datetime, on_step: Callable[[int, int], object] | None = None
) -> Plant:
    """A plant that has been well run up to `start`, with a whole history in its `past`.

    A few short plans keep this quick. The first only brings the plant within its limits.
    `on_step` is told how many intervals are done, and of how many.
    """
    timing = scenario.case.timing
    follow_steps = max(timing.horizon_steps // 4, 1)
    # A short history alone would end before the plant has settled.
    settling_steps = DAY_S // timing.interval_s
    if not scenario.case.gas.nodes:
        settling_steps = min(2 * timing.horizon_steps, settling_steps)
    steps = max(timing.history_steps + follow_steps, min(settling_steps, _MOST_SETTLING_STEPS))
    plant = Plant(scenario, start - (steps + 1) * timing.interval)
    plant.advance({})
    operator = Foresight(plant, min(2 * follow_steps, timing.horizon_steps), follow_steps, Tuning())
    for step in range(steps):
        plant.advance(operator().for_plant)
        if on_step:
            on_step(step + 1, steps)
    return plant
