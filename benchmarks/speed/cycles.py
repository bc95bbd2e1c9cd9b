"""The daemon's cycle: as usual, in trouble, with a long horizon, and on larger sites."""

from collections import Counter
from collections.abc import Iterator, Sequence
from statistics import median

from benchmarks.speed.bench import Bench, Figures, side_by_side, speed_up, table
from benchmarks.speed.loop import CALM_CYCLES, Course, Timed, timed
from benchmarks.speed.plants import TROUBLES

_TROUBLED_CYCLES = 4
"""An estimator may take two cycles to believe its sensors, so the worst can be the third."""
_WEEK_H = 7 * 24


def report_usual(bench: Bench) -> Iterator[str]:
    options, columns = bench.options, {}
    for case in bench.cities():
        loop = _usual(bench, case)
        columns[case] = _summary(loop)
        if loop.warm:
            ratio = speed_up(bench.baseline(case), loop.median(), loop.median("wall_s"))
            columns[case]["Speed-up on the plain loop"] = ratio
    yield side_by_side("The daemon's cycle", columns)
    if warm := _usual(bench, options.city).warm:
        stages = dict.fromkeys(stage for cycle in warm for stage in cycle["stages"])
        stages.pop("publish")
        rows = [[s, f"{1e3 * median(c['stages'].get(s, 0) for c in warm):.0f}"] for s in stages]
        yield table(f"Stages of a cycle on {options.city}", ("Stage", "Median wall ms"), rows)


def report_worst(bench: Bench) -> Iterator[str]:
    rows = []
    for case in bench.options.troubled:
        usual = _usual(bench, case)
        for trouble in TROUBLES:
            run = timed(bench, case, Course(CALM_CYCLES + _TROUBLED_CYCLES, trouble)).run
            troubled = run.lines[CALM_CYCLES:]
            if run.failure or not usual.warm:
                rows.append([case, trouble, run.failure or usual.run.failure])
                continue
            worst_s = max(cycle["cpu_s"] for cycle in troubled)
            times = f"{usual.median():.3f}", f"{worst_s:.3f}", f"{worst_s / usual.median():.1f}×"
            rows.append([case, trouble, troubled[0]["trouble"], _qualities(troubled), *times])
    header = "Case", "Trouble", "", "Plans", "Usual median, CPU s", "Worst, CPU s", "Ratio"
    yield table(f"The worst of {_TROUBLED_CYCLES} cycles after trouble", header, rows)


def report_horizon(bench: Bench) -> Iterator[str]:
    for case in bench.options.troubled:
        week = timed(bench, case, Course(bench.options.few_cycles, horizon_h=_WEEK_H))
        yield _compared(f"A long horizon on {case}", {"24 h": _usual(bench, case), "7 days": week})


def report_town(bench: Bench) -> Iterator[str]:
    yield against_city(bench, "A town with variable flow", bench.options.town)


def report_cascade(bench: Bench) -> Iterator[str]:
    yield against_city(bench, "A cascade of cities", bench.largest_cascade())


def report_against(bench: Bench) -> Iterator[str]:
    options = bench.options
    for case in options.troubled if options.against else ():
        other = timed(bench, case, Course(options.cycles, checkout=str(options.against)))
        loops = {options.against.name: other, "this checkout": _usual(bench, case)}
        yield _compared(f"The cycle of two checkouts on {case}", loops)


def _usual(bench: Bench, case: str) -> Timed:
    return timed(bench, case, Course(bench.options.cycles))


def against_city(bench: Bench, title: str, case: str) -> str:
    city = bench.options.city
    other = timed(bench, case, Course(bench.options.few_cycles))
    return _compared(title, {city: _usual(bench, city), case: other})


def _compared(title: str, loops: dict[str, Timed]) -> str:
    """Two loops, and the second's figures over the first's."""
    columns = {name: _summary(loop) for name, loop in loops.items()}
    first, second = loops.values()
    if first.warm and second.warm:
        cold = second.run.lines[0]["cpu_s"] / first.run.lines[0]["cpu_s"]
        columns["Ratio"] = {
            "First cycle, CPU s (wall s)": f"{cold:.2f}×",
            "Median cycle, CPU s (wall s)": f"{second.median() / first.median():.2f}×",
            "Peak GB of both processes": f"{_peak_gb(second) / _peak_gb(first):.2f}×",
        }
    return side_by_side(title, columns)


def _summary(loop: Timed) -> dict[str, str]:
    cycles, failure = loop.run.lines, loop.run.failure
    summary = {"Cycles": f"{len(cycles)}, then {failure}" if failure else str(len(cycles))}
    if not loop.warm:
        return summary
    first = cycles[0]
    return summary | {
        "Plans": _qualities(cycles),
        "First cycle, CPU s (wall s)": f"{first['cpu_s']:.2f} ({first['wall_s']:.2f})",
        "Median cycle, CPU s (wall s)": f"{loop.median():.3f} ({loop.median('wall_s'):.3f})",
        "Of that outside the solver's process, CPU s": f"{loop.median('daemon_s'):.3f}",
        "Slowest later cycle, CPU s": f"{max(cycle['cpu_s'] for cycle in loop.warm):.3f}",
        "Median rounds": f"{loop.median('rounds'):g}",
        "Cost of the first plan": "–" if first["cost"] is None else f"{first['cost']:,.0f}",
        "Worst breach, K": f"{max(cycle['temperature'] for cycle in cycles):.2f}",
        "Worst breach, kPa": f"{1e3 * max(cycle['pressure'] for cycle in cycles):.2f}",
        "Peak GB of both processes": f"{_peak_gb(loop):.2f}",
    }


def _peak_gb(loop: Timed) -> float:
    return max(cycle["peak_gb"] for cycle in loop.run.lines)


def _qualities(cycles: Sequence[Figures]) -> str:
    counts = Counter(cycle["quality"] for cycle in cycles)
    return ", ".join(f"{count} {quality}" for quality, count in counts.items())
