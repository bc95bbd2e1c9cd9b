"""`ies-dispatch convert`: one or more files of any format as one case in our own."""

import argparse
import sys
from pathlib import Path
from typing import get_args

from adapters import progress
from adapters.errors import InputError
from adapters.files import HeatForm, Loaded, load_case_with_notes
from adapters.files.merge import merge
from adapters.files.native.writer import save_case


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs",
        nargs="+",
        type=Path,
        metavar="IN",
        help="a case, a workbook, MATPOWER .m, GasLib .net, pandapower or pandapipes .json, "
        "or a .csv table of supply pipes",
    )
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="the folder to write case.yaml to"
    )
    parser.add_argument(
        "--heat",
        choices=get_args(HeatForm),
        default="mains",
        help="for a pandapipes heat net: mains whose valves draw the flow (the default), "
        "or pipes with its flows fixed",
    )
    parser.add_argument("--force", action="store_true", help="replace files that are in the way")


def run(arguments: argparse.Namespace) -> int:
    parts = _load_all(arguments.inputs, arguments.heat)
    case, notes = parts[0].case, [note for part in parts for note in part.notes]
    if len(parts) > 1:
        draft = merge([(path, p.case) for path, p in zip(arguments.inputs, parts, strict=True)])
        case, notes = draft.finish(), notes + draft.notes
    for note in notes:
        print(note, file=sys.stderr)
    with progress.showing("Writing the case"):
        path = save_case(case, arguments.out, overwrite=arguments.force, comments=notes)
    print(path)
    return 0


def _load_all(paths: list[Path], heat: HeatForm) -> list[Loaded]:
    parts, problems = [], []
    for path in paths:
        try:
            parts.append(load_case_with_notes(path, heat))
        except InputError as error:
            problems.append(str(error))
    if problems:
        raise InputError("\n".join(problems))
    return parts
