"""python -m benchmarks.generator KIND --out DIR: write a generated site as case files."""

import argparse
import inspect
from pathlib import Path

from adapters.errors import InputError
from adapters.files.native.writer import save_case
from benchmarks.generator import KINDS


def main(words: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.generator")
    kinds = parser.add_subparsers(required=True, metavar="KIND")
    for kind, make in KINDS.items():
        summary = inspect.getdoc(make).splitlines()[0]
        command = kinds.add_parser(kind, help=summary, description=inspect.getdoc(make))
        command.set_defaults(make=make)
        command.add_argument("--out", type=Path, required=True, metavar="DIR")
        for name, parameter in inspect.signature(make).parameters.items():
            flag, default = f"--{name.replace('_', '-')}", parameter.default
            command.add_argument(
                flag, type=type(default), default=default, help="default: %(default)s"
            )
    options = vars(parser.parse_args(words))
    make, folder = options.pop("make"), options.pop("out")
    try:
        print(save_case(make(**options), folder))
    except (InputError, ValueError) as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
