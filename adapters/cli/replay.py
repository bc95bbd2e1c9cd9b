"""`ies-dispatch replay`: list, explain, re-solve and export stored cycles."""

import argparse
import sys
from contextlib import closing
from datetime import datetime
from pathlib import Path

from tqdm import tqdm

from adapters.cli import state_folder
from adapters.errors import InputError
from adapters.store import audit
from adapters.store.database import Store
from adapters.store.records import Cycle, Listed

_DIFFERENT = 1


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Without CYCLE, the cycles are listed. With it, that cycle is explained and solved again; "
        "the exit status is 1 if its setpoints then differ. The daemon may keep running."
    )
    add = parser.add_argument
    add("cycle", nargs="?", metavar="CYCLE", help="a number, a time in its interval, or 'last'")
    state_folder.configure(parser)
    add("--since", type=_time, metavar="TIME", help="only from this time on")
    add("--until", type=_time, metavar="TIME", help="only before this time")
    add("--orders", action="store_true", help="list operators' orders instead")
    add("--no-solve", action="store_true", help="explain CYCLE without solving it again")
    add("--csv", type=Path, metavar="DIR", help="write the cycles, or all of CYCLE, as CSV files")


def run(arguments: argparse.Namespace) -> int:
    def is_chosen(time: datetime) -> bool:
        return (arguments.since or time) <= time and not (
            arguments.until and arguments.until <= time
        )

    with closing(Store(state_folder.find(arguments))) as store:
        listed = [each for each in store.cycles() if is_chosen(each.start)]
        orders = [each for each in store.orders() if is_chosen(each.time)]
        if arguments.cycle:
            return _one(*_find(store, listed, arguments.cycle), arguments)
        if arguments.csv:
            numbers = tqdm(
                [each.number for each in listed], unit="cycle", disable=None, leave=False
            )
            cycles = ((number, cycle) for number in numbers if (cycle := store.cycle(number)))
            _wrote(audit.export_cycles(arguments.csv, listed, cycles, orders))
        else:
            print(audit.order_list(orders) if arguments.orders else audit.cycle_list(listed))
    return 0


def _time(text: str) -> datetime:
    try:
        time = datetime.fromisoformat(text.upper())
    except ValueError:
        time = None
    if time is None or time.tzinfo is None:
        raise argparse.ArgumentTypeError(f"{text!r} is no time like 2026-01-31T12:00Z")
    return time


def _find(store: Store, listed: list[Listed], wanted: str) -> tuple[int, Cycle]:
    time = None
    if wanted.isdecimal():
        listed = [each for each in listed if each.number == int(wanted)]
    elif wanted != "last":
        try:
            time = _time(wanted)
        except argparse.ArgumentTypeError as error:
            raise InputError(f"CYCLE: {error}, no number, and not 'last'") from None
        latest = max((each.start for each in listed if each.start <= time), default=None)
        listed = [each for each in listed if each.start == latest]
    for each in reversed(listed):
        cycle = store.cycle(each.number)
        if cycle and (
            time is None
            or cycle.snapshot.elapsed_s
            <= (time - each.start).total_seconds()
            < cycle.snapshot.case.timing.interval_s
        ):
            return each.number, cycle
    raise InputError(f"{store.path}: no cycle {wanted} is stored; leave it out to list them")


def _one(number: int, cycle: Cycle, arguments: argparse.Namespace) -> int:
    print(audit.explanation(number, cycle))
    if arguments.csv:
        _wrote(audit.export_cycle(arguments.csv, cycle))
    if arguments.no_solve:
        return 0
    is_same, verdict = audit.solve_again(cycle)
    print(f"\n{verdict}")
    return 0 if is_same else _DIFFERENT


def _wrote(paths: list[Path]) -> None:
    print("wrote", ", ".join(map(str, paths)), file=sys.stderr)
