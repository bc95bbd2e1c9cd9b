"""The paper's workbook layout, whose costs and ramps are per period and not per hour."""

import json
from pathlib import Path
from typing import Any

from adapters.files.draft import Draft
from adapters.files.entry import Entry
from adapters.files.importers.sheets import PERIODS, SheetRow, Sheets
from adapters.files.spelling import fold, quoted

__all__ = ["read"]

_PERIODS_PER_H = PERIODS // 24
_SONIC_SPEED_M_S = 350.0
# The layout gives output per kg/s of gas. Any heating value turns that into the same gas flows.
_HEATING_VALUE_MJ_PER_KG = 50.0
_GENERATOR_KINDS = {"tpu": "thermal_unit", "gtpu": "gas_unit", "chp": "chp", "gchp": "chp"}


def read(path: Path, draft: Draft) -> None:
    sheets = Sheets(path, draft)
    _read_networks(sheets, draft)
    for row in sheets.rows("gen"):
        _read_generator(row, draft)
    for place, name, bus in _profiles(sheets, "wind", draft):
        draft.add("devices", place, id=name, kind="wind", bus=f"bus{bus}", available_mw=name)
    _read_heaters(sheets, draft)
    for row in sheets.rows("gWell"):
        well = _add_device(row, "gWell", "gas_well", "G", draft)
        well.update(gas_node=row.name("gNode", "gNode"), cost=_cost(row, ""))
    for place, name, bus in _profiles(sheets, "eLoad", draft):
        draft.add("power.loads", place, id=name, bus=f"bus{bus}", power_mw=name)
    for place, name, node in _profiles(sheets, "gLoad", draft):
        draft.add("gas.loads", place, id=name, node=f"gNode{node}", gas_kg_s=name)
    for place, name, pipe in _profiles(sheets, "hLoad", draft):
        draft.add("heat.loads", place, id=name, pipe=f"hPipe{pipe}", heat_mw=name)
    _add_buses(draft)


def _read_networks(sheets: Sheets, draft: Draft) -> None:
    draft.part("gas").update(
        sonic_speed_m_s=_SONIC_SPEED_M_S, heating_value_mj_per_kg=_HEATING_VALUE_MJ_PER_KG
    )
    draft.part("heat").update(ambient_c=0.0)
    for row in sheets.rows("eNet"):
        draft.add(
            "power.lines",
            row.place,
            **_branch(row, "line", "bus"),
            reactance_pu=row.number("x"),
            max_mw=row.optional("maxP"),
        )
    for row in sheets.rows("gNode"):
        draft.add(
            "gas.nodes",
            row.place,
            id=row.name("node", "gNode"),
            min_mpa=row.optional("pMin") or None,
            max_mpa=row.optional("pMax"),
        )
    for row in sheets.rows("gNet"):
        draft.add(
            "gas.pipes",
            row.place,
            **_branch(row, "gPipe", "gNode"),
            length_km=row.number("length"),
            diameter_m=row.number("diameter"),
            friction=row.number("friction"),
            base_velocity_m_s=row.optional("vBase"),
        )
    for row in sheets.rows("hNet"):
        draft.add(
            "heat.pipes",
            row.place,
            **_branch(row, "hPipe", "hNode"),
            length_km=row.number("length"),
            diameter_m=row.number("diameter"),
            flow_kg_s=row.number("mass"),
            loss_w_per_m_k=row.number("dissipation"),
            min_c=row.optional("minT"),
            max_c=row.optional("maxT"),
        )


def _branch(row: SheetRow, prefix: str, end: str) -> dict[str, str]:
    return {
        "id": row.name("branch", prefix),
        "from": row.name("from", end),
        "to": row.name("to", end),
    }


def _add_buses(draft: Draft) -> None:
    """The layout lists no buses: they are the lines' ends or, without lines, those in use."""
    lines = draft.part("power").get("lines", [])
    buses = {line[end] for line in lines for end in ("from", "to")}
    buses = buses or {element["bus"] for _, element in draft.elements() if "bus" in element}
    for bus in sorted(buses, key=lambda name: (len(name), name)):
        draft.add("power.buses", f"{draft.source}, sheet eNet", id=bus)


def _read_generator(row: SheetRow, draft: Draft) -> None:
    kind = fold(row.text("type"))
    if kind not in _GENERATOR_KINDS:
        row.complain("type", f"{quoted(row.text('type'))} is unknown; use TPU, gTPU, CHP or gCHP")
        kind = "tpu"
    unit = _add_device(row, "gen", _GENERATOR_KINDS[kind], "P", draft)
    unit["bus"] = row.name("eBus", "bus")
    costs = {"cost": _cost(row, "(P)"), "heat_cost": _cost(row, "(H)")}
    if kind.endswith("chp"):
        unit.update(pipe=row.name("hPipe", "hPipe"), power_to_heat=row.number("p/h"))
    if kind.startswith("g"):
        efficiency = row.number("p/g") / _HEATING_VALUE_MJ_PER_KG
        unit.update(gas_node=row.name("gNode", "gNode"), efficiency=efficiency)
        if any(any(cost.values()) for cost in costs.values()):
            draft.note(f"left out the costs of {unit['id']}, which pays through the wells")
    else:
        unit.update(costs if kind == "chp" else {"cost": costs["cost"]})


def _read_heaters(sheets: Sheets, draft: Draft) -> None:
    for row in sheets.rows("hPump"):
        power_per_heat = row.number("p/h")
        _add_device(row, "hPump", "heat_pump", "H", draft).update(
            bus=row.name("eBus", "bus"),
            pipe=row.name("hPipe", "hPipe"),
            cop=power_per_heat and 1 / power_per_heat,
        )
    for row in sheets.rows("gBoiler"):
        _add_device(row, "gBoiler", "gas_boiler", "H", draft).update(
            gas_node=row.name("gNode", "gNode"),
            pipe=row.name("hPipe", "hPipe"),
            efficiency=row.number("h/g") / _HEATING_VALUE_MJ_PER_KG,
        )


def _add_device(row: SheetRow, prefix: str, kind: str, letter: str, draft: Draft) -> Entry:
    name, unit = row.name("id", prefix), "kg_s" if letter == "G" else "mw"
    if schedule := row.text("history_schedule"):
        past = draft.data.setdefault("past_setpoints", Entry(draft.source))
        try:
            past[name], past.places[name] = json.loads(schedule), row.place
        except (ValueError, RecursionError):
            row.complain("history_schedule", "is not a list; write it like [20, 21.5, ...]")
    limits = {
        f"min_{unit}": row.number(f"min{letter}"),
        f"max_{unit}": row.number(f"max{letter}"),
        f"ramp_up_{unit}_per_h": row.optional("upRamp", _PERIODS_PER_H),
        f"ramp_down_{unit}_per_h": row.optional("downRamp", _PERIODS_PER_H),
    }
    return draft.add("devices", row.place, id=name, kind=kind, **limits)


def _cost(row: SheetRow, suffix: str) -> dict[str, Any]:
    terms = {"quadratic": "quad.", "linear": "linear", "constant": "const."}
    return {
        term: row.optional(name + suffix, _PERIODS_PER_H) or 0.0 for term, name in terms.items()
    }


def _profiles(sheets: Sheets, sheet: str, draft: Draft) -> list[tuple[str, str, int]]:
    """Add a sheet's columns as profiles, and give the place, name and element number of each."""
    found = []
    for place, number, history, day in sheets.series(sheet):
        name = f"{sheet}{number}"
        draft.part("profiles")[name] = Entry(
            place,
            {"values": day or [1], "history": history if history and history != day else None},
        )
        found.append((place, name, number))
    return found
