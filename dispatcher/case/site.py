"""The case: one site's networks, devices and series."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import Field, field_validator, model_validator

from dispatcher.arrays import Floats
from dispatcher.case.devices import AnyDevice, Device
from dispatcher.case.devices.base import Scheduled
from dispatcher.case.devices.gas_sources import Gate
from dispatcher.case.fields import Branch, Carrier, Id, Part, Series
from dispatcher.case.gas import GasNetwork
from dispatcher.case.heat import HeatNetwork
from dispatcher.case.power import PowerNetwork
from dispatcher.case.pressures import Station, held_pressure
from dispatcher.case.profile import DAY_S, Profile, repeating_means

BRANCH_TABLES = {
    "power": ("lines",),
    "gas": ("pipes", "valves", "short_pipes", "compressors", "regulators"),
    "heat": ("pipes", "mains"),
}

TABLES = {
    "power": ("buses", *BRANCH_TABLES["power"], "loads"),
    "gas": ("nodes", *BRANCH_TABLES["gas"], "loads"),
    "heat": (*BRANCH_TABLES["heat"], "loads", "substations", "plants"),
}
"""Every table of elements, by network."""

_MOST_STEPS = 2016
_FIRST_MONDAY_S = 4 * DAY_S


class Timing(Part):
    """How time is cut: the dispatch interval, and how far a cycle looks back and ahead."""

    interval_s: Annotated[int, Field(gt=0)] = 900
    history_s: Annotated[int, Field(gt=0)] = DAY_S
    horizon_s: Annotated[int, Field(gt=0)] = DAY_S

    @model_validator(mode="after")
    def _whole_steps(self) -> Self:
        for name, span in (("history_s", self.history_s), ("horizon_s", self.horizon_s)):
            if span % self.interval_s or span > _MOST_STEPS * self.interval_s:
                raise ValueError(
                    f"{name} is {span}; make it 1 to {_MOST_STEPS} whole intervals "
                    f"of {self.interval_s} s"
                )
        return self

    @property
    def interval(self) -> timedelta:
        return timedelta(seconds=self.interval_s)

    @property
    def history_steps(self) -> int:
        return self.history_s // self.interval_s

    @property
    def horizon_steps(self) -> int:
        return self.horizon_s // self.interval_s


class Case(Part):
    """A site. Each field checks itself; `find_problems` checks how they fit together."""

    version: Literal[1] = 1
    name: Id = "site"
    timezone: str = "UTC"
    currency: str = ""
    timing: Timing = Field(default_factory=Timing)
    co2_price_per_t: Series = 0.0
    outdoor_c: Series | None = None
    """The air temperature that loads are learnt from."""
    power: PowerNetwork = Field(default_factory=PowerNetwork)
    gas: GasNetwork = Field(default_factory=GasNetwork)
    heat: HeatNetwork = Field(default_factory=HeatNetwork)
    devices: tuple[AnyDevice, ...] = ()
    profiles: dict[str, Profile] = Field(default_factory=dict)
    coordinates: dict[Id, tuple[float, float]] = Field(default_factory=dict)
    """For the page's diagrams: [east, north] of buses and nodes, in any one unit of length."""
    past_setpoints: dict[str, tuple[float, ...]] = Field(default_factory=dict)
    """For the day-ahead model: a device's output in each step of the day before, by setpoint
    key. Without it the day before is taken to equal the day being dispatched."""

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            raise ValueError(f"{name!r} is no time zone; use one like 'Europe/Berlin'") from None
        return name

    def devices_at(self, plant: str) -> tuple[AnyDevice, ...]:
        return tuple(device for device in self.devices if getattr(device, "plant", None) == plant)

    def branches(self) -> Iterator[Branch]:
        """Every element that can be switched."""
        for network, tables in BRANCH_TABLES.items():
            for table in tables:
                yield from getattr(getattr(self, network), table)

    def dispatched(self) -> Iterator[Device]:
        """Everything that is given a setpoint."""
        yield from self.devices
        yield from self.heat.plants
        yield from filter(None, map(held_pressure, self.gas_stations()))

    def gas_stations(self) -> Iterator[Station]:
        """Everything that can hold a gas pressure, in service or not."""
        yield from self.gas.compressors
        yield from self.gas.regulators
        yield from (device for device in self.devices if isinstance(device, Gate))

    def committable(self) -> list[Scheduled]:
        """The units of which the dispatcher decides when they run."""
        return [each for each in self.devices if isinstance(each, Scheduled) and each.committable]

    def loads(self) -> Iterator[tuple[Carrier, str, str]]:
        """(carrier, tag, place) of every load."""
        yield from (("power", f"{load.id}.power", load.bus) for load in self.power.loads)
        yield from (("gas", f"{load.id}.gas", load.node) for load in self.gas.loads)
        yield from (("heat", f"{load.id}.heat", load.pipe) for load in self.heat.loads)
        yield from (("heat", f"{each.id}.heat", each.id) for each in self.heat.substations)

    def places(self, carrier: Carrier) -> tuple[str, ...]:
        """Where a carrier can be put in or taken out.

        Those are the buses, the gas nodes, or the heat pipes and then the plants and substations.
        """
        heat = (*self.heat.pipes, *self.heat.plants, *self.heat.substations)
        elements = {"power": self.power.buses, "gas": self.gas.nodes, "heat": heat}
        return tuple(element.id for element in elements[carrier])

    def switched(self, in_service: Mapping[str, bool]) -> "Case":
        """The same site with the named branches in or out of service."""
        if not in_service:
            return self

        def switch(branch: Branch) -> Branch:
            if branch.id not in in_service:
                return branch
            return branch.model_copy(update={"in_service": in_service[branch.id]})

        networks = {}
        for name, tables in BRANCH_TABLES.items():
            network = getattr(self, name)
            networks[name] = network.model_copy(
                update={table: tuple(map(switch, getattr(network, table))) for table in tables}
            )
        return self.model_copy(update=networks)

    def profile_clock(self, start: datetime, steps: int) -> Floats:
        """Where each of so many intervals from `start` falls in the profiles, in seconds [step].

        Profiles follow the local clock, so they skip and repeat an hour when it does.
        """
        zone = ZoneInfo(self.timezone)
        times = start.timestamp() + self.timing.interval_s * np.arange(steps, dtype=np.float64)
        offsets = [datetime.fromtimestamp(time, zone).utcoffset() or timedelta() for time in times]
        local = times + np.array([offset.total_seconds() for offset in offsets])
        return np.asarray(local - _FIRST_MONDAY_S)

    def sample_all(self, series: Mapping[str, Series], clock_s: Floats) -> dict[str, Floats]:
        """`sample` for many series, working through profiles of one shape together."""
        shapes: dict[tuple[int, int], dict[str, tuple[float, ...]]] = defaultdict(dict)
        for name, one in series.items():
            profile = self.profiles[one] if isinstance(one, str) else None
            step_s, values = (
                (profile.step_s, profile.values)
                if profile
                else (self.timing.interval_s, (float(one),))
            )
            shapes[step_s, len(values)][name] = values
        sampled: dict[str, Floats] = {}
        for (step_s, _), group in shapes.items():
            means = repeating_means(
                np.array(list(group.values())), step_s, clock_s, self.timing.interval_s
            )
            sampled |= zip(group, means, strict=True)
        return {name: sampled[name] for name in series}

    def sample(self, series: Series, clock_s: Floats) -> Floats:
        """A series' mean over each interval that begins at these times of the profile clock."""
        if isinstance(series, str):
            return self.profiles[series].means(clock_s, self.timing.interval_s)
        return np.full(len(clock_s), float(series))
