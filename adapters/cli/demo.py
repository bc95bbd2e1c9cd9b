"""`ies-dispatch demo`: a broker, a simulated plant and the daemon, on a fast clock."""

import argparse
import asyncio
import logging
import signal
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from adapters import logs
from adapters.daemon.service import Daemon
from adapters.files import load_case
from adapters.mqtt.payloads import CycleMessage
from adapters.settings.broker import Broker
from adapters.settings.config import Config, Http, Log, Retention
from adapters.simulator import options
from adapters.simulator.client import Simulator
from adapters.simulator.embedded import embedded_broker
from adapters.simulator.narration import cycle_line
from adapters.simulator.sites import case_path
from dispatcher.simulation.plant import Interval, Plant

_WATCHABLE_PACE_S = 2.0
_STORE_MEGABYTES = 100


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--cycles", type=options.count, metavar="N", help="default: until Ctrl-C")
    add("--json", action="store_true", help="print each cycle's summary as a line of JSON")
    add("--case", type=Path, help=options.CASE_HELP)
    add("--http-port", type=_port, default=0, metavar="N", help="default: any free port")
    add(
        "--pace",
        type=options.amount,
        metavar="SECONDS",
        help=f"least real time a cycle takes (default: {_WATCHABLE_PACE_S:g}, or 0 with --cycles)",
    )
    options.add_plant_flags(parser)


def _port(text: str) -> int:
    if not text.isdecimal() or int(text) >= 2**16:
        raise argparse.ArgumentTypeError(f"{text!r} is not a port from 0 to 65535")
    return int(text)


def run(arguments: argparse.Namespace) -> int:
    case = load_case(case_path(arguments.case))
    setting = options.read_setting(arguments, case)
    logs.configure(Log(level="error"))
    logging.getLogger("amqtt").setLevel(logging.ERROR)
    _tell(f"Simulating the day before on the site {case.name!r}, to give it a history ...")
    plant = options.spin_up(setting)
    with TemporaryDirectory(prefix="ies-demo-") as folder:
        asyncio.run(_demo(plant, Path(folder), arguments))
    return 0


async def _demo(plant: Plant, folder: Path, arguments: argparse.Namespace) -> None:
    async with embedded_broker() as url:
        # Not from the environment, whose settings may lead to a real plant.
        config = Config(
            state_dir=folder,
            clock="mqtt",
            broker=Broker(url=url, protocol="3.1.1"),
            http=Http(port=arguments.http_port),
            retention=Retention(megabytes=_STORE_MEGABYTES),
        )
        daemon = Daemon(config, plant.scenario.case)
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            asyncio.get_running_loop().add_signal_handler(number, daemon.stop)
        simulating = asyncio.create_task(_simulate(plant, daemon, arguments))
        simulating.add_done_callback(lambda _: daemon.stop())
        try:
            await daemon.run()
        finally:
            simulating.cancel()
            await asyncio.wait([simulating])
        if not simulating.cancelled():
            simulating.result()


async def _simulate(plant: Plant, daemon: Daemon, arguments: argparse.Namespace) -> None:
    def show(summary: CycleMessage, interval: Interval) -> None:
        as_json = arguments.json
        line = summary.model_dump_json() if as_json else cycle_line(plant.case, summary, interval)
        print(line, flush=True)

    await daemon.link.ready.wait()
    broker, http = daemon.config.broker, f"http://{daemon.config.http.host}:{daemon.http_port}"
    _tell(f"Operator's page  {http}/")
    _tell(f"Metrics          {http}/metrics")
    _tell(f"MQTT 3.1.1       {broker.url}, topics ies/{daemon.site}/#")
    _tell(f"Each line is {plant.case.timing.interval_s / 60:g} simulated minutes. Ctrl-C stops.")
    pace_s = arguments.pace
    if pace_s is None:
        pace_s = 0.0 if arguments.cycles else _WATCHABLE_PACE_S
    await Simulator(plant, broker, daemon.site).drive_clock(arguments.cycles, pace_s, show)


def _tell(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
