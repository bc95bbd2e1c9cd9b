"""What the mains did in a span of time: the values of their tags, and the limits that gave way."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dispatcher.arrays import Bools, Floats
from dispatcher.case.fields import Element
from dispatcher.networks.mains import MainsGrid
from dispatcher.simulation.pipework import Trace

_ROUNDING = 1e-6
"""A limit passed by less than this, in its own unit, is kept."""


class Sample(NamedTuple):
    """One step. The first six arrays are [plant], the next four [substation], the last [main]."""

    plant_c: Floats
    plant_return_c: Floats
    plant_kg_s: Floats
    head_mpa: Floats
    excess_kg_s: Floats
    lacking_mpa: Floats
    substation_c: Floats
    substation_kg_s: Floats
    served_mw: Floats
    unserved_mw: Floats
    main_kg_s: Floats


@dataclass(frozen=True)
class MainsSpan:
    """The defaults are those of a site without mains."""

    traces: Sequence[Trace] = ()
    """Every tag, and `<plant>.head` in MPa, `<plant>.pump_power`, `<main>.flow` and pipe heat."""
    breaches: dict[str, float] = field(default_factory=dict)
    """Those that no trace shows: `<plant>.ramp` in K/h, and `<plant>.flow` and `<plant>.head`.
    Pumps cannot pass their limits, so these two are what the valves asked beyond them."""
    peak_breaches: dict[str, float] = field(default_factory=dict)
    unserved_mw: float = 0.0
    pump_cost: float = 0.0


class MainsMeters:
    """Turns steps into spans. A ramp is judged between the means of whole intervals."""

    def __init__(self, grid: MainsGrid, interval_s: int) -> None:
        self._grid, self._interval_s = grid, interval_s
        self.least_c = np.array([-np.inf if s.min_c is None else s.min_c for s in grid.substations])
        self._parts: list[tuple[float, Floats]] = []
        self._last_c = np.full(len(grid.plants), np.nan)

    def read(
        self, samples: Sequence[Sample], pipe_heat_mwh: Floats, prices: Floats, seconds: float
    ) -> MainsSpan:
        """`pipe_heat_mwh` is [zone], and `prices` [plant] are those of the pumps' power."""
        grid, steps = self._grid, Sample(*map(np.array, zip(*samples, strict=True)))
        plants, substations = grid.plants, grid.substations
        spread_k = steps.plant_c - steps.plant_return_c
        heat_mw = 1e-6 * grid.specific_heat * steps.plant_kg_s * spread_k
        pump_mw = steps.head_mpa * steps.plant_kg_s / grid.network.density_kg_per_m3
        pump_mw /= [plant.pump_efficiency for plant in plants]
        runs, draws = steps.plant_kg_s.min(axis=0) > 0, steps.substation_kg_s.min(axis=0) > 0
        plant_band = np.array([(plant.min_c, plant.max_c) for plant in plants]).T
        substation_band = np.array([self.least_c, np.full(len(substations), np.inf)])
        traces = [
            _limited(_tags(plants, "temperature"), steps.plant_c, plant_band, runs),
            _limited(_tags(substations, "temperature"), steps.substation_c, substation_band, draws),
        ]
        free = [
            (plants, "return_temperature", steps.plant_return_c),
            (plants, "flow", steps.plant_kg_s),
            (plants, "heat", heat_mw),
            (plants, "head", steps.head_mpa),
            (plants, "pump_power", pump_mw),
            (substations, "flow", steps.substation_kg_s),
            (substations, "heat", steps.served_mw),
            (grid.mains, "flow", steps.main_kg_s),
        ]
        tags = [tag for elements, quantity, _ in free for tag in _tags(elements, quantity)]
        traces.append(Trace.unlimited(tags, np.hstack([values for *_, values in free])))
        zones = [f"{zone}.pipe_heat" for zone in grid.zone_names]
        traces.append(Trace.unlimited(zones, pipe_heat_mwh))

        too_steep = self._too_steep(np.where(runs, steps.plant_c.mean(axis=0), np.nan), seconds)
        limits = [tag for quantity in ("flow", "head", "ramp") for tag in _tags(plants, quantity)]
        asked = np.hstack([steps.excess_kg_s, steps.lacking_mpa])
        return MainsSpan(
            traces,
            breaches=_passed(limits, np.append(asked.mean(axis=0), too_steep)),
            peak_breaches=_passed(limits, np.append(asked.max(axis=0), too_steep)),
            unserved_mw=float(steps.unserved_mw.mean(axis=0).sum()),
            pump_cost=float(prices @ pump_mw.mean(axis=0)) * seconds / 3600,
        )

    def _too_steep(self, mean_c: Floats, seconds: float) -> Floats:
        """[plant]: K/h beyond its ramp, once an interval is whole; NaN where it did not run."""
        self._parts.append((seconds, mean_c))
        lengths_s, means_c = zip(*self._parts, strict=True)
        if sum(lengths_s) < self._interval_s - _ROUNDING:
            return np.zeros(len(mean_c))
        before_c, self._last_c = self._last_c, np.average(means_c, axis=0, weights=lengths_s)
        self._parts = []
        ramps = [plant.ramp_k_per_h or np.inf for plant in self._grid.plants]
        return np.asarray(np.abs(self._last_c - before_c) * 3600 / sum(lengths_s) - ramps)


def _tags(elements: Sequence[Element], quantity: str) -> list[str]:
    return [f"{element.id}.{quantity}" for element in elements]


def _limited(tags: list[str], celsius: Floats, band: Floats, flows: Bools) -> Trace:
    """Limits hold only where water runs."""
    return Trace(tags, celsius, np.where(flows, band, [[-np.inf], [np.inf]]))


def _passed(limits: list[str], amounts: Floats) -> dict[str, float]:
    return {limits[n]: float(amounts[n]) for n in np.flatnonzero(amounts > _ROUNDING)}
