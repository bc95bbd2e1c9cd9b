"""The pressures that gas stations are told to hold, and the power that a compressor then takes."""

import pytest

from tests.support.quarter_hours import COAL, at, faults, order, own_faults, site
from tests.support.sites import gas_line

GAS = gas_line() | {"loads": [], "sonic_speed_m_s": 400}
GATE = {"kind": "city_gate", "id": "gate", "gas_node": "field", "max_kg_s": 9, "pressure_mpa": 1}
RANGE, ORDER = "gate.pressure is outside its range", "gate.pressure disobeys an order"


@pytest.mark.parametrize(
    ("orders", "right", "wrong", "fault"),
    [
        ([], [0.9, 1.1], [0.9, 1.10001], RANGE),
        ([], [1.1, 0.9], [1.1, 0.89999], RANGE),
        ([("derate", 1, 1)], [1.1, 1, 0.9], [1.1, 1.00001], ORDER),
        ([("derate", 0.5)], [0.9], [0.9, 0.91], ORDER),
        ([("fix", 1, 1, 2)], [1.1, 1, 0.9], [1.1, 0.99999], ORDER),
        ([("fix", 2)], [1.1], [1.1, 2], RANGE),
        ([("fix", 1.05), ("derate", 0.95), ("derate", 1)], [0.95], [0.95, 1], ORDER),
    ],
)
def test_a_pressure_keeps_its_range_and_its_own_orders(orders, right, wrong, fault):
    case = site(GATE | {"min_mpa": 0.9, "max_mpa": 1.1}, gas=GAS)
    controls = [order("gate", "fix", 4), *(order("gate.pressure", *each) for each in orders)]
    assert own_faults(case, {"gate": 4, "gate.pressure": right}, controls=controls) == []
    assert own_faults(case, {"gate": 4, "gate.pressure": wrong}, controls=controls) == at(1, fault)


@pytest.mark.parametrize(
    ("ratio", "outlet_mpa", "least_mw", "most_mw"),
    [
        # 1.2^κ is 1.043, so a ratio of 1.2² takes 2.043 times the case's 4 MW: 8.172 ± 0.837 MW.
        (1.2, 1.152, 7.335, 9.009),
        # From a ratio of 1, 8 kg/s × c² × 0.043/κ ÷ 0.75 come on top: 4.318 ± 0.452 MW.
        (1.0, 0.96, 3.866, 4.770),
    ],
)
def test_a_compressors_power_follows_its_pressure_ratio(ratio, outlet_mpa, least_mw, most_mw):
    booster = {"id": "booster", "from": "end", "to": "far", "ratio": ratio, "bus": "a"}
    booster |= {"mw_per_kg_s": 0.5, "min_mpa": 0.8, "max_mpa": 1.5}
    nodes = [*GAS["nodes"], {"id": "far"}]
    case = site(COAL, gas=GAS | {"nodes": nodes, "compressors": [booster]})
    expected = {"town.power": 50, "booster.gas": 8, "end.pressure": 0.8, "far.pressure": outlet_mpa}

    def said(power):
        setpoints = {"coal": 50 + power, "booster.pressure": outlet_mpa}
        return faults(case, setpoints, expected | {"booster.power": power})

    assert said(least_mw + 0.002) == said(most_mw - 0.002) == []
    refusal = ["booster is not given the power that its flow takes"]
    assert said(least_mw - 0.002) == said(most_mw + 0.002) == refusal
