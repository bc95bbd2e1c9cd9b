"""A pandapipes net that carries water, as mains: each supply pipe stands for its return too."""

from adapters.errors import InputError
from adapters.files.draft import Draft
from adapters.files.importers.common import ZERO_C_K, add_boilers
from adapters.files.importers.panda import branches
from adapters.files.importers.panda.heat import (
    CONSUMERS,
    HEADROOM_K,
    loss_w_per_m_k,
    read_water,
)
from adapters.files.importers.panda.net import Net, Record
from adapters.files.importers.panda.sides import Sides, UnpairedError

__all__ = ["read_mains"]

_LEAST_COOLING_K = 0.1
"""A result with less comes from a pipeflow that left the temperatures alone."""
_IDLE_COOLING_K = 30.0
"""Assumed for a consumer that takes no heat."""


def read_mains(net: Net, draft: Draft) -> None:
    """Raises UnpairedError unless consumers stand side by side between a supply and its like."""
    sides = Sides(net)
    sides.check_alike()
    supply_c = {each.row.id: each.row.number("t_flow_k") - ZERO_C_K for each in sides.plants}
    idle_c = min(supply_c.values()) - _IDLE_COOLING_K
    results = {(t, row.index): row for t in CONSUMERS for row in net.rows(f"res_{t}")}
    loads = [
        _load(each.row, results.get((each.row.table, each.row.index)), idle_c)
        for each in sides.consumers
    ]

    for row in sides.supply:
        tail, head = sides.nodes(row)
        draft.add(
            "heat.mains",
            row.place,
            id=row.id,
            from_=tail,
            to=head,
            in_service=sides.is_open(row),
            length_km=row.number("length_km"),
            diameter_m=branches.diameter_m(row),
            loss_w_per_m_k=loss_w_per_m_k(row, branches.diameter_m(row)),
            roughness_mm=row.number("k_mm", 0) or None,
        )
    for each, load in zip(sides.consumers, loads, strict=True):
        draft.add("heat.substations", each.row.place, id=each.row.id, node=each.supply, **load)
    for each in sides.bypasses:
        kg_s = abs(each.row.number("controlled_mdot_kg_per_s"))
        bypass = {"heat_mw": 0.0, "return_c": round(idle_c, 6), "bypass_kg_s": kg_s}
        draft.add("heat.substations", each.row.place, id=each.row.id, node=each.supply, **bypass)
    _add_plants(sides, supply_c, draft)
    plants = [each.row for each in sides.plants]
    water_k = read_water(net, sides.supply + sides.back, plants, draft)
    heat = draft.part("heat")
    if viscosity := net.fluid_property("viscosity", water_k):
        heat["viscosity_pa_s"] = round(viscosity, 7)
    nodes = {node for row in sides.supply for node in sides.nodes(row)}
    heights = {row.id: row.number("height_m", 0) for row in net.rows("junction") if row.id in nodes}
    if len(set(heights.values())) > 1:
        heat["heights_m"] = heights
    add_boilers(draft)

    draft.note("took each supply pipe as a main, whose return is like it")
    draft.note(
        "gave each consumer a valve that draws what its load needs, at the return temperature of "
        "the net; add each one's min_c"
    )
    draft.note("left out the pressure lost or gained in", [row.id for row in sides.fittings])
    with_fittings = [row.id for row in sides.supply if row.number("loss_coefficient", 0)]
    draft.note("left out the loss coefficient of", with_fittings)
    draft.note("left out, being shut or out of every plant's reach", sides.left_out)


def _load(row: Record, result: Record | None, idle_c: float) -> dict[str, float]:
    """A consumer's `heat_mw` and `return_c`, as it gives them or as the last pipeflow found."""
    heat_w, return_k = row.optional("qext_w"), row.optional("treturn_k")
    if result:
        heat_w = result.optional("qext_w") if heat_w is None else heat_w
        inlet_k = max(result.number("t_from_k", 0), result.number("t_to_k", 0))
        outlet_k = result.optional("t_outlet_k") or result.number("t_to_k", inlet_k)
        if return_k is None and outlet_k < inlet_k - _LEAST_COOLING_K:
            return_k = outlet_k
    if heat_w == 0 and return_k is None:
        return_k = idle_c + ZERO_C_K
    if heat_w is not None and heat_w < 0:
        raise UnpairedError(f"{row.id} heats the water")
    if heat_w is None or return_k is None:
        raise InputError(
            f"{row.place}: lacks its heat or its return temperature; give qext_w and treturn_k, "
            "or run pipeflow with mode='sequential' and save the net again"
        )
    return {"heat_mw": heat_w / 1e6, "return_c": round(return_k - ZERO_C_K, 3)}


def _add_plants(sides: Sides, supply_c: dict[str, float], draft: Draft) -> None:
    """In each network, the first pump that has a lift holds the pressure."""
    held = set()
    for each in sides.plants:
        row, network = each.row, sides.network_of(each.supply)
        lift_bar = row.optional("plift_bar")
        holds = bool(lift_bar) and network not in held
        if holds:
            held.add(network)
        draft.add(
            "heat.plants",
            row.place,
            id=row.id,
            node=each.supply,
            min_c=round(supply_c[row.id], 6),
            max_c=round(supply_c[row.id] + HEADROOM_K, 6),
            holds_pressure=holds,
            pump_curve=[[0.0, lift_bar / 10]] if lift_bar else None,
            max_kg_s=row.optional("mdot_flow_kg_per_s") if network in held and not holds else None,
        )
    draft.note(
        f"assumed a plant that supplies t_flow_k or up to {HEADROOM_K:g} K more, with plift_bar "
        "or mdot_flow_kg_per_s as its pump's limit, at",
        list(supply_c),
    )
