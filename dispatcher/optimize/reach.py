"""Which parts of a site no source can reach."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from dispatcher.arrays import Bools, Floats
from dispatcher.case import Case, CityGate
from dispatcher.case.behaviour import Conditions
from dispatcher.case.fields import CARRIER_UNITS, Carrier
from dispatcher.case.tags import conditions_from
from dispatcher.networks import graph
from dispatcher.networks.gas import gas_grid
from dispatcher.networks.heat import heat_grid
from dispatcher.networks.power import power_grid
from dispatcher.optimize.ranges import Order
from dispatcher.plan import Notice, Violation

_CREEP = 0.005


@dataclass(frozen=True)
class Served:
    """The conditions without the loads that are cut off, and what was taken out."""

    conditions: Conditions
    orders: tuple[Order, ...]
    """Stops the devices that are cut off."""
    violations: tuple[Violation, ...]
    notices: tuple[Notice, ...]


def water_flows(
    case: Case, series: Mapping[str, Floats], metered: frozenset[str] = frozenset()
) -> Floats:
    """Balanced flows [pipe, step]. Tags in `metered`, and flows with a profile, count as known."""
    pipes = case.heat.pipes
    flows = np.array([series[f"{pipe.id}.flow"] for pipe in pipes])
    trusted = np.array([isinstance(p.flow_kg_s, str) or f"{p.id}.flow" in metered for p in pipes])
    if not pipes:
        return np.zeros((0, 0))
    # A meter in standing water seldom reads exactly 0.
    design = [
        np.abs(case.profiles[f].values).max() if isinstance(f := p.flow_kg_s, str) else abs(f)
        for p in pipes
    ]
    flows = heat_grid(case.heat).balanced(flows, trusted)
    return np.where(np.abs(flows) > _CREEP * np.array(design)[:, None], flows, 0.0)


def serve(case: Case, series: Mapping[str, Floats], flows: Floats) -> Served:
    conditions = conditions_from(case, series)
    injections = {
        device.id: [(d, i) for d in device.under(conditions).decisions for i in d.injections]
        for device in case.devices
    }
    supplied = {
        (i.carrier, i.place) for own in injections.values() for _, i in own if np.max(i.factor) > 0
    }
    supplied |= {("gas", d.gas_node) for d in case.devices if isinstance(d, CityGate)}
    dead = dict(_dead_places(case, supplied, flows, conditions.steps))

    served, violations, names = dict(series), [], []
    for carrier, tag, place in case.loads() if dead else ():
        unserved = series[tag] * dead.get((carrier, place), 0)
        if len(steps := np.flatnonzero(unserved)):
            served[tag] = series[tag] - unserved
            names.append(tag.partition(".")[0])
            violations.append(
                Violation(
                    limit=tag,
                    network=carrier,
                    side="min",
                    amount=np.abs(unserved).max(),
                    unit=CARRIER_UNITS[carrier],
                    step=int(np.abs(unserved).argmax()),
                    first_step=int(steps[0]),
                    last_step=int(steps[-1]),
                )
            )
    orders = tuple(
        Order(device, "", "out", 0.0, np.max(spells, axis=0))
        for device, own in injections.items()
        if (spells := [dead[i.carrier, i.place] for _, i in own if (i.carrier, i.place) in dead])
    )
    if violations:
        conditions = conditions_from(case, served)
    subjects = (*names, *(order.device for order in orders))
    notice = Notice(
        kind="cut_off",
        subjects=subjects,
        text="cut off from every source, and left out of the plan",
    )
    return Served(conditions, orders, tuple(violations), (notice,) if subjects else ())


def _dead_places(
    case: Case, supplied: set[tuple[Carrier, str]], flows: Floats, steps: int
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
            island, idle = heat_grid(case.heat).zone, flows == 0
        fed = graph.numbers((p for c, p in supplied if c == carrier), graph.numbered(places))
        dead = idle | ~np.isin(island, island[fed[~idle[fed].all(axis=1)]])[:, None]
        for place in np.flatnonzero(dead.any(axis=1)):
            yield (carrier, places[place]), dead[place]
