"""Tables 4 to 7 and Fig. 11 of Chen, Wu, Guo and Sun's paper, with our figures beside theirs."""

from collections.abc import Iterator, Mapping, Sequence

from adapters.files import load_case
from benchmarks.speed.bench import Bench, Figures, figure, seconds, table
from benchmarks.speed.process import Run
from dispatcher.day_ahead.day import Day
from dispatcher.optimize.generation import Strategy
from dispatcher.optimize.model import assemble
from dispatcher.optimize.solvers import solver_chain
from dispatcher.paper.solve import BASES, periodic_model, size_of
from dispatcher.paper.unprojected import Unprojected, all_rows
from dispatcher.solving import FORMULATIONS

Published = Mapping[str, Sequence[float | None]]
"""A row of the paper's, in the order of FORMULATIONS. None where it gives no figure."""

_SMALL: Published = {
    "variables": (174_336, 8_118, 2_029, 2_029),
    "constraints": (176_548, 10_306, 8_248, 3_129),
    "nonzeros": (655_162, 607_674, 2_293_592, 494_443),
    "cost": (370_996, 370_607, 370_607, 370_607),
    "modelling": (12.10, 3.92, None, 2.46),
    "optimize": (25.61, 8.61, 10.42, 2.86),
    "security_check": (0, 0, 0, 0.02),
    "seconds": (37.71, 12.53, None, 5.34),
}
_LARGE: Published = {
    "variables": (1_960_320, 204_608, 11_759, 11_759),
    "constraints": (1_998_248, 242_114, 114_160, 15_997),
    "nonzeros": (8_987_504, 14_794_028, 56_074_452, 1_592_826),
    "cost": (15_978_000, 15_991_000, None, 15_991_000),
    "modelling": (165.70, 119.18, None, 23.66),
    "optimize": (2015.88, 412.41, None, 78.13),
    "security_check": (0, 0, None, 0.80),
    "seconds": (2181.58, 531.59, None, 102.59),
}
_SIZES = {"variables": "Variables", "constraints": "Constraints", "nonzeros": "Nonzeros"}
_TIMES = {
    "modelling": "Modelling, s",
    "optimize": "Optimising, s",
    "security_check": "Security check, s",
    "seconds": "Total, s",
}


def report(bench: Bench) -> Iterator[str]:
    yield from _tables(bench, "paper-case", 4, _SMALL, bench.options.small_cap_s)
    yield from _tables(bench, bench.options.city, 6, _LARGE, bench.options.large_cap_s)
    yield _cascades(bench)


def program_size(path: str, formulation: str) -> Iterator[Figures]:
    """The size of a program that could not be solved within the caps."""
    periodic = periodic_model(Day(load_case(path)), Strategy(solver_chain("auto")), 0.0)
    model, variables = periodic.model, periodic.model.variables
    if formulation in BASES:
        yield size_of(Unprojected(periodic, BASES[formulation], variables.upper).program)
    else:
        rows = [*map(all_rows, model.families)]
        yield size_of(assemble(model, rows, variables.lower, variables.upper)[0].sparse)


def _tables(bench: Bench, case: str, number: int, paper: Published, cap_s: float) -> Iterator[str]:
    runs = [bench.solve(case, form, cap_s=cap_s) for form in FORMULATIONS[:-1]]
    runs.append(bench.solve(case))
    ours = [_figures(run) for run in runs]
    for figures, formulation in zip(ours, FORMULATIONS[:-1], strict=False):
        if not figures:
            figures |= bench.job(program_size, case, formulation).result

    def row(label: str, name: str, form: str) -> list[str]:
        pairs = zip((figures.get(name) for figures in ours), paper[name], strict=True)
        shown = (["–" if value is None else format(value, form) for value in p] for p in pairs)
        return [label, *(f"{our} / {their}" for our, their in shown)]

    header = ("Ours / the paper's", *FORMULATIONS)
    sizes = [row(label, name, ",") for name, label in _SIZES.items()]
    yield table(f"Table {number}: size of the model, {case}", header, sizes)
    rows = [
        row("Cost", "cost", ",.0f"),
        *(row(label, name, ".2f") for name, label in _TIMES.items()),
        ["Our process, CPU s (wall s)", *map(seconds, runs)],
        ["Our peak GB", *(f"{run.peak_gb:.2f}" for run in runs)],
    ]
    yield table(f"Table {number + 1}: cost and time, {case}", header, rows)


def _figures(run: Run) -> Figures:
    if run.failure:
        return {}
    stages = {name: run.result["stage_seconds"].get(name, 0.0) for name in _TIMES}
    return (
        run.result
        | stages
        | {
            "seconds": run.result["seconds"],
            "modelling": run.result["seconds"] - stages["optimize"] - stages["security_check"],
        }
    )


def _cascades(bench: Bench) -> str:
    rows: list[list[object]] = []
    is_capped = False
    for copies in sorted(bench.options.copies):
        if is_capped:
            rows.append([copies, *"–––––", "not run: a smaller one hit its cap"])
            continue
        run = bench.solve(f"{bench.options.city}-x{copies}" if copies > 1 else bench.options.city)
        counts = (figure(run, name) for name in (*_SIZES, "rounds"))
        rows.append([copies, *counts, f"{run.peak_gb:.2f}", seconds(run)])
        is_capped = bool(run.capped)
    header = ("Copies", *_SIZES.values(), "Rounds", "Peak GB", "CPU s (wall s)")
    return table("Fig. 11: cascades (the paper solves 1 to 5, each within 900 s)", header, rows)
