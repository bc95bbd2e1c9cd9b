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
    "heat": ("Temperature", "°C", "outlet"),
}


def limits_chart(timeline: Timeline, carrier: Carrier) -> Chart:
    """The range of all points that have a limit, and the few that come closest to theirs.

    Points whose limits differ are each drawn by their place in their own band, since on one scale
    a return pipe would seem to break the limit of a supply pipe.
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
    drawn, bounds = (100 * shares, np.array([0.0, 100.0])) if is_relative else (values, limits[0])
    chosen = _tightest(shares, np.isfinite(limits))

    traces = [Trace("", "limit", "limit", bound[None]) for bound in bounds[np.isfinite(bounds)]]
    if len(tags) > len(chosen):
        everything = envelope(f"All {counted(len(tags), noun)}", drawn, "means")
        traces.insert(0, replace(everything, percent=is_relative))
    for rank, point in enumerate(chosen):
        trace = Trace(tags[point].element, "line", f"series-{rank}", drawn[point], shape="means")
        if is_relative:
            trace = replace(trace, readings=values[point], remark=_band(tags[point]))
        traces.append(trace)
    return replace(chart, traces=traces, relative=is_relative)


def _points(timeline: Timeline, carrier: Carrier) -> list[Tag]:
    """Those with a limit or, in a pipe network without any, all."""
    known = [
        tag
        for tag in timeline.tags.values()
        if (tag.role, tag.carrier) == ("sensor", carrier)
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
