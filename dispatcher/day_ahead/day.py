"""A case's own day, and the day before it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.case import Case
from dispatcher.case.behaviour import Decision
from dispatcher.case.decisions import Decisions
from dispatcher.case.fields import Carrier
from dispatcher.case.pressures import set_mpa
from dispatcher.case.profile import repeating_means
from dispatcher.case.tags import catalogue, conditions_from, default_series
from dispatcher.networks.gas import PA_PER_MPA, gas_grid
from dispatcher.networks.graph import firsts
from dispatcher.networks.topology import find_supplied, water_flows
from dispatcher.optimize.generation import Optimum
from dispatcher.optimize.model import Model
from dispatcher.optimize.outages import OutageWatch
from dispatcher.optimize.responses import Delayed
from dispatcher.optimize.variables import Variables
from dispatcher.plan import Notice
from dispatcher.timegrid import TimeGrid

_HIGHEST_LEVEL = 20
"""Times the nominal pressure. It only has to be finite."""


@dataclass(frozen=True)
class DayOptimum:
    model: Model
    optimum: Optimum
    in_mains: Mapping[str, Floats] = field(default_factory=dict)
    """What it leads to in the mains, by tag."""
    pump_cost: float = 0.0


class Day:
    """The dispatch day and the day before it, which together repeat for ever (eq. 47).

    Arrays over the period are [interval], and hold the dispatch day first. Where the day before is
    the same day, the period is just that one day. A long "day" has growing steps, unless `is_even`.
    """

    def __init__(self, case: Case, *, is_even: bool = False) -> None:
        timing = case.timing
        self.case, self.intervals = case, timing.horizon_steps
        cut = TimeGrid.even if is_even else TimeGrid.growing
        self.grid = grid = cut(timing.interval_s, self.intervals)
        clock_s = timing.interval_s * np.arange(self.intervals, dtype=np.float64)
        series = default_series(case, clock_s)
        self.flows = water_flows(case, series, grid=grid)
        self.supplied = find_supplied(case, series, self.flows, grid)
        self.variables = Variables(
            case, self.supplied.conditions, self.supplied.orders, levels=_levels(case, grid)
        )
        self.outages = OutageWatch(case)
        self.averaged = [] if grid.is_even else list(_varying_within_steps(series, grid))
        """The tags of the series that lose something to long steps."""

        earlier = {
            name: repeating_means(
                np.array(profile.history),
                profile.step_s,
                clock_s - timing.horizon_s,
                grid.interval_s,
            )
            for name, tag in catalogue(case).items()
            if isinstance(tag.default, str) and (profile := case.profiles[tag.default]).history
        }
        self.has_history = bool(earlier or case.past_setpoints)
        self.period = self.intervals * (2 if self.has_history else 1)
        self.before: Decisions = self.variables
        if self.has_history:
            self.before = Decisions(case, conditions_from(case, series | earlier, grid))
        given = {key: grid.means(np.array(values)) for key, values in case.past_setpoints.items()}
        self.past = self.variables.from_setpoints(given)
        """[series, step]: decisions of the day before, where they are given."""
        self.repeats = np.ones(len(self.past), dtype=bool)
        """[series]: whether the day before equals the dispatch day."""
        self.repeats[[series for key in given for series in self.variables.members[key]]] = False

    def notices(self) -> Iterator[Notice]:
        yield from self.supplied.notices
        varying = zip(self.case.heat.pipes, self.flows, strict=True)
        tags = (f"{pipe.id}.flow" for pipe, flows in varying if np.ptp(flows) > 1e-6)
        text = "the day-ahead model takes these flows at their mean; the daemon follows them"
        yield from Notice.about("estimated", tags, text)
        text = "far ahead, the plan keeps only to their means over steps of up to four hours"
        yield from Notice.about("estimated", self.averaged, text)

    def over_period(self, today: Floats, before: Floats) -> Floats:
        """[..., interval of the period], from the two days [..., step]."""
        return np.hstack([self.grid.held(today), self.grid.held(before)])[..., : self.period]

    def known_injection(self, carrier: Carrier) -> Floats:
        """[place, interval of the period]: loads, and devices' given history."""
        today = self.variables.idle_injection(carrier)
        return self.over_period(today, self.before.injection(carrier, self.past))

    def known_boosts(self) -> Floats:
        """[moved station, interval of the period]: its boost with its series at zero, in MPa."""
        moved = self.variables.moved
        set_at = [set_mpa(station) for station in self.case.gas_stations() if station.id in moved]
        past = self.past[[*moved.values()]]
        return np.asarray(self.over_period(0 * past, past) - np.reshape(set_at, (-1, 1)))

    def repeated(self, response: Delayed) -> Delayed:
        """A response to decisions that also act a day earlier, unless their history is given."""
        if not self.has_history:
            return response
        half_period_later = (-1.0) ** np.arange(len(response.spectrum))[:, None, None]
        echo = half_period_later * self.repeats[response.series]
        spectrum = response.spectrum[:, :, response.source] * (1 + echo)
        return replace(response, spectrum=spectrum, source=np.arange(len(response.series)))


def _varying_within_steps(series: Mapping[str, Floats], grid: TimeGrid) -> Iterator[str]:
    for tag, values in series.items():
        if not np.allclose(values, grid.held(grid.means(values))):
            yield tag


def _levels(case: Case, time: TimeGrid) -> list[Decision]:
    """Each floating zone's pressure level in MPa, as a series of which only one step counts."""
    if not case.gas.nodes:
        return []
    grid, first = gas_grid(case), np.arange(time.steps) == 0
    nominal_mpa = grid.nominal_pa[firsts(grid.zone)[grid.floats]] / PA_PER_MPA
    return [Decision("level", 0.0, _HIGHEST_LEVEL * mpa * first, sign=0) for mpa in nominal_mpa]
