"""The paper's workbook layout."""

import json
import re
from pathlib import Path
from typing import Any

from python_calamine import CalamineWorkbook

_PERIODS_PER_H = 4
_HEATING_VALUE = 50.0


def read_workbook(path: Path) -> dict[str, Any]:
    book = CalamineWorkbook.from_path(path)
    profiles: dict[str, Any] = {}
    past: dict[str, Any] = {}

    def rows(sheet: str) -> list[dict[str, Any]]:
        header, *body = book.get_sheet_by_name(sheet).to_python()
        names = [re.sub(r"\((?![PH]\)).*", "", str(name)) for name in header]
        return [{k: None if v == "" else v for k, v in zip(names, r, strict=True)} for r in body]

    def ref(prefix: str, number: float | None) -> str | None:
        return None if number is None else f"{prefix}{int(number)}"

    def branch(row: dict[str, Any], prefix: str, end: str) -> dict[str, Any]:
        ends = {key: ref(end, row[key]) for key in ("from", "to")}
        return {"id": ref(prefix, row["branch"]), **ends}

    def series(sheet: str, key: str, prefix: str, field: str) -> list[dict[str, Any]]:
        body, found = rows(sheet), []
        for column in list(body[0])[1:] if body else ():
            number = re.sub(r"\D", "", column)
            day = [row[column] for row in body if row["time"] > 0]
            history = [row[column] for row in body if row["time"] < 0]
            name = sheet + number
            profiles[name] = {"values": day, "history": None if history == day else history}
            found.append({"id": name, key: prefix + number, field: name})
        return found

    def cost(row: dict[str, Any], suffix: str) -> dict[str, float]:
        terms = {"quadratic": "quad.", "linear": "linear", "constant": "const."}
        return {k: _PERIODS_PER_H * (row[v + suffix] or 0) for k, v in terms.items()}

    def device(row: dict[str, Any], sheet: str, letter: str, unit: str) -> dict[str, Any]:
        name = f"{sheet}{int(row['id'])}"
        if row["history_schedule"]:
            past[name] = json.loads(row["history_schedule"])
        return {
            "id": name,
            f"min_{unit}": row[f"min{letter}"],
            f"max_{unit}": row[f"max{letter}"],
            f"ramp_up_{unit}_per_h": row["upRamp"] * _PERIODS_PER_H,
            f"ramp_down_{unit}_per_h": row["downRamp"] * _PERIODS_PER_H,
        }

    devices = []
    for row in rows("gen"):
        unit = device(row, "gen", "P", "mw") | {"bus": ref("bus", row["eBus"])}
        gas, chp = row["type"].startswith("g"), row["type"].endswith("CHP")
        unit["kind"] = "chp" if chp else "gas_unit" if gas else "thermal_unit"
        if gas:
            unit |= {"gas_node": ref("gNode", row["gNode"])}
            unit |= {"efficiency": row["p/g"] / _HEATING_VALUE}
        else:
            unit["cost"] = cost(row, "(P)")
        if chp:
            unit |= {"pipe": ref("hPipe", row["hPipe"]), "power_to_heat": row["p/h"]}
            if not gas:
                unit["heat_cost"] = cost(row, "(H)")
        devices.append(unit)
    devices += [{"kind": "wind", **w} for w in series("wind", "bus", "bus", "available_mw")]
    for row in rows("hPump"):
        unit = {"kind": "heat_pump", "bus": ref("bus", row["eBus"]), "cop": 1 / row["p/h"]}
        devices.append(
            device(row, "hPump", "H", "mw") | unit | {"pipe": ref("hPipe", row["hPipe"])}
        )
    for row in rows("gBoiler"):
        unit = {"kind": "gas_boiler", "gas_node": ref("gNode", row["gNode"])}
        unit |= {"pipe": ref("hPipe", row["hPipe"]), "efficiency": row["h/g"] / _HEATING_VALUE}
        devices.append(device(row, "gBoiler", "H", "mw") | unit)
    for row in rows("gWell"):
        unit = {"kind": "gas_well", "gas_node": ref("gNode", row["gNode"]), "cost": cost(row, "")}
        devices.append(device(row, "gWell", "G", "kg_s") | unit)
    lines = rows("eNet")
    buses = sorted({row[end] for row in lines for end in ("from", "to")})
    return {
        "power": {
            "buses": [{"id": ref("bus", bus)} for bus in buses],
            "lines": [
                branch(r, "line", "bus") | {"reactance_pu": r["x"], "max_mw": r["maxP"]}
                for r in lines
            ],
            "loads": series("eLoad", "bus", "bus", "power_mw"),
        },
        "gas": {
            "sonic_speed_m_s": 350.0,
            "heating_value_mj_per_kg": _HEATING_VALUE,
            "nodes": [
                {"id": ref("gNode", r["node"]), "min_mpa": r["pMin"], "max_mpa": r["pMax"]}
                for r in rows("gNode")
            ],
            "pipes": [
                branch(r, "gPipe", "gNode")
                | {"length_km": r["length"], "diameter_m": r["diameter"]}
                | {"friction": r["friction"], "base_velocity_m_s": r["vBase"]}
                for r in rows("gNet")
            ],
            "loads": series("gLoad", "node", "gNode", "gas_kg_s"),
        },
        "heat": {
            "ambient_c": 0.0,
            "pipes": [
                branch(r, "hPipe", "hNode")
                | {"length_km": r["length"], "diameter_m": r["diameter"], "flow_kg_s": r["mass"]}
                | {"loss_w_per_m_k": r["dissipation"], "min_c": r["minT"], "max_c": r["maxT"]}
                for r in rows("hNet")
            ],
            "loads": series("hLoad", "pipe", "hPipe", "heat_mw"),
        },
        "devices": devices,
        "profiles": profiles,
        "past_setpoints": past,
    }
