"""Other people's programs that the tests run, each in an environment of its own."""

import fcntl
import subprocess
import sys
from pathlib import Path

from tests.support.needs import ROOT, missing


def peer_environment(name, requirements):
    """The Python of `.venv-<name>`, which is installed on first use."""
    folder, wanted = ROOT / f".venv-{name}", requirements.read_text()
    python, installed = folder / "bin" / "python", folder / requirements.name
    folder.mkdir(exist_ok=True)
    with (folder / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (python.exists() and installed.exists() and installed.read_text() == wanted):
            install = [python, "-m", "pip", "install", "--quiet", "--no-compile", "--retries", "1"]
            for command in ([sys.executable, "-m", "venv", folder], [*install, "-r", requirements]):
                done = subprocess.run(command, capture_output=True, text=True, timeout=600)
                if done.returncode:
                    missing(f"the environment {folder.name} ({done.stderr.strip()[-300:]})")
            installed.write_text(wanted)
    return python


def panda_python():
    """The Python that has pandapower, pandapipes, simbench and MATPOWER's cases."""
    return peer_environment("panda", Path(__file__).with_name("panda-requirements.txt"))


def run_panda(script, *arguments):
    """Run a script in that Python, and give what it printed. Starting takes some seconds."""
    command = [panda_python(), script, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    return done.stdout
