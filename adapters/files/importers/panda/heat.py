"""A pandapipes net that carries water, with the flows of its last `pipeflow`."""

import math
from statistics import fmean

from adapters.errors import InputError
from adapters.files.draft import Draft
from adapters.files.entry import Entry
from adapters.files.importers.common import BOILER_NOTE, ZERO_C_K, add_boiler
from adapters.files.importers.panda import branches
from adapters.files.importers.panda.net import Net, Record

__all__ = ["CONSUMERS", "HEADROOM_K", "PLANTS", "loss_w_per_m_k", "read_heat", "read_water"]

_FITTING_KM = 0.01
_FITTING_DIAMETER_M = 0.1
CONSUMERS = ("heat_consumer", "heat_exchanger")
PLANTS = ("circ_pump_pressure", "circ_pump_mass")
_FITTINGS = ("flow_control", "press_control", "pump")
HEADROOM_K = 10.0


def read_heat(net: Net, draft: Draft) -> None:
    pipes, shut_pipes = net.rows("pipe"), branches.shut_pipes(net)
    fittings = branches.valves(net)
    fittings += [row for table in (*CONSUMERS, *PLANTS, *_FITTINGS) for row in net.rows(table)]
    dead = {row.index for row in net.rows("junction") if not row.in_service}
    plants = [row for row in fittings if row.table in PLANTS and branches.is_open(row, dead)]
    if not plants:
        raise InputError(f"{net.source}: is no closed loop of water; give it a circulation pump")
    results = {
        (table, result.index): result
        for table in {row.table for row in pipes + fittings}
        for result in net.rows(f"res_{table}")
    }
    entries = {}
    for row in pipes + fittings:
        is_open = branches.is_open(row, dead) and not (
            row.table == "pipe" and row.index in shut_pipes
        )
        if (result := results.get((row.table, row.index))) is None:
            raise InputError(f"{row.place}: has no flow; run pipeflow and save the net again")
        entries[row.id] = _add_pipe(row, result, draft, is_open=is_open)
        if is_open and row.table in CONSUMERS:
            heat_mw = result.number("qext_w", row.optional("qext_w")) / 1e6
            draft.add("heat.loads", row.place, id=f"{row.id}_load", pipe=row.id, heat_mw=heat_mw)
    read_water(net, pipes, plants, draft)
    _add_boilers(plants, entries, draft)
    draft.note(
        f"made {1e3 * _FITTING_KM:g} m of pipe without loss of",
        [row.id for row in fittings + pipes if not row.number("length_km", 0)],
    )
    draft.note("took the flows of the last pipeflow as fixed, and left out all pressures")


def _add_pipe(row: Record, result: Record, draft: Draft, *, is_open: bool) -> Entry:
    length_km = row.number("length_km", 0)
    diameter_m = branches.diameter_m(row, None if length_km else _FITTING_DIAMETER_M)
    # Older versions name a circulation pump's flow differently.
    flow_kg_s = result.optional("mdot_flow_kg_per_s") or result.number("mdot_from_kg_per_s", 0)
    return draft.add(
        "heat.pipes",
        row.place,
        **branches.ends(row),
        in_service=is_open,
        length_km=length_km or _FITTING_KM,
        diameter_m=diameter_m,
        flow_kg_s=round(flow_kg_s, 9),
        loss_w_per_m_k=loss_w_per_m_k(row, diameter_m) if length_km else 0.0,
    )


def loss_w_per_m_k(row: Record, diameter_m: float) -> float:
    transfer = row.number("u_w_per_m2k", row.number("alpha_w_per_m2k", 0))
    surface_m = math.pi * row.number("outer_diameter_mm", 1e3 * diameter_m) / 1e3
    return round(transfer * surface_m, 9)


def _add_boilers(plants: list[Record], pipes: dict[str, Entry], draft: Draft) -> None:
    for row in plants:
        supply_c = round(row.number("t_flow_k") - ZERO_C_K, 6)
        pipes[row.id].update(min_c=supply_c, max_c=supply_c + HEADROOM_K)
        add_boiler(draft, row.place, supply_c, pipe=row.id)
    draft.note(
        f"{BOILER_NOTE}, that holds t_flow_k or up to {HEADROOM_K:g} K more, at",
        [row.id for row in plants],
    )


def read_water(net: Net, pipes: list[Record], plants: list[Record], draft: Draft) -> float:
    """Set the water's properties and the ambient temperature. Returns the water's mean K."""
    heat = draft.part("heat")
    measured = [row.optional("t_k") for row in net.rows("res_junction")]
    water_k = fmean([t for t in measured if t] or [row.number("t_flow_k") for row in plants])
    properties = {"density_kg_per_m3": "density", "specific_heat_j_per_kg_k": "heat_capacity"}
    for field, name in properties.items():
        if value := net.fluid_property(name, water_k):
            heat[field] = round(value, 2)
    if outside_k := [text for row in pipes if (text := row.optional("text_k"))]:
        heat["ambient_c"] = round(fmean(outside_k) - ZERO_C_K, 6)
    if len(set(outside_k)) != 1:
        draft.note("took one ambient temperature: the mean of the pipes' text_k, or the default")
    return water_k
