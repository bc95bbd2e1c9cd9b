"""The chart of a network against its limits: line loading, pressures or temperatures."""

import math
from dataclasses import replace

import numpy as np

from adapters.web.parts import Chart, Trace, envelope
from adapters.web.timeline import Timeline
from adapters.web.words import counted, figure
from dispatcher.arrays import Bools, Floats
from dispatcher.case.fields import Carrier
from dispatcher.case.tags import Tag

_MOST_DRAWN = 4
_NEAR = 0.05
"""The share of its band within which a point counts as near a limit."""
_CHARTS: dict[Carrier, tuple[str, str, str]] = {
    "power": ("Line loading", "%", "line"),
    "gas": ("Pressure", "MPa", "node"),
    "heat": ("Temperature", "°C", "point"),
}


def limits_chart(timeline: Timeline, carrier: Carrier) -> Chart:
    """The range of all points that have a limit, and the few that come closest to theirs.

    Points whose limits differ are each drawn by the room to their own nearer limit, since on one
    scale a return pipe would seem to break the limit of a supply pipe.
    """
    title, unit, noun = _CHARTS[carrier]
    chart, tags = Chart(f"{carrier}-limits", title, unit, []), _points(timeline, carrier)
    if not tags:
        return chart
    values = np.array([timeline.of(tag.name) for tag in tags])
    limits = np.array([(tag.lowest, tag.highest) for tag in tags])
    if carrier == "power":
        values = 100 * np.abs(values) / limits[:, 1:]
        limits[:] = -np.inf, 100
    shares, is_relative = _shares(values, limits), bool((limits != limits[0]).any())
    drawn, bounds = values, limits[0]
    if is_relative:
        drawn, bounds = np.minimum(values - limits[:, :1], limits[:, 1:] - values), np.zeros(1)
        room_unit = "K" if unit == "°C" else unit
        chart = replace(chart, title=f"{title}: room to the nearer limit", unit=room_unit)
    chosen = _tightest(shares, np.isfinite(limits))

    traces = [Trace("", "limit", "limit", bound[None]) for bound in bounds[np.isfinite(bounds)]]
    if len(tags) > len(chosen):
        name = f"All {counted(len(tags), noun)}" + (f", room in {chart.unit}" * is_relative)
        traces.insert(0, envelope(name, drawn, "means"))
    for rank, point in enumerate(chosen):
        trace = Trace(tags[point].element, "line", f"series-{rank}", drawn[point], shape="means")
        if is_relative:
            trace = replace(trace, readings=values[point], remark=f"{unit}, {_band(tags[point])}")
        traces.append(trace)
    return replace(chart, traces=traces)


def _points(timeline: Timeline, carrier: Carrier) -> list[Tag]:
    """Those with a limit or, in a pipe network without any, all."""
    known = [
        tag
        for tag in timeline.tags.values()
        if (tag.role, tag.carrier) == ("sensor", carrier)
        and tag.quantity in ("power", "pressure", "temperature")
        and not np.isnan(timeline.of(tag.name)).all()
    ]
    limited = [tag for tag in known if math.isfinite(tag.lowest) or math.isfinite(tag.highest)]
    return limited if limited or carrier == "power" else known


def _shares(values: Floats, limits: Floats) -> Floats:
    """[point, step]: 0 at the lower of `limits` [point, side], and 1 at the upper.

    Where a side is open, the band is made so wide that every point stays well clear of that side.
    """
    lowest, highest = limits[:, :1], limits[:, 1:]
    stated = np.where(np.isfinite(lowest), lowest, np.where(np.isfinite(highest), highest, 0.0))
    width = highest - lowest
    if (is_open := np.isinf(width[:, 0])).any():
        farthest = np.nanmax(np.abs(values - stated)[is_open])
        width[is_open] = 1.5 * farthest + 0.05 * np.abs(stated[is_open]).max() + 1e-9
    return np.asarray(np.isinf(lowest) + (values - stated) / np.maximum(width, 1e-9))


def _tightest(shares: Floats, is_limited: Bools) -> list[int]:
    """The points that are most often the nearest to a limit, and above all those beyond one.

    A neighbour that merely follows such a point comes last, as its line may only hide it.
    """
    if len(shares) <= _MOST_DRAWN:
        return list(range(len(shares)))
    slack = np.array([shares, 1 - shares])
    slack = np.where(is_limited.T[:, :, None] & ~np.isnan(slack), slack, np.inf)
    least = slack.min(axis=1)
    weights = np.exp(-np.maximum(least, 0) / _NEAR) + 1e4 * np.maximum(-least, 0)
    credit = np.bincount(slack.argmin(axis=1).ravel(), weights.ravel(), len(shares))
    credit += 0.5 * np.exp(-np.maximum(slack, 0) / _NEAR).mean(axis=(0, 2))
    return sorted(int(point) for point in np.argsort(-credit)[:_MOST_DRAWN] if credit[point])


def _band(tag: Tag) -> str:
    if math.isinf(tag.lowest):
        return f"max {figure(tag.highest)}"
    if math.isinf(tag.highest):
        return f"min {figure(tag.lowest)}"
    return f"{figure(tag.lowest)}–{figure(tag.highest)}"
