"""A cold `solve` against the plain loop, and against finite differences."""

from collections.abc import Iterator

from benchmarks.speed.bench import Bench, cost_gap, figure, seconds, speed_up, table
from benchmarks.speed.process import Run

_HEADER = ("Cost", "Cost gap", "Rounds", "Last solver", "Peak GB", "CPU s (wall s)", "Speed-up")


def report(bench: Bench) -> Iterator[str]:
    options, rows = bench.options, []
    for case in bench.cities():
        plain = bench.baseline(case)
        rows.append([case, "plain, Clarabel", *_against(plain, plain)])
        for solver in options.solvers:
            # A library that is slower than the baseline has shown all that there is to see.
            tuned = bench.solve(case, solver=solver, cap_s=0 if solver == "auto" else plain.cpu_s)
            rows.append([case, f"`{solver}`", *_against(plain, tuned)])
    yield table("Cold solve, whole process", ("Case", "Loop", *_HEADER), rows)


def report_against(bench: Bench) -> Iterator[str]:
    options = bench.options
    if options.against:
        other = bench.solve(options.city, checkout=str(options.against))
        runs = {options.against.name: other, "this checkout": bench.solve(options.city)}
        rows = [[name, *_against(other, run)] for name, run in runs.items()]
        yield table(f"Cold solve of two checkouts on {options.city}", ("", *_HEADER), rows)


def report_differences(bench: Bench) -> Iterator[str]:
    # `auto` is Clarabel here. PIQP matters only if it is faster, so it gets no longer than that.
    clarabel = bench.solve("paper-case", "fdm", cap_s=bench.options.small_cap_s)
    piqp = bench.solve("paper-case", "fdm", "piqp", cap_s=clarabel.cpu_s)
    best = min((clarabel, piqp), key=lambda run: (bool(run.failure), run.cpu_s))
    runs = {"fdm, Clarabel": clarabel, "fdm, PIQP": piqp, "ecm-vsp-cga": bench.solve("paper-case")}
    rows = [[name, *_against(best, run), *_solve_alone(best, run)] for name, run in runs.items()]
    header = ("Formulation", *_HEADER, "Solve alone, wall s", "Its speed-up")
    yield table("paper-case, whole process", header, rows)


def _solve_alone(slow: Run, run: Run) -> list[str]:
    """Without start-up and reading the case, which is how the paper times it."""
    if run is slow or not (slow.result and run.result):
        return [figure(run, "seconds", ".2f")]
    return [figure(run, "seconds", ".2f"), f"{slow.result['seconds'] / run.result['seconds']:.1f}×"]


def _against(slow: Run, run: Run) -> list[str]:
    is_compared = run is not slow and not run.failure
    return [
        figure(run, "cost", ",.0f"),
        cost_gap(run, slow) if is_compared else "",
        figure(run, "rounds"),
        figure(run, "solver", ""),
        f"{run.peak_gb:.2f}",
        seconds(run),
        speed_up(slow, run.cpu_s, run.wall_s) if is_compared else "",
    ]
