"""What the sections share: the options, each measurement made once, and Markdown."""

import json
import pkgutil
import sys
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from adapters.files import load_case
from adapters.files.native.writer import save_case
from adapters.simulator.sites import case_path
from benchmarks.cascade import DATA, REFERENCES, named_case
from benchmarks.speed.process import Run, run_python
from dispatcher.day_ahead.solve import solve_with
from dispatcher.optimize.generation import Strategy
from dispatcher.optimize.solvers import CLARABEL

Figures = dict[str, Any]

_BRIEF_S, _REPEATS = 6.0, 3
"""A brief run is at the mercy of whatever else the machine does, so its median counts."""


class Bench:
    def __init__(self, options: Namespace, folder: Path) -> None:
        self.options, self._folder = options, folder
        self._runs: dict[tuple[str, ...], Run] = {}

    def path(self, case: str) -> str:
        """The case as a file, since reading it is part of a cold solve."""
        if case in REFERENCES:
            return str(DATA / REFERENCES[case])
        if (given := case_path(Path(case))).is_file():
            return str(given.resolve())
        if not (self._folder / case).exists():
            save_case(named_case(case), self._folder / case)
        return str(self._folder / case / "case.yaml")

    def cities(self) -> list[str]:
        return [self.options.city, *self.options.variants]

    def largest_cascade(self) -> str:
        return f"{self.options.city}-x{max(self.options.copies)}"

    def solve(
        self,
        case: str,
        formulation: str = "ecm-vsp-cga",
        solver: str = "auto",
        cap_s: float = 0,
        checkout: str = "",
    ) -> Run:
        """The `solve` command, as a user runs it."""
        flags = (
            f"--formulation {formulation} --solver {solver} --smoothing {self.options.smoothing}"
        )
        arguments = ("-m", "adapters", "solve", self.path(case), "--json", *flags.split())
        return self._once(
            f"{case} {formulation} {solver} {checkout}".strip(), arguments, cap_s, checkout=checkout
        )

    def baseline(self, case: str) -> Run:
        return self.job(plain_loop, case, self.options.smoothing)

    def job(
        self,
        function: Callable[..., Iterator[Figures]],
        case: str,
        *more: object,
        cap_s: float = 0,
        repeats: int = _REPEATS,
    ) -> Run:
        """Call a function with the case's path in a new process, and collect what it yields."""
        target = f"{function.__module__}:{function.__name__}"
        arguments = ("-m", __name__, target, json.dumps([self.path(case), *more]))
        return self._once(f"{case} {function.__name__} {more}", arguments, cap_s, repeats)

    def _once(
        self,
        label: str,
        arguments: tuple[str, ...],
        cap_s: float,
        repeats: int = _REPEATS,
        checkout: str = "",
    ) -> Run:
        key = checkout, *arguments
        if key not in self._runs:
            print(label, end=": ", file=sys.stderr, flush=True)
            caps = cap_s or self.options.cap_s, self.options.cap_gb
            run = run_python(arguments, *caps, checkout)
            if run.cpu_s < _BRIEF_S and not run.failure:
                runs = [run, *(run_python(arguments, *caps, checkout) for _ in range(repeats - 1))]
                run = sorted(runs, key=lambda each: each.cpu_s)[repeats // 2]
            print(run.failure or f"{run.wall_s:.1f} s", file=sys.stderr)
            self._runs[key] = run
        return self._runs[key]


def plain_loop(path: str, smoothing: float) -> Iterator[Figures]:
    """The baseline: N_r = 1, no row dropped, every round to full accuracy on Clarabel."""
    plan = solve_with(load_case(path), Strategy.plain([CLARABEL]), smoothing)
    yield {"cost": plan.cost, **plan.statistics.model_dump()}


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Markdown. A short row is filled with empty cells."""
    rule = ["---", *["---:"] * (len(header) - 1)]
    padded = ([*row, *[""] * (len(header) - len(row))] for row in (header, rule, *rows))
    return "\n".join([f"**{title}**", "", *(f"| {' | '.join(map(str, r))} |" for r in padded)])


def side_by_side(title: str, columns: dict[str, dict[str, str]]) -> str:
    """A table from each column's cells by the label of their row."""
    labels = dict.fromkeys(label for column in columns.values() for label in column)
    rows = [[label, *(column.get(label, "") for column in columns.values())] for label in labels]
    return table(title, ("", *columns), rows)


def figure(run: Run, name: str, form: str = ",") -> str:
    return format(run.result[name], form) if run.result else "–"


def seconds(run: Run) -> str:
    """CPU time, with wall time in brackets."""
    return run.failure or f"{run.cpu_s:.2f} ({run.wall_s:.2f})"


def speed_up(slow: Run, cpu_s: float, wall_s: float) -> str:
    """How many times `slow` took these times. Had it gone past its cap, it would be more."""
    if slow.error:
        return "–"
    return f"{'over ' * bool(slow.capped)}{slow.cpu_s / cpu_s:.1f}× ({slow.wall_s / wall_s:.1f}×)"


def cost_gap(run: Run, reference: Run) -> str:
    if not (run.result and reference.result):
        return "–"
    return f"{abs(run.result['cost'] / reference.result['cost'] - 1):.0e}"


if __name__ == "__main__":
    for figures in pkgutil.resolve_name(sys.argv[1])(*json.loads(sys.argv[2])):
        print(json.dumps(figures), flush=True)
