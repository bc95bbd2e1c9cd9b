"""`ies-dispatch simulate`: a simulated plant for the daemon to dispatch."""

import argparse
import asyncio
import signal
import time
from contextlib import suppress
from pathlib import Path

from adapters import logs
from adapters.settings.config import Config, load_config
from adapters.simulator import options
from adapters.simulator.client import Simulator
from adapters.simulator.narration import cycle_line
from adapters.simulator.sites import case_path
from dispatcher.simulation.plant import Plant


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Logins and TLS are set as for `run`: in CONFIG, or by IES_BROKER_* variables."
    add = parser.add_argument
    add("config", nargs="?", type=Path, metavar="CONFIG", help="a settings file, as for `run`")
    add("--case", type=Path, help=options.CASE_HELP)
    add("--broker", metavar="mqtt://HOST:PORT", help="mqtts:// for TLS (default: 127.0.0.1:1883)")
    add("--site", metavar="NAME", help="topics are under ies/NAME/ (default: the case's name)")
    add("--clock", choices=["wall", "mqtt"], help="mqtt: drive the daemon's clock (default: wall)")
    add("--cycles", type=options.count, metavar="N", help="stop after so many intervals")
    add(
        "--pace",
        type=options.amount,
        default=0.0,
        metavar="SECONDS",
        help="with --clock mqtt, the least real time for each interval (default: 0)",
    )
    add("--log-format", choices=["text", "json"], help="default: text")
    options.add_plant_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    config = load_config(arguments.config, vars(arguments))
    config = config.model_copy(update={"case": case_path(config.case)})
    logs.configure(config.log)
    case = config.read_case()
    config.broker.secret()
    config.broker.tls()
    setting = options.read_setting(arguments, case, time.time() if config.clock == "wall" else None)
    site = config.site or case.name
    logs.info("spinning_up", case=str(config.case), site=site, clock=config.clock)
    plant = options.spin_up(setting)
    with suppress(asyncio.CancelledError):
        asyncio.run(_simulate(plant, config, site, arguments))
    return 0


async def _simulate(plant: Plant, config: Config, site: str, arguments: argparse.Namespace) -> None:
    task = asyncio.current_task()
    assert task is not None
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, task.cancel)
    simulator = Simulator(plant, config.broker, site)
    if config.clock == "wall":
        await simulator.follow_wall_clock(arguments.cycles)
        return
    logs.info("waiting", detail="for a daemon with the same site and --clock mqtt")
    await simulator.drive_clock(
        arguments.cycles,
        arguments.pace,
        lambda summary, interval: print(cycle_line(plant.case, summary, interval), flush=True),
    )
