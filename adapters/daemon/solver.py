"""The solver's process: pickled snapshots in on stdin, outcomes out on stdout."""

import ctypes
import fcntl
import os
import pickle
import pkgutil
import signal
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import BinaryIO

from adapters import startup
from adapters.daemon.worker import Interim
from dispatcher.errors import DispatchError, NoDataError
from dispatcher.snapshot import Outcome, Snapshot

_PR_SET_PDEATHSIG = 1
_PIPE_BYTES = 2**20
"""The most that Linux grants without privilege, by default."""


def _die_with(parent: int) -> None:
    """The end of stdin stops an idle process; a solver that holds the GIL needs the kernel."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != parent:
        sys.exit()


def _widen(pipe: int) -> None:
    """A city's outcome has megabytes, and each time that a pipe fills, both processes switch."""
    if sys.platform == "linux":
        with suppress(OSError):
            fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)


def _attempt(run_cycle: Callable[..., Outcome], snapshot: Snapshot, answers: BinaryIO) -> object:
    try:
        return run_cycle(snapshot, lambda outcome: _send(answers, Interim(outcome)))
    except NoDataError as error:
        return "no_data", str(error)
    except DispatchError as error:
        return "solver", str(error)
    except Exception as error:
        # A bug must cost one cycle, with an alarm and a traceback, and not the daemon.
        return "error", f"{type(error).__name__}: {error}", traceback.format_exc()


def _send(answers: BinaryIO, answer: object) -> None:
    data = pickle.dumps(answer, protocol=5)
    answers.writelines([len(data).to_bytes(8), data])
    answers.flush()


def _serve(target: str, parent: str) -> None:
    _die_with(int(parent))
    # Whatever a solver prints must not land among the answers.
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    _widen(sys.stdin.fileno())
    _widen(answers.fileno())
    with startup.importing():
        run_cycle = pkgutil.resolve_name(target)
    _send(answers, "ready")
    held: dict[str, object] = {}
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        snapshot, left_out = pickle.load(sys.stdin.buffer)
        snapshot = snapshot.model_copy(update={name: held[name] for name in left_out})
        answer = _attempt(run_cycle, snapshot, answers)
        _send(answers, answer)
        held = {"case": snapshot.case, "memory": getattr(answer, "memory", None)}


if __name__ == "__main__":
    _serve(*sys.argv[1:])
