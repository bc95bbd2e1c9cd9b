"""Several cases as one, each keeping its own islands."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from adapters.files.draft import TABLES, Draft
from adapters.files.importers.common import as_id
from adapters.files.native.layout import series_fields
from dispatcher.case import Case

__all__ = ["merge"]

_NAMES = ("id", "from", "to", "bus", "node", "gas_node", "pipe", "plant")
_SITE_SETTINGS = ("name", "timezone", "currency", "co2_price_per_t", "outdoor_c")


def merge(cases: Sequence[tuple[Path, Case]]) -> Draft:
    """Where ids clash, the later file's are renamed. Where settings differ, the first's hold."""
    merged = Draft(Path("the merged case"))
    timing = max((case for _, case in cases), key=lambda case: case.timing.horizon_steps > 1).timing
    merged.data["timing"] = timing
    for path, case in cases:
        part = Draft(path)
        part.data.update(case.model_dump(mode="json"))
        _rename_clashes(part, merged, as_id(path.stem if path.stem != "case" else path.parent.name))
        if case.timing != timing:
            part.note(
                f"takes the interval of {timing.interval_s} s and the horizon of "
                f"{timing.horizon_s} s of the merged case"
            )
            part.note("left out the past setpoints of", list(part.data["past_setpoints"]))
            part.data["past_setpoints"] = {}
        _add(part, case, merged)
        merged.notes += part.notes
    merged.notes.append("no line, pipe or device joins the merged networks yet; add those that do")
    return merged


def _tables(draft: Draft) -> Iterator[tuple[str, list[dict[str, Any]]]]:
    for network, tables in TABLES.items():
        for table in tables:
            yield f"{network}.{table}", draft.data.get(network, {}).get(table, [])
    yield "devices", draft.data.get("devices", [])


def _names(draft: Draft) -> set[str]:
    """Ids, and the names of heat nodes, which would join two networks if they were the same."""
    rows = [row for _, table in _tables(draft) for row in table]
    return {row[key] for row in rows for key in _NAMES if row.get(key)}


def _new_names(own: set[str], taken: set[str], prefix: str) -> dict[str, str]:
    new, used = {}, own | taken
    for name in sorted(own & taken):
        new[name] = name
        while new[name] in used:
            new[name] = f"{prefix}_{new[name]}"
        used.add(new[name])
    return new


def _rename_clashes(part: Draft, merged: Draft, prefix: str) -> None:
    data = part.data
    ids = _new_names(_names(part), _names(merged), prefix)
    profiles = _new_names(set(data["profiles"]), set(merged.part("profiles")), prefix)
    rows = [row for _, table in _tables(part) for row in table]
    for owner in (data, *(data[network] for network in TABLES), *rows):
        for key, value in owner.items():
            if isinstance(value, str) and (key in _NAMES or key in series_fields()):
                owner[key] = (ids if key in _NAMES else profiles).get(value, value)
    heat = data["heat"]
    heat["heights_m"] = [(ids.get(node, node), height) for node, height in heat["heights_m"]]
    for plant in (plant for plant in heat["plants"] if plant["trimmed_by"]):
        plant["trimmed_by"] = [ids.get(device, device) for device in plant["trimmed_by"]]
    data["profiles"] = {profiles.get(name, name): each for name, each in data["profiles"].items()}
    data["coordinates"] = {ids.get(node, node): at for node, at in data["coordinates"].items()}
    past = ((key.partition("."), values) for key, values in data["past_setpoints"].items())
    data["past_setpoints"] = {ids.get(a, a) + dot + b: values for (a, dot, b), values in past}
    part.note(f"put '{prefix}_' before the names already taken", sorted(ids | profiles))


def _add(part: Draft, case: Case, merged: Draft) -> None:
    stated = case.model_dump(include=set(_SITE_SETTINGS), exclude_defaults=True)
    _adopt({key: part.data[key] for key in stated}, merged.data, "", part)
    power = part.data["power"]
    if power["buses"]:
        base_mva = merged.part("power").setdefault("base_mva", power["base_mva"])
        for line in power["lines"]:
            line["reactance_pu"] *= base_mva / power["base_mva"]
        power["base_mva"] = base_mva
    if heights := part.data["heat"].pop("heights_m"):
        merged.part("heat").setdefault("heights_m", []).extend(heights)
    for network, tables in TABLES.items():
        if any(part.data[network][table] for table in tables):
            settings = {k: v for k, v in part.data[network].items() if k not in tables}
            _adopt(settings, merged.part(network), f"{network}.", part)
    for table, rows in _tables(part):
        for row in rows:
            merged.add(table, part.source, **row)
    for key in ("profiles", "coordinates", "past_setpoints"):
        merged.part(key).update(part.data[key])


def _adopt(settings: dict[str, Any], into: dict[str, Any], prefix: str, part: Draft) -> None:
    for key, value in settings.items():
        if into.setdefault(key, value) != value:
            held = "the default" if into[key] is None else into[key]
            part.note(f"its {prefix}{key} gives way to that of an earlier file, {held}")
