"""The scripts in node/, whose packages are installed from npm on first use."""

import fcntl
import shutil
import subprocess
from pathlib import Path

from tests.support.needs import missing, program

FOLDER = Path(__file__).with_name("node")


def node_script(name):
    """The command that runs a script."""
    wanted, installed = FOLDER / "package.json", FOLDER / "node_modules" / "installed.json"
    with wanted.open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not installed.exists() or installed.read_text() != wanted.read_text():
            flags = "--ignore-scripts", "--no-audit", "--no-fund", "--no-package-lock"
            command = [program("npm"), "install", *flags]
            done = subprocess.run(command, cwd=FOLDER, capture_output=True, text=True, timeout=600)
            if done.returncode:
                missing(f"a package from npm ({done.stderr.strip()[-300:]})")
            shutil.copy(wanted, installed)
    return [program("node"), FOLDER / name]
