"""Readings beyond a limit. They are announced as they came, whether or not they are believed."""

import math
from collections.abc import Iterator, Mapping

from dispatcher.case import GridConnection
from dispatcher.case.tags import Tag, catalogue
from dispatcher.inputs.forecasts import Filled
from dispatcher.networks.gas import ATMOSPHERE_MPA
from dispatcher.plan import Notice
from dispatcher.snapshot import Snapshot
from dispatcher.tuning import SensorAccuracy


def limit_notices(snapshot: Snapshot, series: Filled) -> Iterator[Notice]:
    """Against the case's limits, and those of each grid connection when it was read."""

    def in_force(tag: str) -> float:
        usual = series.future[tag][0] if snapshot.elapsed_s else series.past[tag][-1]
        return snapshot.latest.get(tag, float(usual))

    bands = {
        f"{tie.id}.power": (-in_force(f"{tie.id}.max_export"), in_force(f"{tie.id}.max_import"))
        for tie in snapshot.case.devices
        if isinstance(tie, GridConnection)
    }
    return beyond_limits(catalogue(snapshot.case), snapshot.latest, snapshot.tuning.sensors, bands)


def beyond_limits(
    tags: Mapping[str, Tag],
    readings: Mapping[str, float],
    accuracy: SensorAccuracy,
    bands: Mapping[str, tuple[float, float]],
) -> Iterator[Notice]:
    """A notice for each reading that passes a limit by more than its instrument may be off.

    Plans run along their limits, so without that allowance noise alone would raise alarms. `bands`
    are limits that replace a tag's own.
    """
    for name, value in readings.items():
        tag = tags.get(name)
        if tag is None or tag.role not in ("sensor", "output", "charge"):
            continue
        lowest, highest = bands.get(name, (tag.lowest, tag.highest))
        if not (value < lowest or value > highest):
            continue
        limit = highest if value > highest else lowest
        if abs(value - limit) > _allowance(tag, limit, (lowest, highest), accuracy):
            way = "above its maximum" if value > highest else "below its minimum"
            yield Notice(
                kind="beyond_limit",
                subjects=(name,),
                text=f"reads {value:.4g} {tag.unit}, {way} of {limit + 0.0:.4g} {tag.unit}",
                value=value,
                limit=limit + 0.0,
                unit=tag.unit,
            )


def _allowance(
    tag: Tag, limit: float, band: tuple[float, float], accuracy: SensorAccuracy
) -> float:
    if tag.unit == "°C":
        return accuracy.temperature_k
    if tag.unit == "MPa":
        return accuracy.pressure_share * abs(limit - ATMOSPHERE_MPA)
    # At a limit of zero, a meter is as good as its range. Without a range, zero is no limit.
    return accuracy.meter_share * (abs(limit) or max(map(abs, band)) or math.inf)
