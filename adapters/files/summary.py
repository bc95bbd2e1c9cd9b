"""A site in a few lines, by which a person can tell that it was read as meant."""

from collections import Counter

import numpy as np

from adapters.files.draft import TABLES
from dispatcher.case import Case
from dispatcher.case.fields import CARRIER_UNITS
from dispatcher.case.tags import default_series
from dispatcher.networks.mains import mains_grid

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
        plants = sizes.pop("plants", 0)
        text = ", ".join(_counted(size, table) for table, size in sizes.items() if size)
        if loads := [series[tag] for kind, tag, _ in case.loads() if kind == carrier]:
            total = np.sum(loads, axis=0)
            extremes = dict.fromkeys(f"{value:.5g}" for value in (total.min(), total.max()))
            text += f" of {' to '.join(extremes)} {unit} in all"
        lines[carrier] = f"{text}, {_counted(plants, 'plants')}" if plants else text
    if case.heat.plants:
        lines["mains"] = _mains(case)
    kinds = Counter(device.kind for device in case.devices)
    lines["devices"] = ", ".join(f"{count} {kind}" for kind, count in kinds.items())
    return "\n".join(f"{label:8} {text}" for label, text in lines.items() if text)


def _mains(case: Case) -> str:
    """What shows a slip in the units or the ends, and which plants take the balance of flow."""
    grid = mains_grid(case.heat)
    loops = len(grid.mains) - len(grid.nodes) + len(grid.zone_names)
    water_m3 = 2 * grid.water_kg.sum() / case.heat.density_kg_per_m3
    holders = ", ".join(grid.plants[number].id for number in grid.pressure_holders())
    return (
        f"{grid.length_m.sum() / 1e3:.4g} km with {_counted(loops, 'loops')} and {water_m3:,.0f} "
        f"m3 of water; pressure held by {holders}"
    )


def _span(seconds: int) -> str:
    size, unit = next(
        each for each in ((3600, "h"), (60, "min"), (1, "s")) if not seconds % each[0]
    )
    return f"{seconds // size} {unit}"


def _counted(count: int, table: str) -> str:
    one = "bus" if table == "buses" else table.removesuffix("s")
    return f"{count} {one if count == 1 else table}".replace("_", " ")
