"""Cycles on gas and heat networks, against the simulated plant."""

import copy
from datetime import timedelta
from functools import cache
from itertools import pairwise

import numpy as np
import pytest

from adapters.files import load_case
from dispatcher.case import Profile
from dispatcher.inputs.realignment import realign
from dispatcher.mpc.cycle import run_cycle
from dispatcher.safety.guard import check_plan
from dispatcher.simulation.foresight import spun_up
from dispatcher.simulation.imperfections import Imperfections
from dispatcher.simulation.loop import closed_loop
from dispatcher.simulation.scenario import Scenario
from dispatcher.snapshot import Control, Outcome, Snapshot
from dispatcher.tuning import Tuning
from tests.support.needs import PAPER_CASE, reference
from tests.support.sites import MIDNIGHT, hourly, snapshot, town

QUARTERS = {"interval_s": 900, "history_s": 86_400, "horizon_s": 6 * 3600}
SENSORS = (".pressure", ".temperature")


@cache
def _plant(**imperfections):
    return spun_up(Scenario(town(timing=QUARTERS), Imperfections(**imperfections)), MIDNIGHT)


def plant(**imperfections):
    return copy.deepcopy(_plant(**imperfections))


def next_snapshot(site):
    """What the daemon would see now, and the truth of the last interval."""
    truth = site.past[-1].true
    return next(closed_loop(site, 1)).snapshot, truth


def edited(shot, change):
    """The snapshot with each tag's history passed through `change`, which may drop it."""
    history = {tag: change(tag, values.copy()) for tag, values in shot.history.items()}
    history = {tag: values for tag, values in history.items() if values is not None}
    latest = {tag: values[-1] for tag, values in history.items() if np.isfinite(values[-1])}
    return Snapshot(**dict(shot) | {"history": history, "latest": latest})


def noticed(outcome, kind):
    return [set(notice.subjects) for notice in outcome.plan.notices if notice.kind == kind]


def with_memory(turns):
    for before, turn in pairwise(turns):
        yield turn.snapshot.model_copy(update={"memory": before.command.outcome.memory}), turn


def test_unmeasured_points_and_parameters_are_found_on_a_plant_that_differs():
    shot, truth = next_snapshot(plant(friction=1.2, heat_loss=1.3, meter_bias=0.02))
    kept = ("field.pressure", "middle.pressure", "source.temperature", "supply.temperature")
    outcome = run_cycle(
        edited(shot, lambda tag, v: v if tag in kept or not tag.endswith(SENSORS) else None)
    )
    past, parameters = outcome.estimate.past, outcome.estimate.parameters
    assert past["end.pressure"][-1] == pytest.approx(truth["end.pressure"], abs=1e-3)
    assert past["back.temperature"][-1] == pytest.approx(truth["back.temperature"], abs=0.3)
    assert parameters["field.friction"] == pytest.approx(1.2, abs=0.06)
    assert parameters["source.heat_bias"] == pytest.approx(0.02, abs=0.006)
    assert 0.005 < parameters["field.gas_bias"] < 0.02


@pytest.mark.parametrize(
    ("tag", "spike", "tolerance"), [("end.pressure", 0.05, 1e-3), ("supply.temperature", -9.0, 0.5)]
)
def test_an_outlier_is_named_and_left_out(tag, spike, tolerance):
    shot, truth = next_snapshot(plant())
    outcome = run_cycle(
        edited(shot, lambda name, v: v + spike * (name == tag) * (np.arange(96) == 95))
    )
    without = run_cycle(
        edited(shot, lambda name, v: np.append(v[:-1], np.nan) if name == tag else v)
    )
    assert noticed(outcome, "outlier") == [{tag}]
    assert outcome.estimate.past[tag][-1] == pytest.approx(without.estimate.past[tag][-1], rel=1e-9)
    assert outcome.estimate.past[tag][-1] == pytest.approx(truth[tag], abs=tolerance)


@pytest.mark.parametrize(
    ("suffix", "tag", "highest", "over"),
    [(".pressure", "field.pressure", 1.2, 0.005), (".temperature", "source.temperature", 100, 1.5)],
)
def test_a_state_just_outside_its_band_is_believed_reported_and_recovered(
    suffix, tag, highest, over
):
    shot, truth = next_snapshot(plant())
    shift = highest + over - truth[tag]
    plan = run_cycle(edited(shot, lambda name, v: v + shift * name.endswith(suffix))).plan
    assert plan.quality == "relaxed"
    assert {v.limit: v.amount for v in plan.violations}[tag] == pytest.approx(over, rel=0.1)
    assert plan.expected[tag][4:].max() <= highest


@pytest.mark.parametrize("known_steps", [1, 12])
def test_a_cold_start_says_so_and_keeps_wider_margins(known_steps):
    shot, truth = next_snapshot(plant())
    warm, cold = (
        run_cycle(shot),
        run_cycle(edited(shot, lambda _, v: np.where(np.arange(96) < 96 - known_steps, np.nan, v))),
    )
    assert (noticed(warm, "warming_up"), noticed(cold, "warming_up")) == ([], [set()])
    assert cold.estimate.coverage == known_steps / 96
    for tag, tolerance in (("end.pressure", 5e-3), ("supply.temperature", 0.5)):
        assert cold.estimate.margins[tag] > 1.5 * warm.estimate.margins[tag]
        assert cold.estimate.past[tag][-1] == pytest.approx(truth[tag], abs=tolerance)


def test_without_sensors_both_networks_are_called_unobservable_and_reckoned_consistently():
    turns = list(closed_loop(plant(sensor_share=0.0), 12))
    assert noticed(turns[-1].command.outcome, "unobservable") == [
        {"field.line_pack"},
        {"source.pipe_heat"},
    ]
    for tag, tolerance in (("field.line_pack", 150), ("source.pipe_heat", 0.3)):
        # The level is unknown, but the error in it must not grow.
        ends = [
            (t.command.outcome.estimate.past[tag][-1], t.command.outcome.plan.expected[tag][0])
            for t in turns
        ]
        assert np.ptp(np.mean(ends, axis=1) - [t.interval.true[tag] for t in turns]) < tolerance


def test_heat_demand_above_capacity_gives_full_output_and_a_named_shortfall():
    shot, _ = next_snapshot(plant())
    shot = shot.model_copy(update={"forecasts": shot.forecasts | {"flats.heat": np.full(24, 48.0)}})
    plan = run_cycle(shot).plan
    assert check_plan(shot, plan) == []
    heat = plan.setpoints["boiler"].values + plan.setpoints["pump"].values
    # At first the water that comes back is still too warm to take it all.
    too_warm = [b.step for b in plan.binding if (b.network, b.side) == ("heat", "max")]
    assert np.flatnonzero(heat < 39.99).max(initial=-1) <= max(too_warm, default=-1)
    assert heat[-16:] == pytest.approx(40, abs=0.01)
    assert plan.quality == "relaxed"
    assert plan.violations[0].amount >= 8
    assert (plan.violations[0].limit, plan.violations[0].unit) == ("source.supply", "MW")
    assert "a.balance" not in {v.limit for v in plan.violations}


@pytest.mark.parametrize(
    ("branch", "cut_off"),
    [
        ("second", {"turbine"}),
        ("first", {"homes", "turbine", "boiler"}),
        ("back", {"flats", "boiler", "pump"}),
    ],
)
def test_switching_a_pipe_out_says_what_was_cut_off(branch, cut_off):
    site = plant()
    turns = closed_loop(site, 4)
    next(turns)
    site.switch(branch, in_service=False)
    for turn in turns:
        assert noticed(turn.command.outcome, "cut_off") == [cut_off]
        assert not any(turn.command.setpoints.get(device) for device in cut_off)


def test_the_plan_follows_a_scheduled_change_of_water_flow():
    pipes = [pipe.model_dump() | {"flow_kg_s": "water"} for pipe in town().heat.pipes]
    case = town(timing=QUARTERS, heat=town().heat.model_dump() | {"pipes": pipes})
    case.profiles["water"] = Profile(**hourly([200, 200, 180, 180, 220, 220]))
    turns = list(closed_loop(spun_up(Scenario(case, Imperfections()), MIDNIGHT), 18))
    for tag in ("source.temperature", "supply.temperature"):
        true = np.array([turn.interval.true[tag] for turn in turns])
        expected = [turn.command.outcome.plan.expected[tag][0] for turn in turns]
        assert np.sqrt(np.mean((true - expected) ** 2)) < 0.5
        assert ((true > 69.5) & (true < 100.5)).all()


def test_a_stored_snapshot_gives_the_same_setpoints_to_the_bit():
    shot, turn = list(with_memory(list(closed_loop(plant(), 3))))[-1]
    again = run_cycle(Snapshot.model_validate_json(shot.model_dump_json()))
    stored = Outcome.model_validate_json(turn.command.outcome.model_dump_json())
    for key, setpoint in stored.plan.setpoints.items():
        assert again.plan.setpoints[key].values.tolist() == setpoint.values.tolist()


def test_memory_of_another_case_does_no_harm():
    shot, _ = list(with_memory(list(closed_loop(plant(), 2))))[-1]
    extra = {"kind": "wind", "id": "wind", "bus": "b", "available_mw": 5.0}
    other = Snapshot(
        **dict(shot)
        | {
            "case": town(more_devices=[extra], timing=QUARTERS | {"horizon_s": 7200}),
            "forecasts": {},
        }
    )
    assert check_plan(other, run_cycle(other).plan) == []


def test_seeded_cycles_reach_the_same_optimum_in_fewer_rounds():
    scenario = Scenario(load_case(reference(PAPER_CASE)), Imperfections(day_to_day=0.02))
    for shot, turn in list(with_memory(list(closed_loop(spun_up(scenario, MIDNIGHT), 5))))[1:]:
        seeded = turn.command.outcome.plan
        unseeded = run_cycle(shot.model_copy(update={"tuning": Tuning(seeding=False)})).plan
        assert seeded.cost == pytest.approx(unseeded.cost, rel=1e-5)
        assert seeded.statistics.rounds <= 2
        assert 2 * seeded.statistics.rounds <= unseeded.statistics.rounds
        assert (
            sum(seeded.statistics.seeded.values()) > 0 == sum(unseeded.statistics.seeded.values())
        )


AT_REST = {"field.pressure": 1.0, "source.temperature": 85.0, "well.gas": 5.0, "boiler.heat": 22.0}


def test_a_redispatch_with_nothing_new_keeps_the_merit_order_and_the_price():
    whole, rest = (run_cycle(snapshot(town(), AT_REST, elapsed_s=s)).plan for s in (0, 3000))
    assert rest.setpoints["coal"].values[0] == pytest.approx(whole.setpoints["coal"].values[0])
    assert rest.setpoints["well"].values[0] > 0.5 * whole.setpoints["well"].values[0]
    assert rest.prices["power"]["b"][0] == pytest.approx(whole.prices["power"]["b"][0], rel=0.2)


def test_a_sensor_that_was_dead_all_day_is_not_believed():
    shot, truth = next_snapshot(plant())
    outcome = run_cycle(edited(shot, lambda tag, v: 0 * v + 0.1 if tag == "end.pressure" else v))
    assert noticed(outcome, "outlier") == [{"end.pressure"}]
    assert outcome.estimate.past["end.pressure"][-1] == pytest.approx(
        truth["end.pressure"], abs=3e-3
    )


def test_both_sides_of_a_shut_pipe_keep_their_pressure_without_sensors():
    site = plant(sensor_share=0.0)
    turns = closed_loop(site, 2)
    before = next(turns).command.outcome.plan.expected
    site.switch("second", in_service=False)
    after = next(turns).command.outcome.estimate.past
    for tag in ("middle.pressure", "end.pressure"):
        assert after[tag][-1] == pytest.approx(before[tag][0], abs=0.05)


@pytest.mark.parametrize("stopped", [0.0, 0.05])
def test_no_heat_goes_into_standing_water(stopped):
    flow = np.where(np.arange(12) < 2, stopped, 200.0)
    plan = run_cycle(snapshot(town(), AT_REST, forecasts={"source.flow": flow})).plan
    assert not plan.setpoints["boiler"].values[:2].any()
    assert plan.setpoints["boiler"].values[2:].any()
    assert {v.limit: v.last_step for v in plan.violations}["flats.heat"] == 1


def gated():
    gas = town().gas.model_dump()
    ends = {"from": "inlet", "to": "field"}
    gas["nodes"] += ({"id": "inlet"},)
    gas["compressors"] = [{"id": "booster", "ratio": 1.2} | ends]
    gas["valves"] = [{"id": "bypass", "in_service": False} | ends]
    gate = {
        "kind": "city_gate",
        "id": "gate",
        "gas_node": "inlet",
        "pressure_mpa": 0.9,
        "max_kg_s": 20,
    }
    return town(gas=gas, more_devices=[gate])


def test_an_opened_bypass_idles_its_compressor():
    outcome = run_cycle(snapshot(gated(), {"well.gas": 0.0}, in_service={"bypass": True}))
    assert noticed(outcome, "cut_off") == [{"booster"}]
    assert outcome.plan.expected["field.pressure"] == pytest.approx(0.9)


def test_a_gate_that_is_out_holds_no_pressure_and_others_supply():
    shot = snapshot(
        gated(), AT_REST | {"gate.gas": 0.0}, controls=[Control(device="gate", action="out")]
    )
    plan = run_cycle(shot).plan
    assert not plan.setpoints["gate"].values.any()
    assert plan.setpoints["well"].values.mean() > 3
    assert np.ptp(plan.expected["inlet.pressure"]) > 0.01


@pytest.mark.parametrize("gas_kg_s", [0.5, 3.0])
def test_losing_all_gas_gives_relaxed_plans_without_handing_over(gas_kg_s):
    out, memory = [Control(device="well", action="out")], None
    for hour in range(2):
        start = MIDNIGHT + timedelta(hours=hour)
        shot = snapshot(town(), {"homes.gas": gas_kg_s}, start, controls=out, memory=memory)
        outcome = run_cycle(shot)
        memory = outcome.memory
        assert (outcome.plan.quality, outcome.plan.statistics.solver) == ("relaxed", "structured")
        assert "field.supply" in {violation.limit for violation in outcome.plan.violations}


def test_heat_gives_way_before_a_line_does():
    chp = {
        "kind": "chp",
        "id": "chp",
        "bus": "a",
        "pipe": "source",
        "power_to_heat": 5,
        "max_mw": 90,
    }
    shot = snapshot(town(more_devices=[chp]), AT_REST, forecasts={"flats.heat": np.full(12, 70.0)})
    plan = run_cycle(shot).plan
    assert plan.expected["tie.power"].max() == pytest.approx(50, abs=0.01)
    assert {violation.network for violation in plan.violations} == {"heat"}


def test_read_backs_sampled_only_at_the_tick_are_not_replayed_a_step_late():
    memory, samples = None, [20.0, 26.0, 17.0, 23.0]
    for cycle, sample in enumerate(samples):
        held = np.concatenate([np.full(24, 20.0), samples[:cycle]])[-24:]
        shot = snapshot(
            town(),
            AT_REST | {"boiler.heat": sample},
            MIDNIGHT + timedelta(hours=cycle),
            memory=memory,
        )
        shot = shot.model_copy(update={"history": shot.history | {"boiler.heat": held}})
        memory = run_cycle(shot).memory
    assert realign(shot, shot.memory)[0].history["boiler.heat"][-4:].tolist() == samples
