"""The solver's process: pickled snapshots in on stdin, outcomes out on stdout."""

import ctypes
import os
import pickle
import pkgutil
import signal
import sys
import traceback
from collections.abc import Callable
from typing import Any, BinaryIO

from adapters.daemon.worker import Interim
from dispatcher.errors import DispatchError, NoDataError
from dispatcher.snapshot import Outcome, Snapshot

_PR_SET_PDEATHSIG = 1


def _die_with(parent: int) -> None:
    """The end of stdin stops an idle process; a solver that holds the GIL needs the kernel."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != parent:
        sys.exit()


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
    answers.write(len(data).to_bytes(8) + data)
    answers.flush()


def _serve(target: str, parent: str) -> None:
    _die_with(int(parent))
    # Whatever a solver prints must not land among the answers.
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    run_cycle = pkgutil.resolve_name(target)
    _send(answers, "ready")
    fields: dict[str, Any] = {}
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        fields |= pickle.load(sys.stdin.buffer)
        _send(answers, _attempt(run_cycle, Snapshot.model_construct(**fields), answers))


if __name__ == "__main__":
    _serve(*sys.argv[1:])
