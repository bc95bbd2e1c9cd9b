"""Messages on mapped topics, in and out."""

import json
import math
from datetime import UTC, datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adapters.cli import main
from adapters.files.native.writer import save_case
from adapters.intake.intake import Intake
from adapters.mqtt.payloads import SetpointMessage
from adapters.scada.channels import Instant, PlainChannel
from adapters.scada.commands import Schedule
from adapters.scada.feeds import Feeds
from adapters.scada.tag_map import Measurement, Setpoint, TagMap
from adapters.settings.config import Config
from tests.support.daemon import NOON, PREFIX, STEP, town
from tests.support.mosquitto import free_port

NOW_S = NOON.timestamp()
TOWN = town()


class Listener:
    def __init__(self, *rows):
        self.now_s = NOW_S
        self.intake = Intake(TOWN, Config(), lambda: self.now_s)
        tag_map = TagMap(measurements=[{"tag": "coal.power", "topic": "t"} | row for row in rows])
        self.decoder = Feeds(tag_map, Config(), self.intake, lambda: self.now_s).decoders[0]

    def hear(self, payload, topic="t", retained=False):
        payload = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
        self.intake.take(self.decoder.decode(topic, payload, retained))
        return self.state()

    def state(self, tag="coal.power"):
        return self.intake.states(self.now_s)[tag]


TIMED = {"field": "v", "time_field": "t"}


@pytest.mark.parametrize(
    ("row", "payload", "age_s"),
    [
        ({}, b"12.5", 0),
        ({}, b" 12,5\r\n\0", 0),
        ({}, b'"1.25E+01"', 0),
        ({"unit": "kW", "sign": -1}, -12_500, 0),
        ({"scale": 6.25, "offset": -25}, 6, 0),
        ({"field": "a.b[1]"}, {"a": {"b": [0, 12.5]}}, 0),
        ({"field": "Plant.Unit.P"}, {"Plant.Unit.P": "12.5"}, 0),
        ({"field": "d[Unit.P]"}, {"d": {"Unit.P": 12.5}}, 0),
        ({"field": "[id=7].v"}, [{"id": 6, "v": 1}, {"id": 7, "v": 12.5}], 0),
        ({"field": "[id=P].v"}, {"id": "P", "v": 12.5}, 0),
        (TIMED, {"v": 12.5, "t": "2026-01-05T12:59:00+01:00"}, 60),
        (TIMED, [{"v": 12.5, "t": NOW_S - 60}, {"v": 3, "t": NOW_S - 90}], 60),
        (TIMED | {"field": "d.v"}, {"d": {"v": 12.5}, "t": (NOW_S - 60) * 1e3}, 60),
        (TIMED | {"field": "d.v"}, {"d": {"v": 12.5, "t": NOW_S - 60}, "t": NOW_S}, 60),
        (TIMED | {"time_format": "epoch_ns"}, {"v": 12.5, "t": int(NOW_S - 60) * 10**9}, 60),
        (
            TIMED | {"time_format": "%m/%d/%Y %I:%M %p", "timezone": "America/New_York"},
            {"v": 12.5, "t": "01/05/2026 06:59 AM"},
            60,
        ),
        ({"field": "v", "quality_field": "q"}, {"v": 12.5, "q": "192"}, 0),
        ({"field": "v", "quality_field": "q", "good": "0,0"}, {"v": 12.5, "q": 0}, 0),
        ({"field": "v", "quality_field": "q", "good": "0 | Manual"}, {"v": 12.5, "q": "manual"}, 0),
    ],
)
def test_every_dialect_gives_the_same_value(row, payload, age_s):
    state = Listener(row).hear(payload)
    assert (state.status, state.value, state.age_s) == ("good", pytest.approx(12.5), age_s)


@pytest.mark.parametrize(
    ("row", "payload", "reason"),
    [
        *(
            ({}, text, "bad_value")
            for text in (b"NaN", b"1e999", b"true", b"null", b"1,234", b"\xff")
        ),
        ({}, {"v": 1}, "bad_value"),
        ({}, 50_000, "implausible"),
        ({"field": "v"}, b"{", "malformed"),
        ({"field": "v"}, {"value": 1}, "malformed"),
        ({"field": "v"}, b"[" * 50 + b"]" * 50, "too_deep"),
        (TIMED, {"v": 1}, "bad_time"),
        (TIMED, {"v": 1, "t": "2026-01-05 12:00"}, "bad_time"),
        (TIMED | {"time_format": "epoch_s"}, {"v": 1, "t": NOW_S * 1000}, "bad_time"),
        (TIMED, {"v": 1, "t": NOW_S + 3600}, "future"),
        ({"field": "v", "quality_field": "q"}, {"v": 1, "q": 0}, "bad_quality"),
        ({"field": "v", "quality_field": "q"}, {"v": 1}, "bad_quality"),
    ],
)
def test_a_bad_message_is_refused_and_counted(row, payload, reason):
    listener = Listener(row)
    state = listener.hear(payload)
    assert state.value is None and state.problem
    assert listener.intake.refusals == {reason: 1}


def test_a_retained_value_is_aged_by_its_own_time_and_without_one_is_not_fresh():
    assert Listener({}).hear(12.5, retained=True).status == "missing"
    old = Listener(TIMED).hear({"v": 12.5, "t": NOW_S - 3 * 86_400}, retained=True)
    assert (old.status, old.age_s) == ("stale", 3 * 86_400)


def test_local_time_is_followed_through_the_hour_that_comes_twice():
    listener = Listener(TIMED | {"timezone": "Europe/Berlin"})
    for hour in (0, 1):
        listener.now_s = datetime(2026, 10, 25, hour, 30, tzinfo=UTC).timestamp()
        state = listener.hear({"v": hour, "t": "2026-10-25 02:29:55"})
        assert (state.value, state.age_s) == (hour, 5)


def test_a_tag_that_reports_on_change_lives_as_long_as_its_own_source():
    listener = Listener(
        {"on_change": True, "source": "rtu1", "max_age_s": 100},
        {"tag": "peaker.power", "topic": "same", "source": "rtu1"},
        {"tag": "homes.power", "topic": "other"},
    )
    listener.hear(50)
    listener.now_s += 101
    assert listener.hear(60, "other").status == "stale"
    assert listener.hear(10, "same").status == "good"
    listener.now_s += 1
    assert listener.hear("unavailable").value is None


def test_tags_that_share_a_topic_do_not_hurt_each_other():
    listener = Listener({"field": "a"}, {"tag": "homes.power", "field": "b"})
    assert listener.hear({"a": 50, "b": None}).value == 50
    assert listener.hear({"b": 60}).status == listener.state("homes.power").status == "good"
    assert listener.intake.refusals == {"bad_value": 1}


JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=12),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from("vtqi"), inner),
    max_leaves=8,
)
FUZZED = Listener(
    {"topic": "a", "field": "[i=1].v", "time_field": "t", "on_change": True, "source": "s"},
    {"tag": "homes.power", "topic": "a", **TIMED, "time_format": "epoch_ms", "quality_field": "q"},
    {"tag": "north.power", "topic": "a", **TIMED, "field": "v[0]", "timezone": "Asia/Tokyo"},
    {"tag": "peaker.power", "topic": "b", "scale": 1e300},
)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(JSON | st.binary(max_size=30), st.sampled_from("ab"), st.booleans())
def test_no_payload_raises_or_lets_a_wild_value_in(payload, topic, retained):
    FUZZED.hear(payload, topic, retained)
    assert all(abs(value) <= 1000 for value in FUZZED.intake.latest(NOW_S).values())


def setpoint(value, start=NOON, end=NOON + STEP):
    times = {"valid_from": start, "valid_until": end}
    about = {"device": "coal", "quantity": "power", "unit": "MW", "quality": "optimal"}
    return SetpointMessage(value=float(value), next=[], **times, **about)


def channel(*rows):
    return PlainChannel([Setpoint(tag="coal.power", topic="t", **row) for row in rows])


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.floats(-1e3, 1e3), st.floats(1e-3, 1e3), st.floats(-50, 50), st.sampled_from([1, -1]))
def test_going_out_undoes_coming_in(value, scale, offset, sign):
    row = {"tag": "a.heat", "unit": "GJ/h", "scale": scale, "offset": offset, "sign": sign}
    back = Measurement(**row).scaled(Setpoint(**row).unscaled(value, "MW"))
    assert back / 3.6 == pytest.approx(value, abs=1e-4)


def test_a_solvers_zero_goes_out_as_zero():
    assert channel({"sign": -1}).message({"coal.power": setpoint(7e-10)}, NOW_S).payload == b"0.0"


def test_rows_on_one_topic_make_one_message():
    local = {"time_format": "%d.%m.%Y %H:%M", "timezone": "Europe/Berlin"}
    one = channel(
        {"field": "[id=P].v", "unit": "kW", "release_value": -1},
        {"field": "[id=P].until", "carries": "valid_until", **local},
        {"field": "[id=On].v", "carries": "active"},
    )
    assert json.loads(one.message({"coal.power": setpoint(0.07)}, NOW_S).payload) == [
        {"id": "P", "v": 70, "until": "05.01.2026 13:15"},
        {"id": "On", "v": True},
    ]
    withdrawal = one.message({}, NOW_S)
    assert [each["v"] for each in json.loads(withdrawal.payload)] == [-1, False]
    assert (withdrawal.expiry_s, withdrawal.retain) == (None, False)


def test_a_watchdog_is_fed_and_a_release_is_said_once():
    one, said = channel({"watchdog_s": 9, "release_value": -1}), []
    for second in range(200):
        in_force, at = {"coal.power": setpoint(5)} if second < 10 else {}, Instant(NOW_S, second)
        if message := one.due(in_force, at):
            said.append((second, float(message.payload)))
            one.sent(in_force, at)
    assert said == [(0, 5), (3, 5), (6, 5), (9, 5), (10, -1)]


def test_the_schedule_never_revives_what_was_withdrawn_or_superseded():
    now_s = NOW_S
    schedule = Schedule(lambda: now_s)

    def value():
        return schedule.in_force().get("coal.power", setpoint(0)).value or math.nan

    schedule.offer([setpoint(1)])
    for _ in range(3):
        schedule.offer([setpoint(2, NOON + STEP, NOON + 2 * STEP)])
    assert value() == 1
    schedule.offer([])
    schedule.offer([setpoint(3, NOON + STEP, NOON + 2 * STEP)])
    assert not schedule.in_force()
    now_s += 900
    assert value() == 3
    now_s += 900
    assert not schedule.in_force()


def test_check_live_shows_each_status(broker, write, tmp_path, capsys):
    client, now = broker.client(), datetime.now(UTC)
    rows = [f"{tag}.power,plc/{tag},v,t" for tag in ("coal", "peaker", "homes", "south")]
    tag_map = write("map.csv", "\n".join(["tag,topic,field,time_field", *rows]))
    for tag, value, time in [("coal", 50, now), ("peaker", 9, now - 4 * STEP), ("homes", 6e4, now)]:
        client.publish(f"plc/{tag}", {"v": value, "t": time.isoformat()}, retain=True)
    native = {"value": 30, "time": now.isoformat()}
    client.publish(PREFIX + "measurement/north.power", native, retain=True)
    spy = broker.client("#")
    words = ["check", str(save_case(TOWN, tmp_path / "town")), "--tag-map", str(tag_map), "--live"]
    assert main([*words, "--broker", broker.url, "--seconds", "0.5"]) == 0
    lines = {line.split()[0]: line for line in capsys.readouterr().out.splitlines() if line}
    statuses = [lines[f"{tag}.power"].split()[1] for tag in ("coal", "north", "peaker", "homes")]
    assert statuses == ["good", "good", "stale", "implausible"]
    assert "if it is in kW" in lines["homes.power"]
    assert "nothing came on plc/south" in lines["south.power"]
    assert all(message.retained for message in spy.messages)
    assert main([*words, "--broker", f"mqtt://127.0.0.1:{free_port()}"]) == 2
