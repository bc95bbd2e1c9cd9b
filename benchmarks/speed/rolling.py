"""The daemon's cycle against the simulated plant: a day of it, and on a cascade."""

import time
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from statistics import median

from adapters.files import load_case
from adapters.mqtt import encode
from adapters.store.records import Cycle, Result
from benchmarks.speed.bench import Bench, Figures, speed_up, table
from benchmarks.speed.process import Run
from dispatcher.mpc.cycle import run_cycle
from dispatcher.safety.guard import check_plan
from dispatcher.simulation.foresight import spun_up
from dispatcher.simulation.imperfections import Imperfections
from dispatcher.simulation.loop import Command, closed_loop, setpoints_at
from dispatcher.simulation.scenario import Scenario
from dispatcher.snapshot import Outcome, Snapshot
from dispatcher.tuning import Tuning

_START = datetime(2026, 1, 12, tzinfo=UTC)
_SAMPLES = 24
_SOLVING = ("rows", "optimize", "security_check")


def whole_cycle(snapshot: Snapshot) -> tuple[Outcome, Figures]:
    """Estimate, solve, check, and write every payload: all but the network's part."""
    cpu_s, wall_s = time.process_time(), time.perf_counter()
    outcome = run_cycle(snapshot)
    refused = check_plan(snapshot, outcome.plan)
    cycle = Cycle(snapshot, Result(trigger="tick", now=snapshot.start, outcome=outcome))
    encode.plan(cycle)
    for message in (*encode.setpoints(cycle).values(), encode.summary(cycle)):
        message.encoded()
    return outcome, {
        "cpu_s": time.process_time() - cpu_s,
        "wall_s": time.perf_counter() - wall_s,
        "solving_s": sum(outcome.plan.statistics.stage_seconds[stage] for stage in _SOLVING),
        "cost": outcome.plan.cost,
        "rounds": outcome.plan.statistics.rounds,
        "quality": "refused" if refused else outcome.plan.quality,
    }


def loop(path: str, cycles: int, is_exact: bool, sampled: Sequence[int]) -> Iterator[Figures]:
    """Figures for each cycle. Those in `sampled` are solved again without seeds."""
    flaws = Imperfections() if is_exact else Imperfections.realistic()
    plant = spun_up(Scenario(load_case(path), flaws), _START)
    done: list[Figures] = []
    memory = None

    def dispatcher(snapshot: Snapshot) -> Command:
        nonlocal memory
        snapshot = snapshot.model_copy(update={"memory": memory})
        outcome, figures = whole_cycle(snapshot)
        if len(done) in sampled:
            unseeded = snapshot.model_copy(update={"tuning": Tuning(seeding=False)})
            figures["unseeded"] = whole_cycle(unseeded)[1]
        done.append(figures)
        memory = outcome.memory
        return Command(setpoints_at(outcome.plan), outcome)

    for turn in closed_loop(plant, cycles, dispatcher):
        beyond = turn.interval.breaches
        yield done[-1] | {
            quantity: max((v for tag, v in beyond.items() if tag.endswith(quantity)), default=0.0)
            for quantity in ("temperature", "pressure")
        }


def _run(bench: Bench, case: str, cycles: int, sampled: Sequence[int] = ()) -> Run:
    options = bench.options
    return bench.job(loop, case, cycles, options.exact_plant, sampled, cap_s=options.loop_cap_s)


def _medians(cycles: Sequence[Figures]) -> tuple[float, float]:
    return median(c["cpu_s"] for c in cycles), median(c["wall_s"] for c in cycles)


def _summary(run: Run) -> dict[str, str]:
    """The first cycle has no plan before it, so medians are of the others."""
    count = f"{len(run.lines)}, then {run.failure}" if run.failure else str(len(run.lines))
    summary = {"Cycles": count, "Peak GB": f"{run.peak_gb:.2f}"}
    if len(run.lines) < 2:
        return summary
    first, *warm = run.lines
    qualities = [cycle["quality"] for cycle in run.lines]
    return summary | {
        "First cycle, CPU s (wall s)": f"{first['cpu_s']:.2f} ({first['wall_s']:.2f})",
        "Median cycle, CPU s (wall s)": "{:.2f} ({:.2f})".format(*_medians(warm)),
        "Slowest later cycle, CPU s": f"{max(cycle['cpu_s'] for cycle in warm):.2f}",
        "Median rounds": f"{median(cycle['rounds'] for cycle in warm):g}",
        "Relaxed, refused": f"{qualities.count('relaxed')}, {qualities.count('refused')}",
        "Worst breach, K": f"{max(cycle['temperature'] for cycle in run.lines):.2f}",
        "Worst breach, kPa": f"{1e3 * max(cycle['pressure'] for cycle in run.lines):.2f}",
    }


def _against_unseeded(run: Run) -> dict[str, str]:
    seeded = [cycle for cycle in run.lines if "unseeded" in cycle]
    if not seeded:
        return {}
    unseeded = [cycle["unseeded"] for cycle in seeded]
    gap = max(abs(cycle["cost"] / cycle["unseeded"]["cost"] - 1) for cycle in seeded)
    slow, fast = (median(cycle["solving_s"] for cycle in each) for each in (unseeded, seeded))
    return {
        "Snapshots also solved unseeded": str(len(seeded)),
        "Their median rounds, unseeded": f"{median(cycle['rounds'] for cycle in unseeded):g}",
        "Their largest cost gap": f"{gap:.0e}",
        "Speed-up on unseeded (goal: 3×)": _ratios(_medians(unseeded), _medians(seeded)),
        "The same, for constraint generation alone": f"{slow / fast:.1f}×",
    }


def _ratios(slow: tuple[float, float], fast: tuple[float, float]) -> str:
    return f"{slow[0] / fast[0]:.1f}× ({slow[1] / fast[1]:.1f}×)"


def _side_by_side(title: str, columns: dict[str, dict[str, str]]) -> str:
    labels = dict.fromkeys(label for column in columns.values() for label in column)
    rows = [[label, *(column.get(label, "–") for column in columns.values())] for label in labels]
    return table(title, ("", *columns), rows)


def report_day(bench: Bench) -> Iterator[str]:
    options, columns = bench.options, {}
    lengths = {options.city: options.cycles} | dict.fromkeys(options.variants, options.few_cycles)
    for case, cycles in lengths.items():
        run = _run(bench, case, cycles, [*range(cycles - 1, 0, -max(cycles // _SAMPLES, 1))])
        columns[case] = _summary(run) | _against_unseeded(run)
        if len(run.lines) > 1:
            ratio = speed_up(bench.baseline(case), *_medians(run.lines[1:]))
            columns[case]["Speed-up on the plain loop (goal: 50×)"] = ratio
    yield _side_by_side("Rolling cycles (goals: 2 rounds, 0.5 K, 2 kPa, 1 GB)", columns)


def report_cascade(bench: Bench) -> Iterator[str]:
    options = bench.options
    names = options.city, f"{options.city}-x{max(options.copies)}"
    one, many = (_run(bench, name, options.few_cycles) for name in names)
    columns = {names[0]: _summary(one), names[1]: _summary(many)}
    if min(len(one.lines), len(many.lines)) > 1:
        columns[names[1]] |= {
            "Time of one": _ratios(_medians(many.lines[1:]), _medians(one.lines[1:])),
            "Memory of one": f"{many.peak_gb / one.peak_gb:.1f}×",
        }
    yield _side_by_side("A cascade's cycle (goals for ten: 30× the time, 12× the memory)", columns)
