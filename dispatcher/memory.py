"""What one cycle leaves for the next: a record for each part of the cycle.

All is keyed by names, so that it stays valid when the case is edited.
"""

import math
from collections.abc import Sequence
from datetime import datetime
from typing import Any, Literal

import numpy as np
from pydantic import AwareDatetime, Field, model_validator

from dispatcher.arrays import Floats, Record, Vector, Vectors


class Health(Record):
    """How a device has been following its setpoints."""

    state: Literal["following", "not_following", "dipped", "tripped"] = "following"
    output: float = 0.0
    asked: float | None = None
    """Its measured output and its setpoint when last judged."""
    count: int = 0
    missed_s: float = 0.0
    """In how many cycles in a row, and for how long, it has missed its setpoints."""
    behind: float = 0.0
    """How far it falls short of them; negative if it gives too much."""
    lowest: float | None = None
    highest: float | None = None
    """While it is not following: what it does not go below, and above."""
    failures: int = 0
    """Its recent faults and failed trials."""
    waited_s: float = 0.0
    """Since its state began, or its last trial failed."""
    on_trial: bool = False

    @model_validator(mode="before")
    @classmethod
    def _from_version_1(cls, data: Any) -> Any:
        """There, a unit that did not follow was held where it stood."""
        is_held = isinstance(data, dict) and data.get("state") == "not_following"
        if is_held and not {"lowest", "highest"} & data.keys():
            return data | dict.fromkeys(("lowest", "highest"), data.get("output", 0.0))
        return data

    @property
    def bounds(self) -> tuple[float, float]:
        lowest = -math.inf if self.lowest is None else self.lowest
        return lowest, math.inf if self.highest is None else self.highest


class ChargeState(Record):
    """How a store's charge meter stands against its flows."""

    reading: float
    expected: float
    """The last reading that was believed and was news, carried on by the flows since."""
    fault: Literal["jump", "dead"] | None = None
    """A jump may prove real. A reading that is frozen, zero or impossible is dead."""
    doubted_s: float = 0.0


class MeterState(Record):
    """What checking the meters against each other has found. All is by tag."""

    readings: dict[str, float] = Field(default_factory=dict)
    """The newest values as they came, by which a frozen meter is known."""
    forecasts: dict[str, float] = Field(default_factory=dict)
    """Each load's forecast for the cycle's first interval."""
    earlier_forecasts: dict[str, float] = Field(default_factory=dict)
    """The same for the interval before."""
    replaced: dict[str, Vector] = Field(default_factory=dict)
    """What stands in for readings in each interval of the history, and then for the newest; NaN
    where they were believed."""
    doubted_s: dict[str, float] = Field(default_factory=dict)
    """For how long a meter has been found wrong without a break."""


class RunState(Record):
    """How a unit has been starting and stopping."""

    is_on: bool
    since: AwareDatetime | None = None
    """None if it has been so for long."""
    asked_at: AwareDatetime | None = None
    """When a start was commanded that has not shown yet."""
    failures: int = 0
    """Failed starts in a row."""
    retry_at: AwareDatetime | None = None
    """Until when it is planned without, after the last of them."""


class Table(Record):
    """A row of numbers for each tag, held as one array so that a large site's is quick to store."""

    tags: tuple[str, ...] = ()
    cells: Vector = Field(default_factory=lambda: np.empty(0))

    @classmethod
    def of(cls, tags: Sequence[str], rows: Floats) -> "Table":
        return cls(tags=tuple(tags), cells=rows.ravel())

    def rows(self, tags: Sequence[str], width: int) -> Floats:
        """[tag, column], with NaN for a tag that it lacks, and for all if its width is another."""
        if len(self.cells) != width * len(self.tags):
            return np.full((len(tags), width), np.nan)
        numbers = {tag: number for number, tag in enumerate(self.tags)}
        padded = np.append(self.cells, np.full(width, np.nan)).reshape(-1, width)
        return padded[[numbers.get(tag, -1) for tag in tags]]


class LearntLoads(Record):
    """See `inputs/load_model.py`."""

    until_s: float = 0.0
    """The end of the last interval that was learnt from, in seconds since 1970."""
    day: float = 0.0
    """That interval's day on the profile clock."""
    hours: float = 0.0
    """How much it has been taught in all."""
    filtered_c: Vector = Field(default_factory=lambda: np.empty(0))
    information: Vector = Field(default_factory=lambda: np.empty(0))
    loads: Table = Field(default_factory=Table)


class ForecastErrors(Record):
    """See `inputs/forecast_errors.py`."""

    interval_s: int = 0
    due_s: Vector = Field(default_factory=lambda: np.empty(0))
    """[lead]: the start of the interval whose forecast waits to be judged."""
    series: Table = Field(default_factory=Table)
    products: tuple[float, ...] = ()
    """For power loads, and for wind and sun: how far their errors go together."""


class ForecastState(Record):
    carried: Table = Field(default_factory=Table)
    """Each series' base and present error."""
    probes: Table = Field(default_factory=Table)
    """How wind and solar plants have answered setpoints that did not curtail them."""
    learnt: LearntLoads = Field(default_factory=LearntLoads)
    errors: ForecastErrors = Field(default_factory=ForecastErrors)


class SamplingState(Record):
    """For tags that are sampled only once an interval."""

    boundary: dict[str, float] = Field(default_factory=dict)
    """By tag: the newest value at the cycle's start."""
    held_steps: dict[str, int] = Field(default_factory=dict)
    """By tag: for how many of the last intervals it was sampled only at their start."""


class SwitchingState(Record):
    out_of_service: tuple[str, ...] = ()
    switched_at: AwareDatetime | None = None
    """When the gas or heat topology last changed."""


class EstimatorState(Record):
    tracked_s: float = 0.0
    """For how long the state has been followed, which can be longer than one history."""
    outputs: Vectors = Field(default_factory=dict)
    """By setpoint key: the history assumed for an output that was not measured throughout."""
    parameters: dict[str, float] = Field(default_factory=dict)
    """What has been learnt of the networks, such as friction, heat loss and meter bias."""
    levels: Vectors = Field(default_factory=dict)
    """Each zone's mean pressure or temperature at each boundary of the history's intervals."""
    profiles: Vectors = Field(default_factory=dict)
    """The state along the pipes where the next replay will begin."""


class TighteningState(Record):
    predicted: Vectors = Field(default_factory=dict)
    """By tag: what the plan expected in its first intervals."""
    variances: dict[str, float] = Field(default_factory=dict)
    """By tag: the recent mean square of the prediction error."""


class LastSolution(Record):
    """Arrays are [interval], from the cycle's start on."""

    setpoints: Vectors = Field(default_factory=dict)
    """By setpoint key."""
    charges: Vectors = Field(default_factory=dict)
    """By tag: a store's charge as the cycle began, and then at each interval's end."""
    compressors: Vectors = Field(default_factory=dict)
    """By `<id>.boost` and `<id>.work`: the series behind a compressor's pressure."""
    duals: Vectors = Field(default_factory=dict)
    """By constraint; not 0 where it was active."""
    base_point: dict[str, float] = Field(default_factory=dict)
    """The flows and pressures at which the kernels were built."""
    worths: dict[str, float] = Field(default_factory=dict)
    """By tag of line pack or pipe heat: what a MWh of it was worth at the horizon's end."""


_VERSION_1 = {
    "sampling": {"boundary": "boundary", "held_steps": "held_steps"},
    "switching": {"out_of_service": "out_of_service", "switched_at": "switched_at"},
    "estimator": {name: name for name in ("outputs", "parameters", "levels", "profiles")},
    "tightening": {"predicted": "predicted", "variances": "variances"},
    "solution": {name: name for name in ("setpoints", "duals", "base_point")},
}
"""By part and field: its name in the flat record of version 1, which carried no number."""


class Memory(Record):
    """Hand it to the next cycle's snapshot as it is."""

    version: Literal[2] = 2
    start: AwareDatetime
    step_s: int
    elapsed_s: float = 0.0
    forecasts: ForecastState = Field(default_factory=ForecastState)
    sampling: SamplingState = Field(default_factory=SamplingState)
    health: dict[str, Health] = Field(default_factory=dict)
    runs: dict[str, RunState] = Field(default_factory=dict)
    meters: MeterState | None = None
    charges: dict[str, ChargeState] = Field(default_factory=dict)
    switching: SwitchingState = Field(default_factory=SwitchingState)
    estimator: EstimatorState = Field(default_factory=EstimatorState)
    tightening: TighteningState = Field(default_factory=TighteningState)
    solution: LastSolution = Field(default_factory=LastSolution)

    @model_validator(mode="before")
    @classmethod
    def _from_version_1(cls, data: Any) -> Any:
        if not isinstance(data, dict) or "setpoints" not in data:
            return data
        data = {name: value for name, value in data.items() if name != "forecast_errors"}
        predicted = data.get("predicted", {})
        for part, names in _VERSION_1.items():
            data[part] = {new: data.pop(old) for new, old in names.items() if old in data}
        data["solution"]["charges"] = {t: v for t, v in predicted.items() if t.endswith(".charge")}
        return data

    def steps_until(self, start: datetime) -> int:
        return round((start - self.start).total_seconds() / self.step_s)

    def unpublished(self) -> "Memory":
        """Itself, had the plant never heard of its plan: no start announced, nothing expected."""
        planned = self.solution.setpoints.items()
        outputs = {key: values for key, values in planned if not key.endswith(".running")}
        solution = self.solution.model_copy(update={"setpoints": outputs})
        tightening = TighteningState(variances=self.tightening.variances)
        return self.model_copy(update={"solution": solution, "tightening": tightening})

    def as_of(self, start: datetime, step_s: int) -> "Memory":
        """Itself, or after a change of interval or a clock that went back, what outlasts those."""
        if self.step_s == step_s and self.start <= start:
            return self
        return Memory(
            start=start,
            step_s=step_s,
            forecasts=self.forecasts.model_copy(update={"carried": Table()}),
            health=self.health,
            runs=self.runs,
            switching=SwitchingState(out_of_service=self.switching.out_of_service),
            estimator=EstimatorState(parameters=self.estimator.parameters),
            tightening=TighteningState(variances=self.tightening.variances),
        )
