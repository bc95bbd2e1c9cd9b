"""A heat plant's sensors check each other: heat = c · flow · (supply − return).

Unmetered loads are worked out from them, so one that fails to zero would steer the whole plan.
Arrays are [column]: the history's intervals, and then now.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dispatcher.arrays import Bools, Floats
from dispatcher.case import Case, HeatPlant
from dispatcher.case.behaviour import Conditions
from dispatcher.case.tags import catalogue
from dispatcher.inputs.balances import present_conditions
from dispatcher.inputs.meters import table_of
from dispatcher.networks.heat import W_PER_MW
from dispatcher.plan import Notice
from dispatcher.snapshot import Snapshot


@dataclass(frozen=True)
class PlantSensors:
    apart: float = 1.5
    """Two figures for one heat disagree beyond this ratio. Meters and timing explain less."""
    least_of_peak: float = 0.1
    least_of_capacity: float = 0.01
    """A difference is noise below these shares of all plants' greatest heat, and of its units'."""
    coldest_return_c: float = 10.0
    """No building gives back colder water."""
    overshoot_k: float = 10.0
    """A plant's controller keeps its supply so near to its range."""


SENSORS = PlantSensors()


def reconcile_plant_sensors(snapshot: Snapshot, case: Case) -> tuple[Snapshot, list[Notice]]:
    """The snapshot without the readings that a plant's other sensors outvote, and notices on them.

    Its heat meters have been judged already, against the plant's units.
    """
    if not (plants := case.heat.plants):
        return snapshot, []
    now = present_conditions(snapshot, case)
    heats = [_Heat.of(snapshot, case, now, plant) for plant in plants]
    peak_mw = float(np.nansum([heat.mw for heat in heats], axis=0).max())
    notices = []
    for plant, heat in zip(plants, heats, strict=True):
        noise_mw = max(
            SENSORS.least_of_peak * peak_mw, SENSORS.least_of_capacity * heat.capacity_mw
        )
        for tag, is_wrong, instead in list(_outvoted(snapshot, plant, heat, noise_mw)):
            if is_wrong[-2:].any():
                notices.append(_notice(snapshot, tag, is_wrong, instead))
            if is_wrong.any():
                snapshot = _replaced(snapshot, tag, is_wrong, instead)
    return snapshot, notices


@dataclass(frozen=True)
class _Heat:
    """What a plant gives by its own meter, and by those of its devices; NaN where not measured."""

    metered_mw: Floats
    given_mw: Floats
    capacity_mw: float

    @classmethod
    def of(cls, snapshot: Snapshot, case: Case, now: Conditions, plant: HeatPlant) -> "_Heat":
        tags, factors, capacity_mw = [], [], 0.0
        for device in case.devices_at(plant.id):
            for decision in (d for d in device.under(now).decisions if d.sign > 0):
                for into in (each for each in decision.injections if each.carrier == "heat"):
                    tags.append(f"{device.id}.{decision.quantity}")
                    factors.append(float(np.max(into.factor)))
                    capacity_mw += max(factors[-1], 0.0) * float(np.max(decision.upper))
        (metered_mw,) = table_of(snapshot, [f"{plant.id}.heat"])
        return cls(metered_mw, np.array(factors) @ table_of(snapshot, tags), capacity_mw)

    @property
    def mw(self) -> Floats:
        return np.where(np.isnan(self.metered_mw), self.given_mw, self.metered_mw)


def _outvoted(
    snapshot: Snapshot, plant: HeatPlant, heat: _Heat, noise_mw: float
) -> Iterator[tuple[str, Bools, Floats]]:
    """(tag, where it is wrong, what stands in for it) for each of the three sensors.

    A temperature is wrong if it cannot be so, and the others make it one that can. Otherwise the
    flow is, if it cannot be so or both heat meters are against it. It then counts as not measured.
    """

    def disagree(one_mw: Floats, other_mw: Floats) -> Bools:
        less, more = np.minimum(one_mw, other_mw), np.maximum(one_mw, other_mw)
        return np.asarray((more > SENSORS.apart * less) & (more - less > noise_mw))

    tags = [f"{plant.id}.{name}" for name in ("temperature", "return_temperature", "flow")]
    supply_c, return_c, flow = table_of(snapshot, tags)
    c = snapshot.case.heat.specific_heat_j_per_kg_k / W_PER_MW
    is_heating = heat.mw > noise_mw
    is_broken = is_heating & disagree(heat.mw, c * flow * (supply_c - return_c))
    spread_k = heat.mw / np.where(flow > 0, c * flow, np.nan)
    least_c, most_c = plant.min_c - SENSORS.overshoot_k, plant.max_c + SENSORS.overshoot_k

    true_supply_c = return_c + spread_k
    wrong_supply = is_broken & ~_within(supply_c, return_c - SENSORS.overshoot_k, most_c)
    wrong_supply &= _within(true_supply_c, least_c, most_c)
    yield tags[0], wrong_supply, true_supply_c

    true_return_c = supply_c - spread_k
    wrong_return = is_broken & ~wrong_supply & ~_within(return_c, SENSORS.coldest_return_c, most_c)
    wrong_return &= _within(true_return_c, SENSORS.coldest_return_c, most_c)
    yield tags[1], wrong_return, true_return_c

    is_confirmed = np.isfinite(heat.metered_mw + heat.given_mw)
    is_confirmed &= ~disagree(heat.metered_mw, heat.given_mw)
    is_too_much = is_broken & (flow > plant.most_kg_s)
    is_too_little = is_heating & (heat.mw > SENSORS.apart * c * flow * most_c)
    is_doubted = (is_broken & is_confirmed) | is_too_much | is_too_little
    yield tags[2], is_doubted & ~wrong_supply & ~wrong_return, np.full(len(flow), np.nan)


def _within(values: Floats, lowest: float | Floats, highest: float) -> Bools:
    return np.asarray((values >= lowest) & (values <= highest))


def _replaced(snapshot: Snapshot, tag: str, is_wrong: Bools, instead: Floats) -> Snapshot:
    values = np.where(is_wrong, instead, table_of(snapshot, [tag])[0])
    latest = {name: value for name, value in snapshot.latest.items() if name != tag}
    if np.isfinite(values[-1]):
        latest[tag] = float(values[-1])
    history = snapshot.history | {tag: values[:-1]}
    return snapshot.model_copy(update={"history": history, "latest": latest})


def _notice(snapshot: Snapshot, tag: str, is_wrong: Bools, instead: Floats) -> Notice:
    column, unit = -1 if is_wrong[-1] else -2, catalogue(snapshot.case)[tag].unit
    reading, value = table_of(snapshot, [tag])[0, column], float(instead[column])
    text = f"reads {reading:.4g} {unit}"
    if not is_wrong[-1]:
        text = f"read {reading:.4g} {unit} in the last interval"
    if np.isnan(value):
        text += ", which does not fit the plant's heat, so it is not used"
    else:
        text += f", but the plant's other sensors make it {value:.4g} {unit}, which is used instead"
    # Without a newest value or a setpoint, the last interval stands for now.
    is_last_word = tag not in snapshot.latest and tag.partition(".")[0] not in snapshot.commanded
    stands_for_now = np.isfinite(value) and (is_wrong[-1] or is_last_word)
    return Notice(
        kind="outlier",
        subjects=(tag,),
        text=text,
        value=float(reading),
        estimate=value if stands_for_now else None,
        unit=unit,
    )
