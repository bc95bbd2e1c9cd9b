"""python -m benchmarks.speed [SECTION ...]: Markdown tables to stdout, progress to stderr."""

import argparse
import compileall
import os
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.cascade import DATA, VARIANTS
from benchmarks.speed import cold, cycles, ipopt, large, outages, over_mqtt, paper, rolling
from benchmarks.speed.bench import Bench
from dispatcher.solving import DEFAULT_SMOOTHING

USUAL = {
    "rolling": cycles.report_usual,
    "cold": cold.report,
    "worst": cycles.report_worst,
    "horizon": cycles.report_horizon,
    "town": cycles.report_town,
    "ten-cities": cycles.report_cascade,
    "mqtt": over_mqtt.report,
    "other-cycle": cycles.report_against,
    "other-cold": cold.report_against,
}
SECTIONS = USUAL | {
    "seeding": rolling.report,
    "large-grid": large.report_grid,
    "large-gas": large.report_gas,
    "n-1": outages.report,
    "ipopt-day": ipopt.report_day,
    "ipopt-cycle": ipopt.report_cycles,
    "paper": paper.report,
    "differences": cold.report_differences,
}
"""Those that are not usual run only when they are named."""

_UNTUNED = ("city-1-seed101", "city-1-seed102")
"""Generated cities that no tuning has seen. Give `--variants` other seeds for fresh ones."""
_STAND_IN = "city-1-seed1"
_CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "ies-dispatch-benchmarks")


def _without_reference_data(parser: argparse.ArgumentParser, options: argparse.Namespace) -> None:
    """A generated city stands in for `city`, and its variants are left out."""
    if {"paper", "differences"} & {*options.sections}:
        parser.error(f"{DATA} is missing; set IES_REFERENCE_DATA to the reference data's folder")
    print(f"{DATA} is missing, so {_STAND_IN} stands in for city", file=sys.stderr)
    options.city = _STAND_IN if options.city == "city" else options.city
    options.troubled = [_STAND_IN if case == "city" else case for case in options.troubled]
    options.variants = [case for case in options.variants if case not in VARIANTS]


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.speed", formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    add = parser.add_argument
    add("sections", nargs="*", metavar="SECTION", default=[*USUAL], help=", ".join(SECTIONS))
    add("--cap-s", type=float, default=900, help="CPU seconds for one day-ahead solve")
    add("--small-cap-s", type=float, default=240, help="the same for paper-case without generation")
    add("--large-cap-s", type=float, default=120, help="the same for city without generation")
    add("--loop-cap-s", type=float, default=1800, help="CPU seconds for one closed loop")
    add("--cap-gb", type=float, default=12, help="resident memory for any run")
    add("--smoothing", type=float, default=DEFAULT_SMOOTHING, help="of every day-ahead solve")
    add("--city", default="city", help="the large case")
    add("--variants", nargs="*", default=[*VARIANTS, *_UNTUNED], help="further cities")
    add("--troubled", nargs="+", default=["demo", "city"], help="for worst, horizon, other-cycle")
    add("--town", default="town-500-seed101", help="the case with variable flow")
    add("--buses", nargs="+", type=int, default=[900, 9000], help="of the large grids")
    add("--gas", default="gas-2500-seed101", help="the large gas grid")
    add("--ipopt-days", nargs="+", default=ipopt.TOWNS, help="the cases of ipopt-day")
    add("--solvers", nargs="+", default=["auto"], help="of the cold solves")
    add("--against", type=Path, metavar="DIR", help="the checkout for other-cycle and other-cold")
    add("--copies", nargs="+", type=int, default=[1, 2, 3, 4, 5, 10], help="sizes of cascade")
    add("--cycles", type=int, default=12, help="of each usual closed loop")
    add("--few-cycles", type=int, default=5, help="of long horizons, the towns and the cascade")
    add("--deadline-s", type=float, default=120, help="for one cycle, but in the section mqtt")
    add("--cache", type=Path, default=_CACHE, metavar="DIR", help="where spun-up plants are kept")
    add("--emergency", nargs="+", type=float, default=[1.0], help="ratings, over the normal ones")
    add("--exact-plant", action="store_true", help="simulate a plant that is just as drawn")
    options = parser.parse_args()
    if unknown := set(options.sections) - SECTIONS.keys():
        parser.error(f"there is no section {unknown.pop()!r}; use {', '.join(SECTIONS)}")
    if min(options.cycles, options.few_cycles) < 2:
        parser.error("the first cycle is cold, so give 2 cycles or more")
    if options.against:
        options.against = options.against.resolve()
        if not (options.against / "adapters" / "daemon").is_dir():
            parser.error(f"{options.against} is no checkout of ies-dispatch; name one's top folder")
    elif options.sections != [*USUAL] and {"other-cycle", "other-cold"} & {*options.sections}:
        parser.error("other-cycle and other-cold need --against DIR")
    if not DATA.is_dir():
        _without_reference_data(parser, options)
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
