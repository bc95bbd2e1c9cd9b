"""The catalogue of a site's tags: everything that can be measured, forecast or commanded."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, TypeAlias

from dispatcher.arrays import Floats
from dispatcher.case.behaviour import SITE, Conditions
from dispatcher.case.devices import Device, Storage
from dispatcher.case.fields import Carrier, Series, SeriesKind
from dispatcher.case.pressures import set_mpa
from dispatcher.case.site import Case
from dispatcher.timegrid import TimeGrid

_LEAST_HELD_MPA = 0.1
"""No station holds less than the pressure of the air."""

Role: TypeAlias = Literal["output", "load", "condition", "sensor", "charge"]

_CARRIER_OF: dict[str, Carrier] = {
    "power": "power",
    "gas": "gas",
    "pressure": "gas",
    "heat": "heat",
    "temperature": "heat",
}
"""By the quantity of a setpoint."""


@dataclass(frozen=True)
class Tag:
    """One quantity of one element.

    `lowest` and `highest` are its limits, where the case states any. A tag with a `default` is a
    series: it can be forecast, and the default stands in where nothing better is known.
    """

    element: str
    quantity: str
    unit: str
    role: Role
    carrier: Carrier | None = None
    lowest: float = -math.inf
    highest: float = math.inf
    default: Series | None = None
    kind: SeriesKind = "setting"

    @property
    def name(self) -> str:
        return f"{self.element}.{self.quantity}"


class _Same:
    """Makes a case a cache's key by identity, since comparing one takes longer than its tags."""

    def __init__(self, case: Case) -> None:
        self.case = case

    def __hash__(self) -> int:
        return id(self.case)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and other.case is self.case


def catalogue(case: Case) -> dict[str, Tag]:
    """Every tag of the site, by name."""
    return _catalogue(_Same(case)).copy()


@lru_cache(maxsize=2)
def _catalogue(key: _Same) -> dict[str, Tag]:
    tags = [*_site_tags(key.case), *_network_tags(key.case)]
    for device in key.case.dispatched():
        tags += _device_tags(device)
    # Where the dispatcher decides it, `running` is no series but a setpoint and its read-back.
    tags += (Tag(unit.id, "running", "1", "output", None, 0, 1) for unit in key.case.committable())
    return {tag.name: tag for tag in tags}


def setpoint_tags(case: Case) -> dict[str, str]:
    """The tag that reads back each setpoint, by setpoint key.

    A device's main setpoint is keyed by its id, and a pressure or any other by its tag, as
    `chp1.heat`. After all outputs comes `<id>.running` of each committable unit.
    """
    return _setpoint_tags(_Same(case)).copy()


@lru_cache(maxsize=2)
def _setpoint_tags(key: _Same) -> dict[str, str]:
    case = key.case
    outputs = {
        (tag if rank or output.quantity == "pressure" else device.id): tag
        for device in case.dispatched()
        for rank, output in enumerate(device.outputs())
        for tag in [f"{device.id}.{output.quantity}"]
    }
    return outputs | {f"{unit.id}.running": f"{unit.id}.running" for unit in case.committable()}


def setpoint_keys(case: Case) -> dict[str, str]:
    """The key of each setpoint, by the tag that reads it back."""
    return {tag: key for key, tag in setpoint_tags(case).items()}


def default_series(case: Case, clock_s: Floats) -> dict[str, Floats]:
    """What the case itself expects of every series, at these times of its profile clock."""
    defaults = {n: tag.default for n, tag in catalogue(case).items() if tag.default is not None}
    return case.sample_all(defaults, clock_s)


def conditions_from(
    case: Case, series: Mapping[str, Floats], grid: TimeGrid | None = None
) -> Conditions:
    """Conditions on a grid, by default an even one, from every series of the site [interval]."""
    grid = grid or TimeGrid.even(case.timing.interval_s, len(series[f"{SITE}.co2_price"]))
    means = series if grid.is_even else {tag: grid.means(each) for tag, each in series.items()}
    return Conditions(means, grid, case.gas.heating_value_mj_per_kg)


def _band(lowest: float | None, highest: float | None) -> tuple[float, float]:
    return -math.inf if lowest is None else lowest, math.inf if highest is None else highest


def _site_tags(case: Case) -> Iterator[Tag]:
    yield Tag(SITE, "co2_price", "/t", "condition", default=case.co2_price_per_t, kind="price")
    if case.outdoor_c is not None:
        yield Tag(SITE, "outdoor", "°C", "condition", None, -70, 60, case.outdoor_c, "weather")
    if case.power.buses:
        reserve = case.power.reserve_mw
        yield Tag(SITE, "reserve", "MW", "condition", "power", 0, default=reserve, kind="schedule")
    if case.heat.pipes or case.heat.mains:
        yield Tag(
            SITE, "ambient", "°C", "condition", "heat", -70, 60, case.heat.ambient_c, "weather"
        )


def _network_tags(case: Case) -> Iterator[Tag]:
    for power in case.power.loads:
        yield Tag(power.id, "power", "MW", "load", "power", default=power.power_mw, kind="load")
    for gas in case.gas.loads:
        yield Tag(gas.id, "gas", "kg/s", "load", "gas", default=gas.gas_kg_s, kind="load")
    for heat in case.heat.loads:
        yield Tag(heat.id, "heat", "MW", "load", "heat", default=heat.heat_mw, kind="load")
    for line in case.power.lines:
        rating = line.max_mw or math.inf
        yield Tag(line.id, "power", "MW", "sensor", "power", -rating, rating)
    for node in case.gas.nodes:
        yield Tag(node.id, "pressure", "MPa", "sensor", "gas", *_band(node.min_mpa, node.max_mpa))
    for station in case.gas_stations():
        if station.min_mpa is None or station.max_mpa is None:
            yield Tag(
                station.id,
                "pressure",
                "MPa",
                "condition",
                "gas",
                min(set_mpa(station), _LEAST_HELD_MPA),
                default=set_mpa(station),
                kind="setting",
            )
    for pipe in case.heat.pipes:
        yield Tag(pipe.id, "temperature", "°C", "sensor", "heat", *_band(pipe.min_c, pipe.max_c))
        yield Tag(
            pipe.id, "flow", "kg/s", "condition", "heat", default=pipe.flow_kg_s, kind="process"
        )
    for plant in case.heat.plants:
        yield Tag(plant.id, "return_temperature", "°C", "sensor", "heat")
        yield Tag(plant.id, "flow", "kg/s", "sensor", "heat", highest=plant.most_kg_s)
        yield Tag(plant.id, "heat", "MW", "sensor", "heat")
    for each in case.heat.substations:
        yield Tag(each.id, "heat", "MW", "load", "heat", default=each.heat_mw, kind="load")
        yield Tag(each.id, "temperature", "°C", "sensor", "heat", *_band(each.min_c, None))
        series = 0, 150, each.return_c
        yield Tag(each.id, "return_temperature", "°C", "condition", "heat", *series, "process")
        yield Tag(each.id, "flow", "kg/s", "sensor", "heat")


def _device_tags(device: Device) -> Iterator[Tag]:
    for output in device.outputs():
        carrier, limits = _CARRIER_OF.get(output.quantity), (output.lowest, output.highest)
        yield Tag(device.id, output.quantity, output.unit, "output", carrier, *limits)
    for signal in device.signals():
        series = signal.lowest, signal.highest, signal.default, signal.kind
        yield Tag(device.id, signal.quantity, signal.unit, "condition", None, *series)
    if isinstance(device, Storage):
        capacity, unit = device.sizes[0], "kg" if device.carrier == "gas" else "MWh"
        limits = device.min_level * capacity, capacity
        yield Tag(device.id, "charge", unit, "charge", device.carrier, *limits)
