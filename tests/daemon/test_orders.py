"""Operators' controls and switching."""

import json

import pytest

from adapters.daemon.orders import Orders
from adapters.settings.config import Config
from tests.support.daemon import NOON, STEP, retained, town


def at(steps):
    return (NOON + steps * STEP).isoformat()


@pytest.fixture
def orders():
    return Orders(town(), Config())


def give(orders, topic, retained=False, **payload):
    return orders.take(topic, json.dumps(payload).encode(), retained, NOON)


def test_a_control_is_acknowledged_obeyed_kept_and_cleared(start, site, broker):
    daemon = start()
    ack = site.order("control/peaker", action="fix", value=12, id="shift-7", by="desk 2")
    assert ack == {"id": "shift-7", "accepted": True, "reason": None, "stored": True}
    daemon.stop()
    worker = start().worker
    assert retained(broker, "orders")["orders"]["controls"][0]["value"] == 12
    site.step(NOON)
    assert site.setpoint("peaker")["value"] == pytest.approx(12)

    site.order("control/peaker", action="clear")
    worker.failing = True
    site.step(NOON + STEP)
    worker.failing = False
    site.step(NOON + 2 * STEP)
    site.step(NOON + 3 * STEP)
    assert [s.restored for s in worker.snapshots] == [(), ("peaker",), ("peaker",), ()]
    assert retained(broker, "orders")["orders"]["controls"] == []


def test_a_window_covers_its_intervals_and_then_lapses(start, site):
    start()
    site.order("control/peaker", action="fix", value=8, start=at(1), end=at(2))
    site.step(NOON)
    assert site.setpoint("peaker")["next"][0] == pytest.approx(8)
    assert site.setpoint("peaker")["next"][3] == pytest.approx(0, abs=0.01)
    site.step(NOON + 2 * STEP)
    site.step(NOON + 3 * STEP)
    assert site.heard("orders")[-1]["controls"] == []


def test_the_next_cycle_uses_the_switched_topology(start, site):
    start()
    site.step(NOON)
    before = site.heard("plan")[-1]["expected"]["south.power"][0]
    assert site.order("switch/north", in_service=False)["accepted"]
    site.tick(NOON)
    assert site.heard("plan")[-1]["expected"]["south.power"][0] == pytest.approx(2 * before)
    assert site.heard("orders")[-1]["in_service"] == {"north": False}


def test_a_retained_order_is_not_resurrected(start, site):
    daemon = start()
    site.step(NOON)
    site.send("control/coal", {"action": "out", "time": at(0)}, retain=True)
    site.order("control/peaker", action="clear")
    assert len(daemon.daemon.orders.controls) == 1
    site.order("control/coal", action="clear")
    daemon.stop()
    worker = start().worker
    site.step(NOON)
    assert worker.snapshots[0].controls == ()


@pytest.mark.parametrize(
    ("topic", "payload", "reason"),
    [
        ("control/cole", {"action": "out"}, "did you mean 'coal'"),
        ("control/coal", {"action": "fix"}, "needs a value"),
        ("control/coal", {"action": "out", "value": 5}, "takes no value"),
        ("control/coal", {"action": "fix", "value": 500}, "outside 0 to 100 MW"),
        ("control/coal", {"action": "out", "ends": at(1)}, "did you mean 'end'"),
        ("control/coal", {"action": "out", "end": at(-1)}, "in the future"),
        ("control/coal", {"action": "out", "start": at(2), "end": at(1)}, "after start"),
        ("control/coal", {"action": "clear", "end": at(1)}, "no control has"),
        ("switch/coal", {"in_service": False}, "no such line"),
        ("switch/north", {"in_service": "false"}, "boolean"),
    ],
)
def test_a_wrong_order_is_refused_with_its_reason(orders, topic, payload, reason):
    ack = give(orders, topic, id="7", **payload)
    assert (ack.id, ack.accepted) == ("7", False)
    assert reason in ack.reason
    assert (orders.controls, orders.in_service, orders.restored) == ((), {}, ())


def test_an_order_replaces_only_one_with_the_same_window(orders):
    give(orders, "control/coal", action="out", start=at(8), end=at(12))
    give(orders, "control/coal", action="derate", value=40)
    give(orders, "control/coal", action="derate", value=60)
    assert [(c.action, c.value) for c in orders.controls] == [("out", None), ("derate", 60)]
    give(orders, "control/coal", action="clear", start=at(8), end=at(12))
    assert [c.action for c in orders.controls] == ["derate"]


def test_a_retained_position_counts_only_if_it_is_dated_and_news(orders):
    assert not give(orders, "switch/north", retained=True, in_service=False).accepted
    assert give(orders, "switch/north", retained=True, in_service=False, time=at(-9)).accepted
    assert give(orders, "switch/north", in_service=True).accepted
    assert not give(orders, "switch/north", retained=True, in_service=False, time=at(-9)).accepted
    assert not give(orders, "switch/north", in_service=False, time=at(-10)).accepted
    assert orders.in_service == {}
