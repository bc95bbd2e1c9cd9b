"""The chart of one carrier's supply against its demand."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from adapters.web.parts import Chart, Role, Trace
from adapters.web.timeline import Timeline
from adapters.web.words import counted, kind_name
from dispatcher.arrays import Floats
from dispatcher.case import CityGate, SheddableLoad
from dispatcher.case.devices import Renewable
from dispatcher.case.fields import CARRIER_UNITS, Carrier
from dispatcher.case.tags import conditions_from

_MOST_NAMED = 8
"""With more devices than this on a carrier, each kind is drawn as one."""
_LEAST = 1e-4
_METER_NOISE = 0.02

# From the axis outwards: steady plant first, so that it does not ride on the restless.
_STACKING = (
    *("thermal_unit", "city_gate", "gas_well", "extraction_chp", "chp", "gas_unit", "heat_pump"),
    *("gas_boiler", "electric_boiler", "power_to_gas", "wind", "solar"),
)


@dataclass(frozen=True)
class Flow:
    """What one device puts into a carrier [step]; negative where it takes."""

    device: str
    kind: str
    carrier: Carrier
    values: Floats


def device_flows(timeline: Timeline) -> list[Flow]:
    """Each output with all that comes with it, such as a plant's heat and the gas that it burns."""
    case = timeline.case
    names = [name for name, tag in timeline.tags.items() if tag.role == "condition"]
    conditions = conditions_from(case, {name: timeline.assumed(name) for name in names})
    flows = []
    for device in case.devices:
        decisions = device.behaviour(conditions).decisions
        totals: dict[Carrier, Floats] = defaultdict(lambda: np.zeros(timeline.steps))
        for decision in decisions:
            output = decision.sign * timeline.of(f"{device.id}.{decision.quantity}")
            if sum(other.quantity == decision.quantity for other in decisions) > 1:
                output = np.maximum(output, 0.0)
            for injection in decision.injections:
                totals[injection.carrier] += injection.factor * output
        if isinstance(device, CityGate):
            totals["gas"] += timeline.of(f"{device.id}.gas")
        flows += [Flow(device.id, device.kind, *total) for total in totals.items()]
    flows += [
        Flow(each.id, "compressor", "power", -each.mw_per_kg_s * timeline.of(f"{each.id}.gas"))
        for each in case.gas.compressors
        if each.mw_per_kg_s
    ]
    return flows


def balance_chart(timeline: Timeline, flows: list[Flow], carrier: Carrier) -> Chart:
    """Supply above the axis, and below it what dispatched devices draw."""
    own = [flow for flow in flows if flow.carrier == carrier]
    loads = [tag for load_carrier, tag, _ in timeline.case.loads() if load_carrier == carrier]
    stacks = list(_stacks(own))
    traces = [*stacks, *_unused(timeline, carrier)]
    measured = np.array([*map(timeline.of, loads), *(flow.values for flow in own)], ndmin=2)
    is_drawn = ~np.isnan(measured).all(axis=0)
    if loads:
        demand = np.where(is_drawn, np.sum([*map(timeline.assumed, loads)], axis=0), np.nan)
        traces.append(Trace("Demand", "line", "ink", demand))
        if draws := [trace.values for trace in stacks if trace.role == "draw"]:
            total = demand - np.nansum(draws, axis=0)
            traces.append(Trace("Demand + draw", "dotted", "ink", total))
    gaps = int(np.isnan(measured[:, is_drawn]).any(axis=1).sum())
    note = f"{counted(gaps, 'meter')} with gaps" if gaps else ""
    return Chart(f"{carrier}-balance", "Supply and demand", CARRIER_UNITS[carrier], traces, note)


def _stacks(flows: list[Flow]) -> Iterator[Trace]:
    def height(flow: Flow) -> int:
        return _STACKING.index(flow.kind) if flow.kind in _STACKING else len(_STACKING)

    groups: dict[tuple[str, str], list[Flow]] = defaultdict(list)
    for flow in sorted(flows, key=height):
        groups[flow.kind, flow.device if len(flows) <= _MOST_NAMED else ""].append(flow)
    shades: Counter[str] = Counter()
    for (kind, _), group in groups.items():
        name = group[0].device if len(group) == 1 else f"{kind_name(kind)} ×{len(group)}"
        values = np.array([flow.values for flow in group])
        supply, draw = _total(np.maximum(values, 0)), _total(np.minimum(values, 0))
        draws = bool((draw < -_LEAST).any())
        parts: list[tuple[Role, Floats]] = [("draw", draw)] if draws else []
        if not draws or (supply > _LEAST).any():
            parts.insert(0, ("supply", supply))
        yield from (Trace(name, role, kind, part, shade=shades[kind]) for role, part in parts)
        shades[kind] += 1


def _unused(timeline: Timeline, carrier: Carrier) -> Iterator[Trace]:
    """What the weather offered or customers asked for, and the dispatch did not take or serve."""
    offers: dict[tuple[str, str], list[tuple[Floats, Floats]]] = defaultdict(list)
    for device in timeline.case.devices:
        taken = timeline.of(f"{device.id}.{carrier}")
        if isinstance(device, Renewable) and carrier == "power":
            offers["Curtailed", "wind"].append((timeline.of(f"{device.id}.available"), taken))
        elif isinstance(device, SheddableLoad) and carrier == device.carrier:
            offers["Load shed", "alarm"].append((timeline.of(f"{device.id}.demand"), taken))
    for (name, colour), pairs in offers.items():
        offered, taken = np.array(pairs).transpose(1, 0, 2)
        if (offered - taken > _METER_NOISE * offered + _LEAST).any():
            yield Trace(name, "unused", colour, np.maximum(_total(offered - taken), 0.0))


def _total(values: Floats) -> Floats:
    """The sum of what is known of [part, step]; NaN where nothing is."""
    return np.where(np.isnan(values).all(axis=0), np.nan, np.nansum(values, axis=0))
