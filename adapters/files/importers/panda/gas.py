"""A pandapipes net that carries gas."""

from collections import defaultdict
from statistics import fmean

from adapters.errors import InputError
from adapters.files.draft import Draft
from adapters.files.entry import Entry
from adapters.files.importers.common import (
    ATMOSPHERE_MPA,
    FUEL_PRICE_PER_MWH,
    ZERO_C_K,
    islands,
    loss_as_pipe,
)
from adapters.files.importers.panda import branches
from adapters.files.importers.panda.junctions import Junctions
from adapters.files.importers.panda.net import Net, Record
from adapters.files.importers.panda.operating_point import set_operating_point
from dispatcher.case.site import BRANCH_TABLES

__all__ = ["read_gas"]

_NORMAL_DENSITY_OF_AIR = 1.2923  # kg/m³, as an ideal gas
_MJ_PER_KWH = 3.6
_GATE_LIMIT_KG_S = 1000.0
_SMOOTH_MM = 1e-6
"""For a roughness of 0."""
_VALVE_LENGTH_M = 1.0


def read_gas(net: Net, draft: Draft) -> None:
    junctions = Junctions(net)
    for row in net.rows("junction"):
        draft.add("gas.nodes", row.place, id=row.id, height_m=row.number("height_m", 0))
    _read_pipes_and_valves(net, junctions, draft)
    pumps, remote = _read_stations(net, junctions, draft)
    gates = _read_gates(net, junctions, draft)
    _read_fluid(net, gates, draft)
    _read_loads(net, junctions, draft)
    set_operating_point(net, junctions, pumps, remote, draft)
    draft.note("took friction by Colebrook-White, or laminar, whichever model pipeflow was given")
    draft.note("has no pressure limits; add min_mpa and max_mpa")


def _add_link(table: str, row: Record, draft: Draft, *, is_open: bool, **fields: float) -> Entry:
    return draft.add(f"gas.{table}", row.place, **branches.ends(row), in_service=is_open, **fields)


def _read_pipes_and_valves(net: Net, junctions: Junctions, draft: Draft) -> None:
    shut_pipes, lossy = branches.shut_pipes(net), []
    on_pipes = defaultdict(list)
    for valve in net.rows("valve"):
        if valve.values.get("et") == "pi" and valve.number("loss_coefficient", 0):
            on_pipes[valve.key("element")].append(valve)
    for row in net.rows("pipe") + branches.valves(net):
        is_pipe = row.table == "pipe"
        is_shut = is_pipe and row.index in shut_pipes
        is_open = branches.is_open(row, junctions.dead) and not is_shut
        loss = _loss_coefficient(row, on_pipes[row.index] if is_pipe else [])
        if is_pipe and row.number("length_km"):
            _add_link("pipes", row, draft, is_open=is_open, **_pipe(row), loss_coefficient=loss)
        elif loss:
            sizes = loss_as_pipe(loss, branches.diameter_m(row), _VALVE_LENGTH_M)
            _add_link("pipes", row, draft, is_open=is_open, **sizes)
            lossy.append(row.id)
        else:
            _add_link("short_pipes" if is_pipe else "valves", row, draft, is_open=is_open)
    draft.note(f"made {_VALVE_LENGTH_M:g} m of pipe with the same loss of", lossy)


def _pipe(row: Record) -> dict[str, float]:
    return {
        "length_km": row.positive("length_km"),
        "diameter_m": branches.diameter_m(row),
        "roughness_mm": row.number("k_mm") or _SMOOTH_MM,
    }


def _loss_coefficient(row: Record, valves: list[Record]) -> float:
    """ζ at the branch's own velocity, with that of the valves at its ends."""
    loss = row.number("loss_coefficient", 0)
    for valve in valves:
        narrowing = branches.diameter_m(row) / branches.diameter_m(valve)
        loss += valve.number("loss_coefficient") * narrowing**4
    return loss


def _read_stations(
    net: Net, junctions: Junctions, draft: Draft
) -> tuple[list[tuple[Record, Entry]], list[tuple[Record, Entry]]]:
    """Add them, and give those whose setting depends on the flows: pumps, and remote controls."""

    def add(table: str, row: Record, **fields: float) -> Entry:
        return _add_link(table, row, draft, is_open=branches.is_open(row, junctions.dead), **fields)

    for row in net.rows("compressor"):
        add("compressors", row, ratio=row.number("pressure_ratio"))
    pumps = [(row, add("compressors", row, ratio=1.0)) for row in net.rows("pump")]
    remote, idle = [], []
    for row in net.rows("press_control") + net.rows("flow_control"):
        if not row.values.get("control_active", True):
            add("valves", row)
            idle.append(row.id)
        elif row.table == "press_control":
            held_mpa = junctions.absolute_mpa(row, "controlled_p_bar", "controlled_junction")
            regulator = add("regulators", row, outlet_mpa=held_mpa)
            if row.key("controlled_junction") != row.key("to_junction"):
                remote.append((row, regulator))
    draft.note("made valves without loss of the controls that are not active", idle)
    return pumps, remote


def _read_gates(net: Net, junctions: Junctions, draft: Draft) -> list[Record]:
    """The external grids that hold a pressure. They take gas back as readily as they give it."""
    rows = net.live("ext_grid", ["junction"], junctions.dead)
    rows = [row for row in rows if row.values.get("type") != "t"]
    by_junction = defaultdict(list)
    for row in rows:
        by_junction[branches.junction(row)].append(row)
    for node, (first, *others) in by_junction.items():
        pressures = [junctions.absolute_mpa(row, "p_bar", "junction") for row in (first, *others)]
        draft.add(
            "devices",
            first.place,
            id=first.id,
            kind="city_gate",
            gas_node=node,
            pressure_mpa=fmean(pressures),
            min_kg_s=-_GATE_LIMIT_KG_S,
            max_kg_s=_GATE_LIMIT_KG_S,
            price_per_mwh=FUEL_PRICE_PER_MWH,
        )
        draft.note(f"joined to {first.id}, at their mean pressure", [row.id for row in others])
    draft.note(
        f"assumed {FUEL_PRICE_PER_MWH:g} per MWh and {_GATE_LIMIT_KG_S:g} kg/s either way at",
        [row.id for row in rows],
    )
    return rows


def _read_loads(net: Net, junctions: Junctions, draft: Draft) -> None:
    def add(row: Record, name: str, column: str, taken_kg_s: float) -> None:
        node = branches.junction(row, column)
        draft.add("gas.loads", row.place, id=name, node=node, gas_kg_s=taken_kg_s)

    unsupplied, fixed = _unsupplied(net, draft) - junctions.dead, []
    dead = junctions.dead | unsupplied
    for table, sign in (("sink", 1), ("source", -1), ("mass_storage", 1)):
        for row in net.live(table, ["junction"], dead):
            add(row, row.id, "junction", sign * row.scaled("mdot_kg_per_s"))
            fixed += [row.id] * (table != "sink")
    controls = net.live("flow_control", ["from_junction", "to_junction"], dead)
    controls = [row for row in controls if row.values.get("control_active", True)]
    for row in controls:
        for end, sign in (("from", 1), ("to", -1)):
            flow_kg_s = row.number("controlled_mdot_kg_per_s")
            add(row, f"{row.id}_{end}", f"{end}_junction", sign * flow_kg_s)
    draft.note("took as fixed loads, negative where they feed", fixed)
    draft.note("took as a fixed load at either end", [row.id for row in controls])
    draft.note(
        "took as out of service the junctions that no ext_grid reaches",
        [f"junction{index}" for index in sorted(unsupplied)],
    )


def _unsupplied(net: Net, draft: Draft) -> set[int]:
    """The junctions whose pressure nothing holds, which pipeflow leaves out too."""
    gas = draft.part("gas")
    links = [link for table in BRANCH_TABLES["gas"] for link in gas.get(table, [])]
    island = islands(gas.get("nodes", []), links)
    supplied = {island.get(gate["gas_node"]) for gate in draft.data["devices"]}
    return {row.index for row in net.rows("junction") if island[row.id] not in supplied}


def _read_fluid(net: Net, gates: list[Record], draft: Draft) -> None:
    density = net.fluid_property("density", ZERO_C_K)
    if not gates or density is None:
        raise InputError(f"{net.source}: needs an ext_grid in service, and a fluid with a density")
    pressure_bar = fmean(row.number("p_bar") for row in gates) + 10 * ATMOSPHERE_MPA
    temperature_k = fmean(row.number("tfluid_k") for row in net.rows("junction") or gates)
    gas = draft.part("gas")
    gas.update(
        specific_gravity=round(density / _NORMAL_DENSITY_OF_AIR, 6),
        temperature_c=round(temperature_k - ZERO_C_K, 6),
        compressibility=round(net.fluid_property("compressibility", pressure_bar) or 1.0, 6),
    )
    if viscosity_pa_s := net.fluid_property("viscosity", temperature_k):
        gas["viscosity_pa_s"] = float(f"{viscosity_pa_s:.6g}")
    if kwh_per_kg := net.fluid_property("lhv"):
        gas["heating_value_mj_per_kg"] = round(kwh_per_kg * _MJ_PER_KWH, 4)
    else:
        draft.note("has no lower heating value, so the default holds; set heating_value_mj_per_kg")
    draft.note(
        f"left out heat exchange, and took the compressibility at {pressure_bar / 10:.3g} MPa"
    )
