"""The real daemon and Eclipse Tahu's JavaScript edge node, which is npm's sparkplug-client."""

import json
import subprocess
import time

import pytest

from tests.support.daemon import STEADY, town
from tests.support.mosquitto import wait_until
from tests.support.npm import node_script

DATA, CMD = "spBv1.0/Plant/DDATA/Edge/Boilerhouse", "spBv1.0/Plant/DCMD/Edge/Boilerhouse"
MAP = f"""
measurements:
  - {{tag: coal.power, topic: {DATA}, field: Units/Coal}}
  - {{tag: peaker.power, topic: {DATA}, field: Units/Peaker}}
  - {{tag: homes.power, topic: {DATA}, field: Homes, unit: kW}}
setpoints:
  - {{tag: peaker.power, topic: {CMD}, field: Set, unit: kW, release_value: 0}}
"""


def double(value, **fields):
    return {"type": "Double", "value": value, **fields}


def units(*members, quality=None, **fields):
    instance = {"type": "Template", "value": {"templateRef": "Pair", "metrics": members}, **fields}
    if quality is not None:
        instance["properties"] = {"Quality": {"type": "UInt32", "value": quality}}
    return instance


BIRTH = [
    units(
        double(50, name="Coal", alias=2), double(10, name="Peaker", alias=3), name="Units", alias=1
    ),
    {"name": "Homes", "type": "UInt32", "value": 60_000},
    {"name": "Set", "type": "UInt32", "value": 0},
]


@pytest.fixture
def node(broker, tmp_path):
    command = [*node_script("edge_node.js"), str(broker.port), json.dumps(BIRTH)]
    with (
        (tmp_path / "commands").open("w") as out,
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=out, text=True) as process,
    ):
        yield process
        process.kill()


@pytest.fixture
def host(start, write, node):
    # Intervals of a day keep the schedule out of the way.
    running = start(tag_map=write("map.yaml", MAP), case=town(86_400), cycle={"lead_s": 5})
    knows(running, STEADY)
    return running


def knows(running, values):
    async def ask():
        return running.daemon.intake.latest(time.time())

    wait_until(lambda: running.call(ask()) == values, f"the daemon to know {values}")


def report(node, *metrics, **options):
    print(json.dumps({"metrics": metrics, "options": options}), file=node.stdin, flush=True)


def test_a_uint32_command_arrives_and_is_read_back(host, site, tmp_path):
    site.order("control/peaker", action="fix", value=12.5)
    wait_until(lambda: '{"Set":12500}' in (tmp_path / "commands").read_text())
    (device,) = host.daemon.scada.feeds.host.sessions["Plant/Edge"].devices.values()
    wait_until(lambda: device.values["Set"] == 12_500)


def test_templates_by_alias_their_quality_and_compressed_payloads(host, node):
    asked = host.metric("sparkplug_rebirth_requests_total")
    report(node, units(double(51, alias=2), alias=1))
    knows(host, STEADY | {"coal.power": 51})
    report(node, double(52, alias=2), compress=True)
    knows(host, STEADY | {"coal.power": 52})
    report(node, units(alias=1, quality=500), compress=True, algorithm="GZIP")
    knows(host, {"homes.power": 60})
    report(node, units(double(53, alias=2), name="Units", quality=192))
    knows(host, STEADY | {"coal.power": 53})
    report(node, {"alias": 1, "type": "Template", "value": {"metrics": []}})
    report(node, {"name": "Homes", "type": "UInt32", "value": 61_000})
    knows(host, STEADY | {"coal.power": 53, "homes.power": 61})
    assert host.metric("sparkplug_rebirth_requests_total") <= asked + 1
    assert host.metric("sparkplug_sequence_gaps_total") == 0
