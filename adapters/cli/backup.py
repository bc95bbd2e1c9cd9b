"""`ies-dispatch backup`: copy the store, also while the daemon runs."""

import argparse
from pathlib import Path

from adapters.cli import state_folder
from adapters.store.backup import back_up


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "The daemon may keep running. A folder that holds the copy is a state folder: "
        "`replay` reads it, and `run` resumes from it."
    )
    add = parser.add_argument
    add("target", type=Path, metavar="TARGET", help="a folder, or a file such as monday.sqlite")
    state_folder.configure(parser)
    add("--force", action="store_true", help="replace an earlier copy")


def run(arguments: argparse.Namespace) -> int:
    copy = back_up(state_folder.find(arguments), arguments.target, arguments.force)
    print(f"Wrote {copy} ({copy.stat().st_size / 1e6:.1f} MB)")
    return 0
