"""Settings, and the log."""

import json
import logging
from pathlib import Path

import pytest

from adapters import logs
from adapters.errors import InputError
from adapters.settings.config import ENVIRONMENT, Config, Log, load_config
from dispatcher.case import Timing
from tests.support.needs import ROOT

EXAMPLE = ROOT / "config" / "daemon.yaml"


def written(folder, text):
    (folder / "daemon.yaml").write_text(text)
    return folder / "daemon.yaml"


def test_the_example_shows_the_defaults():
    config = load_config(EXAMPLE, {}, {})
    assert config.model_dump(exclude={"case"}) == Config().model_dump(exclude={"case"})
    assert config.read_case().devices


def test_flags_override_the_environment_which_overrides_the_file(tmp_path):
    path = written(tmp_path, "site: a\nstate_dir: state\nclock: mqtt\nhttp: {port: 1, host: h}")
    environment = {"IES_SITE": "b", "IES_HTTP_PORT": "2", "IES_SHADOW": "true", "IES_CLOCK": ""}
    config = load_config(path, {"site": "c", "http_port": None, "case": Path("x")}, environment)
    assert (config.site, config.http.port, config.http.host) == ("c", 2, "h")
    assert (config.clock, config.shadow) == ("mqtt", True)
    assert (config.state_dir, config.case) == (tmp_path / "state", Path("x"))


@pytest.mark.parametrize("name", ["config/demo/case.yaml", "site.XLSX", "grid.m"])
def test_a_case_given_as_the_settings_is_pointed_to_its_flag(name):
    with pytest.raises(InputError, match="is a case, not settings; `run` takes it with --case"):
        load_config(ROOT / name, {}, {})


def test_timing_overrides_the_cases_field_by_field(tmp_path):
    path = written(tmp_path, f"case: {EXAMPLE.parent}/demo/case.yaml\ntiming: {{interval_s: 300}}")
    assert load_config(path, {}, {}).read_case().timing == Timing(interval_s=300)


@pytest.mark.parametrize(
    ("text", "flags", "environment", "message"),
    [
        ("cycle: {leed_s: 5}", {}, {}, "lead_s"),
        ("version: 2", {}, {}, "version"),
        ("measurements: {timezone: Berlin}", {}, {}, "Europe/Berlin"),
        ("broker: {ca_file: ca.crt}", {}, {}, "mqtts://"),
        ("site: a", {"broker": "localhost:1883"}, {}, "--broker: write the address as mqtt://"),
        ("site: a", {"broker": "mqtt://localhost:port"}, {}, "--broker: "),
        ("site: a", {"site": "a/b"}, {}, "--site: 'a/b' holds '/'"),
        ("site: a", {}, {"IES_HTTP_PORT": "70000"}, "IES_HTTP_PORT: "),
        ("site: a", {}, {"IES_BROKER_PASSWORD": "hunter2"}, "needs a username"),
        ("site: a", {"broker": "mqtt://me:hunter2@localhost"}, {}, "keep the login out"),
        ("broker: {url: 'mqtt://me:hunter2@localhost'}", {}, {}, "keep the login out"),
        ("broker: {password: hunter2}", {}, {}, "needs a username"),
    ],
)
def test_a_wrong_setting_is_named_and_no_password_is(tmp_path, text, flags, environment, message):
    with pytest.raises(InputError) as error:
        load_config(written(tmp_path, text), flags, environment)
    assert message in str(error.value)
    assert "hunter2" not in str(error.value)


@pytest.mark.parametrize("cycle", [{"lead_s": 900}, {"lead_s": 30, "deadline_s": 40}])
def test_a_fallback_must_be_able_to_come_in_time(cycle):
    with pytest.raises(InputError, match=r"cycle\.lead_s"):
        Config(cycle=cycle).deadline_s(Timing())


def test_the_manual_names_every_setting_and_variable():
    manual = (ROOT / "docs" / "configuration.md").read_text()
    names = [*ENVIRONMENT]
    for name, value in Config():
        inner = getattr(type(value), "model_fields", ())
        names += [f"{name}.{field}" for field in inner] or [name]
    assert [name for name in names if f"`{name}`" not in manual] == []


@pytest.mark.parametrize("form", ["text", "json"])
def test_text_from_outside_stays_on_its_line(form, capsys, monkeypatch):
    monkeypatch.setattr(logging.root, "handlers", [])
    logs.configure(Log(format=form))
    logs.warning("refused", subject='a"\nlevel=error \u2028', empty=None)
    (line,) = capsys.readouterr().err.splitlines()
    subject = (
        json.loads(line)["subject"] if form == "json" else json.loads(line.split("subject=")[1])
    )
    assert subject == 'a"\nlevel=error \u2028'
    assert "empty" not in line
