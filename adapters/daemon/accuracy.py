"""The forecasts' errors by lead time, in few enough series for a site of any size."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from dispatcher.case.tags import Tag
from dispatcher.inputs.forecast_errors import LEADS_S, Accuracy
from dispatcher.memory import ForecastErrors

_NAMED = 20
"""So many of each group's largest series are exported one by one."""

_ByLabels = dict[tuple[str, ...], float]


def forecast_accuracy(
    tags: Mapping[str, Tag], errors: ForecastErrors
) -> tuple[_ByLabels, _ByLabels]:
    """The RMS error by (tag, unit, lead), and √(Σ error² / Σ size²) by (group, lead)."""
    known = [tags[name] for name in errors.series.tags if name in tags]
    accuracy = Accuracy.of(errors, [tag.name for tag in known])
    sizes = np.nan_to_num(accuracy.size_squared)
    groups: dict[str, list[int]] = defaultdict(list)
    for row in np.argsort(-sizes, kind="stable").tolist():
        tag = known[row]
        groups[f"{tag.carrier}_load" if tag.role == "load" else tag.quantity].append(row)

    by_tag: _ByLabels = {}
    by_group: _ByLabels = {}
    for group, members in groups.items():
        for lead, lead_s in enumerate(LEADS_S):
            rows = [row for row in members if accuracy.counts[row, lead]]
            squares = accuracy.squares[:, lead]
            for row in rows[:_NAMED]:
                by_tag[known[row].name, known[row].unit, str(lead_s)] = squares[row] ** 0.5
            if sizes[rows].any():
                by_group[group, str(lead_s)] = (squares[rows].sum() / sizes[rows].sum()) ** 0.5
    return by_tag, by_group
