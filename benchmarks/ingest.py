"""5,000 samples a second through Mosquitto while cycles solve, and ten times that.

    python -m benchmarks.ingest [--seconds 20] [--case CASE]

The real daemon runs on the wall clock with its default limits, and an order after each cycle keeps
its solver busy. The sender writes QoS 1 packets straight to a socket, to take little of the CPU.
"""

import argparse
import json
import socket
import statistics
import tempfile
import threading
import time
from datetime import UTC, datetime
from itertools import count, cycle
from pathlib import Path

from adapters.files import load_case
from adapters.simulator.sites import case_path
from dispatcher.simulation.plant import Plant
from dispatcher.simulation.scenario import Scenario
from tests.support.daemon import Process, resident_mb
from tests.support.mosquitto import Mosquitto, wait_until

LOADS = [(200, 1), (5_000, 1), (50_000, 1), (50_000, 100)]
"""(samples a second, samples a message). The first is the baseline."""
SETTINGS = "redispatch: {settle_s: 0, min_gap_s: 0}\ncycle: {lead_s: 30, deadline_s: 30}"
COLUMNS = "offered/s", "a message", "taken/s", "refused", "dropped", "cycles", "cycle s", "ratio"


def packet(kind: int, body: bytes) -> bytes:
    length, size = bytearray(), len(body)
    while size > 127:
        size, low = divmod(size, 128)
        length.append(low | 128)
    return bytes([kind, *length, size]) + body


def text(value: str) -> bytes:
    return len(value.encode()).to_bytes(2) + value.encode()


def flood(port: int, values: dict[str, float], rate: int, batch: int, seconds: float) -> int:
    """Send at a steady rate, tag after tag, and give the number of samples sent."""
    tags = cycle([(text(f"ies/x/measurement/{tag}"), value) for tag, value in values.items()])
    numbers, sent, began = cycle(range(1, 65_536)), 0, time.time()
    with socket.create_connection(("127.0.0.1", port)) as channel:
        channel.sendall(packet(0x10, text("MQTT") + b"\x04\x02\x00\x00" + text("flood")))
        reader = threading.Thread(target=lambda: all(channel.recv(2**20) for _ in count()))
        reader.start()
        while (now := time.time()) < began + seconds:
            times = [datetime.fromtimestamp(now - n / 1e3, UTC).isoformat() for n in range(batch)]
            packets = []
            for _ in range(int(min((now - began) * rate - sent, rate / 10)) // batch):
                topic, value = next(tags)
                samples = ",".join(f'{{"time":"{each}","value":{value}}}' for each in times)
                payload = f"[{samples}]" if batch > 1 else samples
                packets.append(packet(0x32, topic + next(numbers).to_bytes(2) + payload.encode()))
            channel.sendall(b"".join(packets))
            sent += batch * len(packets)
            time.sleep(0.005)
        channel.sendall(packet(0xE0, b""))
        reader.join()
    return sent


class Bench:
    """Keeps a daemon solving, and reads its counters."""

    def __init__(self, broker: Mosquitto, daemon: Process, device: str) -> None:
        self.daemon, self.client, self.device = daemon, broker.client("ies/x/cycle"), device
        self.slowest_s = 0.0

    def keep_busy(self, done: threading.Event) -> None:
        while not done.wait(0.1):
            self.client.publish(f"ies/x/control/{self.device}", {"action": "clear"})
            began = time.perf_counter()
            assert self.daemon.get("/healthz")[0] == 200
            self.slowest_s = max(self.slowest_s, time.perf_counter() - began)

    def counts(self) -> tuple[float, float]:
        """(samples taken, messages refused for their rate), once the backlog is worked off."""
        before = None
        while True:
            metric = self.daemon.metric
            now = metric("samples_total"), metric("refusals_total", reason="too_fast")
            if now == before:
                return now
            before = now
            time.sleep(0.5)


def measure(path: Path, seconds: float, folder: Path) -> None:
    case = load_case(path)
    values = Plant(Scenario(case), datetime.now(UTC)).advance({}).measured
    # A burst allowance of two seconds, so that the sustained limit shows within a short run.
    (folder / "daemon.yaml").write_text(SETTINGS + "\nlimits: {burst_samples: 40000}")
    with Mosquitto(folder / "broker") as broker:
        flags = ["--case", path, "--broker", broker.url, "--site", "x"]
        daemon = Process(folder, folder / "daemon.yaml", *flags, "--state-dir", folder / "state")
        try:
            bench = Bench(broker, daemon.ready(), case.devices[0].id)
            flood(broker.port, values, 2 * len(values), 1, 1)
            wait_until(lambda: daemon.metric("commanding"), "the first cycle", 600)
            print(*(f"{name:>10}" for name in (*COLUMNS, "stall s", "MB")))
            baseline_s = None
            for rate, batch in LOADS:
                before, seen, done = bench.counts(), len(bench.client.messages), threading.Event()
                orders = threading.Thread(target=bench.keep_busy, args=[done])
                bench.slowest_s = 0.0
                orders.start()
                sent = flood(broker.port, values, rate, batch, seconds)
                in_time = daemon.metric("samples_total") - before[0]
                done.set()
                orders.join()
                taken, refused = (a - b for a, b in zip(bench.counts(), before, strict=True))
                cycles = [json.loads(m.payload) for m in bench.client.messages[seen:]]
                good = [each["seconds"] for each in cycles if each["reason"] is None]
                cycle_s = statistics.median(good or [float("nan")])
                baseline_s = baseline_s or cycle_s
                row = (
                    *(f"{sent / seconds:.0f}", batch, f"{in_time / seconds:.0f}"),
                    *(f"{n / sent:.0%}" for n in (refused * batch, sent - taken - refused * batch)),
                    *(
                        f"{len(good)}/{len(cycles)}",
                        f"{cycle_s:.2f}",
                        f"{cycle_s / baseline_s:.1f}",
                    ),
                    *(f"{bench.slowest_s:.2f}", f"{resident_mb(daemon.popen.pid):.0f}"),
                )
                print(*(f"{cell:>10}" for cell in row), flush=True)
        finally:
            daemon.stop()
    print("refused: by the daemon's rate limit; dropped: by the broker, whose queue ran over")
    print("cycles: with a new plan, of all; ratio: to the first row; stall: the slowest /healthz")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=20, help="for each load")
    parser.add_argument("--case", type=Path, help="default: the bundled demo site")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        measure(case_path(arguments.case).resolve(), arguments.seconds, Path(folder))


if __name__ == "__main__":
    main()
