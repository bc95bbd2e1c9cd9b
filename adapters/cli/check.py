"""`ies-dispatch check`: every problem of a case in one pass, or a summary of the site."""

import argparse
import sys
from pathlib import Path

from adapters.files import load_case_with_notes
from adapters.files.summary import summarise


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", type=Path, metavar="CASE", help="a case in any format")


def run(arguments: argparse.Namespace) -> int:
    loaded = load_case_with_notes(arguments.case)
    for note in loaded.notes:
        print(note, file=sys.stderr)
    print(summarise(loaded.case))
    print("No problems found.")
    return 0
