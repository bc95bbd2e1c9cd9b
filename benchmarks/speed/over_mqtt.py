"""The largest cascade through `ies-dispatch run` and Mosquitto, under the default deadline."""

import asyncio
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from adapters.mqtt.payloads import CycleMessage
from adapters.settings.broker import Broker
from adapters.settings.config import Config
from adapters.simulator.client import Simulator
from benchmarks.speed.bench import Bench, Figures, table
from benchmarks.speed.plants import running_plant
from dispatcher.simulation.plant import Interval

_CYCLES = 3
_QUEUE = ("max_queued_messages 100000",)
"""As in `deploy/mosquitto/ies.conf`. The default of 1,000 drops most of a large site's burst."""


def report(bench: Bench) -> Iterator[str]:
    options, case = bench.options, bench.largest_cascade()
    arguments = options.exact_plant, str(options.cache)
    run = bench.job(through_broker, case, *arguments, cap_s=options.loop_cap_s, repeats=1)
    header = "Cycle", "Plan", "Deadline, s", "Snapshot to checked plan, s", "Round trip, s"
    rows = [
        [number, c["quality"], *(f"{c[name]:.1f}" for name in ("deadline_s", "plan_s", "round_s"))]
        for number, c in enumerate(run.lines, 1)
    ]
    rows += [["", run.failure]] if run.failure else []
    yield table(f"{case} through the daemon and Mosquitto, by the wall clock", header, rows)


def through_broker(path: str, is_exact: bool, cache: str) -> Iterator[Figures]:
    """A round trip has the plant's messages and its simulation too; the first, a day's history."""
    # The other sections need neither Mosquitto nor the test extra.
    from tests.support.daemon import Process
    from tests.support.mosquitto import Mosquitto

    plant = running_plant(path, is_exact, cache)
    deadline_s = Config().deadline_s(plant.case.timing)
    cycles: list[Figures] = []

    def heard(summary: CycleMessage, _: Interval) -> None:
        nonlocal began
        is_cut_short = any(notice.kind == "cut_short" for notice in summary.notices)
        quality = "cut short" if is_cut_short else summary.quality
        times = {"plan_s": summary.seconds, "round_s": time.perf_counter() - began}
        cycles.append({"quality": quality, "deadline_s": deadline_s, **times})
        began = time.perf_counter()

    with TemporaryDirectory() as name, Mosquitto(Path(name, "broker"), settings=_QUEUE) as broker:
        settings = Path(name, "daemon.yaml")
        settings.write_text(f"{{site: bench, clock: mqtt, cycle: {{deadline_s: {deadline_s}}}}}")
        flags = "--case", path, "--broker", broker.url, "--state-dir", Path(name, "state")
        daemon = Process(Path(name), settings, *flags)
        try:
            daemon.ready()
            simulator = Simulator(plant, Broker(url=broker.url), "bench")
            began = time.perf_counter()
            asyncio.run(simulator.drive_clock(_CYCLES, 0, heard))
        finally:
            daemon.stop()
    yield from cycles
