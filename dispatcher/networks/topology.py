"""Topology processing: where water runs, and which parts of a site no source can supply."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from dispatcher.arrays import Bools, Floats
from dispatcher.case import Case, CityGate
from dispatcher.case.behaviour import Conditions, Order
from dispatcher.case.fields import CARRIER_UNITS, Carrier
from dispatcher.case.tags import conditions_from
from dispatcher.networks import graph
from dispatcher.networks.gas import gas_grid
from dispatcher.networks.heat import heat_grid
from dispatcher.networks.mains import heat_zones
from dispatcher.networks.power import power_grid
from dispatcher.plan import Notice, Violation
from dispatcher.timegrid import TimeGrid

_CREEP = 0.005
"""A meter in standing water seldom reads exactly 0, but stays under this share of the design."""


@dataclass(frozen=True)
class Supplied:
    """The conditions without the loads that are cut off, and what was taken out."""

    conditions: Conditions
    orders: tuple[Order, ...]
    """Stops the devices that are cut off."""
    violations: tuple[Violation, ...]
    notices: tuple[Notice, ...]


def water_flows(
    case: Case,
    series: Mapping[str, Floats],
    metered: frozenset[str] = frozenset(),
    grid: TimeGrid | None = None,
) -> Floats:
    """Balanced flows [pipe, step]. Tags in `metered`, and flows with a profile, count as known."""
    pipes = case.heat.pipes
    flows = np.array([series[f"{pipe.id}.flow"] for pipe in pipes])
    trusted = np.array([isinstance(p.flow_kg_s, str) or f"{p.id}.flow" in metered for p in pipes])
    if not pipes:
        return np.zeros((0, 0))
    design = [
        np.abs(case.profiles[f].values).max() if isinstance(f := p.flow_kg_s, str) else abs(f)
        for p in pipes
    ]
    flows = heat_grid(case.heat).balanced(flows, trusted)
    flows = np.where(np.abs(flows) > _CREEP * np.array(design)[:, None], flows, 0.0)
    return grid.means(flows) if grid else flows


def find_supplied(
    case: Case, series: Mapping[str, Floats], flows: Floats, grid: TimeGrid | None = None
) -> Supplied:
    """`series` is every series of the site [interval], and `flows` the water's [pipe, step]."""
    conditions = conditions_from(case, series, grid)
    injections = {
        device.id: [each for d in device.under(conditions).decisions for each in d.injections]
        for device in case.devices
    }
    sources = {
        (each.carrier, each.place)
        for own in injections.values()
        for each in own
        if np.max(each.factor) > 0
    }
    sources |= {("gas", d.gas_node) for d in case.devices if isinstance(d, CityGate)}
    dead = dict(_dead_places(case, sources, flows, conditions.grid.steps))

    served, violations = dict(conditions.values), []
    for carrier, tag, place in case.loads() if dead else ():
        unserved = served[tag] * dead.get((carrier, place), 0)
        if unserved.any():
            served[tag] = served[tag] - unserved
            unit = CARRIER_UNITS[carrier]
            violations.append(
                Violation.over(np.abs(unserved), tag, carrier, "min", unit, unserved=True)
            )
    if violations:
        conditions = replace(conditions, values=served)
    orders = tuple(
        Order(device, "", "out", 0.0, np.max(spells, axis=0))
        for device, own in injections.items()
        if (spells := [dead[i.carrier, i.place] for i in own if (i.carrier, i.place) in dead])
    )
    loads = (violation.limit.partition(".")[0] for violation in violations)
    subjects = (*loads, *(order.device for order in orders))
    text = "cut off from every source, and left out of the plan"
    notices = Notice.about("cut_off", subjects, text)
    return Supplied(conditions, orders, tuple(violations), notices)


def _dead_places(
    case: Case, sources: set[tuple[Carrier, str]], flows: Floats, steps: int
) -> Iterator[tuple[tuple[Carrier, str], Bools]]:
    """Each place that is ever without a source or without running water, and in which steps."""
    for carrier in CARRIER_UNITS:
        if not (places := case.places(carrier)):
            continue
        idle = np.zeros((len(places), steps), dtype=bool)
        if carrier == "power":
            island = power_grid(case.power).island
        elif carrier == "gas":
            island = gas_grid(case).island
        else:
            island = heat_zones(case)
            idle[: len(flows)] = flows == 0 if len(flows) else False
        fed = graph.numbers((p for c, p in sources if c == carrier), graph.numbered(places))
        dead = idle | ~np.isin(island, island[fed[~idle[fed].all(axis=1)]])[:, None]
        for place in np.flatnonzero(dead.any(axis=1)):
            yield (carrier, places[place]), dead[place]
