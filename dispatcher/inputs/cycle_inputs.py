"""What a snapshot says about the site, before any state is estimated or any plan is made."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property

import numpy as np

from dispatcher.arrays import Bools, Floats
from dispatcher.case import Case
from dispatcher.case.behaviour import Conditions, Order
from dispatcher.case.tags import catalogue, setpoint_tags
from dispatcher.errors import NoDataError
from dispatcher.inputs.ages import present_outputs
from dispatcher.inputs.alarms import limit_notices
from dispatcher.inputs.charges import present_charges
from dispatcher.inputs.forecasts import Filled, fill_series
from dispatcher.inputs.levels import level_health, level_notices
from dispatcher.inputs.plant_sensors import reconcile_plant_sensors
from dispatcher.inputs.plants import plants_taken_out, supply_temperatures
from dispatcher.inputs.realignment import realign
from dispatcher.inputs.reconciliation import reconcile_meters
from dispatcher.inputs.running import Runs, read_runs
from dispatcher.inputs.supervision import supervise_units
from dispatcher.inputs.switching import as_operated, switching_state
from dispatcher.memory import ChargeState, Health, Memory, MeterState, SamplingState, SwitchingState
from dispatcher.networks.topology import find_supplied, water_flows
from dispatcher.optimize.outages import OutageWatch
from dispatcher.optimize.schedules import decided
from dispatcher.optimize.variables import Variables
from dispatcher.plan import Notice, Violation
from dispatcher.snapshot import Snapshot
from dispatcher.timegrid import TimeGrid

_SILENT_AFTER_S = 3600
_SHORT_HORIZON_S, _LOOK_AHEAD_S, _MOST_LOOK_AHEAD_STEPS = 6 * 3600, 24 * 3600, 288
"""Gas takes hours to answer a supply. Under a shorter horizon than the first of these, a cycle
plans as far as the second, and publishes only the horizon."""


@dataclass(frozen=True, eq=False, kw_only=True)
class CycleInputs:
    snapshot: Snapshot
    """With outliers replaced, its history moved to the intervals that it describes, and the
    horizon of `grid`."""
    case: Case
    """As it is switched and operated."""
    grid: TimeGrid
    published: int
    """How many of the grid's intervals the plan is to hold."""
    memory: Memory
    """The last cycle's, or an empty one."""
    age: int
    """How many intervals ago the memory was made."""

    series: Filled
    """Every series over the history and the horizon [interval]."""
    conditions: Conditions
    """The same over the horizon [step], without the loads that are cut off."""
    metered: frozenset[str]
    """The tags for which anything has arrived."""
    water_flows: Floats
    """[heat pipe, step]"""

    orders: tuple[Order, ...]
    """From operators, from unit health, and for what is cut off."""
    initial: dict[str, float]
    """By setpoint key: each output now."""
    stuck: dict[str, float]
    """By setpoint key: outputs that stay where they are, whatever their setpoint is."""
    charges: dict[str, float]
    """By store, now."""

    outages: OutageWatch
    health: dict[str, Health]
    runs: Runs
    charge_states: dict[str, ChargeState]
    meters: MeterState
    sampling: SamplingState
    switching: SwitchingState
    violations: tuple[Violation, ...]
    """Loads that are cut off."""
    notices: tuple[Notice, ...]

    @cached_property
    def variables(self) -> Variables:
        """What there is to decide, within these orders and from these outputs."""
        given = self.case, self.conditions, self.orders, self.initial, self.stuck
        return Variables(*given, states=self.runs.states)

    def scheduled(self, on: Mapping[str, Bools]) -> "CycleInputs":
        """The same, with these schedules [step] for the committable units."""
        return replace(self, runs=replace(self.runs, states=decided(self.runs.states, on)))


def read_inputs(snapshot: Snapshot) -> CycleInputs:
    timing, start = snapshot.case.timing, snapshot.start
    last = snapshot.memory and snapshot.memory.as_of(start, timing.interval_s)
    memory = last or Memory(start=start, step_s=timing.interval_s)
    as_read = _looking_ahead(snapshot)
    case, idled = as_operated(as_read)
    meters = reconcile_meters(as_read, case, memory)
    snapshot, outvoted = reconcile_plant_sensors(meters.snapshot, case)
    snapshot, sampling = realign(snapshot, memory)
    grid = TimeGrid.growing(
        timing.interval_s, case.timing.horizon_steps, snapshot.elapsed_s, start.timestamp()
    )

    series = fill_series(snapshot, memory, timing.horizon_steps)
    metered = frozenset({*snapshot.history, *snapshot.forecasts, *snapshot.latest})
    flows = water_flows(case, series.future, metered, grid)
    supplied = find_supplied(case, series.future, flows, grid)

    tags, initial = setpoint_tags(case), present_outputs(snapshot, supplied.conditions)
    initial |= supply_temperatures(snapshot, initial)
    charges = present_charges(snapshot, memory, supplied.conditions, initial)
    units = supervise_units(snapshot, memory, case, supplied.conditions, charges.now)
    levels = level_health(snapshot, memory, case)
    silent = [tag for tag in tags.values() if tag not in snapshot.latest]
    silent = [tag for tag in silent if not tag.endswith(".running")]
    runs = read_runs(snapshot, as_read, memory, grid)
    ordered = list(_operators_orders(snapshot, grid))
    return CycleInputs(
        snapshot=snapshot,
        case=case,
        grid=grid,
        published=timing.horizon_steps,
        memory=memory,
        age=memory.steps_until(start),
        series=series,
        conditions=supplied.conditions,
        metered=metered,
        water_flows=flows,
        orders=(
            *supplied.orders,
            *runs.orders,
            *units.orders,
            *charges.orders,
            *ordered,
            *plants_taken_out(case, ordered),
        ),
        initial=initial,
        outages=OutageWatch(case),
        runs=runs,
        stuck=units.stuck,
        charges=charges.now,
        charge_states=charges.states,
        health=units.health | levels,
        meters=meters.state,
        sampling=sampling,
        switching=switching_state(case, last, start),
        violations=supplied.violations,
        notices=(
            *series.notices,
            *Notice.about(
                "estimated",
                [*silent, *charges.guessed],
                "not measured now, so taken to be as planned",
            ),
            *supplied.notices,
            *Notice.about(
                "cut_off",
                idled,
                "bypassed, or working against another station; taken as out of service",
            ),
            *runs.notices,
            *units.notices,
            *level_notices(case, levels),
            *meters.notices,
            *outvoted,
            *charges.notices,
            *limit_notices(as_read, series),
        ),
    )


def require_data(snapshot: Snapshot) -> None:
    """Planning on the profile alone would command real units from a guess."""
    recent = max(_SILENT_AFTER_S // snapshot.case.timing.interval_s, 1)
    for name, tag in catalogue(snapshot.case).items():
        history = snapshot.history.get(name, np.full(1, np.nan))
        is_measured = name in snapshot.latest or not np.isnan(history[-recent:]).all()
        if is_measured and (tag.role in ("output", "load") or tag.quantity == "heat"):
            return
    raise NoDataError(
        "no load or output was measured in the last hour; check the feed of measurements"
    )


def _looking_ahead(snapshot: Snapshot) -> Snapshot:
    case, timing = snapshot.case, snapshot.case.timing
    steps = min(_LOOK_AHEAD_S // timing.interval_s, _MOST_LOOK_AHEAD_STEPS)
    if not case.gas.pipes or timing.horizon_s >= _SHORT_HORIZON_S or steps <= timing.horizon_steps:
        return snapshot
    longer = timing.model_copy(update={"horizon_s": steps * timing.interval_s})
    unknown = np.full(steps - timing.horizon_steps, np.nan)
    forecasts = {tag: np.append(values, unknown) for tag, values in snapshot.forecasts.items()}
    case = case.model_copy(update={"timing": longer})
    return snapshot.model_copy(update={"case": case, "forecasts": forecasts})


def _operators_orders(snapshot: Snapshot, grid: TimeGrid) -> Iterator[Order]:
    """An order holds in every step that its window touches."""
    tags = setpoint_tags(snapshot.case)
    starts_s, ends_s = np.maximum(grid.starts_s, grid.elapsed_s), grid.starts_s + grid.seconds
    second = timedelta(seconds=1)
    for control in snapshot.controls:
        if control.device in tags:
            first_s = (control.start - snapshot.start) / second if control.start else -np.inf
            last_s = (control.end - snapshot.start) / second if control.end else np.inf
            during = (ends_s > first_s) & (starts_s < last_s)
            device, _, quantity = tags[control.device].partition(".")
            yield Order(device, quantity, control.action, control.value or 0.0, during)
