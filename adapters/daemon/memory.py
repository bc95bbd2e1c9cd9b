"""Lets the solver run out of memory alone.

Under cgroup v2, Kubernetes has the kernel kill a whole container when one of its processes passes
the container's limit. So the solver is held below that limit: its allocation fails, which costs
one cycle, where the kernel would have ended the daemon too.
"""

import resource
import sys
from contextlib import suppress
from pathlib import Path

_RESERVE = 0.1
"""The share of the limit that is left for the daemon's growth and the kernel's own use."""


def shared_limit_bytes(root: Path = Path("/")) -> int | None:
    """The memory at which this process would be killed along with its children, if any."""
    with suppress(OSError, ValueError):  # There is no cgroup v2, or its limit is `max`.
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            if line.startswith("0::/"):
                group = root / "sys/fs/cgroup" / line.removeprefix("0::/")
                if int((group / "memory.oom.group").read_text()):
                    return int((group / "memory.max").read_text())
    return None


def ration(solver_pid: int, limit_bytes: int) -> None:
    """Allow the solver what this process leaves of the limit."""
    if sys.platform == "linux":
        resident_pages = int(Path("/proc/self/statm").read_text().split()[1])
        left = int((1 - _RESERVE) * limit_bytes) - resident_pages * resource.getpagesize()
        with suppress(ProcessLookupError):
            _, hard = resource.prlimit(solver_pid, resource.RLIMIT_DATA)
            soft = left if hard == resource.RLIM_INFINITY else min(left, hard)
            resource.prlimit(solver_pid, resource.RLIMIT_DATA, (max(soft, 1), hard))
