"""A bare table of supply pipes, with a plant and substations put where they most likely are."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path

from adapters.errors import InputError
from adapters.files.draft import MOST_ELEMENTS, Draft
from adapters.files.entry import Entry
from adapters.files.importers.common import add_boilers, as_id, islands, make_one_hour
from adapters.files.importers.pipe_columns import HEADINGS, Column, find_columns
from adapters.files.tables import Row, Table, read_table

__all__ = ["read"]

_INNER_MM = {
    15: 17.3,
    20: 22.9,
    25: 29.1,
    32: 37.2,
    40: 43.1,
    50: 54.5,
    65: 70.3,
    80: 82.5,
    100: 107.1,
    125: 132.5,
    150: 160.3,
    200: 210.1,
    250: 263.0,
    300: 312.7,
    350: 344.4,
    400: 393.8,
}
"""By DN, of usual steel service pipes. Larger ones are within 2 % of their DN."""
_PLANT = {"min_c": 70.0, "max_c": 110.0, "ramp_k_per_h": 12.0}
_RETURN_C, _LEAST_C = 45.0, 65.0
_MW_PER_M2 = 84.0
"""What a pipe is taken to bring its customer, for its cross-section: 0.5 m/s, cooled by 40 K."""
_ADDS_UP = 0.02
"""A load within this share of those beyond it is their sum, and no further customer."""


def read(path: Path, draft: Draft) -> None:
    table = read_table(path, most_rows=MOST_ELEMENTS, hints=HEADINGS)
    draft.notes += table.notes
    table, columns = find_columns(table, draft)
    make_one_hour(draft)
    problems, mains, loads_mw = [], [], []
    for row in table.rows:
        try:
            mains.append(_add_main(table, row, columns, draft))
            loads_mw.append(columns["heat_mw"].number(table, row) if "heat_mw" in columns else None)
        except InputError as error:
            problems.append(str(error))
    if problems:
        raise InputError("\n".join(problems))
    _name_mains(mains)
    if "diameter_m" not in columns:
        draft.note("took each DN as the inner diameter of a usual steel pipe")
    if "loss_w_per_m_k" not in columns:
        draft.note("found no heat loss; give each main its loss_w_per_m_k")

    nodes = [Entry("", {"id": end}) for main in mains for end in (main["from"], main["to"])]
    island, networks = islands(nodes, mains), defaultdict(list)
    for main, load_mw in zip(mains, loads_mw, strict=True):
        networks[island[main["from"]]].append((main, load_mw))
    for network in networks.values():
        own_mains, own_loads_mw = zip(*network, strict=True)
        _add_ends(own_mains, own_loads_mw, draft)
    heat = draft.part("heat")
    draft.note(
        f"assumed a plant of {_PLANT['min_c']:g} to {_PLANT['max_c']:g} °C without a pump limit at",
        [plant["node"] for plant in heat["plants"]],
    )
    sized = "the table's load" if any(loads_mw) else "a load that suits its pipe"
    draft.note(
        f"assumed a substation with {sized}, a return of {_RETURN_C:g} °C and a least supply of "
        f"{_LEAST_C:g} °C at",
        [substation["node"] for substation in heat.get("substations", [])],
    )
    add_boilers(draft)


def _add_main(table: Table, row: Row, columns: dict[str, Column], draft: Draft) -> Entry:
    place = table.place(row)
    texts = {f: as_id(row.cells[columns[f].heading]) for f in ("id", "from", "to") if f in columns}
    numbers = {
        field: columns[field].number(table, row)
        for field in ("length_km", "diameter_m", "dn", "loss_w_per_m_k", "roughness_mm")
        if field in columns
    }
    if (dn := numbers.pop("dn", None)) and numbers.get("diameter_m") is None:
        numbers["diameter_m"] = round(_INNER_MM.get(round(dn), dn) / 1e3, 6)
    given = texts | numbers
    if lacking := [f for f in ("from", "to", "length_km", "diameter_m") if not given.get(f)]:
        raise InputError(f"{place}: has no {', '.join(lacking)}; fill it in, or delete the row")
    return draft.add("heat.mains", place, **given)


def _name_mains(mains: Sequence[Entry]) -> None:
    """One without a name is called after its ends."""
    seen = Counter[str]()
    for main in mains:
        if not main.get("id"):
            name = f"{main['from']}_to_{main['to']}"
            seen[name] += 1
            main["id"] = name if seen[name] == 1 else f"{name}_{seen[name]}"


def _add_ends(mains: Sequence[Entry], loads_mw: Sequence[float | None], draft: Draft) -> None:
    """One network's plant and substations."""
    tails, heads = ([main[end] for main in mains] for end in ("from", "to"))
    degree = Counter(tails + heads)
    sources, sinks = set(tails) - set(heads), set(heads) - set(tails)
    if len(sinks) == 1 < len(sources):
        tails, heads, sources = heads, tails, sinks
    if len(sources) == 1:
        (root,) = sources
    else:
        widest = max(mains, key=lambda main: main["diameter_m"])
        root = min(widest["from"], widest["to"], key=degree.__getitem__)
    draft.add("heat.plants", mains[0].place, id=f"{root}_plant", node=root, **_PLANT)

    # A pipe's load belongs to its far end, which is the dead one if it has any.
    loads, onward = defaultdict[str, float](float), defaultdict[str, float](float)
    for main, load_mw, tail, head in zip(mains, loads_mw, tails, heads, strict=True):
        is_backward = head == root or (degree[tail] == 1 and tail != root)
        near, far = (head, tail) if is_backward else (tail, head)
        if not any(loads_mw) and degree[far] == 1:
            load_mw = round(_MW_PER_M2 * math.pi / 4 * main["diameter_m"] ** 2, 4)
        loads[far] += load_mw or 0.0
        onward[near] += load_mw or 0.0
    for node, load_mw in loads.items():
        if load_mw and not math.isclose(load_mw, onward[node], rel_tol=_ADDS_UP):
            customer = {"heat_mw": load_mw, "return_c": _RETURN_C, "min_c": _LEAST_C}
            draft.add("heat.substations", mains[0].place, id=f"{node}_load", node=node, **customer)
