"""A pandapipes net that carries gas. Its pressures are in bar above the atmosphere's."""

import math
from statistics import fmean

from adapters.errors import InputError
from adapters.files.draft import Draft
from adapters.files.importers.common import ATMOSPHERE_MPA, FUEL_PRICE_PER_MWH, ZERO_C_K
from adapters.files.importers.panda import branches
from adapters.files.importers.panda.net import Net, Record
from dispatcher.case import GasPipe

__all__ = ["read_gas"]

_NORMAL_DENSITY_OF_AIR = 1.2923  # kg/m³, as an ideal gas
_MJ_PER_KWH = 3.6
_GATE_LIMIT_KG_S = 1000.0


def read_gas(net: Net, draft: Draft) -> None:
    junctions = {row.index: row for row in net.rows("junction")}
    dead = {index for index, row in junctions.items() if not row.in_service}
    for row in junctions.values():
        draft.add("gas.nodes", row.place, id=row.id, height_m=row.number("height_m", 0))

    def absolute_mpa(row: Record, pressure: str, at: str) -> float:
        node = junctions.get(row.key(at))
        height_m = node.number("height_m", 0) if node else 0.0
        # The standard atmosphere, as pandapipes takes it.
        atmosphere_mpa = ATMOSPHERE_MPA * math.pow(max(1 - 0.0065 * height_m / 288.15, 0), 5.255)
        return round(row.number(pressure) / 10 + atmosphere_mpa, 9)

    def add_link(table: str, row: Record, *, shut: bool = False, **fields: float) -> None:
        in_service = branches.is_open(row, dead) and not shut
        draft.add(f"gas.{table}", row.place, **branches.ends(row), in_service=in_service, **fields)

    shut_pipes = branches.shut_pipes(net)
    for row in net.rows("pipe"):
        if row.number("length_km"):
            add_link("pipes", row, shut=row.index in shut_pipes, **_pipe(row))
        else:
            add_link("short_pipes", row, shut=row.index in shut_pipes)
    for row in net.rows("compressor"):
        add_link("compressors", row, ratio=row.number("pressure_ratio"))
    plain = branches.valves(net) + net.rows("flow_control") + net.rows("pump")
    for row in net.rows("press_control"):
        if row.values.get("control_active", True):
            outlet_mpa = absolute_mpa(row, "controlled_p_bar", "to_junction")
            add_link("regulators", row, outlet_mpa=outlet_mpa)
            if row.key("controlled_junction") != row.key("to_junction"):
                draft.note(f"{row.id} holds its own outlet, not the junction that it controlled")
        else:
            plain.append(row)
    for row in plain:
        add_link("valves", row)
    for table, sign in (("sink", 1), ("source", -1), ("mass_storage", 1)):
        for row in net.live(table, "junction", dead):
            taken = sign * row.scaled("mdot_kg_per_s")
            draft.add(
                "gas.loads", row.place, id=row.id, node=branches.junction(row), gas_kg_s=taken
            )
    gates = net.live("ext_grid", "junction", dead)
    for row in gates:
        draft.add(
            "devices",
            row.place,
            id=row.id,
            kind="city_gate",
            gas_node=branches.junction(row),
            pressure_mpa=absolute_mpa(row, "p_bar", "junction"),
            max_kg_s=_GATE_LIMIT_KG_S,
            price_per_mwh=FUEL_PRICE_PER_MWH,
        )
    _read_fluid(net, gates, draft)
    draft.note("made valves without loss or control of", [row.id for row in plain])
    draft.note(
        "took as fixed loads, negative where they feed",
        [row.id for row in net.rows("source") + net.rows("mass_storage") if row.in_service],
    )
    draft.note(
        f"assumed {FUEL_PRICE_PER_MWH:g} per MWh and at most {_GATE_LIMIT_KG_S:g} kg/s at",
        [row.id for row in gates],
    )
    draft.note("left out laminar friction, and has no pressure limits; add min_mpa and max_mpa")


def _pipe(row: Record) -> dict[str, float]:
    sizes = {"length_km": row.positive("length_km"), "diameter_m": branches.diameter_m(row)}
    rough = sizes | {"roughness_mm": row.positive("k_mm")}
    if not (fittings := row.number("loss_coefficient", 0)):
        return rough
    wall = GasPipe.model_validate(branches.ends(row) | rough).darcy_friction
    return sizes | {"friction": wall + fittings * sizes["diameter_m"] / sizes["length_km"] / 1e3}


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
    if kwh_per_kg := net.fluid_property("lhv"):
        gas["heating_value_mj_per_kg"] = round(kwh_per_kg * _MJ_PER_KWH, 4)
    else:
        draft.note("has no lower heating value, so the default holds; set heating_value_mj_per_kg")
    draft.note(f"took one temperature, and the compressibility at {pressure_bar / 10:.3g} MPa")
