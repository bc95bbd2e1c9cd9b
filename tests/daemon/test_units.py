"""The trade's units and counters, on the daemon's own topics and through a tag map."""

import json
from datetime import timedelta

import pytest

from adapters.errors import InputError
from adapters.intake.intake import Intake
from adapters.mqtt.decode import NativeDecoder
from adapters.scada.feeds import Feeds
from adapters.scada.map_file import load_tag_map
from adapters.settings.config import Config
from adapters.units.conversion import Site, conversion
from adapters.units.plausible import plausible_ranges
from dispatcher.case import Case
from dispatcher.case.tags import Tag, catalogue
from tests.support.daemon import NOON

NOW_S = NOON.timestamp()
PIPE = {"id": "loop", "from": "x", "to": "x", "length_km": 1, "diameter_m": 0.3, "flow_kg_s": 50}
CASE = Case(
    currency="EUR",
    power={"buses": [{"id": "a"}], "loads": [{"id": "mill", "bus": "a", "power_mw": 12}]},
    gas={
        "specific_gravity": 0.62,
        "heating_value_mj_per_kg": 45,
        "nodes": [{"id": "n"}],
        "loads": [{"id": "kiln", "node": "n", "gas_kg_s": 1}],
    },
    heat={"density_kg_per_m3": 972, "pipes": [PIPE]},
    devices=[
        {
            "id": "grid",
            "kind": "grid_connection",
            "bus": "a",
            "max_import_mw": 30,
            "price_per_mwh": 50,
        },
        {
            "id": "gate",
            "kind": "city_gate",
            "gas_node": "n",
            "pressure_mpa": 1,
            "max_kg_s": 5,
            "price_per_mwh": 9,
        },
        {
            "id": "cell",
            "kind": "battery",
            "bus": "a",
            "capacity_mwh": 8,
            "max_charge_mw": 2,
            "max_discharge_mw": 2,
        },
    ],
)
UNITS = [
    ("mill.power", 36, "GJ/h", 10),
    ("mill.power", 10, "Gcal/h", 11.63),
    ("mill.power", 9000, "kWh/h", 9),
    ("mill.power", 9000, "kW_el", 9),
    ("mill.power", 1.2, "万kW", 12),
    ("kiln.gas", 3.6, "t/h", 1),
    ("kiln.gas", 3600, "Nm³/h", 0.62 * 1.2929),
    ("kiln.gas", 3600, "m3(n)/h", 0.62 * 1.2929),
    ("kiln.gas", 3600, "Sm3/h", 0.62 * 1.2256),
    ("kiln.gas", 45_000, "kWh/h", 1),
    ("kiln.gas", 90, "MW", 2),
    ("loop.flow", 200, "m³/h", 54),
    ("loop.flow", 200, "m3/t", 54),
    ("loop.flow", 50, "l/s", 48.6),
    ("n.pressure", 14.5037738, "psia", 0.1),
    ("n.pressure", 3, "bar(g)", 0.401325),
    ("n.pressure", 3, "barü", 0.401325),
    ("n.pressure", 50, "mbar (ü)", 0.106325),
    ("n.pressure", 3, "bar abs", 0.3),
    ("loop.temperature", 212, "degF", 100),
    ("loop.temperature", 273.15, "K", 0),
    ("loop.temperature", 80, "C", 80),
    ("loop.temperature", 80, "℃", 80),
    ("cell.charge", 75, "%", 6),
    ("grid.price", 0.2, "EUR/kWh", 200),
    ("grid.price", 8.5, "€ct/kWh", 85),
    ("grid.price", 8.5, "Cent pro kWh", 85),
    ("grid.price", 10, "€/GJ", 36),
    ("site.co2_price", 80, "EUR/tCO2", 80),
]


class Door:
    def __init__(self, tag_map=None):
        config, self.now_s = Config(), NOW_S
        self.intake = Intake(CASE, config, lambda: self.now_s)
        self._decoder = NativeDecoder("", config.limits, None)
        if tag_map:
            self._decoder = Feeds(tag_map, config, self.intake, lambda: self.now_s).decoders[0]

    def send(self, topic, payload):
        self.intake.take(self._decoder.decode(topic, json.dumps(payload).encode(), False))

    def state(self, tag):
        return self.intake.states(self.now_s)[tag]


def sample(value, unit, after_s=0, **more):
    time = NOON + timedelta(seconds=after_s)
    return {"time": time.isoformat(), "value": value, "unit": unit, **more}


@pytest.fixture
def mapped(tmp_path):
    def mapped(**rows):
        (tmp_path / "map.json").write_text(json.dumps(rows, ensure_ascii=False), "utf-8")
        return load_tag_map(tmp_path / "map.json", CASE, "site")

    return mapped


@pytest.mark.parametrize(("tag", "value", "unit", "expected"), UNITS)
def test_a_unit_converts_in_a_message_and_in_a_map(mapped, tag, value, unit, expected):
    own, foreign = Door(), Door(mapped(measurements=[{"tag": tag, "topic": "t", "unit": unit}]))
    own.send(f"measurement/{tag}", sample(value, unit))
    foreign.send("t", value)
    assert own.state(tag).value == foreign.state(tag).value == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("tag", "unit", "cause"),
    [
        ("grid.price", "DKK/MWh", "another currency"),
        ("grid.price", "øre/kWh", "another currency"),
        ("grid.price", "$/MWh", "another currency"),
        ("grid.price", "beans/MWh", "no known currency"),
        ("grid.price", "EUR/MW", "none of /MWh"),
        ("kiln.gas", "m³/h", "write Nm³"),
        ("loop.flow", "Nm³/h", "none of kg/s"),
        ("loop.flow", "kWh/h", "none of kg/s"),
        ("mill.power", "%", "none of MW"),
        ("mill.power", "kWh", "kWh counter"),
        ("mill.power", "kW counter", "is no counter"),
    ],
)
def test_a_unit_that_is_not_understood_is_refused(mapped, tag, unit, cause):
    door = Door()
    door.send(f"measurement/{tag}", sample(1, unit))
    assert (door.state(tag).value, dict(door.intake.refusals)) == (None, {"bad_unit": 1})
    assert cause in door.state(tag).problem
    with pytest.raises(InputError, match=cause):
        mapped(measurements=[{"tag": tag, "topic": "t", "unit": unit}])


@pytest.mark.parametrize(
    ("currency", "unit", "scale"),
    [
        ("DKK", "øre/kWh", 10),
        ("kr.", "DKK/MWh", 1),
        ("£", "GBp/kWh", 10),
        ("CNY", "元/千瓦时", 1000),
    ],
)
def test_each_currency_has_its_own_cents(currency, unit, scale):
    site, price = Site.of(Case(currency=currency)), catalogue(CASE)["grid.price"]
    assert conversion(unit, price, site).scale == pytest.approx(scale)
    with pytest.raises(ValueError, match="another currency"):
        conversion("ct/kWh", price, site)


def test_a_setpoint_goes_out_in_the_sites_unit(mapped):
    row = {"tag": "gate.gas", "topic": "t", "unit": "kWh/h", "watchdog_s": 9}
    assert mapped(setpoints=[row]).setpoints[0].unscaled(2, "kg/s") == pytest.approx(90_000)
    with pytest.raises(InputError, match="a setpoint needs a power or a flow"):
        mapped(setpoints=[row | {"unit": "Nm³ counter"}])


def test_an_amount_is_that_of_its_duration_or_step():
    door = Door()
    door.send("measurement/mill.power", sample(3000, "kWh", -900, duration=900))
    forecast = {"start": NOON.isoformat(), "step": 1800, "values": [7], "unit": "MWh"}
    door.send("forecast/mill.power", forecast)
    assert door.state("mill.power").value == pytest.approx(12)
    assert door.intake.future(NOW_S)["mill.power"][0] == pytest.approx(14)


@pytest.mark.parametrize(
    ("counts", "unknown"),
    [
        ([50_000 + 200 * n for n in range(46)], 0),
        ([(997_100 + 200 * n) % 10**6 for n in range(46)], 0),
        ([(60_000 + 200 * n) % 2**16 for n in range(46)], 0),
        ([0 if n == 20 else 50_000 + 200 * n for n in range(46)], 1),
        ([50_000 + 200 * n if n < 20 else 200 * (n - 20) for n in range(46)], 1),
        ([(50_000 + 200 * n) // 1000 * 1000 for n in range(46)], 0),
    ],
    ids=["steady", "decimal roll-over", "binary roll-over", "glitch", "reset", "coarse"],
)
def test_a_counter_read_each_minute_gives_its_power(mapped, counts, unknown):
    row = {"tag": "mill.power", "topic": "t", "unit": "kWh counter"}
    own, foreign = Door(), Door(mapped(measurements=[row]))
    for minute, count in enumerate(counts):
        own.now_s = foreign.now_s = NOW_S + 60 * minute
        own.send("measurement/mill.power", sample(count, "kWh counter", 60 * minute))
        foreign.send("t", count)
    for door in (own, foreign):
        assert door.intake.past(door.now_s, door.now_s)["mill.power"][-3:] == pytest.approx(
            [12] * 3
        )
        assert door.intake.refusals.total() == unknown


def test_a_counters_backfill_leaves_the_live_count_alone():
    door = Door()
    door.send("measurement/mill.power", sample(9000, "MWh counter", -300))
    past = [sample(8993, "MWh counter", -2700), sample(8995, "MWh counter", -1800)]
    door.send("measurement/mill.power", past)
    door.send("measurement/mill.power", sample(9001, "MWh counter"))
    assert door.state("mill.power").value == pytest.approx(12)
    assert door.intake.past(NOW_S, NOW_S)["mill.power"][-3] == pytest.approx(8)


@pytest.mark.parametrize(
    ("tag", "real", "wrong"),
    [
        (Tag("site", "outdoor", "°C", "condition", default=0.0), -25, 278),
        (Tag("flats", "return_temperature", "°C", "condition", "heat", default=5.0), 70, 343),
        (Tag("works", "flow", "kg/s", "sensor", "heat", 0, 300), -2, 900_000),
        (Tag("station", "pressure", "MPa", "condition", "gas", 0.4, 0.5), 0.2, 4.5),
        (Tag("cell", "position", "MW", "condition", default=0.0), -2, -2000),
        (Tag("cell", "running", "1", "sensor", None, 0, 1), 1, 4),
    ],
    ids=lambda each: getattr(each, "quantity", ""),
)
def test_a_range_follows_from_unit_and_role(tag, real, wrong):
    lowest, highest = plausible_ranges(CASE, catalogue(CASE) | {tag.name: tag})[tag.name]
    assert lowest <= real <= highest
    assert not lowest <= wrong <= highest
