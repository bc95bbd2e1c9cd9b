"""The benchmarks' figures are only as good as their cases and their caps."""

import pytest

from benchmarks.cascade import cascade
from benchmarks.speed.process import run_python
from dispatcher.case import find_problems
from dispatcher.networks.gas import gas_grid
from dispatcher.networks.heat import heat_grid
from dispatcher.networks.power import power_grid


def test_a_cascade_joins_power_and_gas_but_not_heat(site):
    one = site()
    three = cascade(one, 3)

    assert not find_problems(three)
    assert len(three.devices) == 3 * len(one.devices)
    assert len(power_grid(three.power).island_names) == 1
    assert len(gas_grid(three).zone_names) == 3 * len(gas_grid(one).zone_names) - 2
    assert len(heat_grid(three.heat).zone_names) == 3


@pytest.mark.parametrize(
    ("code", "cap_s", "failure"),
    [
        ("pass", 60, ""),
        ("while True: pass", 0.5, "cap o"),
        ("held = b'x' * 300_000_000; __import__('time').sleep(300)", 60, "cap of 0.1 GB"),
        ("raise SystemExit(3)", 60, "failed with status 3"),
    ],
)
def test_a_run_that_does_not_finish_has_no_result(code, cap_s, failure):
    run = run_python(["-c", f"print('{{\"cost\": 1}}', flush=True)\n{code}"], cap_s, cap_gb=0.1)

    assert run.failure.startswith(failure)
    assert run.result == ({} if failure else {"cost": 1})
