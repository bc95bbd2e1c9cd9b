"""One measurement in a process of its own, with one BLAS thread and caps on time and memory."""

import json
import os
import signal
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

_POLL_S = 0.01
_PATIENCE = 6
"""On a busy machine a run may take so many times its CPU cap by the clock."""
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


@dataclass(frozen=True)
class Run:
    """A whole process. `lines` are the JSON objects that it printed, even if it was stopped."""

    cpu_s: float
    wall_s: float
    peak_gb: float
    lines: list[dict[str, Any]]
    capped: str = ""
    """The cap that it hit, in words."""
    error: str = ""

    @property
    def failure(self) -> str:
        return self.capped or self.error

    @property
    def result(self) -> dict[str, Any]:
        return {} if self.failure else self.lines[-1]


def run_python(arguments: Sequence[str], cap_s: float, cap_gb: float, checkout: str = "") -> Run:
    """Run `python` with these arguments, on another checkout's source if one is named.

    The caps are read from /proc, so this needs Linux.
    """
    flags, source = (["-P"], {"PYTHONPATH": checkout}) if checkout else ([], {})
    with TemporaryFile("w+") as output, TemporaryFile("w+") as errors:
        began, capped = time.perf_counter(), ""
        redirections = [
            (os.POSIX_SPAWN_DUP2, output.fileno(), 1),
            (os.POSIX_SPAWN_DUP2, errors.fileno(), 2),
        ]
        pid = os.posix_spawn(
            sys.executable,
            [sys.executable, *flags, *arguments],
            os.environ | _ONE_THREAD | source,
            file_actions=redirections,
        )
        peak_gb = 0.0
        while not (ended := os.wait4(pid, os.WNOHANG))[0]:
            cpu_s, so_far_gb = _usage(pid)
            peak_gb = max(peak_gb, so_far_gb)
            if peak_gb > cap_gb:
                capped = f"cap of {cap_gb:g} GB"
            elif cpu_s > cap_s or time.perf_counter() - began > _PATIENCE * cap_s:
                capped = f"cap of {cap_s:.0f} s" if cpu_s > cap_s else "cap on wall time"
            if capped:
                os.kill(pid, signal.SIGKILL)
            time.sleep(_POLL_S)
        wall_s, (_, status, usage) = time.perf_counter() - began, ended
        output.seek(0)
        errors.seek(0)
        lines = [json.loads(line) for line in output if line.startswith("{") and line[-1] == "\n"]
        error = ""
        if status and not capped:
            sys.stderr.write(errors.read())
            error = f"failed with status {os.waitstatus_to_exitcode(status)}"
    return Run(usage.ru_utime + usage.ru_stime, wall_s, peak_gb, lines, capped, error)


def _usage(pid: int) -> tuple[float, float]:
    """CPU seconds and peak resident GB. `ru_maxrss` would count the parent's memory too."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    status = Path(f"/proc/{pid}/status").read_text()
    peak_kib = next(iter(status.partition("VmHWM:")[2].split()), "0")
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK"), int(
        peak_kib
    ) * 1024 / 1e9
