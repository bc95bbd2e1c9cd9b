"""A cold `solve` against the plain loop, and against finite differences."""

from collections.abc import Iterator

from benchmarks.speed.bench import Bench, cost_gap, figure, seconds, speed_up, table
from benchmarks.speed.process import Run

_HEADER = ("Cost", "Cost gap", "Rounds", "Last solver", "Peak GB", "CPU s (wall s)", "Speed-up")


def report(bench: Bench) -> Iterator[str]:
    rows = []
    for case in (bench.options.city, *bench.options.variants):
        plain = bench.baseline(case)
        rows.append([case, "plain, Clarabel", *_against(plain, plain)])
        # A library that is slower than the baseline has shown all that there is to see.
        for solver, cap_s in (("clarabel", 0), ("piqp", plain.cpu_s), ("auto", 0)):
            tuned = bench.solve(case, solver=solver, cap_s=cap_s)
            rows.append([case, f"`{solver}`", *_against(plain, tuned)])
    yield table("Cold solve, whole process (goal: 10×)", ("Case", "Loop", *_HEADER), rows)

    # `auto` is Clarabel here. PIQP matters only if it is faster, so it gets no longer than that.
    clarabel = bench.solve("paper-case", "fdm", cap_s=bench.options.small_cap_s)
    piqp = bench.solve("paper-case", "fdm", "piqp", cap_s=clarabel.cpu_s)
    best = min((clarabel, piqp), key=lambda run: (bool(run.failure), run.cpu_s))
    runs = {"fdm, Clarabel": clarabel, "fdm, PIQP": piqp, "ecm-vsp-cga": bench.solve("paper-case")}
    rows = [[name, *_against(best, run), *_solve_alone(best, run)] for name, run in runs.items()]
    header = ("Formulation", *_HEADER, "Solve alone, wall s", "Its speed-up")
    yield table("paper-case, whole process (goal: 25×)", header, rows)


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
