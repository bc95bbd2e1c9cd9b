"""python -m benchmarks.speed [SECTION ...]: Markdown tables to stdout, progress to stderr."""

import argparse
import compileall
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.cascade import DATA, VARIANTS
from benchmarks.speed import cold, outages, paper, rolling
from benchmarks.speed.bench import Bench
from dispatcher.solving import DEFAULT_SMOOTHING

SECTIONS = {
    "paper": paper.report,
    "cold": cold.report,
    "rolling": rolling.report_day,
    "ten-cities": rolling.report_cascade,
    "n-1": outages.report,
}


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.speed", formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    add = parser.add_argument
    add("sections", nargs="*", metavar="SECTION", default=[*SECTIONS], help="which to run")
    add("--cap-s", type=float, default=900, help="CPU seconds for one day-ahead solve")
    add("--small-cap-s", type=float, default=240, help="the same for paper-case without generation")
    add("--large-cap-s", type=float, default=120, help="the same for city without generation")
    add("--loop-cap-s", type=float, default=1800, help="CPU seconds for one closed loop")
    add("--cap-gb", type=float, default=12, help="resident memory for any run")
    add("--smoothing", type=float, default=DEFAULT_SMOOTHING, help="of every day-ahead solve")
    add("--city", default="city", help="the large case")
    add("--variants", nargs="*", default=[*VARIANTS], help="further cases for the ratios")
    add("--copies", nargs="+", type=int, default=[1, 2, 3, 4, 5, 10], help="sizes of cascade")
    add("--cycles", type=int, default=96, help="of the closed loop on the large case")
    add("--few-cycles", type=int, default=24, help="of those on variants and the largest cascade")
    add("--emergency", nargs="+", type=float, default=[1.0], help="ratings, over the normal ones")
    add("--exact-plant", action="store_true", help="simulate a plant that is just as drawn")
    options = parser.parse_args()
    if unknown := set(options.sections) - SECTIONS.keys():
        parser.error(f"there is no section {unknown.pop()!r}; use {', '.join(SECTIONS)}")
    if min(options.cycles, options.few_cycles) < 2:
        parser.error("the first cycle is cold, so give 2 cycles or more")
    if not DATA.is_dir():
        parser.error(f"{DATA} is missing; set IES_REFERENCE_DATA to the reference data's folder")
    # As in an installed package, start-up should not include compiling the source.
    for package in ("dispatcher", "adapters", "benchmarks"):
        compileall.compile_dir(package, quiet=1)
    with TemporaryDirectory() as folder:
        bench = Bench(options, Path(folder))
        for section in options.sections:
            for table in SECTIONS[section](bench):
                print(table, end="\n\n", flush=True)


if __name__ == "__main__":
    main()
