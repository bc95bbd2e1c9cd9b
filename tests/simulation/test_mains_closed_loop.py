"""The daemon on mains for a day: against pandapipes, and through a broker with faults."""

import asyncio
from collections import deque
from types import SimpleNamespace

import numpy as np

from adapters.settings.broker import Broker
from adapters.simulator.client import Simulator
from dispatcher.case import Case
from dispatcher.simulation.foresight import spun_up
from dispatcher.simulation.imperfections import Imperfections
from dispatcher.simulation.loop import closed_loop
from dispatcher.simulation.scenario import Scenario
from dispatcher.simulation.score import energy_prices, score
from tests.support.daemon import Running
from tests.support.mosquitto import Mosquitto
from tests.support.panda_mains import PandaMains
from tests.support.simulation import START

HOURS = np.arange(24)
SHAPE = 0.8 + 0.2 * np.exp(-(((HOURS - 7) / 2) ** 2)) + 0.15 * np.exp(-(((HOURS - 18) / 3) ** 2))
SPOT = 65 - 30 * np.cos(np.pi * (HOURS - 2) / 6)
PEAKS_MW = {"flats": 6, "school": 2, "farm": 1}
LEAST_C, MOST_KG_S, RAMP_K_PER_H = 70, 65, 10
STEPS = 48


def hamlet(*, has_south):
    """A ring and a spur. The engine's heat is cheaper than the boiler's while power is above 50."""
    mains = [
        ("works", "square", 1.5, 0.25),
        ("square", "green", 0.6, 0.15),
        ("square", "lane", 0.5, 0.15),
        ("lane", "green", 0.4, 0.125),
        ("green", "end", 0.8, 0.1),
    ]
    fuel = {"fuel_price_per_mwh": 36, "max_mw": 14}
    boiler = {"kind": "gas_boiler", "efficiency": 0.9} | fuel
    band = {"min_c": 72, "max_c": 105, "ramp_k_per_h": RAMP_K_PER_H, "max_kg_s": MOST_KG_S}
    south = [{"id": "south", "node": "green"} | band]
    reserve = [boiler | {"id": "reserve", "plant": "south", "efficiency": 0.8}]
    profiles = {name: mw * SHAPE for name, mw in PEAKS_MW.items()} | {"spot": SPOT}
    return Case(
        name="hamlet",
        timing={"interval_s": 1800, "history_s": 4 * 3600, "horizon_s": 8 * 3600},
        power={"buses": [{"id": "a"}]},
        heat={
            "mains": [
                {"id": f"{a}_{b}", "from": a, "to": b, "length_km": km, "diameter_m": m}
                | {"loss_w_per_m_k": 0.35}
                for a, b, km, m in mains
            ],
            "substations": [
                {"id": name, "node": node, "heat_mw": name, "return_c": 45, "min_c": LEAST_C}
                for name, node in zip(PEAKS_MW, ("green", "lane", "end"), strict=True)
            ],
            "plants": [{"id": "north", "node": "works", "holds_pressure": True} | band]
            + south * has_south,
        },
        devices=[
            {"kind": "grid_connection", "id": "grid", "bus": "a", "price_per_mwh": "spot"}
            | {"max_import_mw": 20, "max_export_mw": 20},
            {"kind": "chp", "id": "engine", "bus": "a", "plant": "north", "efficiency": 0.4}
            | {"power_to_heat": 1}
            | fuel,
            boiler | {"id": "boiler", "plant": "north"},
            *reserve * has_south,
        ],
        profiles={name: {"values": list(v), "step_s": 3600} for name, v in profiles.items()},
    )


class PandaPlant:
    """What `closed_loop` needs of a plant, with pandapipes' transient mode for the water.

    The boiler is trimmed first. Only the plant and the farm's temperature are measured.
    """

    def __init__(self, scenario, peer):
        timing = scenario.case.timing
        self.scenario, self.in_service, self._peer = scenario, {}, peer
        self.past = deque(maxlen=timing.history_steps)
        self.now = START - timing.history_steps * timing.interval
        for _ in range(timing.history_steps):
            self.advance({"north": 88, "engine": 0})

    def advance(self, setpoints):
        given = {tag: float(v[0]) for tag, v in self.scenario.actual(self.now, 1).items()}
        given["north.temperature"] = setpoints["north"]
        steps = [self._peer.advance(given, 600) for _ in range(3)]
        true = {tag: float(np.mean([step[tag] for step in steps])) for tag in steps[0]}
        power_mw = min(setpoints["engine"], true["north.heat"])
        measured = {tag: value for tag, value in true.items() if tag.startswith("north.")}
        measured |= {"engine.power": power_mw, "grid.power": -power_mw}
        measured |= {"boiler.heat": true["north.heat"] - power_mw}
        measured |= {"farm.temperature": true["farm.temperature"]}
        self.past.append(SimpleNamespace(true=true, measured=measured))
        self.now += self.scenario.case.timing.interval
        return self.past[-1]


def test_a_day_with_pandapipes_as_the_plant():
    flaws = Imperfections(volume=1.08, heat_loss=1.15, load_error=0.06)
    scenario = Scenario(hamlet(has_south=False), flaws)
    with PandaMains(flaws.as_built(scenario.case)) as peer:
        turns = list(closed_loop(PandaPlant(scenario, peer), STEPS))

    def series(tag):
        return np.array([turn.interval.true[tag] for turn in turns])

    assert [turn.command.failure for turn in turns if turn.command.failure] == []
    supply_c, kg_s = series("north.temperature"), series("north.flow")
    coolest_c = min(series(f"{name}.temperature").min() for name in PEAKS_MW)
    planned_mw = [t.command.setpoints["engine"] + t.command.setpoints["boiler"] for t in turns]
    error_mw = np.sqrt(np.mean((planned_mw - series("north.heat")) ** 2))
    assert 72 - 1e-3 <= supply_c.min() <= supply_c.max() <= 105 + 1e-3
    assert np.ptp(supply_c) > 10, "the mains are used to store heat"
    assert np.abs(np.diff(supply_c)).max() <= RAMP_K_PER_H / 2 + 1e-3
    assert coolest_c >= LEAST_C - 0.5
    assert kg_s.max() <= MOST_KG_S
    assert error_mw <= 0.04 * series("north.heat").max()


def test_a_day_through_mosquitto_with_a_sensor_lost_and_a_plant_tripped(tmp_path):
    case, lost_at, tripped_at = hamlet(has_south=True), 10, 28
    plant = spun_up(Scenario(case, Imperfections.realistic(heat_loss=1.15, load_error=0.06)), START)
    before, prices, heard = plant.past[-1], energy_prices(plant.scenario, START), []

    def listen(summary, interval):
        heard.append((summary, interval))
        if len(heard) == lost_at:
            plant.silent.add("north.temperature")
        if len(heard) == tripped_at:
            plant.tripped.add("north")

    with Mosquitto(tmp_path / "broker") as broker:
        daemon = Running(broker.url, tmp_path / "state", case).ready()
        try:
            run = Simulator(plant, Broker(url=broker.url), "hamlet").drive_clock(STEPS, 0, listen)
            asyncio.run(asyncio.wait_for(run, 900))
        finally:
            daemon.stop()

    summaries, intervals = zip(*heard, strict=True)
    assert {summary.quality for summary in summaries} <= {"optimal", "relaxed"}
    noticed = [{(n.kind, s) for n in summary.notices for s in n.subjects} for summary in summaries]
    assert any(subject == "north.temperature" for _, subject in noticed[tripped_at - 1])
    assert ("tripped", "engine") in noticed[-1] or ("tripped", "boiler") in noticed[-1]
    result = score(plant.case, before, intervals, prices)
    assert result.temperature_breach_k <= 0.5
    assert result.unserved_mwh == 0
    assert result.ramp_breach_k_per_h <= 0.5
    assert result.water_flow_breach_kg_s == 0
    assert intervals[-1].true["north.flow"] == 0 < intervals[-1].true["reserve.heat"]
