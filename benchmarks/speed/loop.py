"""A checkout's daemon in closed loop with this checkout's simulated plant."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from statistics import median

from adapters.simulator.telemetry import Telemetry
from benchmarks.speed.bench import Bench, Figures
from benchmarks.speed.plants import TROUBLES, running_plant, worst_breaches
from benchmarks.speed.process import Run
from dispatcher.simulation.plant import Plant

_PREFIX = "ies/bench/"
CALM_CYCLES = 2
"""Before any trouble, so that it meets a daemon with a plan and warm caches."""


@dataclass(frozen=True)
class Course:
    """What a loop is put through. Empty fields leave things as they are."""

    cycles: int
    trouble: str = ""
    """One of `TROUBLES`."""
    horizon_h: int = 0
    checkout: str = ""
    """The folder of the daemon's source."""


@dataclass(frozen=True)
class Timed:
    """A loop's cycles. The first has no plan before it, so medians are of the others."""

    run: Run

    @property
    def warm(self) -> list[Figures]:
        return self.run.lines[1:]

    def median(self, name: str = "cpu_s") -> float:
        return median(cycle[name] for cycle in self.warm)


def timed(bench: Bench, case: str, course: Course) -> Timed:
    options = bench.options
    plant = options.exact_plant, str(options.cache)
    arguments = *plant, options.deadline_s, {k: v for k, v in asdict(course).items() if v}
    return Timed(bench.job(closed_loop, case, *arguments, cap_s=options.loop_cap_s, repeats=1))


def closed_loop(
    path: str, is_exact: bool, cache: str, deadline_s: float, fields: Figures
) -> Iterator[Figures]:
    """Figures for each cycle, with the breaches of the interval that followed it."""
    course, plant = Course(**fields), running_plant(path, is_exact, cache)
    settings: Figures = {"site": "bench", "clock": "mqtt", "cycle": {"deadline_s": deadline_s}}
    if course.horizon_h:
        settings["timing"] = {"horizon_s": 3600 * course.horizon_h}
        timing = plant.case.timing.model_copy(update=settings["timing"])
        plant.case = plant.case.model_copy(update={"timing": timing})
    telemetry, trouble = Telemetry(plant, _PREFIX), ""
    script = Path(__file__).with_name("timed_daemon.py")
    with subprocess.Popen(
        [sys.executable, "-P", script, path, json.dumps(settings)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | {"PYTHONPATH": course.checkout or str(script.parents[2])},
    ) as daemon:
        for number in range(course.cycles):
            print(json.dumps(_news(plant, telemetry)), file=daemon.stdin, flush=True)
            figures = json.loads(daemon.stdout.readline())
            setpoints, now = figures.pop("setpoints"), plant.now
            if course.trouble and number == CALM_CYCLES - 1:
                trouble = TROUBLES[course.trouble](plant)
            if plant.now == now:
                plant.advance(setpoints)
            for interval in plant.past:
                if interval.start >= now:
                    telemetry.record(interval)
            yield figures | worst_breaches(plant.past[-1].breaches) | {"trouble": trouble}


def _news(plant: Plant, telemetry: Telemetry) -> tuple[float, list[tuple[str, str]]]:
    """The time, and the topic and payload of all that the daemon is told before its cycle."""
    messages = [(message.topic, message.payload.decode()) for message in telemetry.take()]
    for branch, in_service in plant.in_service.items():
        messages.append((f"{_PREFIX}switch/{branch}", json.dumps({"in_service": in_service})))
    return plant.now.timestamp(), messages
