"""The series behind each decided gas pressure."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.case import Compressor
from dispatcher.case.behaviour import Decision, Injection
from dispatcher.case.decisions import Decisions
from dispatcher.case.pressures import Station, set_mpa
from dispatcher.networks.gas import ATMOSPHERE_MPA, gas_grid
from dispatcher.networks.gas_stations import GAS_DRIVE_EFFICIENCY, Settings, stations_of

_USUAL_GAS_PRICE_PER_MWH = 30.0


@dataclass(frozen=True)
class DecidedPressure:
    """A station with a range, and the numbers of its series."""

    station: Station
    number: int | None
    """Among the grid's stations; None while it is out of service."""
    pressure: int
    """Its setpoint, in MPa."""
    boost: int | None = None
    """For a compressor that can hold a pressure: the d of `Stations`, in MPa."""
    work: int | None = None
    """For the same: its isentropic work beyond that at the case's ratio, in MW."""

    @property
    def source(self) -> int | None:
        """The series that acts on the network. A compressor's setpoint only follows its boost."""
        if self.number is None:
            return None
        return self.boost if isinstance(self.station, Compressor) else self.pressure

    @property
    def steered(self) -> list[int]:
        """The series whose moves are penalised. A boost moves the inlet, even at one setpoint."""
        return [self.pressure] if self.boost is None else [self.pressure, self.boost]

    @property
    def helpers(self) -> dict[str, int]:
        """Its series that are no setpoint, by a name that holds from cycle to cycle."""
        if self.boost is None or self.work is None:
            return {}
        return {f"{self.station.id}.boost": self.boost, f"{self.station.id}.work": self.work}

    @property
    def range_mpa(self) -> tuple[float, float]:
        assert self.station.min_mpa
        assert self.station.max_mpa
        return self.station.min_mpa, self.station.max_mpa

    @property
    def gauge_mpa(self) -> float:
        """The scale of its moves."""
        lowest, highest = self.range_mpa
        return max((lowest + highest) / 2 - ATMOSPHERE_MPA, highest - lowest, 1e-4)


def decided_pressures(
    decisions: Decisions, add: Callable[[Decision], int]
) -> Iterator[DecidedPressure]:
    """`add` makes a helper series, and gives its number."""
    for station in decisions.case.gas_stations():
        if station.min_mpa is None or station.max_mpa is None:
            continue
        stations = stations_of(gas_grid(decisions.case))
        number = stations.numbers.get(station.id)
        (pressure,) = decisions.members[f"{station.id}.pressure"]
        if number is None or not isinstance(station, Compressor) or not stations.can_hold[number]:
            yield DecidedPressure(station, number, pressure)
            continue
        draws = []
        if fuel_kg_s := stations.fuel_kg_s_per_mw[number]:
            draws.append(Injection("gas", station.from_, -fuel_kg_s))
        if station.bus and (power_mw := stations.power_per_mw[number]):
            draws.append(Injection("power", station.bus, -power_mw))
        price = 0.0 if draws else gas_price_per_mwh(decisions) / GAS_DRIVE_EFFICIENCY
        least_mpa = (1 - station.ratio) * station.max_mpa
        boost = add(Decision("boost", least_mpa, station.max_mpa, sign=0))
        work = add(Decision("work", 0.0, 0.0, tuple(draws), sign=0, linear=price))
        yield DecidedPressure(station, number, pressure, boost, work)


def gas_price_per_mwh(decisions: Decisions) -> float:
    """The mean over the horizon of the supplies that have a price, or else a usual one."""
    prices = [
        float(np.average(decisions.conditions.of(device.id, "price"), weights=decisions.grid.hours))
        for device in decisions.case.devices
        if hasattr(device, "min_kg_s")
    ]
    return fmean([price for price in prices if price > 0] or [_USUAL_GAS_PRICE_PER_MWH])


def told_settings(decisions: Decisions, x: Floats) -> Settings:
    """Each station holds its setpoint in x [series, step], or without a range, its own series."""
    grid, told_mpa = gas_grid(decisions.case), []
    for station in grid.stations:
        tag = f"{station.id}.pressure"
        series = decisions.members.get(tag)
        told_mpa.append(x[series[0]] if series else decisions.conditions.values[tag])
    return stations_of(grid).settings(np.reshape(told_mpa, (-1, x.shape[1])))


def resting_mpa(decided: DecidedPressure, now_mpa: float) -> float:
    """Where a pressure stays while nothing decides it: as now, or else as in the case."""
    if np.isfinite(now_mpa):
        return now_mpa
    return set_mpa(decided.station) or fmean(decided.range_mpa)
