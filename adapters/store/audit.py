"""Stored cycles for people: lists, the why of one cycle, a second solve, and CSV."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import astuple, fields
from datetime import datetime, timedelta
from pathlib import Path

from adapters import __version__
from adapters.files.tables import write_table
from adapters.store.records import Cycle, Event, Listed
from dispatcher.case.tags import setpoint_tags
from dispatcher.errors import DispatchError
from dispatcher.plan import Binding, Plan, Violation
from dispatcher.snapshot import Outcome

_SAME = 1e-6
_MOST_LIMITS = 20
_MOST_SUBJECTS = 8


def _stamp(time: datetime) -> str:
    return f"{time:%Y-%m-%dT%H:%M:%SZ}"


def _columns(rows: Iterable[Sequence[object]]) -> str:
    """Aligned text. None is blank, and text from outside cannot steer a terminal."""

    def text(cell: object) -> str:
        plain = "" if cell is None else f"{cell:z.3f}" if isinstance(cell, float) else str(cell)
        return plain if plain.isprintable() else repr(plain)

    table = [[text(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in table)


def cycle_list(listed: Sequence[Listed]) -> str:
    header = "cycle", "interval", "trigger", "quality", "cost", "seconds", "reason"
    return _columns([header, *((c.number, _stamp(c.start), *astuple(c)[2:]) for c in listed)])


def order_list(orders: Sequence[Event]) -> str:
    rows = [(_stamp(o.time), o.topic, o.payload, o.refusal or "accepted") for o in orders]
    return _columns([("time", "topic", "payload", "result"), *rows])


def explanation(number: int, cycle: Cycle) -> str:
    """What a cycle commanded, and the orders, limits and prices that made it so."""
    snapshot, result, plan = cycle.snapshot, cycle.result, cycle.result.plan
    valid_from = snapshot.start + timedelta(seconds=snapshot.elapsed_s)
    head = f"cycle {number} ({result.trigger}), from {_stamp(valid_from)}: {result.quality}"
    if plan:
        head += f", cost {plan.cost:,.2f} {snapshot.case.currency}".rstrip()
    head += " (shadow)" * result.shadow + (f"\n{result.reason}" if result.reason else "")
    orders: list[Sequence[object]] = [
        (c.device, c.action, c.value, *(time and _stamp(time) for time in (c.start, c.end)))
        for c in snapshot.controls
    ]
    orders += [
        (name, "in service" if on else "out of service", None, None, None)
        for name, on in snapshot.in_service.items()
    ]
    sections = {
        "Orders in force": _columns(orders),
        "Stale or implausible": ", ".join(result.stale),
    }
    if plan:
        sections |= {
            "Setpoints, and the range that limits, ramps and orders left": _setpoints(cycle, plan),
            "Marginal prices now, per MWh": _columns(_price_rows(plan)),
            "Limits that gave way": "\n".join(map(str, plan.violations)),
            "Limits that bind, and what easing each by one unit would save": _binding(plan),
            "Notices": "\n".join(f"{n.kind}: {n.text} {_some(n.subjects)}" for n in plan.notices),
        }
    return "\n\n".join([head, *(f"{title}\n{text}" for title, text in sections.items() if text)])


def _some(names: Sequence[str]) -> str:
    shown = [*names[:_MOST_SUBJECTS], *["..."] * (len(names) > _MOST_SUBJECTS)]
    return f"({', '.join(shown)})" if names else ""


def _setpoint_rows(cycle: Cycle, plan: Plan) -> Iterator[Sequence[object]]:
    snapshot, tags = cycle.snapshot, setpoint_tags(cycle.snapshot.case)
    for key, setpoint in plan.setpoints.items():
        measured, before = snapshot.latest.get(tags[key]), snapshot.commanded.get(key)
        yield key, measured, before, float(setpoint.values[0]), setpoint.unit


def _setpoints(cycle: Cycle, plan: Plan) -> str:
    from dispatcher.inputs.cycle_inputs import read_inputs  # Listing should not wait for SciPy.

    variables = read_inputs(cycle.snapshot).variables
    rows: list[Sequence[object]] = [
        ("device", "measured", "before", "setpoint", "unit", "least", "most")
    ]
    for key, row in zip(plan.setpoints, _setpoint_rows(cycle, plan), strict=True):
        ends = [
            sorted(
                variables.decisions[each].sign * end[each, 0]
                for end in (variables.lower, variables.upper)
            )
            for each in variables.members.get(key, ())
        ] or [[0.0, 1.0]]
        rows.append((*row, *map(sum, zip(*ends, strict=True))))
    return _columns(rows)


def _price_rows(plan: Plan) -> Iterator[Sequence[object]]:
    for carrier, places in plan.prices.items():
        now = sorted((float(prices[0]), place) for place, prices in places.items())
        if now := [each for each in now if math.isfinite(each[0])]:
            yield (
                carrier,
                "from",
                now[0][0],
                f"at {now[0][1]}",
                "to",
                now[-1][0],
                f"at {now[-1][1]}",
            )


def _binding(plan: Plan) -> str:
    by_limit: dict[tuple[str, str], list[Binding]] = defaultdict(list)
    for binding in sorted(plan.binding, key=lambda binding: binding.step):
        by_limit[binding.limit, binding.side].append(binding)
    ranked = sorted(by_limit.values(), key=lambda own: (own[0].step > 0, -_price(own)))
    rows: list[Sequence[object]] = [
        ("limit", "side", "bound", "unit", "first period", "periods", "price now", "in all")
    ]
    for own in ranked[:_MOST_LIMITS]:
        first, prices = own[0], (own[0].price if own[0].step == 0 else None, _price(own))
        rows.append(
            (first.limit, first.side, first.bound, first.unit, first.step + 1, len(own), *prices)
        )
    lines = [_columns(rows)] if ranked else []
    if len(ranked) > _MOST_LIMITS:
        lines.append(f"and {len(ranked) - _MOST_LIMITS} more; --csv writes them all")
    if ranked and plan.prices_penalised:
        lines.append("These prices hold the penalty of a limit that gave way.")
    return "\n".join(lines)


def _price(bindings: Iterable[Binding]) -> float:
    return sum(binding.price for binding in bindings)


def solve_again(cycle: Cycle) -> tuple[bool, str]:
    """Whether the stored snapshot gives the stored plan, and a sentence that says so."""
    is_same, verdict = _compared(cycle)
    if cycle.result.release != __version__:
        verdict += (
            f" Release {cycle.result.release} made this cycle and {__version__} solved it again; "
            "only the same release is sure to give the same setpoints."
        )
    return is_same, verdict


def _as_far_as_then(cycle: Cycle) -> Plan:
    """A cycle that its deadline cut short is compared at the pass where that happened."""
    from dispatcher.mpc.cycle import run_cycle  # Listing should not wait for the solvers.

    interim: list[Outcome] = []
    plan, stored = run_cycle(cycle.snapshot, interim.append).plan, cycle.result.plan
    if stored and any(notice.kind == "cut_short" for notice in stored.notices):
        passes = stored.statistics.passes
        return next((o.plan for o in interim if o.plan.statistics.passes == passes), plan)
    return plan


def _compared(cycle: Cycle) -> tuple[bool, str]:
    stored = cycle.result.outcome
    try:
        plan = _as_far_as_then(cycle)
    except DispatchError as error:
        return stored is None, f"Solved again, it gives no plan: {error}"
    if stored is None:
        return True, f"Solved again, it gives a plan: {plan.quality}, cost {plan.cost:,.2f}."
    gap, key = max(
        (float(abs(plan.setpoints[key].values - setpoint.values).max()), key)
        for key, setpoint in stored.plan.setpoints.items()
    )
    if gap <= _SAME:
        return True, f"Solved again, it gives the same setpoints (largest difference {gap:.2g})."
    unit = plan.setpoints[key].unit
    return False, f"Solved again, the setpoints DIFFER: {key} by {gap:.6g} {unit}."


def export_cycles(
    folder: Path,
    listed: Sequence[Listed],
    cycles: Iterable[tuple[int, Cycle]],
    orders: Sequence[Event],
) -> list[Path]:
    """One row for each cycle, each setpoint of its first step, and each order."""

    def setpoints() -> Iterator[Sequence[object]]:
        for number, cycle in cycles:
            snapshot, plan = cycle.snapshot, cycle.result.plan
            valid_from = snapshot.start + timedelta(seconds=snapshot.elapsed_s)
            for row in _setpoint_rows(cycle, plan) if plan else ():
                yield number, valid_from, cycle.result.quality, cycle.result.shadow, *row

    brief = ["cycle", *(field.name for field in fields(Listed)[1:])]
    each = "cycle valid_from quality shadow device measured before setpoint unit"
    return [
        _write(folder / "cycles.csv", brief, map(astuple, listed)),
        _write(folder / "setpoints.csv", each.split(), setpoints()),
        _write(folder / "orders.csv", list(Event.model_fields), (dict(o).values() for o in orders)),
    ]


def export_cycle(folder: Path, cycle: Cycle) -> list[Path]:
    """All that went into one cycle, and all that came out."""
    snapshot, plan, timing = cycle.snapshot, cycle.result.plan, cycle.snapshot.case.timing
    series = {"history": snapshot.history, "forecasts": snapshot.forecasts}
    paths = [_write(folder / "latest.csv", ["tag", "value"], snapshot.latest.items())]
    if plan:
        series |= {
            "plan": {key: setpoint.values for key, setpoint in plan.setpoints.items()},
            "expected": plan.expected,
            "prices": {f"{p}.{c}": v for c, own in plan.prices.items() for p, v in own.items()},
        }
        for name, model, records in (
            ("binding", Binding, plan.binding),
            ("violations", Violation, plan.violations),
        ):
            rows = (dict(record).values() for record in records)
            paths.append(_write(folder / f"{name}.csv", list(model.model_fields), rows))
    for name, columns in series.items():
        steps = (
            range(-timing.history_steps, 0) if name == "history" else range(timing.horizon_steps)
        )
        times = [snapshot.start + step * timing.interval for step in steps]
        table = zip(steps, times, *(values.tolist() for values in columns.values()), strict=False)
        paths.append(_write(folder / f"{name}.csv", ["step", "time", *columns], table))
    return paths


def _write(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> Path:
    write_table(path, header, rows)
    return path
