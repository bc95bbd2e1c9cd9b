"""A case's mains in pandapipes, as a reference for any model of ours.

    with PandaMains(case) as peer:
        theirs = peer.steady(given)

`given` holds, by tag, each plant's `.temperature`, the `.flow` of those that hold no pressure, and
each substation's `.heat` and `.return_temperature`; a simulated interval's `true` will do. The
answer holds the other tags of plants and substations, `<main>.flow`, and `<node>.drop`: the MPa by
which the differential pressure lies below that at the plant that holds it.

The mains must be one network, with `ambient_c` a number. Heights, bypasses and all limits are
left out.
"""

import json
import subprocess
from pathlib import Path

from dispatcher.networks.mains import MainsGrid
from tests.support.peers import panda_python

_FOR_EVER_S = 1e9


class PandaMains:
    """Starting takes some seconds, so share one between tests."""

    def __init__(self, case):
        (holder,) = MainsGrid(case.heat).pressure_holders()
        command = [panda_python(), Path(__file__).with_name("panda_mains_peer.py")]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self._process = subprocess.Popen(command, **pipes)
        self._is_moving = False
        heat = case.heat.model_dump(mode="json", by_alias=True)
        self._send(heat=heat, holder=case.heat.plants[holder].id)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._process.communicate()

    def steady(self, given, save_as=None):
        """The steady state. `save_as` is a path for the solved net, as `to_json` writes it."""
        self._is_moving = False
        return self._ask(given, None, save_as)

    def advance(self, given, seconds):
        """The state after one step of its transient mode. The first starts steady at `given`."""
        if not self._is_moving:
            self._ask(given, _FOR_EVER_S)
            self._is_moving = True
        return self._ask(given, seconds)

    def _ask(self, given, seconds, path=None):
        self._send(given=given, seconds=seconds, path=path and str(path))
        answer = self._process.stdout.readline()
        assert answer, "pandapipes failed; its error is in the captured stderr"
        return json.loads(answer)

    def _send(self, **message):
        print(json.dumps(message), file=self._process.stdin, flush=True)
