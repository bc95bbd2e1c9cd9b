"""MATPOWER case files, version 2, as a DC network with its loads and generators."""

import math
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeAlias

from adapters.errors import InputError
from adapters.files.draft import Draft
from adapters.files.importers.common import islands, make_one_hour, mend_zero_reactances
from adapters.files.importers.matlab import Matrix, read_assignments

__all__ = ["read"]

_Rows: TypeAlias = list[tuple[str, dict[str, float]]]

_COLUMNS = {
    "bus": "bus type Pd Qd Gs",
    "gen": "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin Pc1 Pc2 Qc1min Qc1max Qc2min Qc2max "
    "ramp_agc ramp_10 ramp_30",
    "branch": "from to r x b rateA rateB rateC ratio angle status angmin angmax",
}
_LAST_REQUIRED = {"bus": "Gs", "gen": "Pmin", "branch": "status"}
_READ = (*_COLUMNS, "version", "baseMVA", "gencost")
_REFERENCE, _ISOLATED = 3, 4
_PIECEWISE, _POLYNOMIAL = 1, 2


def read(path: Path, draft: Draft) -> None:
    fields, converted = read_assignments(path)
    if missing := [name for name in ("baseMVA", *_COLUMNS) if name not in fields]:
        raise InputError(
            f"{path}: assigns no mpc.{', mpc.'.join(missing)}; give a MATPOWER case of version 2"
        )
    buses, generators, branches = (list(_named(fields[name], name)) for name in _COLUMNS)
    make_one_hour(draft)
    draft.part("power")["base_mva"] = fields["baseMVA"][0][1][0] if fields["baseMVA"] else None
    isolated = {bus["bus"] for _, bus in buses if bus["type"] == _ISOLATED}
    _read_buses(buses, isolated, draft)
    _read_branches(branches, isolated, draft)
    _read_generators(generators, fields.get("gencost", []), isolated, draft)
    mend_zero_reactances(draft)
    _bound_unlimited(draft)
    _note_shared_islands(buses, draft)
    draft.note("worked out what it computes for", converted)
    draft.note("left out resistance, voltage and reactive power, which a DC model does not have")
    draft.note("left out the fields", [f"mpc.{name}" for name in fields if name not in _READ])


def _named(matrix: Matrix, name: str) -> Iterator[tuple[str, dict[str, float]]]:
    columns = _COLUMNS[name].split()
    least = columns.index(_LAST_REQUIRED[name]) + 1
    for place, row in matrix:
        if len(row) < least or len(row) != len(matrix[0][1]):
            raise InputError(
                f"{place}: has {len(row)} columns; give every row of mpc.{name} "
                f"the same number, and at least {least}"
            )
        yield place, dict.fromkeys(columns, 0.0) | dict(zip(columns, row, strict=False))


def _bus(number: float) -> str:
    return f"bus{number:.15g}"


def _limit(rating: float) -> float | None:
    return None if rating in (0, math.inf) else rating


def _read_buses(buses: _Rows, isolated: set[float], draft: Draft) -> None:
    for place, bus in buses:
        name = _bus(bus["bus"])
        draft.add("power.buses", place, id=name)
        # A shunt's conductance is given as the MW that it draws at nominal voltage.
        if (load_mw := bus["Pd"] + bus["Gs"]) and bus["bus"] not in isolated:
            load = name.replace("bus", "eLoad")
            draft.add("power.loads", place, id=load, bus=name, power_mw=load_mw)
    draft.note(
        "left out the load, and switched off all else, at isolated buses",
        [_bus(number) for number in sorted(isolated)],
    )


def _read_branches(branches: _Rows, isolated: set[float], draft: Draft) -> None:
    angle_limited = []
    for number, (place, branch) in enumerate(branches, 1):
        draft.add(
            "power.lines",
            place,
            id=f"line{number}",
            from_=_bus(branch["from"]),
            to=_bus(branch["to"]),
            in_service=branch["status"] > 0 and not isolated & {branch["from"], branch["to"]},
            reactance_pu=branch["x"],
            max_mw=_limit(branch["rateA"]),
            emergency_mw=_limit(branch["rateC"]) if branch["rateC"] != branch["rateA"] else None,
            tap_ratio=branch["ratio"] or 1.0,
            shift_deg=branch["angle"],
        )
        if any(0 < abs(branch[side]) < 360 for side in ("angmin", "angmax")):
            angle_limited.append(f"line{number}")
    draft.note("left out the limits on angle difference of", angle_limited)


def _read_generators(generators: _Rows, costs: Matrix, isolated: set[float], draft: Draft) -> None:
    if not costs:
        draft.note("has no mpc.gencost, so every generator runs for free")
    elif len(costs) not in (len(generators), 2 * len(generators)):
        raise InputError(
            f"{costs[0][0]}: mpc.gencost has {len(costs)} rows; give one for each of the "
            f"{len(generators)} generators"
        )
    for number, (place, generator) in enumerate(generators):
        ramp_mw_per_h = _limit(2 * generator["ramp_30"])
        unit = draft.add(
            "devices",
            place,
            id=f"gen{number + 1}",
            kind="thermal_unit",
            bus=_bus(generator["bus"]),
            min_mw=generator["Pmin"],
            max_mw=generator["Pmax"],
            running=float(generator["status"] > 0 and generator["bus"] not in isolated),
            ramp_up_mw_per_h=ramp_mw_per_h,
            ramp_down_mw_per_h=ramp_mw_per_h,
        )
        if costs:
            unit["cost"], unit.places["cost"] = _cost(*costs[number], draft), costs[number][0]
    draft.note(
        "left out the start-up and shut-down costs of",
        [f"gen{n}" for n, (_, row) in enumerate(costs[: len(generators)], 1) if any(row[1:3])],
    )


def _bound_unlimited(draft: Draft) -> None:
    """Put for an infinite limit twice what the loads and the limited units could take or give."""
    units, sides = draft.data.get("devices", []), ("min_mw", "max_mw")
    sizes = [load["power_mw"] for load in draft.part("power").get("loads", [])]
    sizes += [unit[side] for unit in units for side in sides]
    most_mw = math.ceil(2 * sum(abs(size) for size in sizes if math.isfinite(size)))
    unlimited = [unit for unit in units if any(math.isinf(unit[side]) for side in sides)]
    for unit in unlimited:
        unit.update({s: math.copysign(most_mw, unit[s]) for s in sides if math.isinf(unit[s])})
    draft.note(f"put {most_mw} MW for the infinite limits of", [unit["id"] for unit in unlimited])


def _note_shared_islands(buses: _Rows, draft: Draft) -> None:
    power = draft.part("power")
    island = islands(power.get("buses", []), power.get("lines", []))
    references = [_bus(bus["bus"]) for _, bus in buses if bus["type"] == _REFERENCE]
    count = Counter(island[bus] for bus in references)
    draft.note(
        "freed the voltage angles that MATPOWER holds at several reference buses of one island",
        [bus for bus in references if count[island[bus]] > 1],
    )


def _cost(place: str, row: list[float], draft: Draft) -> dict[str, Any]:
    model, count, terms = row[0], row[3] if len(row) > 3 else -1, row[4:]
    if model == _PIECEWISE and count in range(len(terms) // 2 + 1):
        return {"points": list(zip(terms[::2], terms[1::2], strict=False))[: int(count)]}
    if model == _POLYNOMIAL and count in range(len(terms) + 1):
        rising = terms[: int(count)][::-1]
        if not any(rising[3:]):
            return dict(zip(("constant", "linear", "quadratic"), rising, strict=False))
        problem = "the cost is of a degree above 2; give a quadratic or piecewise one"
    else:
        problem = "is no cost; give model 1 or 2, start-up, shut-down, n, and n points or terms"
    draft.findings.lines.append(f"{place}: {problem}")
    return {}
