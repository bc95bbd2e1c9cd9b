"""A column of charts for each carrier: balance, limits, what is stored, and prices."""

from collections.abc import Iterator, Sequence
from datetime import timedelta

import numpy as np

from adapters.web.balance import balance_chart, device_flows
from adapters.web.limits import limits_chart
from adapters.web.parts import Chart, Trace, envelope
from adapters.web.timeline import Timeline, onto
from adapters.web.words import counted
from dispatcher.case import CityGate, GasWell, GridConnection
from dispatcher.case.fields import CARRIER_UNITS, Carrier
from dispatcher.case.tags import Tag
from dispatcher.plan import Plan

_MOST_STORES = 4
_MOST_HELD = 8
_PLACES: dict[Carrier, str] = {"power": "bus", "gas": "node", "heat": "pipe"}


def board(timeline: Timeline, plan: Plan | None) -> dict[str, object]:
    """The time axis and the charts on it. Prices come from `plan`."""
    flows, columns = device_flows(timeline), []
    for carrier in filter(timeline.case.places, CARRIER_UNITS):
        charts = (
            balance_chart(timeline, flows, carrier),
            _held_chart(timeline, carrier),
            limits_chart(timeline, carrier),
            _stored_chart(timeline, carrier),
            _price_chart(timeline, plan, carrier),
        )
        columns.append({"carrier": carrier, "charts": [chart for chart in charts if chart.traces]})
    edges = [timeline.clock.time(step) for step in range(timeline.steps + 1)]
    axis = {
        "start_s": edges[0].timestamp(),
        "step_s": timeline.clock.step_s,
        "steps": timeline.steps,
        "past_steps": timeline.past_steps,
        # The browser is told the offsets, as its own zone and zone rules may not be the site's.
        "offsets_s": [int((edge.utcoffset() or timedelta()).total_seconds()) for edge in edges],
        "dated": timeline.start is not None,
    }
    return {"axis": axis, "columns": columns}


def _held_chart(timeline: Timeline, carrier: Carrier) -> Chart:
    """The supply temperatures or gas pressures that are setpoints."""
    title, unit = ("Supply temperature", "°C") if carrier == "heat" else ("Outlet pressure", "MPa")
    tags = [
        tag
        for tag in timeline.tags.values()
        if (tag.role, tag.carrier, tag.unit) == ("output", carrier, unit)
    ]
    traces = [
        Trace(tag.element, "line", f"series-{rank % 4}", timeline.of(tag.name), shade=rank // 4)
        for rank, tag in enumerate(tags)
    ]
    if len(tags) > _MOST_HELD:
        traces = [envelope(f"All {len(tags)}", np.array([each.values for each in traces]), "held")]
    return Chart(f"{carrier}-held", title, unit, traces)


def _price_chart(timeline: Timeline, plan: Plan | None, carrier: Carrier) -> Chart:
    """Marginal prices where there is demand, beside what the carrier is bought at."""
    case, traces = timeline.case, []
    if plan and (prices := plan.prices.get(carrier)):
        loaded = {place for load_carrier, _, place in case.loads() if load_carrier == carrier}
        places = [place for place in prices if place in loaded] or list(prices)
        values = np.array([onto(timeline, plan, prices[place]) for place in places])
        name = places[0]
        if len(places) > 1:
            name, where = "Median", counted(len(places), "plant")
            if places[0] in loaded:
                where = f"{counted(len(places), _PLACES[carrier])} with load"
            elif not (carrier == "heat" and case.heat.plants):
                where = counted(len(places), _PLACES[carrier])
            traces.append(envelope(where, values, "held"))
        traces.append(Trace(name, "line", carrier, np.median(values, axis=0)))
    sellers = {"power": (GridConnection,), "gas": (CityGate, GasWell), "heat": ()}[carrier]
    markets = [
        (device.id, price)
        for device in case.devices
        if isinstance(device, sellers)
        and np.nan_to_num(price := timeline.of(f"{device.id}.price")).any()
    ]
    traces += [
        Trace(f"Bought at {name}", "dotted", "ink", price, shade=rank)
        for rank, (name, price) in enumerate(markets[:2])
    ]
    note = "includes a limit's penalty" if plan and plan.prices_penalised else ""
    title = "Marginal price" if plan else "Price"
    unit = f"{case.currency}/MWh" if case.currency else "per MWh"
    return Chart(f"{carrier}-price", title, unit, traces, note)


def _stored_chart(timeline: Timeline, carrier: Carrier) -> Chart:
    """What the pipes of all zones hold, and how full the stores are."""
    title, unit, traces = "Charge", "%", []
    if carrier != "power":
        name, quantity, pipe_unit, scale = {
            "gas": ("Line pack", ".line_pack", "t", 1e-3),
            "heat": ("Pipe heat", ".pipe_heat", "MWh", 1.0),
        }[carrier]
        if zones := [values for tag, values in timeline.series.items() if tag.endswith(quantity)]:
            title, unit = name, pipe_unit
            traces.append(
                Trace(name, "line", carrier, scale * np.sum(zones, axis=0), shape="means")
            )
    stores = [t for t in timeline.tags.values() if (t.role, t.carrier) == ("charge", carrier)]
    if stores and traces:
        title += " and charge"
    return Chart(f"{carrier}-stored", title, unit, [*traces, *_charges(timeline, stores)])


def _charges(timeline: Timeline, stores: Sequence[Tag]) -> Iterator[Trace]:
    named = [(store.element, [store]) for store in stores]
    if len(stores) > _MOST_STORES:
        named = [(f"All {len(stores)} stores", list(stores))]
    for rank, (name, group) in enumerate(named):
        charge = np.sum([timeline.of(store.name) for store in group], axis=0)
        level = 100 * charge / sum(store.highest for store in group)
        yield Trace(name, "line", f"series-{rank}", level, shape="ends", percent=True)
