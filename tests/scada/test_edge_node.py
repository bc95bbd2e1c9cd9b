"""The real daemon, real Mosquitto, and an edge node that is not ours."""

import json
import time

import pytest

from adapters.cli import main
from adapters.files.native.writer import save_case
from tests.support.daemon import PREFIX, town
from tests.support.mosquitto import wait_until

DATA, CMD = "spBv1.0/Plant/DDATA/Edge/Boilerhouse", "spBv1.0/Plant/DCMD/Edge/Boilerhouse"
METRICS = {
    "Coal/P": ("FLOAT", 50_000.0),
    "Peaker/P": ("DOUBLE", 10.0),
    "Homes/P": ("INT16", -600),
    "Coal/Set": ("FLOAT", 0.0),
    "Coal/Until": ("DATETIME", 0),
    "Peaker/Set": ("INT32", 0),
    "Peaker/Remote": ("BOOLEAN", False),
}
MAP = f"""
measurements:
  - {{tag: coal.power, topic: {DATA}, field: Coal/P, unit: kW}}
  - {{tag: peaker.power, topic: {DATA}, field: Peaker/P}}
  - {{tag: homes.power, topic: {DATA}, field: Homes/P, scale: 0.1, sign: -1}}
setpoints:
  - {{tag: coal.power, topic: {CMD}, field: Coal/Set, unit: kW}}
  - {{tag: coal.power, topic: {CMD}, field: Coal/Until, carries: valid_until}}
  - {{tag: peaker.power, topic: {CMD}, field: Peaker/Set, unit: kW, sign: -1}}
  - {{tag: peaker.power, topic: {CMD}, field: Peaker/Remote, carries: active}}
"""
STEADY = {"coal.power": 50, "peaker.power": 10, "homes.power": 60}
QUICK = {"reorder_s": 0.1, "confirm_s": 0.6}
# Intervals of a day, with no lead to speak of, keep the schedule out of the tests' way.
LONG = {"case": town(86_400), "cycle": {"lead_s": 5}}


def known(running):
    async def ask():
        return running.daemon.intake.latest(time.time())

    return running.call(ask())


def wait_for(running, values):
    wait_until(lambda: known(running) == pytest.approx(values), f"the daemon to know {values}")


@pytest.fixture
def host(start, write):
    def host(**settings):
        return start(tag_map=write("map.yaml", MAP), **{"sparkplug": QUICK} | LONG | settings)

    return host


def test_a_session_from_rebirth_to_death(edge_node, host):
    node = edge_node(METRICS)
    running = host(measurements={"max_age_s": 0.2}, redispatch={"enabled": False})
    wait_for(running, STEADY)
    assert node.heard("NCMD")[0] == {"Node Control/Rebirth": True}

    node.do("by_alias", values={"Homes/P": -615})
    wait_for(running, STEADY | {"homes.power": 61.5})
    time.sleep(0.4)
    assert len(known(running)) == 3, "a silent metric of a living node stays fresh"

    node.do("by_alias", values={"Coal/P": 1e3}, age_s=3600, is_historical=True)
    node.do("by_alias", values={"Homes/P": -700}, quality=500)
    wait_for(running, {"coal.power": 50, "peaker.power": 10})
    tags, table = running.daemon.intake.history.rows()
    coal = table[table[:, 0] == tags.index("coal.power")]
    assert (coal[0, 2], time.time() - coal[0, 1]) == pytest.approx((1, 3600), abs=0.01, rel=0.02)
    node.do("by_alias", values={"Homes/P": -600}, quality=192)
    wait_for(running, STEADY)

    node.do("lose", values={"Coal/P": 44e3})
    node.do("update", values={"Peaker/P": 16.0})
    changed = STEADY | {"coal.power": 44, "peaker.power": 16}
    wait_for(running, changed)
    assert running.metric("sparkplug_sequence_gaps_total", node="Plant/Edge") == 1

    node.do("unplug")
    wait_for(running, {})
    assert running.metric("sparkplug_node_online") == 1
    node.do("plug")
    wait_for(running, changed)

    node.kill()
    wait_for(running, {})
    assert running.metric("sparkplug_node_online") == 0
    assert running.metric("tags", status="stale") == 3


def test_commands_are_read_back_alarmed_and_withdrawn(edge_node, host, site, caplog):
    running = host()
    node = edge_node(METRICS)
    site.client.wait_for(PREFIX + "cycle")
    wait_for(running, STEADY)

    def obeyed():
        coal, peaker = site.setpoint("coal"), site.setpoint("peaker")
        return node.heard("DCMD")[-1:] == [
            {
                "Coal/Set": pytest.approx(1000 * coal["value"]),
                "Coal/Until": (time.time() // 86_400 + 1) * 86_400,
                "Peaker/Set": -round(1000 * peaker["value"]),
                "Peaker/Remote": True,
            }
        ]

    site.order("control/peaker", action="fix", value=12.5)
    wait_until(lambda: site.setpoint("peaker")["value"] == pytest.approx(12.5) and obeyed())
    time.sleep(0.8)
    wait_until(lambda: running.metric("setpoint_unconfirmed") == 0)

    node.do("behave", obeys=False)
    site.order("control/peaker", action="fix", value=20)
    wait_until(lambda: running.metric("setpoint_unconfirmed", tag="peaker.power") == 1)
    details = [r.fields["detail"] for r in caplog.records if r.msg == "setpoint_unconfirmed"]
    assert "Peaker/Set reads -12500 where -20000 was sent" in details
    assert "peaker.power is not confirmed" in str(running.daemon.overview.view().faults)
    wait_until(lambda: sum(each["Peaker/Set"] == -20_000 for each in node.heard("DCMD")) >= 3)

    node.do("behave", obeys=True)
    node.do("reconnect")
    wait_until(lambda: running.metric("setpoint_unconfirmed") == 0, "the command after a birth")

    running.stop()
    wait_until(lambda: node.heard("DCMD")[-1]["Peaker/Remote"] is False)
    assert node.heard("DCMD")[-1].keys() == {"Coal/Set", "Coal/Until", "Peaker/Remote"}


def test_a_shadow_listens_and_publishes_nothing(edge_node, host, broker, site):
    spy = broker.client("spBv1.0/#")
    running = host(shadow=True, sparkplug=QUICK | {"primary_host_id": "ies"})
    edge_node(METRICS)
    site.client.wait_for(PREFIX + "cycle", lambda cycle: cycle["quality"] == "optimal")
    time.sleep(0.3)
    running.stop()
    assert {message.topic.split("/")[2] for message in spy.messages} == {"NBIRTH", "DBIRTH"}


def test_a_lost_broker_makes_all_stale_until_the_next_birth(edge_node, host, broker):
    edge_node(METRICS)
    running = host(shadow=True, sparkplug={"rebirth": "always"})
    wait_for(running, STEADY)
    broker.stop(kill=True)
    wait_for(running, {})
    broker.start()
    wait_for(running, STEADY)


def test_check_live_asks_for_a_birth_only_when_told(edge_node, broker, write, tmp_path, capsys):
    node = edge_node(METRICS)
    tag_map = write("map.yaml", MAP.replace("field: Peaker/P}", "field: Peaker/PV}"))
    case = save_case(town(), tmp_path / "town")
    words = ["check", case, "--tag-map", tag_map, "--broker", broker.url, "--live", "--json"]

    def check(*more):
        assert main([*map(str, words), *more]) == 0
        return json.loads(capsys.readouterr().out)

    assert check("--seconds", "0.3")["coal.power"]["status"] == "missing"
    assert not node.heard("NCMD")

    def born():
        tags = check("--seconds", "1.5", "--rebirth")
        return tags if tags["coal.power"]["status"] == "good" else None

    tags = wait_until(born)
    assert tags["homes.power"]["value"] == 60
    assert tags["peaker.power"]["status"] == "missing"
    assert "did you mean 'Peaker/P'" in tags["peaker.power"]["problem"]
    assert not node.heard("DCMD")
