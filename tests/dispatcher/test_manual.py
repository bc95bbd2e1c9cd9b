"""The examples in the manual work as they are printed."""

import re

from adapters.cli import main
from tests.support.needs import ROOT


def block(page, language):
    return re.search(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.S)[1]


def test_the_first_case_checks_and_solves(tmp_path, capsys):
    (tmp_path / "case.yaml").write_text(block("getting-started.md", "yaml"))
    (tmp_path / "day.csv").write_text(block("getting-started.md", "csv"))
    assert main(["check", str(tmp_path)]) == main(["solve", str(tmp_path)]) == 0
    assert "optimal: cost" in capsys.readouterr().out


def test_the_python_example_runs(monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    exec(block("architecture.md", "python"))
    assert "warming_up" in capsys.readouterr().out
