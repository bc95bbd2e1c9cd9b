"""One readable line for each cycle of a simulated plant."""

from collections.abc import Iterator
from zoneinfo import ZoneInfo

from adapters.mqtt.payloads import CycleMessage
from dispatcher.case import Case
from dispatcher.simulation.plant import Interval


def cycle_line(case: Case, summary: CycleMessage, interval: Interval) -> str:
    """How the cycle went, and how near the plant then came to its limits."""
    time = summary.time.astimezone(ZoneInfo(case.timezone))
    solve = f"{summary.seconds:.2f} s, {summary.rounds} round(s), {summary.seeded} seeded"
    parts = [f"{time:%a %H:%M} {summary.quality:<8} {solve:<30}", ", ".join(_state(case, interval))]
    if summary.reason:
        parts.append(summary.reason)
    if summary.violations:
        parts.append(str(summary.violations[0]))
    return " | ".join(parts)


def _state(case: Case, interval: Interval) -> Iterator[str]:
    true = interval.true
    yield f"{interval.cost * 3600 / interval.seconds:,.0f} {case.currency or 'cost'}/h"
    rated = (line for line in case.power.lines if line.max_mw)
    if loadings := [abs(true[f"{line.id}.power"]) / (line.max_mw or 1) for line in rated]:
        yield f"lines to {100 * max(loadings):.0f} %"
    if mpa := [true[f"{node.id}.pressure"] for node in case.gas.nodes]:
        yield f"gas {min(mpa):.2f}-{max(mpa):.2f} MPa"
    supply = (pipe for pipe in case.heat.pipes if pipe.min_c is not None)
    if celsius := [true[f"{pipe.id}.temperature"] for pipe in supply]:
        yield f"supply {min(celsius):.0f}-{max(celsius):.0f} C"
    for plant in case.heat.plants:
        supply_c, kg_s = true[f"{plant.id}.temperature"], true[f"{plant.id}.flow"]
        yield f"{plant.id} {supply_c:.0f} C {kg_s:.0f} kg/s"
    served = (each.id for each in case.heat.substations if true[f"{each.id}.flow"] > 0)
    if celsius := [true[f"{name}.temperature"] for name in served]:
        yield f"customers {min(celsius):.0f}-{max(celsius):.0f} C"
    if (unserved_mw := interval.unserved_mwh * 3600 / interval.seconds) >= 0.05:
        yield f"{unserved_mw:.1f} MW unserved"
