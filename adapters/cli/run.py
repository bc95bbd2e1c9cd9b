"""`ies-dispatch run`: the daemon."""

import argparse
import asyncio
import signal
from collections.abc import Callable
from pathlib import Path

from adapters import logs
from adapters.daemon.service import Daemon
from adapters.files.series.options import add_series_flags
from adapters.settings.config import Config, load_config


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Each flag can also be set in the environment, as IES_STATE_DIR for --state-dir. "
        "Flags override the environment, which overrides CONFIG. SIGHUP reloads all files."
    )
    add = parser.add_argument
    add("config", nargs="?", type=Path, metavar="CONFIG", help="a YAML file of settings")
    add("--case", type=Path, help="the site, in any format that can be read")
    add("--broker", metavar="mqtt://HOST:PORT", help="mqtts:// for TLS (default: 127.0.0.1:1883)")
    add("--site", metavar="NAME", help="topics are under ies/NAME/ (default: the case's name)")
    add("--state-dir", type=Path, metavar="DIR", help="default: ~/.local/state/ies-dispatch/NAME")
    add("--http-host", metavar="HOST", help="default: 127.0.0.1")
    add("--http-port", type=int, metavar="N", help="metrics, health and the page (default: 9750)")
    add("--clock", choices=["wall", "mqtt"], help="mqtt: follow ticks, for co-simulation")
    add("--shadow", action=argparse.BooleanOptionalAction, help="compute all, and command nothing")
    add("--tag-map", type=Path, metavar="FILE", help="binds the site's own topics to our tags")
    add("--history", type=Path, metavar="CSV", help="a historian's export, for a warm start")
    add_series_flags(parser, "history")
    add("--log-format", choices=["text", "json"], help="default: text")


def run(arguments: argparse.Namespace) -> int:
    asyncio.run(serve(lambda: load_config(arguments.config, vars(arguments))))
    return 0


async def serve(load: Callable[[], Config], make: Callable[[Config], Daemon] = Daemon) -> None:
    """Run a daemon until SIGTERM or SIGINT, reloading it on SIGHUP."""
    loop, hangup = asyncio.get_running_loop(), asyncio.Event()
    loop.add_signal_handler(signal.SIGHUP, hangup.set)
    config = load()
    logs.configure(config.log)
    daemon = make(config)
    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, daemon.stop)

    async def reload() -> None:
        while await hangup.wait():
            hangup.clear()
            if await daemon.reload(load):
                logs.configure(daemon.config.log)

    reloading = asyncio.create_task(reload())
    reloading.add_done_callback(lambda _: daemon.stop())
    await daemon.run()
    if not reloading.cancel():
        reloading.result()
