"""How far each series' belief has turned out to miss, by how far ahead it was held."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.case import Case
from dispatcher.case.profile import DAY_S
from dispatcher.case.tags import Tag, catalogue
from dispatcher.inputs.series import known_or
from dispatcher.memory import ForecastErrors, Table
from dispatcher.optimize.constraints.power_margins import InjectionErrors

LEADS_S = (0, 3600, 6 * 3600, DAY_S)
"""From a cycle's start to the start of the interval that is judged; or as far as the horizon."""

_REMEMBERED_S, _LEAST_REMEMBERED = 2 * DAY_S, 14
"""A mean square follows the errors of so long, and of at least so many forecasts."""
_REST = 0.2
"""Of its lead. The next forecast is noted so much later, so that all times of day are judged."""
_FEW = 4.0
"""A variance from n errors is raised by this over n, since a few may be small by chance."""
_RANGE = 0.5, 2.0
"""An error grows with its series, between these multiples of its usual size."""
_ROUNDING_MW = 1e-6
_COLUMNS = 3 * len(LEADS_S) + 1


@dataclass(frozen=True, eq=False)
class Accuracy:
    """Arrays are [tag, lead], in each tag's unit."""

    pending: Floats
    """The belief that waits to be judged."""
    squares: Floats
    """The mean square of the errors."""
    counts: Floats
    size_squared: Floats
    """[tag]: the mean square of the series itself."""

    @classmethod
    def of(cls, errors: ForecastErrors, names: Sequence[str]) -> "Accuracy":
        rows = errors.series.rows(names, _COLUMNS)
        pending, squares, counts = np.split(rows[:, :-1], 3, axis=1)
        return cls(pending, np.nan_to_num(squares), np.nan_to_num(counts), rows[:, -1])


def track_errors(
    last: ForecastErrors,
    tags: Sequence[Tag],
    history: Floats,
    believed: Floats,
    start_s: float,
    interval_s: int,
) -> ForecastErrors:
    """Judge the beliefs whose interval has been measured, and note new ones.

    `history` and `believed` are [tag, interval]. Each lead has one belief waiting at a time.
    """
    names = [tag.name for tag in tags]
    old = Accuracy.of(last, names)
    pending, squares, counts = old.pending.copy(), old.squares.copy(), old.counts.copy()
    size_squared, products = old.size_squared, np.array(last.products or [0.0, 0.0])
    is_usable = last.interval_s == interval_s and len(last.due_s) == len(LEADS_S)
    due_s = last.due_s.copy() if is_usable else np.full(len(LEADS_S), -np.inf)

    for lead, lead_s in enumerate(LEADS_S):
        ahead = min(-(-lead_s // interval_s), believed.shape[1] - 1)
        ago = (start_s - due_s[lead]) / interval_s
        if -ahead <= ago < 1:
            continue
        if 1 <= ago <= history.shape[1]:
            actual = history[:, -int(ago)]
            errors = actual - pending[:, lead]
            is_judged = ~np.isnan(errors)
            most = max(_REMEMBERED_S / (lead_s + interval_s), _LEAST_REMEMBERED)
            counts[:, lead] = np.minimum(counts[:, lead] + is_judged, most)
            gain = is_judged / np.maximum(counts[:, lead], 1.0)
            squares[:, lead] += gain * (np.nan_to_num(errors) ** 2 - squares[:, lead])
            if lead == 0:
                size_squared = known_or(size_squared, actual**2)
                size_squared = size_squared + gain * np.nan_to_num(actual**2 - size_squared)
                products = _followed(products, tags, np.nan_to_num(errors), gain)
        pending[:, lead] = np.nan
        if not 1 <= ago <= _REST * ahead:
            pending[:, lead], due_s[lead] = believed[:, ahead], start_s + ahead * interval_s

    rows = np.column_stack([pending, squares, counts, size_squared])
    return ForecastErrors(
        interval_s=interval_s,
        due_s=due_s,
        series=Table.of(names, rows),
        products=tuple(products.tolist()),
    )


def _groups(tags: Sequence[Tag]) -> Floats:
    """[group, tag]: 1 for the power loads, and for wind and sun. Each group shares errors."""
    loads = [tag.kind == "load" and tag.carrier == "power" for tag in tags]
    return np.array([loads, [tag.kind == "availability" for tag in tags]], dtype=np.float64)


def _followed(products: Floats, tags: Sequence[Tag], errors: Floats, gain: Floats) -> Floats:
    """[group]: the mean of Σ eᵢ·eⱼ over all pairs i ≠ j."""
    groups = _groups(tags)
    now = (groups * errors).sum(axis=1) ** 2 - (groups * errors**2).sum(axis=1)
    gains = np.where(groups * gain > 0, gain, np.inf).min(axis=1, initial=np.inf)
    return np.asarray(products + np.where(np.isfinite(gains), gains, 0.0) * (now - products))


def injection_errors(
    case: Case, errors: ForecastErrors, believed: Mapping[str, Floats]
) -> InjectionErrors | None:
    """The errors of the power loads, wind and sun [step]; None until any has been seen.

    Each is the larger of the next interval's and of an hour ahead, which is about the time that
    units take to make room.
    """
    buses = {f"{load.id}.power": load.bus for load in case.power.loads}
    for device in case.devices:
        if bus := getattr(device, "bus", None):
            buses |= {f"{device.id}.{signal.quantity}": bus for signal in device.signals()}
    known = catalogue(case)
    tags = [known[name] for name in buses if known[name].kind in ("load", "availability")]
    accuracy = Accuracy.of(errors, [tag.name for tag in tags])
    squares, counts = accuracy.squares[:, :2], accuracy.counts[:, :2]
    variances = squares * (1 + _FEW / np.maximum(counts, 1.0))
    if not (variances > _ROUNDING_MW**2).any():
        return None

    values = np.abs([believed[tag.name] for tag in tags])
    usual = np.sqrt(np.nan_to_num(accuracy.size_squared))[:, None]
    growth = np.clip(values / np.where(usual > 0, usual, np.inf), *_RANGE) * (values > 0)
    groups, first = _groups(tags), np.sqrt(squares[:, 0])
    if_alike = (groups @ first) ** 2 - groups @ first**2
    correlation = np.array(errors.products) / np.where(if_alike > 0, if_alike, np.inf)
    return InjectionErrors(
        buses=[buses[tag.name] for tag in tags],
        standard_mw=np.sqrt(variances.max(axis=1))[:, None] * growth,
        groups=groups,
        correlation=np.clip(correlation, 0.0, 1.0),
    )
