"""Whether heat plants hold their supply temperatures, and gas stations their pressures.

One that does not is reported, and plans go on asking it. Bounding it at its measurement, as is
done for a unit, would ratchet down a regulator that droops, or a supply that sags for want of heat.
"""

import math
from collections.abc import Iterator, Mapping

from dispatcher.case import Case, Compressor
from dispatcher.case.tags import catalogue, setpoint_tags
from dispatcher.inputs.ages import seconds_since
from dispatcher.inputs.health import HEALTH, Observation, Rating, next_health
from dispatcher.memory import Health, Memory
from dispatcher.networks.gas import ATMOSPHERE_MPA, gas_grid
from dispatcher.networks.gas_stations import stations_of
from dispatcher.plan import Notice
from dispatcher.snapshot import Snapshot


def level_health(snapshot: Snapshot, memory: Memory, case: Case) -> dict[str, Health]:
    """By setpoint key. `case` is as it is switched."""
    tags, seconds, found = setpoint_tags(case), seconds_since(memory, snapshot), {}
    for key, tolerance, ramp in (*_feeding_plants(snapshot), *_holding_stations(snapshot, case)):
        level, asked = snapshot.latest.get(tags[key]), snapshot.commanded.get(key)
        if level is not None and key.partition(".")[0] not in snapshot.restored:
            before = memory.health.get(key) or Health(output=level, asked=asked)
            rating = Rating(span=tolerance / HEALTH.running_share, is_main=False, ramp=ramp)
            found[key] = next_health(before, Observation(level, asked, seconds), rating)
    return found


def level_notices(case: Case, health: Mapping[str, Health]) -> Iterator[Notice]:
    text = "does not hold its setpoint; if it is run by hand, fix its value with an order"
    for key, each in health.items():
        if each.state == "not_following":
            unit = catalogue(case)[setpoint_tags(case)[key]].unit
            yield Notice(kind=each.state, subjects=(key,), text=text, value=each.output, unit=unit)


def _feeding_plants(snapshot: Snapshot) -> Iterator[tuple[str, float, float]]:
    """(key, tolerance, ramp in an interval). The others' sensors stand in still water."""
    plants, latest = snapshot.case.heat.plants, snapshot.latest
    for plant in plants:
        quantity = "flow" if f"{plant.id}.flow" in latest else "heat"
        total = sum(latest.get(f"{each.id}.{quantity}", 0.0) for each in plants)
        if latest.get(f"{plant.id}.{quantity}", 0.0) > HEALTH.running_share * total:
            ramp_k = (plant.ramp_k_per_h or math.inf) * snapshot.case.timing.interval_s / 3600
            yield plant.id, HEALTH.sag_k, ramp_k


def _holding_stations(snapshot: Snapshot, case: Case) -> Iterator[tuple[str, float, float]]:
    """The same for those that have a range, are in service, and can choose their pressure."""
    share = max(HEALTH.droop_share, 2 * snapshot.tuning.sensors.pressure_share)
    for station in case.gas_stations():
        if station.min_mpa is None or station.max_mpa is None:
            continue
        stations = stations_of(gas_grid(case))
        number = stations.numbers.get(station.id)
        if number is not None and (
            stations.can_hold[number] or not isinstance(station, Compressor)
        ):
            gauge_mpa = max(station.max_mpa - ATMOSPHERE_MPA, station.max_mpa - station.min_mpa)
            yield f"{station.id}.pressure", share * gauge_mpa, math.inf
