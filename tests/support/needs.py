"""Reference data and servers that a test needs: skipped where absent, but never in CI."""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
DATA = Path(os.environ.get("IES_REFERENCE_DATA", ROOT.parent / "shared" / "data"))

PAPER_CASE = "paper-case/IES_E9H12G7-v1.xlsx"
CITY = "city/city.xlsx"


def missing(what):
    if os.environ.get("CI") == "true":
        pytest.fail(f"{what} is missing")
    pytest.skip(f"{what} is missing")


def reference(name):
    """The path of a reference data file."""
    if not (DATA / name).exists():
        missing(f"reference data {DATA / name}")
    return DATA / name


def installed(name):
    return shutil.which(name, path=os.pathsep.join([os.environ["PATH"], "/usr/sbin"]))


def program(name):
    """The path of an installed program."""
    path = installed(name)
    if path is None:
        missing(f"the program {name}")
    return path
