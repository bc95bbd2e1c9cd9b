"""Unit health in a cycle: what each unit was asked and gave, and what the plan may ask of it."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from dispatcher.arrays import Bools
from dispatcher.case import Case, GridConnection, HeatPlant
from dispatcher.case.behaviour import STOPPED, Action, Behaviour, Conditions, Decision, Order
from dispatcher.case.devices import Device, Storage
from dispatcher.case.devices.base import Output, Supervised
from dispatcher.case.tags import setpoint_keys
from dispatcher.inputs.ages import is_old, seconds_since
from dispatcher.inputs.health import HEALTH, Observation, Rating, next_health, wait_s
from dispatcher.memory import Health, Memory
from dispatcher.networks.mains import mains_grid
from dispatcher.networks.power import power_grid
from dispatcher.plan import Notice
from dispatcher.snapshot import Snapshot


@dataclass(frozen=True)
class Supervision:
    health: dict[str, Health] = field(default_factory=dict)
    """By setpoint key."""
    orders: list[Order] = field(default_factory=list)
    stuck: dict[str, float] = field(default_factory=dict)
    """By setpoint key: outputs that stay where they are, whatever their setpoint is."""
    notices: list[Notice] = field(default_factory=list)


@dataclass(frozen=True)
class _Unit:
    """One setpoint of a supervised device."""

    key: str
    device: Supervised
    output: Output
    behaviour: Behaviour

    @property
    def tag(self) -> str:
        return f"{self.device.id}.{self.output.quantity}"

    @property
    def is_committable(self) -> bool:
        return self.behaviour.commitment is not None

    @property
    def decision(self) -> Decision:
        return next(d for d in self.behaviour.decisions if d.quantity == self.output.quantity)

    def feeds(self, carrier: str) -> float:
        """What each unit of the setpoint puts into a network now."""
        return _factor(self.decision, carrier)


def rating_of(device: Supervised, output: Output) -> Rating:
    return Rating(
        span=output.highest - output.lowest,
        is_main=output == device.outputs()[0],
        is_two_way=output.lowest < 0,
        waits_for_operator=device.wait_for_operator,
    )


def trimmed_at(case: Case, plant: HeatPlant) -> list[Device]:
    named = plant.trimmed_by
    return [d for d in case.devices_at(plant.id) if named is None or d.id in named]


def supervise_units(
    snapshot: Snapshot,
    memory: Memory,
    case: Case,
    conditions: Conditions,
    charges: Mapping[str, float],
) -> Supervision:
    """`case` is as it is switched, and `charges` are by store, now."""
    key_of = setpoint_keys(case)
    units = [
        _Unit(key_of[f"{device.id}.{output.quantity}"], device, output, device.under(conditions))
        for device in snapshot.case.devices
        if isinstance(device, Supervised)
        for output in device.outputs()
    ]
    asked = dict(snapshot.commanded)
    if asked:
        asked |= _governed(snapshot, case, conditions, units)
        asked |= _trimmed(snapshot, units)
        asked |= _full_or_empty(snapshot, units, charges)

    found, seconds = Supervision(), seconds_since(memory, snapshot)
    for unit in units:
        health = None if unit.device.id in snapshot.restored else memory.health.get(unit.key)
        if (output := snapshot.latest.get(unit.tag)) is not None:
            seen = Observation(output, asked.get(unit.key), seconds)
            health = _judged(snapshot, unit, health, seen, conditions)
        if health is not None:
            found.health[unit.key] = health
            if health.state != "following":
                _restrict(found, snapshot, unit, conditions, charges)
                found.notices.append(_notice(unit, health))
    return found


def _judged(
    snapshot: Snapshot, unit: _Unit, before: Health | None, seen: Observation, now: Conditions
) -> Health:
    if before is None:
        return Health(output=seen.output, asked=seen.asked)
    ramp_per_h = min(unit.decision.ramp_up_per_h, unit.decision.ramp_down_per_h)
    rating = replace(rating_of(unit.device, unit.output), ramp=ramp_per_h * now.grid.interval_h)
    is_at_rest = max(abs(before.output), abs(seen.output)) < STOPPED * rating.span
    if before.state in ("following", "tripped") and is_at_rest and unit.is_committable:
        # Whether a start has failed is judged with the unit's runs.
        seen = replace(seen, asked=seen.output)
    stopped_s = None
    if seen.asked and unit.tag in snapshot.history and seen.seconds > snapshot.elapsed_s:
        # The share of its setpoint that the last interval's mean lacks is the time spent at zero.
        mean = snapshot.history[unit.tag][-1]
        level = min(abs(seen.asked), abs(before.output) or np.inf)
        if mean * np.sign(seen.asked) > HEALTH.running_share * rating.span:
            stopped_s = now.grid.interval_s * max(1 - abs(mean) / max(level, abs(mean)), 0.0)
    seen = replace(seen, stopped_s=stopped_s, is_old=is_old(snapshot, unit.tag))
    return next_health(before, seen, rating)


def _factor(decision: Decision, carrier: str) -> float:
    factors = (each.factor for each in decision.injections if each.carrier == carrier)
    return float(sum(np.ravel(factor)[0] for factor in factors))


def _governed(
    snapshot: Snapshot, case: Case, conditions: Conditions, units: list[_Unit]
) -> dict[str, float]:
    """On an island without a grid connection, governors add what the setpoints leave short."""
    if not case.power.buses:
        return {}
    grid, latest, commanded = power_grid(case.power), snapshot.latest, snapshot.commanded
    island = dict(zip(grid.buses, grid.island.tolist(), strict=True))
    tied = {island[tie.bus] for tie in case.devices if isinstance(tie, GridConnection)}
    if len(tied) == len(grid.island_names):
        return {}
    short_mw: dict[int, float] = defaultdict(float)
    for load in case.power.loads:
        tag = f"{load.id}.power"
        short_mw[island[load.bus]] += latest.get(tag, conditions.values[tag][0])
    for device in case.devices:
        if bus := getattr(device, "bus", None):
            decision, level = device.under(conditions).decisions[0], commanded.get(device.id, 0.0)
            if device.self_acting:
                level = latest.get(f"{device.id}.{decision.quantity}", level)
            short_mw[island[bus]] -= _factor(decision, "power") * level

    asked = {}
    for unit in units:
        if unit.output.quantity == "power" and unit.key in commanded and unit.tag in latest:
            own = island[unit.decision.injections[0].place]
            if own not in tied:
                low, high = sorted((commanded[unit.key], commanded[unit.key] + short_mw[own]))
                asked[unit.key] = min(max(latest[unit.tag], low), high)
    return asked


def _trimmed(snapshot: Snapshot, units: list[_Unit]) -> dict[str, float]:
    """A heat plant's controller asks its units for what they give, unless one leaves it short.

    That shows in the supply temperature, or in other units of the network making up for it, or
    in a network that gets next to no heat at all.
    """
    latest, commanded, asked = snapshot.latest, snapshot.commanded, {}
    if not (plants := snapshot.case.heat.plants):
        return {}
    zones = mains_grid(snapshot.case.heat).plant_zone
    zone_of = {plant.id: zone for plant, zone in zip(plants, zones, strict=True)}
    for plant in plants:
        heating = [
            unit
            for unit in units
            if zone_of.get(getattr(unit.device, "plant", "")) == zone_of[plant.id]
            and unit.feeds("heat")
            and unit.key in commanded
            and unit.tag in latest
        ]
        extra_mw = {u.key: u.feeds("heat") * (latest[u.tag] - commanded[u.key]) for u in heating}
        wanted_mw = sum(unit.feeds("heat") * commanded[unit.key] for unit in heating)
        is_dead = wanted_mw + sum(extra_mw.values()) < HEALTH.running_share * wanted_mw
        supply_c = latest.get(f"{plant.id}.temperature", np.nan)
        sags = commanded.get(plant.id, np.nan) - supply_c > HEALTH.sag_k
        trimmed = trimmed_at(snapshot.case, plant)
        for unit in (unit for unit in heating if unit.device in trimmed):
            is_far_under = latest[unit.tag] < HEALTH.far_under_share * commanded[unit.key]
            others_mw = sum(extra_mw.values()) - extra_mw[unit.key]
            is_missed = sags or is_dead or others_mw > -extra_mw[unit.key] / 2
            if not (commanded[unit.key] > 0 and is_far_under and is_missed):
                asked[unit.key] = latest[unit.tag]
    return asked


def _full_or_empty(
    snapshot: Snapshot, units: list[_Unit], charges: Mapping[str, float]
) -> dict[str, float]:
    """A store at the end of its charge is right to give less than its setpoint."""
    asked = {}
    for unit in units:
        store, setpoint = unit.behaviour.store, snapshot.commanded.get(unit.key)
        if store and setpoint and unit.tag in snapshot.latest:
            charge = charges[unit.device.id]
            room = charge - store.lowest if setpoint > 0 else store.highest - charge
            if room <= HEALTH.empty_share * store.highest:
                low, high = sorted((0.0, setpoint))
                asked[unit.key] = min(max(snapshot.latest[unit.tag], low), high)
    return asked


def _restrict(
    found: Supervision,
    snapshot: Snapshot,
    unit: _Unit,
    conditions: Conditions,
    charges: Mapping[str, float],
) -> None:
    """Add the orders that keep a plan from counting on more than the unit has shown."""
    health, grid = found.health[unit.key], conditions.grid
    least, most = float(np.min(unit.decision.lower)), float(np.max(unit.decision.upper))
    stake = HEALTH.trial_share * (unit.output.highest - unit.output.lowest)
    controls = [control for control in snapshot.controls if control.device == unit.key]
    always = np.ones(grid.steps, dtype=bool)
    lowest, highest = health.bounds

    def order(action: Action, value: float, during: Bools = always) -> None:
        name, quantity = unit.device.id, unit.output.quantity
        found.orders.append(Order(name, quantity, action, value, during))

    if health.state == "dipped":
        # Pipes ride through a dip. Power has no such buffer, so others cover it at once.
        if unit.output.quantity == "power":
            is_charging = (health.asked or 0.0) < 0
            first = np.arange(grid.steps) == 0
            if is_charging:
                order("at_least", -stake, first)
            else:
                order("at_most", stake, first)
        return
    if health.state == "tripped":
        if not health.on_trial or any(control.action == "fix" for control in controls):
            order("out", 0.0)
        elif not unit.is_committable:
            # A committable unit is tried by an ordinary start, which under a cap might never pay.
            order("at_most", stake)
        return

    is_store = isinstance(unit.device, Storage)
    if health.on_trial:
        lowest, highest = lowest - stake, highest + stake
    elif not is_store and (lowest == highest or highest < least or lowest > most):
        level = highest if highest < least else lowest
        order("fix", level)
        if not controls:
            found.stuck[unit.key] = level
        return
    bounds: dict[Action, float] = {"at_most": highest, "at_least": lowest}
    for action, bound in bounds.items():
        is_forced = bound < 0 if action == "at_most" else bound > 0
        if np.isfinite(bound) and is_store and is_forced:
            order(action, 0.0)
            order(action, bound, _while_it_lasts(unit, bound, charges[unit.device.id], conditions))
        elif np.isfinite(bound):
            order(action, bound)


def _while_it_lasts(unit: _Unit, flow: float, charge: float, conditions: Conditions) -> Bools:
    """[step]: whether a store can keep up this flow to the step's end."""
    store, grid = unit.behaviour.store, conditions.grid
    assert store
    hours = np.cumsum(grid.hours * grid.fraction)
    gain_per_h = unit.behaviour.gain_per_h(np.maximum([flow, -flow], 0.0))
    ends = charge * store.kept(hours) + gain_per_h * hours
    return np.logical_and.accumulate((ends >= store.lowest) & (ends <= store.highest))


def _notice(unit: _Unit, health: Health) -> Notice:
    assert health.state != "following"
    lowest, highest = health.bounds
    name = unit.output.unit
    if health.state == "dipped":
        text = f"has stopped unasked; it counts as tripped after {HEALTH.dip_s / 60:g} minutes"
    elif health.state == "tripped":
        text = "tripped; planned without until it is seen running"
    elif lowest == highest:
        text = f"ignores its setpoints; held at {highest:.4g} {name}"
    else:
        sides = (("below", lowest), ("above", highest))
        bounds = " or ".join(f"{way} {at:.4g} {name}" for way, at in sides if np.isfinite(at))
        text = f"does not go {bounds}, so it is not planned to"
    if health.on_trial:
        text += "; it is now being tried again"
    elif health.state != "dipped" and unit.device.wait_for_operator:
        text += "; it waits for an operator to restore it"
    elif health.state != "dipped":
        text += (
            f"; it is tried again in {max(wait_s(health) - health.waited_s, 0) / 60:.0f} minutes"
        )
    return Notice(
        kind=health.state, subjects=(unit.key,), text=text, value=health.output, unit=name
    )
