"""What seeding saves: each cycle in one process, with and without the last one's constraints."""

import time
from collections.abc import Iterator
from statistics import median

from adapters.mqtt import encode
from adapters.store.records import Cycle, Result
from benchmarks.speed.bench import Bench, Figures, table
from benchmarks.speed.plants import running_plant
from dispatcher.mpc.cycle import run_cycle
from dispatcher.safety.guard import check_plan
from dispatcher.simulation.loop import Command, closed_loop
from dispatcher.snapshot import Outcome, Snapshot
from dispatcher.tuning import Tuning

_SOLVING = ("rows", "optimize", "security_check")


def whole_cycle(snapshot: Snapshot) -> tuple[Outcome, Figures]:
    """Estimate, solve, check and write every payload, without the solver's process or a store."""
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


def both_ways(path: str, cycles: int, is_exact: bool, cache: str) -> Iterator[Figures]:
    """Figures for each cycle but the first, which has nothing to be seeded from."""
    done: list[Figures] = []
    memory = None

    def dispatcher(snapshot: Snapshot) -> Command:
        nonlocal memory
        snapshot = snapshot.model_copy(update={"memory": memory})
        outcome, figures = whole_cycle(snapshot)
        if memory:
            unseeded = snapshot.model_copy(update={"tuning": Tuning(seeding=False)})
            done.append({"seeded": figures, "unseeded": whole_cycle(unseeded)[1]})
        memory = outcome.memory
        return Command.of(outcome.plan.setpoints, outcome)

    for _ in closed_loop(running_plant(path, is_exact, cache), cycles, dispatcher):
        yield from done[-1:]


def report(bench: Bench) -> Iterator[str]:
    options = bench.options
    arguments = options.cycles, options.exact_plant, str(options.cache)
    run = bench.job(both_ways, options.city, *arguments, cap_s=options.loop_cap_s, repeats=1)
    labels = {"rounds": "Rounds", "cpu_s": "CPU s", "solving_s": "Constraint generation, wall s"}
    rows = [[run.failure]] if run.failure else []
    if run.lines:
        for name, label in labels.items():
            fast, slow = (median(c[way][name] for c in run.lines) for way in ("seeded", "unseeded"))
            rows.append([label, f"{fast:.3g}", f"{slow:.3g}", f"{slow / fast:.1f}×"])
        gap = max(abs(c["seeded"]["cost"] / c["unseeded"]["cost"] - 1) for c in run.lines)
        rows.append(["Largest cost gap", "", "", f"{gap:.0e}"])
    yield table(f"Seeding on {options.city}: medians", ("", "Seeded", "Unseeded", "Ratio"), rows)
