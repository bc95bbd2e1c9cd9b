"""The manual and the schemas against the models that they describe."""

import json
import re

import jsonschema
import pytest
import yaml

from adapters.files import load_case
from adapters.files.conform import fields_of
from adapters.files.draft import TABLES
from adapters.files.native.layout import models_of
from adapters.files.native.writer import save_case
from adapters.mqtt.payloads import Status
from adapters.schemas import schema_files
from dispatcher import solve
from dispatcher.case import Case, Cost, Profile, Timing
from dispatcher.case.fields import Branch
from tests.support.needs import ROOT

DOCS = ROOT / "docs"
SITES = sorted((ROOT / "config").glob("*/case.yaml"))


def sections(page):
    parts = re.split(r"^#{2,3} (.*)\n", (DOCS / page).read_text("utf-8"), flags=re.MULTILINE)
    return {title.lower(): text for title, text in zip(parts[1::2], parts[2::2], strict=True)}


def unmentioned(model, text):
    return {field for field in fields_of(model) if f"`{field}`" not in text}


def validate(data, name):
    schema = json.loads((DOCS / "schemas" / f"{name}.json").read_text("utf-8"))
    jsonschema.Draft202012Validator(schema).validate(data)


def test_every_field_of_a_case_is_documented():
    page = sections("case-format.md")
    for model, title in [(Case, "site"), (Timing, "site"), (Branch, "site"), (Profile, "profiles")]:
        assert not unmentioned(model, page[title])
    for network, tables in TABLES.items():
        models = [fields_of(Case)[network], *(models_of(f"{network}.{t}")[0] for t in tables)]
        for model in models:
            assert unmentioned(model, page[network]) <= set(fields_of(Branch)), model


@pytest.mark.parametrize("model", models_of("devices"), ids=lambda model: model.__name__)
def test_every_field_of_a_device_is_in_its_entry_or_a_group_that_it_takes(model):
    page = sections("devices.md")
    entry = page[model.model_fields["kind"].default]
    groups = [page[name] for name in re.findall(r"\(#(\w+)\)", entry)]
    assert unmentioned(model, "".join([entry, *groups])) == {"id", "kind"}
    assert not unmentioned(Cost, page["cost"])


def test_the_first_example_solves(write):
    example = re.search(r"```yaml\n(.*?)```", (DOCS / "case-format.md").read_text("utf-8"), re.S)[1]
    validate(yaml.safe_load(example), "case")
    plan = solve(load_case(write("case.yaml", example)), smoothing=0)
    assert plan.cost == pytest.approx(6 * (90 * (4 + 7 + 8 + 6) + 210 * 2))


def test_the_schemas_are_current():
    published = {path.name: path.read_text("utf-8") for path in (DOCS / "schemas").glob("*.json")}
    assert published == schema_files(), "run: python -m adapters.schemas docs/schemas"


@pytest.mark.parametrize("path", SITES, ids=lambda path: path.parent.name)
def test_written_and_saved_cases_fit_the_schema(tmp_path, path):
    for file in (path, save_case(load_case(path), tmp_path)):
        validate(yaml.safe_load(file.read_text("utf-8")), "case")


def test_the_bundled_configuration_fits_the_schema():
    validate(yaml.safe_load((ROOT / "config" / "daemon.yaml").read_text("utf-8")), "config")


def test_the_schemas_take_good_files_and_payloads_and_refuse_bad_ones():
    sample = {"time": "2026-01-31T12:00:00Z", "value": 1.5}
    wind = {"id": 7, "kind": "wind", "bus": "a", "available_mw": "breeze"}
    for name, good, bad in [
        ("case", {"version": 1, "devices": [wind]}, {"devices": [wind]}),
        ("case", {"version": 1, "devices": "d.csv"}, {"version": 1, "devices": [wind | {"x": 1}]}),
        ("config", {"case": "site", "http": {"port": 1}}, {"http": {"prot": 1}}),
        ("mqtt-measurement", [sample], {"value": 1.5}),
        ("mqtt-status", json.loads(Status(online=True).encoded()), {"online": "yes"}),
    ]:
        validate(good, name)
        with pytest.raises(jsonschema.ValidationError):
            validate(bad, name)
