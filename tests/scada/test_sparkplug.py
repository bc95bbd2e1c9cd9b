"""The host's rules, on payloads that are assembled here byte by byte from the field numbers."""

import struct
import zlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adapters.intake.intake import Intake
from adapters.intake.readings import RefusedError
from adapters.scada.feeds import Feeds
from adapters.scada.sparkplug.channel import SparkplugChannel
from adapters.scada.sparkplug.payloads import (
    DataType,
    Metric,
    Payload,
    command,
    read_payload,
    storable,
    typed,
)
from adapters.scada.sparkplug.session import Session
from adapters.scada.sparkplug.topics import Address
from adapters.scada.tag_map import Setpoint, TagMap
from adapters.settings.config import Config, Limits
from tests.support.daemon import NOON, STEADY, STEP, town

NOW_S = NOON.timestamp()
TOWN = town()


def varint(number):
    return bytes([number & 127 | 128]) + varint(number >> 7) if number > 127 else bytes([number])


def field(number, value):
    if value is None:
        return b""
    if isinstance(value, float):
        return varint(number << 3 | 1) + struct.pack("<d", value)
    if isinstance(value, int):
        return varint(number << 3) + varint(value)
    content = value.encode() if isinstance(value, str) else value
    return varint(number << 3 | 2) + varint(len(content)) + content


def metric(value, name=None, alias=None, at_s=None, more=b""):
    stamp = at_s and round(at_s * 1000)
    fields = {1: name, 2: alias, 3: stamp, 4: name and 10, 13: value and float(value)}
    return field(2, b"".join(field(*each) for each in fields.items()) + more)


def bd_seq(number):
    return field(2, field(1, "bdSeq") + field(4, 4) + field(11, number))


HISTORICAL, NULL = field(5, 1), field(7, 1)


class Listener:
    def __init__(self, settings=None, **row):
        self.now_s, config = NOW_S, Config.model_validate(settings or {})
        self.intake = Intake(TOWN, config, lambda: self.now_s)
        row = {"tag": "coal.power", "topic": "spBv1.0/G/DDATA/N/D", "field": "P"} | row
        self.feeds = Feeds(TagMap(measurements=[row]), config, self.intake, lambda: self.now_s)
        self.host, self.session = self.feeds.host, self.feeds.host.sessions["G/N"]

    def hear(self, kind, seq, *metrics, device="D", retained=False):
        topic = f"spBv1.0/G/{kind}/N" + f"/{device}" * kind.startswith("D")
        payload = field(1, round(self.now_s * 1000)) + b"".join(metrics) + field(3, seq)
        self.intake.take(self.host.decode(topic, payload, retained))
        return self.value()

    def born(self, session=0, seq=0):
        self.hear("NBIRTH", seq, bd_seq(session))
        assert self.hear("DBIRTH", (seq + 1) % 256, metric(50, "P", 7, NOW_S - 1e6)) == 50
        return self

    def value(self):
        return self.intake.latest(self.now_s).get("coal.power")


@pytest.mark.parametrize(
    ("datatype", "number", "wire", "value"),
    [
        (1, 10, 0xFB, -5),
        (1, 10, 0xFFFF_FFFB, -5),
        (2, 10, 0x8000, -32_768),
        (3, 10, 0xFFFF_FFFF, -1),
        (3, 10, 0x7FFF_FFFF, 2**31 - 1),
        (4, 11, 2**64 - 2, -2),
        (5, 10, 0xFB, 251),
        (6, 10, 0xFFFF, 65_535),
        (7, 10, 2**32 - 1, 2**32 - 1),
        (7, 11, 2**32 - 1, 2**32 - 1),
        (7, 11, 2**64 - 1, 2**32 - 1),
        (8, 11, 2**64 - 1, 2**64 - 1),
        (10, 13, -0.1, -0.1),
        (11, 14, 1, True),
        (12, 15, "12.5", "12.5"),
    ],
)
def test_every_datatype_is_read_and_written(datatype, number, wire, value):
    (read,) = read_payload(field(2, field(number, wire)), Limits()).metrics
    assert typed(read.value, datatype) == value
    written = command([Metric("m", None, datatype, storable(value, datatype))], NOW_S)
    assert typed(read_payload(written, Limits()).metrics[0].value, datatype) == value


def test_a_command_is_these_bytes():
    stamp = field(3, 1000)
    assert command([Metric("P", 7, DataType.INT16, -5)], 1) == field(1, 1000) + field(
        2, field(2, 7) + stamp + field(4, 2) + field(10, 2**32 - 5)
    )


@pytest.mark.parametrize(
    ("value", "datatype"), [(-1.0, 6), (4e4, 2), (1e39, 9), (1.0, 11), (1, 16)]
)
def test_a_value_that_does_not_fit_is_never_wrapped(value, datatype):
    with pytest.raises(ValueError, match="does not fit"):
        storable(value, datatype)


def test_the_sequence_wraps_and_counts_other_devices():
    listener = Listener().born(seq=254)
    listener.hear("DDATA", 0, metric(1, "unheard of"), device="other")
    assert listener.hear("DDATA", 1, metric(51, alias=7)) == 51
    assert not list(listener.host.rebirths())


def test_overtaken_messages_are_put_in_order():
    listener = Listener({"sparkplug": {"reorder_s": 600}}).born()
    assert listener.hear("DDATA", 3, metric(53, alias=7)) == 50
    assert listener.hear("DDATA", 2, metric(52, alias=7)) == 53
    assert listener.session.gaps == 0


@pytest.mark.parametrize(
    "message",
    [
        ("DDATA", 3, metric(51, alias=7)),
        ("DDATA", 1, metric(51, alias=7)),
        ("DDATA", None, metric(51, alias=7)),
        ("DDATA", 2, metric(51, alias=8)),
        ("DDATA", 2, b"\x12\xff"),
        ("DDATA", 2, field(4, "SPBV1.0_COMPRESSED")),
    ],
)
def test_after_a_doubt_nothing_is_believed_until_a_rebirth(message):
    listener = Listener({"sparkplug": {"reorder_s": 0}}).born()
    assert listener.hear(*message) is None
    assert listener.hear("DDATA", 2, metric(52, alias=7)) is None
    (request,) = [*listener.host.rebirths(), *listener.host.rebirths()]
    assert (request.topic, request.qos, request.retain) == ("spBv1.0/G/NCMD/N", 0, False)
    listener.born()


def test_messages_dropped_by_the_rate_limit_end_the_session():
    listener = Listener({"limits": {"burst_samples": 1, "samples_per_s": 1}}).born()
    listener.hear("DDATA", 2, *[metric(51, alias=7)] * 500)
    assert not listener.intake.admits("spBv1.0/G/NDEATH/N")
    listener.feeds.attend()
    assert not listener.session.online


def test_only_the_death_of_this_session_counts():
    listener = Listener().born(session=5)
    assert listener.hear("NDEATH", None, bd_seq(4)) == 50
    assert listener.hear("NDEATH", None, bd_seq(5), retained=True) == 50
    assert listener.hear("NDEATH", None, bd_seq(5)) is None
    assert not list(listener.host.rebirths())


def test_a_new_birth_brings_new_aliases_and_ends_the_devices():
    listener = Listener().born()
    assert listener.hear("NBIRTH", 0, bd_seq(1)) is None
    listener.hear("DBIRTH", 1, metric(40, "P", 8), metric(1, "Q", 7))
    assert listener.hear("DDATA", 2, metric(2, alias=7)) == 40


@pytest.mark.parametrize("skew_s", [-1e6, -30, 30])
def test_a_wrong_clock_at_the_node_hides_no_change_and_no_death(skew_s):
    listener = Listener().born()
    assert listener.hear("DDATA", 2, metric(51, alias=7, at_s=NOW_S + skew_s)) == 51
    assert listener.hear("DDEATH", 3) is None
    listener.born()


@pytest.mark.parametrize(
    "change",
    [
        metric(51, alias=7, at_s=NOW_S + 3600),
        metric(None, alias=7, more=NULL),
        metric(9e9, alias=7),
    ],
)
def test_a_change_that_cannot_be_used_does_not_leave_the_old_value_fresh(change):
    listener = Listener().born()
    assert listener.hear("DDATA", 2, change) is None
    assert listener.hear("DDATA", 3, metric(52, alias=7)) == 52


def test_silence_is_no_fault_unless_the_map_gives_an_age():
    patient, strict = Listener().born(), Listener(max_age_s=60).born()
    patient.now_s = strict.now_s = NOW_S + 7200
    assert (patient.value(), strict.value()) == (50, None)
    assert list(patient.intake.past(patient.now_s, patient.now_s)["coal.power"]) == [50] * 8


def test_historical_values_fill_an_outage_and_never_become_the_live_one():
    listener = Listener().born()
    listener.now_s += 900
    listener.hear("NDEATH", None, bd_seq(0))
    listener.now_s += 1800
    listener.born(session=1)
    listener.now_s += 900
    stored = [
        metric(v, alias=7, at_s=NOW_S + s, more=HISTORICAL) for v, s in [(20, 1800), (9, 3000)]
    ]
    assert listener.hear("DDATA", 2, *stored) == 50
    past = listener.intake.past(listener.now_s, listener.now_s)["coal.power"]
    assert list(past[-4:]) == pytest.approx([50, float("nan"), 20, 50], nan_ok=True)


def test_under_the_mqtt_clock_a_birth_holds_from_tick_to_tick(start, site, write):
    names = {"coal": 50, "peaker": 10, "homes": 60}
    rows = ", ".join(f"{{tag: {n}.power, topic: spBv1.0/G/NDATA/N, field: {n}}}" for n in names)
    running = start(tag_map=write("map.yaml", f"measurements: [{rows}]"), clock="mqtt")
    values = b"".join(metric(value, name) for name, value in names.items())
    site.client.publish("spBv1.0/G/NBIRTH/N", field(1, int(NOW_S) * 1000) + values + field(3, 0))
    assert [site.tick(NOON + step * STEP)["stale"] for step in (0, 5)] == [[], []]
    assert running.worker.snapshots[-1].latest == STEADY
    site.client.publish("spBv1.0/G/NDEATH/N", bd_seq(0))
    assert set(site.tick(NOON + 6 * STEP)["stale"]) == set(STEADY)


def template(members, name=None, alias=None):
    return field(2, field(1, name) + field(2, alias) + field(18, members))


def test_a_member_of_a_template_is_read_but_not_written():
    listener = Listener(field="Unit/Meter/P")
    listener.hear("NBIRTH", 0)
    assert listener.hear("DBIRTH", 1, template(template(metric(50, "P"), "Meter"), "Unit", 3)) == 50
    assert listener.hear("DDATA", 2, template(template(metric(51, "P"), "Meter"), alias=3)) == 51
    row = Setpoint(
        tag="coal.power", topic="spBv1.0/G/DCMD/N/D", field="Unit/Meter/P", release_value=0
    )
    channel = SparkplugChannel([row], lambda: listener.host.device(Address("G/N", "D")), 1)
    assert channel.message({}, NOW_S) is None
    assert "inside a template" in channel.doubts({})["coal.power"]


def test_limits_apply():
    nested = metric(1, "P")
    for _ in range(9):
        nested = template(nested, "T")
    for payload, limits, reason in [
        (nested, Limits(), "too_deep"),
        (field(2, b"") * 11, Limits(samples_per_message=10), "too_large"),
        (bytes(11), Limits(payload_bytes=10), "too_large"),
    ]:
        with pytest.raises(RefusedError) as raised:
            read_payload(payload, limits)
        assert raised.value.reason == reason


VALUES = st.integers(0, 2**64 - 1) | st.floats() | st.binary(max_size=6) | st.sampled_from(["P", 7])
FIELDS = st.lists(st.builds(field, st.integers(1, 19), VALUES), max_size=4).map(b"".join)
METRICS = st.builds(
    metric, st.floats(), st.sampled_from(["P", None]), st.just(7), st.none(), FIELDS
)
KINDS = st.sampled_from(["NBIRTH", "DBIRTH", "DDATA", "DDATA", "NDATA", "DDEATH", "NDEATH", "DCMD"])


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.lists(st.tuples(KINDS, METRICS | FIELDS | st.binary(max_size=12)), max_size=5))
def test_no_traffic_raises_or_leaves_a_value_fresh_after_a_death(messages):
    listener = Listener().born()
    for seq, (kind, content) in enumerate(messages, 2):
        value = listener.hear(kind, seq, content)
        assert value is None or -25 <= value <= 150
    assert listener.hear("NDEATH", None) is None
    listener.born()


@pytest.mark.parametrize("ahead", [33, 200, 255])
def test_a_message_however_far_ahead_waits_for_those_before_it(ahead):
    listener = Listener({"sparkplug": {"reorder_s": 600}}).born()
    assert listener.hear("DDATA", (2 + ahead) % 256, metric(99, alias=7)) == 50
    for seq in range(2, 2 + ahead):
        listener.hear("DDATA", seq % 256, metric(51, alias=7))
    assert (listener.value(), listener.session.gaps) == (99, 0)


def test_a_message_that_comes_twice_counts_once():
    listener = Listener({"sparkplug": {"reorder_s": 0}}).born()
    for seq, value in [(2, 51), (3, 52), (2, 51)]:
        listener.hear("DDATA", seq, metric(value, alias=7))
    assert (listener.value(), listener.session.gaps) == (52, 0)


def test_a_message_from_the_last_round_of_numbers_never_passes_for_one_of_the_next():
    listener = Listener({"sparkplug": {"reorder_s": 600}}).born()
    listener.now_s -= 5
    listener.hear("DDATA", 1, metric(99, alias=7))
    listener.now_s += 5
    for seq in range(2, 257):
        assert listener.hear("DDATA", seq % 256, metric(51, alias=7)) == 51


def test_each_missing_message_has_the_full_time():
    session = Session([""], reorder_s=2)
    for kind, seq, clock_s in [("BIRTH", 0, 0), ("DATA", 2, 0), ("DATA", 4, 1.5), ("DATA", 1, 1.9)]:
        list(session.receive(kind, "", Payload(None, seq, []), clock_s))
    assert not list(session.expire(3.4))
    assert list(session.expire(3.5)) and session.gaps == 1


def quality(code):
    return field(9, field(1, "Quality") + field(2, field(1, 3) + field(3, code)))


def instance(members=b"", more=b"", name="Unit"):
    return field(2, field(1, name) + field(18, members) + more)


def test_an_instance_that_is_bad_or_null_takes_its_members_with_it():
    listener = Listener(field="Unit/Meter/P")
    listener.hear("NBIRTH", 0)
    assert listener.hear("DBIRTH", 1, instance(template(metric(50, "P"), "Meter"))) == 50
    own_fault = template(metric(51, "P", more=quality(0)), "Meter")
    changes = [
        (instance(more=quality(0) + HISTORICAL), 50),
        (instance(more=quality(0)), None),
        (instance(), None),
        (instance(more=quality(192)), 50),
        (instance(own_fault), None),
        (instance(more=quality(500)), None),
        (instance(more=quality(192)), None),
        (instance(template(metric(52, "P"), "Meter")), 52),
        (field(2, field(1, "Unit") + NULL), None),
    ]
    for seq, (change, value) in enumerate(changes, 2):
        assert listener.hear("DDATA", seq, change) == value, seq
    assert listener.session.online


def test_instances_may_share_their_members_aliases():
    listener = Listener(field="A/P")
    listener.hear("NBIRTH", 0)
    both = template(metric(50, "P", 1), "A", 10), template(metric(9, "P", 1), "B", 11)
    assert listener.hear("DBIRTH", 1, *both) == 50
    assert listener.hear("DDATA", 2, template(metric(8, alias=1), alias=11)) == 50
    assert listener.hear("DDATA", 3, template(metric(51, alias=1), alias=10)) == 51
    assert listener.hear("DDATA", 4, metric(7, alias=1)) is None, "it may be of either"


@pytest.mark.parametrize("number", [10, 11])
def test_a_uint32_is_written_in_the_field_in_which_the_node_sends_it(number):
    listener = Listener()
    listener.hear("NBIRTH", 0)
    listener.hear("DBIRTH", 1, field(2, field(1, "P") + field(4, 7) + field(number, 50)))
    row = Setpoint(tag="coal.power", topic="spBv1.0/G/DCMD/N/D", field="P", release_value=77)
    channel = SparkplugChannel([row], lambda: listener.host.device(Address("G/N", "D")), 1)
    assert channel.message({}, NOW_S).payload.endswith(field(4, 7) + field(number, 77))


def test_a_compressed_payload_is_not_inflated_beyond_the_limit():
    bomb = field(4, "SPBV1.0_COMPRESSED") + field(5, zlib.compress(bytes(10**6)))
    with pytest.raises(RefusedError, match="payload_bytes"):
        read_payload(bomb, Limits(payload_bytes=10**4))
