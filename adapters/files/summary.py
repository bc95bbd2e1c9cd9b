"""A site in a few lines, by which a person can tell that it was read as meant."""

from collections import Counter

import numpy as np

from adapters.files.draft import TABLES
from dispatcher.case import Case
from dispatcher.case.fields import CARRIER_UNITS
from dispatcher.case.tags import default_series

__all__ = ["summarise"]


def summarise(case: Case) -> str:
    """Its timing, the size and load of each network, and its devices."""
    timing = case.timing
    lines = {
        "site": f"{case.name}, {case.timezone}; interval {_span(timing.interval_s)}, "
        f"horizon {_span(timing.horizon_s)}, history {_span(timing.history_s)}"
    }
    series = default_series(case, timing.interval_s * np.arange(float(timing.horizon_steps)))
    for carrier, unit in CARRIER_UNITS.items():
        network = getattr(case, carrier)
        sizes = {table: len(getattr(network, table)) for table in TABLES[carrier]}
        text = ", ".join(_counted(size, table) for table, size in sizes.items() if size)
        if loads := [series[tag] for kind, tag, _ in case.loads() if kind == carrier]:
            total = np.sum(loads, axis=0)
            extremes = dict.fromkeys(f"{value:.5g}" for value in (total.min(), total.max()))
            text += f" of {' to '.join(extremes)} {unit} in all"
        lines[carrier] = text
    kinds = Counter(device.kind for device in case.devices)
    lines["devices"] = ", ".join(f"{count} {kind}" for kind, count in kinds.items())
    return "\n".join(f"{label:8} {text}" for label, text in lines.items() if text)


def _span(seconds: int) -> str:
    size, unit = next(
        each for each in ((3600, "h"), (60, "min"), (1, "s")) if not seconds % each[0]
    )
    return f"{seconds // size} {unit}"


def _counted(count: int, table: str) -> str:
    one = "bus" if table == "buses" else table.removesuffix("s")
    return f"{count} {one if count == 1 else table}".replace("_", " ")
