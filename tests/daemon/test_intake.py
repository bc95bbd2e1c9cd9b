"""From payloads to samples: what is taken in, and what is refused and why."""

import json
import logging
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adapters.daemon.orders import Orders
from adapters.errors import InputError
from adapters.files import load_case
from adapters.intake import intake as intake_module
from adapters.intake.intake import Intake
from adapters.mqtt.decode import NativeDecoder
from adapters.settings.config import Config
from adapters.units.plausible import plausible_ranges
from dispatcher.case.tags import catalogue
from tests.support.daemon import NOON, town
from tests.support.needs import ROOT

NOW_S = NOON.timestamp()
AT = f'"time": "{NOON.isoformat()}"'
CASE = town(gas={"nodes": [{"id": "n", "min_mpa": 0.3, "max_mpa": 0.55}]})


class Door:
    def __init__(self, **settings):
        self.config, self.now_s = Config.model_validate(settings), NOW_S
        self.intake = Intake(CASE, self.config, lambda: self.now_s)
        self._decoder = NativeDecoder("", self.config.limits, self.config.measurements.zone)

    def send(self, topic, payload, retained=False):
        if not isinstance(payload, str | bytes):
            payload = json.dumps(payload)
        if self.intake.admits(topic):
            payload = payload.encode() if isinstance(payload, str) else payload
            self.intake.take(self._decoder.decode(topic, payload, retained))

    def measure(self, tag, value, ago_s=0, retained=False, **fields):
        self.send(f"measurement/{tag}", sample(value, ago_s, **fields), retained)

    def state(self, tag):
        return self.intake.states(self.now_s)[tag]

    @property
    def latest(self):
        return self.intake.latest(self.now_s)


def sample(value, ago_s=0, **fields):
    return {"time": (NOON - timedelta(seconds=ago_s)).isoformat(), "value": value, **fields}


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        *[(f'{{{AT}, "value": {bad}}}', "bad_value") for bad in ("NaN", "1e999", "true", "null")],
        (f'{{{AT}, "value": "unavailable"}}', "bad_value"),
        (f'{{{AT}, "value": 1{"0" * 400}}}', "bad_value"),
        (f'{{{AT}, "value": ', "malformed"),
        (b"\xff\xfe", "malformed"),
        ("55", "malformed"),
        (f'{{{AT}, "value": 5, "duration": -1}}', "malformed"),
        ('{"value": 5}', "bad_time"),
        ('{"time": "2026-01-05T12:00:00", "value": 5}', "bad_time"),
        ('{"time": 1767614400, "value": 5}', "bad_time"),
        ('{"time": "0001-01-01T00:00:00+05:00", "value": 5}', "bad_time"),
        ('{"time": "2026-01-05T12:05:00Z", "value": 5}', "future"),
        (f'{{{AT}, "value": 5, "unit": "bar"}}', "bad_unit"),
        (f'{{{AT}, "value": 5, "quality": "bad"}}', "bad_quality"),
        (f'{{{AT}, "value": 5, "quality": 0}}', "bad_quality"),
        (f'{{{AT}, "value": 60000}}', "implausible"),
        pytest.param("[" * 100_000, "too_deep", id="deep"),
        pytest.param(" " * 2**23 + "1", "too_large", id="large"),
        pytest.param(json.dumps([0] * 100_001), "too_large", id="long"),
    ],
)
def test_a_bad_sample_is_refused_and_counted_and_harms_no_other(payload, reason):
    door = Door()
    door.measure("coal.power", 50)
    door.send("measurement/homes.power", payload)
    assert door.intake.refusals == {reason: 1}
    assert door.latest == {"coal.power": 50}
    assert door.state("homes.power").problem


@pytest.mark.parametrize(
    "payload",
    [
        f'\ufeff{{{AT}, "value": 60}}\r\n',
        '{"time": "2026-01-05t13:00:00.000000001+01:00", "value": 6e1, "quality": "Good"}',
        '{"time": "2026-01-05 12:00:00z", "value": 60000, "unit": "kW", "quality": 192}',
        f'[{{{AT}, "value": 60, "unit": null, "note": "[[[[[[[[[[ \\" [[[[[[[[[["}}]',
    ],
)
def test_other_spellings_read_the_same(payload):
    door = Door()
    door.send("measurement/homes.power", payload)
    assert (door.latest, door.intake.refusals) == ({"homes.power": 60}, {})


def test_a_list_loses_only_its_bad_samples():
    door = Door()
    door.send("measurement/homes.power", [sample(50, 1800), sample(None, 1000), 7, sample(70, 900)])
    assert door.intake.past(NOW_S, NOW_S)["homes.power"][-2:].tolist() == [50, 70]
    assert door.intake.refusals == {"bad_value": 1, "malformed": 1}


def test_in_a_list_a_sample_holds_until_the_next_however_far():
    door = Door()
    door.send("measurement/homes.power", [sample(70), sample(50, 86_400)])
    assert door.intake.past(NOW_S, NOW_S)["homes.power"].tolist() == [50] * 8


def test_a_time_without_offset_needs_a_zone_and_must_be_unambiguous():
    door = Door(measurements={"timezone": "Europe/Berlin"})
    for time in ("2026-01-05T13:00:00", "2025-10-26T02:30:00", "2025-03-30T02:30:00"):
        door.send("measurement/homes.power", {"time": time, "value": 60})
    assert door.state("homes.power").age_s == 0
    assert door.intake.refusals == {"bad_time": 2}


def test_4_barg_is_0_501325_mpa():
    door = Door()
    door.measure("n.pressure", 4, unit="barg")
    assert door.latest["n.pressure"] == pytest.approx(0.501325, abs=1e-15)


@pytest.mark.parametrize(
    ("tag", "value", "unit"), [("n.pressure", 4.2, "bar"), ("coal.power", 52_000, "kW")]
)
def test_an_implausible_value_gets_a_hint_of_its_unit(tag, value, unit):
    door = Door()
    door.measure(tag, value)
    assert door.state(tag).status == "implausible"
    assert f'"unit": "{unit}"' in door.state(tag).problem
    door.measure(tag, value, unit=unit)
    assert door.state(tag).status == "good"


def test_values_outside_their_limits_are_real():
    door = Door()
    values = {"n.pressure": 0.7, "coal.power": 110, "peaker.power": -2, "homes.power": 240}
    for tag, value in values.items():
        door.measure(tag, value)
    assert door.latest == values


@pytest.mark.parametrize("name", ["demo", "municipal"])
def test_a_sites_own_limits_and_series_are_plausible(name):
    case = load_case(ROOT / "config" / name / "case.yaml")
    tags = catalogue(case)
    for name, (lowest, highest) in plausible_ranges(case, tags).items():
        tag = tags[name]
        series = case.profiles[tag.default].values if isinstance(tag.default, str) else []
        for value in filter(np.isfinite, [tag.lowest, tag.highest, *series]):
            assert lowest <= value <= highest, name


def test_a_retained_value_is_aged_by_its_own_time():
    door = Door()
    door.measure("homes.power", 60, ago_s=3 * 86_400, retained=True)
    door.send("measurement/coal.power", {"value": 50}, retained=True)
    assert (door.state("homes.power").status, door.state("coal.power").status) == (
        "stale",
        "missing",
    )
    assert door.latest == door.intake.past(NOW_S, NOW_S) == {}


def test_a_report_on_change_tag_lives_as_long_as_its_source():
    door = Door(measurements={"report_on_change": ["*.running"]})
    door.measure("coal.running", 1, ago_s=3 * 86_400)
    door.measure("coal.power", 50, ago_s=2400)
    assert door.latest == {}
    door.measure("homes.power", 60)
    door.intake.tidy(NOW_S)
    assert door.latest == {"coal.running": 1, "homes.power": 60}
    door.measure("coal.running", 1, quality="uncertain")
    assert door.state("coal.running").status == "stale"


def test_a_pattern_that_matches_nothing_is_an_error():
    with pytest.raises(InputError, match=r"report_on_change: '\*.runing' matches no tag"):
        Door(measurements={"report_on_change": ["*.runing"]})


def test_a_bad_forecast_leaves_the_last_good_one():
    door, start = Door(), NOON.isoformat()
    door.send("forecast/homes.power", {"start": start, "step": 3600, "values": [7e4], "unit": "kW"})
    for values in ([1, None], [], [6e4]):
        door.send("forecast/homes.power", {"start": start, "step": 900, "values": values})
    door.send("forecast/coal.power", {"start": start, "step": 900, "values": [5]})
    np.testing.assert_equal(door.intake.future(NOW_S), {"homes.power": [70] * 4 + [np.nan] * 4})
    assert door.intake.refusals == {"bad_value": 2, "implausible": 1, "unknown_tag": 1}


def test_above_the_rate_messages_are_refused_unread():
    door = Door(limits={"samples_per_s": 1, "burst_samples": 10})
    door.send("measurement/homes.power", [sample(60, ago_s) for ago_s in range(1000)])
    door.send("measurement/coal.power", "not even JSON")
    assert door.intake.refusals == {"too_fast": 1}


def test_days_of_dense_data_and_unknown_topics_stay_bounded(monkeypatch, caplog):
    monkeypatch.setattr(intake_module, "_FOLD_ABOVE", 100)
    door = Door()
    with caplog.at_level(logging.WARNING):
        for step in range(40):
            door.now_s = NOW_S + 900 * step
            ramp = [sample(step + s / 900, 900 - 900 * step - s) for s in range(0, 900, 10)]
            door.send("measurement/homes.power", ramp)
            for number in range(25):
                door.measure(f"x{step}-{number}.power", 1)
            door.intake.tidy(door.now_s)

    assert len(door.intake.history) < 100
    assert door.intake.history.rows().tags == ("homes.power",)
    past = door.intake.past(door.now_s, door.now_s)["homes.power"]
    assert past == pytest.approx(np.arange(32, 40) + 445 / 900)
    assert len(caplog.records) == 40 * 20


_SCALARS = st.one_of(
    st.none(),
    st.booleans(),
    st.floats(),
    st.integers(),
    st.text(max_size=8),
    st.sampled_from([NOON.isoformat(), "9999-12-31T23:59:59-23:59", "kW", "fix", "clear", 900]),
)
_FIELDS = "time value duration unit quality start step values action end id in_service"
_SOUND = [
    sample(50),
    {"start": NOON.isoformat(), "step": 900, "values": [50]},
    {"action": "fix", "value": 5},
    {"in_service": False},
]
_CHANGES = st.dictionaries(
    st.sampled_from(_FIELDS.split()), _SCALARS | st.lists(_SCALARS, max_size=3), max_size=2
)
_OBJECTS = st.builds(dict.__or__, st.sampled_from(_SOUND), _CHANGES)
_JSON = (_OBJECTS | st.lists(_OBJECTS | _SCALARS, max_size=3)).map(json.dumps).map(str.encode)
_SPLICED = st.builds(
    lambda a, at, b: a[:at] + b + a[at + 1 :], _JSON, st.integers(0, 60), st.binary()
)


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(st.lists(_JSON | _SPLICED, max_size=4))
def test_no_payload_raises_or_lets_an_implausible_value_in(payloads):
    door = Door()
    orders = Orders(CASE, door.config)
    for payload in payloads:
        door.send("measurement/homes.power", payload)
        door.send("forecast/homes.power", payload)
        for topic in ("control/coal", "switch/north"):
            orders.take(topic, payload, False, NOON).encoded()

    door.intake.tidy(NOW_S)
    series = [*door.intake.past(NOW_S, NOW_S).values(), *door.intake.future(NOW_S).values()]
    values = np.concatenate([list(door.latest.values()), *series])
    assert not (np.abs(values) > 600).any()
    assert all(0 <= control.value <= 100 for control in orders.controls if control.value)
