"""The examples in the manual work as they are printed."""

import os
import re
import subprocess
import sys

import pytest

from tests.support.needs import ROOT

NUMBER = re.compile(r"(?<![\w-])-?\d(?:[\d,]*\d)?(?:\.\d+)?|(?<=\d-)\d+")


def block(page, language):
    return re.search(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.S)[1]


def says(printed, shown):
    """Whether a line has the words of the manual's, and its figures within 3 % or 2."""
    parts = (re.escape(re.sub(r"\s", "", part)) for part in NUMBER.sub("#", shown).split("..."))
    if not re.fullmatch(".*".join(parts), re.sub(r"\s", "", NUMBER.sub("#", printed))):
        return False
    found, (before, _, after) = figures(printed), map(figures, shown.partition("..."))
    found = found[: len(before)] + found[len(found) - len(after) :]
    return found == pytest.approx(before + after, rel=0.03, abs=2)


def figures(text):
    return [float(number.replace(",", "")) for number in NUMBER.findall(text)]


def test_getting_started_prints_what_it_says(tmp_path):
    (tmp_path / "riverside").mkdir()
    (tmp_path / "riverside/case.yaml").write_text(block("getting-started.md", "yaml"))
    (tmp_path / "riverside/day.csv").write_text(block("getting-started.md", "csv"))
    page = (ROOT / "docs/getting-started.md").read_text("utf-8")
    steps = re.findall(r"```sh\nies-dispatch (.*?)\n```\n\n```text\n(.*?)```", page, re.S)
    assert [command.split()[0] for command, _ in steps] == ["check", "solve", "backtest", "demo"]
    for command, excerpt in steps:
        done = subprocess.run(
            [sys.executable, "-m", "adapters", *command.split()],
            cwd=tmp_path,
            env=os.environ | {"PYTHONPATH": str(ROOT)},
            capture_output=True,
            text=True,
            timeout=1200,
        )
        assert done.returncode == 0, done.stderr
        for shown in filter(None, excerpt.splitlines()):
            assert any(says(line, shown) for line in done.stdout.splitlines()), done.stdout
    for report in re.findall(r"`(\S+/report.html)`", page):
        assert (tmp_path / report).exists()


def test_the_python_example_runs(monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    exec(block("architecture.md", "python"))
    assert "warming_up" in capsys.readouterr().out
