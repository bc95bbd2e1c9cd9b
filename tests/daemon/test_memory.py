"""The solver's ration of a container's memory."""

import resource

import pytest

from adapters.daemon.memory import shared_limit_bytes
from adapters.daemon.worker import Worker
from tests.support.daemon import NOON, STEP, resident_mb
from tests.support.deployment import put
from tests.support.mosquitto import wait_until

GIB = 2**30


@pytest.mark.parametrize(
    ("cgroup", "kills_all", "most", "limit"),
    [
        ("0::/\n", "1", "2147483648", 2 * GIB),
        ("0::/\n", "1", "max", None),
        ("0::/\n", "0", "2147483648", None),
        ("4:memory:/pod\n", "1", "2147483648", None),
    ],
)
def test_only_a_limit_that_kills_the_whole_group_counts(tmp_path, cgroup, kills_all, most, limit):
    put(tmp_path, "proc/self/cgroup", cgroup)
    put(tmp_path, "sys/fs/cgroup/memory.oom.group", kills_all + "\n")
    put(tmp_path, "sys/fs/cgroup/memory.max", most + "\n")
    assert shared_limit_bytes(tmp_path) == limit


def greedy_at_noon(snapshot, on_interim):
    from dispatcher.mpc.cycle import run_cycle

    if snapshot.start == NOON:
        bytes(2 * GIB)  # Never touched, so it costs this machine nothing if it is granted.
    return run_cycle(snapshot)


def test_a_solver_that_outgrows_the_container_costs_one_cycle(start, site, monkeypatch):
    limit = GIB + int(1e6 * resident_mb("self"))
    monkeypatch.setattr("adapters.daemon.memory.shared_limit_bytes", lambda: limit)
    daemon = start(worker=Worker(f"{__name__}:greedy_at_noon"))
    wait_until(lambda: 0 < resource.prlimit(daemon.worker.pid, resource.RLIMIT_DATA)[0] < GIB)
    assert "MemoryError" in site.step(NOON)["reason"]
    assert site.step(NOON + STEP)["quality"] == "optimal"
