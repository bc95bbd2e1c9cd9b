"""Thirty simulated days through Mosquitto: is memory flat, and the store bounded?

    python -m benchmarks.endurance [--days 30] [--case CASE]

The real daemon runs as a process against the simulated plant, with a new unknown topic arriving
twenty times a cycle. Cycles are kept for a fifth of the run, so that the store reaches its bound.
"""

import argparse
import asyncio
import sys
import tempfile
from collections import Counter
from pathlib import Path

from adapters.files import load_case
from adapters.settings.broker import Broker
from adapters.simulator.client import Simulator
from adapters.simulator.sites import case_path
from dispatcher.simulation.foresight import spun_up
from dispatcher.simulation.imperfections import Imperfections
from dispatcher.simulation.scenario import Scenario
from tests.support.daemon import NOON, Process, children, resident_mb
from tests.support.mosquitto import Mosquitto

ROWS = 10
MOST_GROWTH = 1.1


def endure(path: Path, days: float, folder: Path) -> bool:
    case = load_case(path)
    cycles = round(days * 86_400 / case.timing.interval_s)
    plant = spun_up(Scenario(case, Imperfections.realistic()), NOON)
    (folder / "daemon.yaml").write_text(f"retention: {{days: {days / 5}}}")
    qualities, rows = Counter(), []

    with Mosquitto(folder / "broker") as broker:
        flags = ["--case", path, "--broker", broker.url, "--site", "x", "--clock", "mqtt"]
        daemon = Process(folder, folder / "daemon.yaml", *flags, "--state-dir", folder / "state")
        stranger = broker.client()

        def heard(summary, _interval):
            qualities[summary.quality] += 1
            done = qualities.total()
            for number in range(20):
                sample = {"time": summary.time.isoformat(), "value": 1}
                stranger.publish(f"ies/x/measurement/u{done}-{number}.power", sample, wait=False)
            if done * ROWS // cycles > len(rows):
                pid, state = daemon.popen.pid, (folder / "state").iterdir()
                store_mb = sum(file.stat().st_size for file in state) / 1e6
                series = daemon.get("/metrics")[1].count("\nies_")
                rows.append((resident_mb(pid), resident_mb(*children(pid)), store_mb, series))
                figures = "".join(f"{figure:12.1f}" for figure in rows[-1][:3])
                print(f"{done * days / cycles:5.1f}{figures}{series:12}", flush=True)

        try:
            daemon.ready()
            print(f"{'day':>5}{'daemon MB':>12}{'solver MB':>12}{'store MB':>12}{'series':>12}")
            asyncio.run(Simulator(plant, Broker(url=broker.url), "x").drive_clock(cycles, 0, heard))
        finally:
            daemon.stop()

    growth = [last / early for early, last in zip(rows[ROWS // 3], rows[-1], strict=True)]
    print(f"cycles: {dict(qualities)}")
    print("last over fourth row: daemon {:.2f}, solver {:.2f}, store {:.2f}".format(*growth))
    return max(growth[:3]) <= MOST_GROWTH


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--days", type=float, default=30)
    parser.add_argument("--case", type=Path, help="default: the bundled demo site")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        return 0 if endure(case_path(arguments.case).resolve(), arguments.days, Path(folder)) else 1


if __name__ == "__main__":
    sys.exit(main())
