"""What a series' values can be: a counter's readings, each step's amount, or implausible."""

from dataclasses import replace

import numpy as np

from adapters.files.series.request import Request, Series, Target, counted
from adapters.files.series.values import Cells
from adapters.units.counters import Meter, never_falls
from adapters.units.plausible import likely_unit, outside
from dispatcher.arrays import Bools, Floats

__all__ = ["as_rates", "is_counter", "plausible_part"]

_CONVINCING_RISES = 24
"""No load rises, or stays as it is, for so many readings on end."""
_COUNTER_UNITS = {"MW": "MWh", "kg/s": "t"}


def is_counter(
    series: Series, cells: Cells, step_s: float, target: Target, request: Request
) -> bool:
    """Whether amounts, such as kWh for a tag in MW, are a running total or those of each step."""
    if cells.kind != "amount":
        return cells.kind == "counter"
    name, values = target.name, series.values[np.isfinite(series.values)]
    is_stated = series.spans_s.any() or request.options.values != "samples"
    as_counter = request.how("units", f"{cells.unit} counter", name)
    fits_steps = step_s and _is_within(values * cells.scale / step_s, target).mean() >= 0.5
    if fits_steps and is_stated:
        return False
    if not never_falls(values) and (fits_steps or not np.ptp(values)):
        request.note(f"took {name} for the {cells.unit} of each step; if not, give {as_counter}")
        return False
    if fits_steps and np.count_nonzero(np.diff(values)) < _CONVINCING_RISES:
        raise request.error(
            series.rows[0],
            series.label,
            f"may be a counter or the {cells.unit} of each step; give {as_counter}, "
            f"or {request.how('values', 'means_from')}",
        )
    request.note(f"took {name} for a counter of {cells.unit}, and differenced it")
    return True


def as_rates(series: Series, scale: float, target: Target, request: Request) -> Series:
    """A counter's mean rates. Where none can be had, as across a reset, the value is NaN."""
    meter = Meter(scale, target.plausible, request.interval_s)
    spans: list[tuple[float, float, float, int]] = []
    doubts: list[tuple[int, str]] = []
    known = np.flatnonzero(np.isfinite(series.values))
    readings = series.times_s[known].tolist(), series.values[known].tolist()
    for row, time_s, count in zip(series.rows[known].tolist(), *readings, strict=True):
        if span := meter.read(time_s, count):
            if spans and span.start_s > (end_s := spans[-1][0] + spans[-1][2]) + 1e-3:
                spans.append((end_s, np.nan, span.start_s - end_s, doubts[-1][0]))
            spans.append((*span, row))
        elif meter.doubt:
            doubts.append((row, meter.doubt))
    if len(doubts) > len(spans) or not spans:
        row, why = doubts[0] if doubts else (series.rows[0], "a counter needs two readings")
        raise request.error(row, series.label, why)
    if doubts:
        request.note(
            f"set aside {counted(len(doubts), 'reading')} of {target.name}, "
            f"from row {doubts[0][0]}: {doubts[0][1]}"
        )
    times_s, rates, spans_s, rows = np.array(spans).T
    return replace(
        series, times_s=times_s, values=rates, spans_s=spans_s, rows=rows.astype(np.intp)
    )


def plausible_part(series: Series, unit: str, target: Target, request: Request) -> Series:
    """A history without its implausible values. Any other series is refused for one."""
    tag, values = target.tag, series.values
    if tag is None:
        return series
    is_wrong = ~_is_within(values, target) & ~np.isnan(values)
    counter_hint = ""
    if tag.unit in _COUNTER_UNITS and never_falls(values):
        how = request.how("units", f"{_COUNTER_UNITS[tag.unit]} counter", target.name)
        counter_hint = f"only ever rises; if it is a counter, give its unit, as with {how}"
    if not is_wrong.any():
        if counter_hint and (np.diff(values) > 0).sum() >= _CONVINCING_RISES:
            request.note(f"{target.name} {counter_hint}")
        return series
    first = int(is_wrong.argmax())
    problem = outside(values[first], tag, target.plausible)
    if counter_hint:
        problem += f", and the column {counter_hint}"
    if not unit and (other := likely_unit(values[first], tag, target.plausible, request.site)):
        problem += f"; if it is in {other}, give {request.how('units', other, target.name)}"
    elif not counter_hint:
        problem += "; check its unit"
    is_mostly_wrong = is_wrong.sum() > max(np.isfinite(values).sum() / 2, 2)
    if request.use != "history" or (counter_hint and is_mostly_wrong):
        raise request.error(series.rows[first], series.label, problem)
    request.note(
        f"left out {counted(is_wrong.sum(), 'implausible value')} of {target.name}, "
        f"from row {series.rows[first]}"
    )
    return replace(series, values=np.where(is_wrong, np.nan, values), problem=problem)


def _is_within(values: Floats, target: Target) -> Bools:
    return (target.plausible[0] <= values) & (values <= target.plausible[1])
