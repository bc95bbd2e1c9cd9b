"""The `ies-dispatch` command.

Each subcommand is a module here with `configure(parser)` and `run(arguments) -> int`. Only the
one that is asked for is imported, so that `solve` does not pay for the daemon's start-up.
"""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from adapters import __version__, startup
from adapters.errors import InputError

__all__ = ["main"]

_BAD_INPUT = 2
_NO_SOLUTION = 3
_INTERRUPTED = 130

_COMMANDS = {
    "demo": "run a broker, a simulated plant and the daemon on the bundled site",
    "run": "run the daemon",
    "solve": "solve a case's day-ahead dispatch",
    "simulate": "run a simulated plant as an MQTT client",
    "backtest": "compare dispatchers on a simulated plant over days of series",
    "replay": "list, explain, re-solve and export stored cycles",
    "backup": "copy the store, also while the daemon runs",
    "check": "check a case, write a tag map, or watch live tags",
    "convert": "import and merge networks into a case",
}


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        print(f"ies-dispatch {__version__}")
        parser.exit()


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line and return its exit status."""
    # The matrices are too small for BLAS threads to pay, and one thread keeps replays exact.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    words = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(
        prog="ies-dispatch",
        description="Dispatch power, gas and district heating networks as one system.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in _COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if words[:1] == [name]:
            with startup.importing():
                module = import_module(f"{__name__}.{name}")
            module.configure(command)
            command.set_defaults(run=module.run)
    return _run(parser.parse_args(words))


def _run(arguments: argparse.Namespace) -> int:
    from dispatcher.errors import DispatchError, InvalidCaseError, SolverUnavailableError

    try:
        return int(arguments.run(arguments))
    except (InputError, InvalidCaseError, SolverUnavailableError) as error:
        print(error, file=sys.stderr)
        return _BAD_INPUT
    except DispatchError as error:
        print(error, file=sys.stderr)
        return _NO_SOLUTION
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        # The reader, such as `head`, has had enough; keep the interpreter's last flush quiet.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
