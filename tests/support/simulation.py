"""Sites and plants for the simulation's tests."""

from datetime import UTC, datetime

import yaml

from adapters.files import load_case
from dispatcher.case import Case
from dispatcher.simulation.imperfections import Imperfections
from dispatcher.simulation.plant import Plant
from dispatcher.simulation.scenario import Scenario
from tests.support.needs import ROOT

START = datetime(2026, 1, 12, tzinfo=UTC)


def bundled(name, interval_s=900):
    case = load_case(ROOT / "config" / name / "case.yaml")
    return edited(case, timing={"interval_s": interval_s})


def edited(case, *, devices=None, more_devices=(), **sections):
    """The case with fields of some devices (by id) and of some sections replaced."""
    data = case.model_dump()
    for device in data["devices"]:
        device.update((devices or {}).get(device["id"], {}))
    data["devices"] = [*data["devices"], *more_devices]
    for section, fields in sections.items():
        data[section] = data[section] | fields
    return Case.model_validate(data)


def at_load(case, share):
    """The case with every substation's profile scaled. `town` is in summer at 0.12."""
    heat = {substation.heat_mw for substation in case.heat.substations}
    profiles = {
        name: {"step_s": profile.step_s, "values": [share * value for value in profile.values]}
        for name, profile in case.profiles.items()
        if name in heat
    }
    return edited(case, profiles=profiles)


def new_plant(case, **flaws):
    return Plant(Scenario(case, Imperfections(**flaws)), START)


def written(folder, case):
    path = folder / "case.yaml"
    path.write_text(yaml.safe_dump(case.model_dump(mode="json", exclude_none=True)))
    return str(path)
