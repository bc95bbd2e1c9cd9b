"""Constant-flow pipes as utilities run them: a thermostat holds the supply on a heating curve.

The largest plant of each zone *leads*. Each interval is dispatched twice:

1. In the steady state, with the lead's outlet on the curve. This shares the heat between plants.
2. With the other plants held there, the lead gives what brings the water that really returns to
   it onto the curve.

The second is the plant's own controller, which acts within seconds, so it reads the simulated
water itself. Feedback once an interval on a measured outlet cannot stand in for it. Every error
returns round the loop almost undamped, and such feedback amplifies some frequency of it.
"""

from dataclasses import dataclass, replace

import numpy as np

from dispatcher.arrays import Floats, Ints
from dispatcher.case import Case
from dispatcher.case.behaviour import SITE
from dispatcher.inputs.cycle_inputs import CycleInputs
from dispatcher.networks.heat import J_PER_MWH, HeatGrid, heat_grid
from dispatcher.optimize.limits import Limits, Rank
from dispatcher.optimize.model import Model
from dispatcher.optimize.variables import Variables
from dispatcher.simulation.heating_curve import HeatingCurve, coldness, heat_rows
from dispatcher.simulation.plant import Plant
from dispatcher.transient.heat import heat_model

_USUAL_SUPPLY_C = (60.0, 120.0)
"""The range of a heating curve, where the case sets no limit."""
_QUICKEST_REFILL_H = 2.0
"""The heat that a zone lacks falls to 1/e in this time, or in its water's round trip if longer."""
_HOLDING_PRICE = 6.0
"""Times the typical price, for each MWh off the curve: just enough to draw on a tank."""
_PROTECTION = 2.0
"""A plant's own temperature limits are so much firmer than its share of the heat."""
_SUBSTEP_S = 60.0


def supply_range_c(case: Case) -> tuple[float, float]:
    """The coolest and the hottest supply that a heating curve may ask of the site's plants."""
    ranges = [(plant.min_c, plant.max_c) for plant in case.heat.plants]
    heated = {getattr(device, "pipe", None) for device in case.devices}
    for pipe in (pipe for pipe in case.heat.pipes if pipe.id in heated):
        coolest = _USUAL_SUPPLY_C[0] if pipe.min_c is None else pipe.min_c
        hottest = _USUAL_SUPPLY_C[1] if pipe.max_c is None else pipe.max_c
        # A limit that the case states may lie outside the usual range.
        if hottest <= coolest:
            width_k = _USUAL_SUPPLY_C[1] - _USUAL_SUPPLY_C[0]
            coolest = hottest - width_k / 2 if pipe.min_c is None else coolest
            hottest = coolest + width_k / 2 if pipe.max_c is None else hottest
        ranges.append((coolest, hottest))
    coolest_c, hottest_c = zip(*ranges or [_USUAL_SUPPLY_C], strict=True)
    return min(coolest_c), max(hottest_c)


@dataclass(frozen=True)
class _Held:
    """What the first dispatch of an interval hands to the second."""

    leads: Ints
    others: Ints
    """The other pipes that have a heater, and flowing water."""
    supply_c: Floats
    """[lead], now."""
    families: list[Limits]


@dataclass(frozen=True)
class _Outlets:
    """The plants' outlets in the coming interval, under some dispatch. Arrays are [source]."""

    injection_mw: Floats
    mean_c: Floats
    kelvin_per_mw: Floats

    def heat_for(self, celsius: Floats) -> Floats:
        """The injections that give these outlets."""
        return self.injection_mw + (celsius - self.mean_c) / np.maximum(self.kelvin_per_mw, 1e-9)


def _coming_outlets(plant: Plant, variables: Variables, x: Floats, *roles: Ints) -> _Outlets:
    """Those of the pipes of each role in turn."""
    pipes, groups = len(variables.case.heat.pipes), [each for each in roles if len(each)]
    injection_mw = variables.injection("heat", x)[:pipes, 0]
    heaters_mw = injection_mw + variables.demand("heat")[:pipes, 0]
    trials = [heaters_mw, *(heaters_mw + np.isin(np.arange(pipes), each) for each in groups)]
    outlet_c, *raised_c = plant.coming_outlets_c(trials)
    # At the interval's end, since in a short loop the heat comes round within it.
    rises_k = [(each - outlet_c)[-1, group] for each, group in zip(raised_c, groups, strict=True)]
    sources = np.concatenate(groups)
    return _Outlets(injection_mw[sources], outlet_c.mean(axis=0)[sources], np.concatenate(rises_k))


class Thermostats:
    """Gives the heat rows of both dispatches, for the constant-flow pipes of this plant."""

    def __init__(self, plant: Plant, curve: HeatingCurve) -> None:
        self._plant, self._curve = plant, curve
        self._capacity_mw: Floats | None = None
        self._held: _Held | None = None

    def limits(self, inputs: CycleInputs, planned: Floats) -> list[Limits]:
        """Steady temperatures within their limits, and each zone's balance.

        With P the share of each outlet that reaches the next, and k the kelvin per MW, outlets
        above ambient are T = P·T + k·injection, except that a lead's is on the curve. The lead
        needs (T − P·T)/k. Where it cannot give that, the other plants restore the zone's heat.
        `planned` [series, step] is the last dispatch.
        """
        variables, grid = inputs.variables, heat_grid(inputs.case.heat)
        flows, pipes = inputs.water_flows[:, 0], len(grid.pipes)
        model, (leads, others) = heat_model(grid, flows, _SUBSTEP_S), self._roles(inputs, grid)
        ambient_c = variables.conditions.of(SITE, "ambient")
        wanted_c = self._curve.at(coldness(inputs.case, inputs.conditions.values))
        wanted_c = np.clip(wanted_c, *supply_range_c(inputs.case))
        supply_c = np.clip(wanted_c, *grid.band_c[:, leads, None])

        is_free = ~np.isin(np.arange(pipes), leads)
        passing, kelvin_per_mw = model.passing.toarray(), model.kelvin_per_mw
        spread = np.linalg.inv(np.eye(pipes) - is_free[:, None] * passing)
        by_injection = spread * (is_free * kelvin_per_mw)
        unloaded_k = spread[:, leads] @ (supply_c - ambient_c)
        need = (np.eye(pipes) - passing)[leads] / kelvin_per_mw[leads, None]

        # A pipe holds its water as it is before the outlet's heater or load.
        outlets_k = by_injection @ variables.injection("heat", planned)[:pipes, 0]
        content_c = ambient_c[0] + passing @ (outlets_k + unloaded_k[:, 0])
        refill_mw = self._refill_mw(inputs, grid, leads, content_c)

        surplus = np.eye(pipes)[leads] - need @ by_injection
        needed_mw = need @ unloaded_k + refill_mw
        names = [f"{grid.zone_names[zone]}.balance" for zone in grid.zone[leads]]
        balance = _rows(variables, names, surplus, needed_mw, needed_mw)
        families = [replace(balance, rank=Rank.BALANCE)]
        sources = [*leads, *others]
        is_steered = np.abs(by_injection[:, sources]).sum(axis=1) > 0
        if len(points := np.flatnonzero(is_steered & np.isfinite(grid.band_c).any(axis=0))):
            names = [f"{inputs.case.heat.pipes[n].id}.temperature" for n in points]
            room_k = grid.band_c[:, points, None] - ambient_c - unloaded_k[points]
            steady = _rows(variables, names, by_injection[points], *room_k)
            families.append(replace(steady, mwh_per_unit=1.0, lazy=True))
        self._held = _Held(leads, others, supply_c[:, 0], families) if len(leads) else None
        return families if self._held else []

    def trimmed(self, model: Model, x: Floats) -> Model | None:
        """The second dispatch, after the first has given x. Only its first step differs."""
        if (held := self._held) is None:
            return None
        variables, grid = model.variables, heat_grid(model.variables.case.heat)
        pipes, sources = len(grid.pipes), np.concatenate([held.leads, held.others])
        outlets = _coming_outlets(self._plant, variables, x, held.leads, held.others)

        def first_step(chosen: slice, name: str, lower: Floats, upper: Floats) -> Limits:
            is_first = np.arange(variables.steps) == 0
            names = [f"{variables.case.heat.pipes[n].id}.{name}" for n in sources[chosen]]
            lower = np.where(is_first, lower[chosen, None], -np.inf)
            upper = np.where(is_first, upper[chosen, None], np.inf)
            return _rows(variables, names, np.eye(pipes)[sources[chosen]], lower, upper)

        count, hours = len(held.leads), variables.grid.interval_h
        wanted_mw = outlets.heat_for(np.concatenate([held.supply_c, outlets.mean_c[count:]]))
        holding = first_step(slice(count), "supply", wanted_mw, wanted_mw)
        band_mw = outlets.heat_for(grid.band_c[:, sources])
        protection = first_step(slice(None), "protection", *band_mw)
        families = [
            *(_after_first_step(f) if f in held.families else f for f in model.families),
            replace(holding, price=_HOLDING_PRICE * model.penalties.typical * hours),
            replace(protection, mwh_per_unit=_PROTECTION * hours),
        ]
        if len(held.others):
            families.append(first_step(slice(count, None), "share", wanted_mw, wanted_mw))
        return replace(model, families=families)

    def protected(self, inputs: CycleInputs, model: Model, x: Floats) -> Model | None:
        """For a dispatcher without a curve: its own heat, cut to keep each plant's outlet in its
        limits. None if x keeps them."""
        variables, grid = model.variables, heat_grid(inputs.case.heat)
        leads, others = self._roles(inputs, grid)
        if not len(sources := np.concatenate([leads, others])):
            return None
        outlets = _coming_outlets(self._plant, variables, x, leads, others)
        allowed_c = np.clip(outlets.mean_c, *grid.band_c[:, sources])
        if np.array_equal(allowed_c, outlets.mean_c):
            return None
        heat_mw = variables.injection("heat", x)[sources]
        heat_mw[:, 0] = outlets.heat_for(allowed_c)
        names = [f"{inputs.case.heat.pipes[n].id}.share" for n in sources]
        held = _rows(variables, names, np.eye(len(grid.pipes))[sources], heat_mw, heat_mw)
        families = [family for family in model.families if family.network != "heat"]
        return replace(model, families=[*families, held])

    def _roles(self, inputs: CycleInputs, grid: HeatGrid) -> tuple[Ints, Ints]:
        """The pipes of the leads, and those of the other plants, where water flows."""
        if self._capacity_mw is None:
            variables, feeds = inputs.variables, inputs.variables.feeds("heat")
            self._capacity_mw = np.zeros(len(grid.pipes))
            for series, place, factor in zip(feeds.series, feeds.places, feeds.factor, strict=True):
                if place in grid.pipes:
                    most_mw = np.max(factor * variables.decisions[series].upper)
                    self._capacity_mw[grid.pipes[place]] += max(most_mw, 0.0)
        sources = np.flatnonzero((self._capacity_mw > 0) & (inputs.water_flows[:, 0] != 0))
        sources = sources[np.argsort(-self._capacity_mw[sources], kind="stable")]
        leads = sources[np.unique(grid.zone[sources], return_index=True)[1]]
        return leads, np.setdiff1d(sources, leads)

    def _refill_mw(
        self, inputs: CycleInputs, grid: HeatGrid, leads: Ints, content_c: Floats
    ) -> Floats:
        """[lead, step]: what brings its zone's heat to that of these temperatures [pipe]."""
        zones, capacity = grid.zone[leads], grid.capacity_j_per_k
        wanted_mwh = np.bincount(grid.zone, capacity * content_c)[zones] / J_PER_MWH
        lacking_mwh = wanted_mwh - self._plant.pipe_heat_mwh[zones]
        carried_w_per_k = grid.specific_heat * np.abs(inputs.water_flows[leads, 0])
        round_trip_h = np.bincount(grid.zone, capacity)[zones] / carried_w_per_k / 3600
        refill_h = np.maximum(round_trip_h, _QUICKEST_REFILL_H)
        left = np.exp(-inputs.grid.interval_h * inputs.grid.edges / refill_h[:, None])
        return np.asarray(-lacking_mwh[:, None] * np.diff(left) / inputs.grid.hours)


def _rows(
    variables: Variables, names: list[str], matrix: Floats, lower: Floats, upper: Floats
) -> Limits:
    """lower ≤ `matrix` [point, pipe] @ injections ≤ upper."""
    mains = len(variables.case.places("heat")) - matrix.shape[1]
    matrix = np.pad(matrix, ((0, 0), (0, mains)))
    return heat_rows(variables, names, matrix, lower, upper)


def _after_first_step(family: Limits) -> Limits:
    is_first = np.arange(family.shape[1]) == 0
    return replace(
        family,
        lower=np.where(is_first, -np.inf, family.lower),
        upper=np.where(is_first, np.inf, family.upper),
    )
