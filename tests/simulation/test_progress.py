"""Progress on a terminal, a clean log elsewhere, and `check`'s trial cycle."""

import os
import pty
import select
import sys
import termios

import pytest

from adapters import progress
from adapters.cli import main
from adapters.daemon import trial
from adapters.files.native.writer import save_case
from adapters.settings.config import Config
from benchmarks.generator import meshed_grid
from dispatcher.simulation.foresight import spun_up
from dispatcher.simulation.scenario import Scenario
from dispatcher.solving import solve
from tests.support.sites import MIDNIGHT, one_bus, town, unit


@pytest.fixture
def no_wait(monkeypatch):
    monkeypatch.setattr(progress, "_QUIET_S", 0.0)
    monkeypatch.setattr(progress, "_REDRAW_S", 0.01)


def read_until(screen, text):
    seen = ""
    while text not in seen:
        assert select.select([screen], [], [], 30)[0], seen
        seen += os.read(screen, 4096).decode(errors="replace")


def test_a_terminal_shows_a_clock_then_a_bar_and_is_left_blank(no_wait, monkeypatch):
    screen, line = pty.openpty()
    termios.tcsetwinsize(line, (24, 80))
    with os.fdopen(line, "w") as terminal, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", terminal)
        with progress.showing("Reading") as shown:
            read_until(screen, "Reading [00:")
            shown.reached(3, 8)
            read_until(screen, "| 3/8 [")
        read_until(screen, " " * 60 + "\r")
    os.close(screen)


def test_a_redirected_log_stays_empty(no_wait, tmp_path, capsys):
    path = str(save_case(one_bus([unit("coal", 30.0)]), tmp_path))

    assert main(["solve", path]) == 0
    assert main(["backtest", path, "--days", "0.1", "--dispatchers", "daemon"]) == 0
    assert capsys.readouterr().err == ""


def test_solving_tells_each_round_and_spinning_up_each_interval():
    stages, steps = [], []
    plan = solve(meshed_grid(seed=1, buses=60), on_stage=stages.append)
    spun_up(Scenario(one_bus([unit("coal", 30.0)])), MIDNIGHT, lambda *told: steps.append(told))

    assert stages.count("optimize") == plan.statistics.rounds > 1
    assert steps and steps == [(done + 1, len(steps)) for done in range(len(steps))]


def test_check_times_a_large_site_and_warns_of_a_deadline_that_it_misses(tmp_path, capsys):
    path = str(save_case(meshed_grid(seed=1, buses=120), tmp_path))
    settings = tmp_path / "daemon.yaml"
    settings.write_text("cycle: {deadline_s: 0.001}\n")

    assert main(["check", path, "--config", str(settings), "--no-trial"]) == 0
    assert "trial" not in "".join(capsys.readouterr()).replace(str(tmp_path), "")
    assert main(["check", path, "--config", str(settings)]) == 0
    assert "missed its deadline of 0.001 s; raise cycle.lead_s" in capsys.readouterr().err


def test_a_small_site_needs_no_trial_and_would_pass_it():
    assert not trial.needs_trial(town(), Config())
    fits, verdict = trial.try_cycle(town(), Config(clock="mqtt"))

    assert fits
    assert verdict.endswith("of its deadline of 600 s.")
