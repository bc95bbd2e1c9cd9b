"""Large networks: power grids of thousands of buses, and a gas grid of thousands of pipes."""

from collections.abc import Iterator
from datetime import UTC, datetime
from statistics import median

from adapters.files import load_case
from benchmarks.speed.bench import Bench, Figures, seconds, side_by_side
from benchmarks.speed.cycles import against_city
from benchmarks.speed.rolling import whole_cycle
from dispatcher.simulation.imperfections import Imperfections
from dispatcher.simulation.loop import Command, closed_loop
from dispatcher.simulation.plant import Plant
from dispatcher.simulation.scenario import Scenario
from dispatcher.snapshot import Snapshot

_START = datetime(2026, 1, 12, tzinfo=UTC)


def report_gas(bench: Bench) -> Iterator[str]:
    yield against_city(bench, "A large gas grid", bench.options.gas)


def report_grid(bench: Bench) -> Iterator[str]:
    options = bench.options
    for kind, title in (("grid", "Large power grids"), ("secure", "The same with N-1")):
        columns, smallest = {}, None
        for buses in sorted(options.buses):
            case = f"{kind}-{buses}-seed101"
            solved = bench.solve(case)
            loop = bench.job(cycles, case, options.few_cycles, cap_s=options.loop_cap_s, repeats=1)
            column = columns[f"{buses:,} buses"] = {
                "Solve, CPU s (wall s)": seconds(solved),
                "Its peak GB": f"{solved.peak_gb:.2f}",
                "Plans": loop.failure or ", ".join(sorted({c["quality"] for c in loop.lines})),
            }
            if loop.failure or solved.failure:
                continue
            first, *warm = loop.lines
            times = solved.cpu_s, median(cycle["cpu_s"] for cycle in warm)
            smallest = smallest or times
            column |= {
                "First cycle, CPU s": f"{first['cpu_s']:.2f}",
                "Median cycle, CPU s": f"{times[1]:.2f}",
                "Their peak GB, with the plant": f"{loop.peak_gb:.2f}",
                "GB that a PTDF would take": f"{first['ptdf_gb']:.2f}",
                "Solve, over the smallest grid's": f"{times[0] / smallest[0]:.1f}×",
                "Cycle, over the smallest grid's": f"{times[1] / smallest[1]:.1f}×",
            }
        yield side_by_side(title, columns)


def cycles(path: str, count: int) -> Iterator[Figures]:
    """Figures for each cycle. A power grid has no state, so its plant needs no day before."""
    case = load_case(path)
    plant = Plant(Scenario(case, Imperfections.realistic()), _START)
    plant.advance({})
    figures, memory = {"ptdf_gb": 8e-9 * len(case.power.lines) * len(case.power.buses)}, None

    def dispatcher(snapshot: Snapshot) -> Command:
        nonlocal memory
        outcome, own = whole_cycle(snapshot.model_copy(update={"memory": memory}))
        figures.update(own)
        memory = outcome.memory
        return Command.of(outcome.plan.setpoints)

    for _ in closed_loop(plant, count, dispatcher):
        yield figures
