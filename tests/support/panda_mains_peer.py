"""Runs in pandapipes' environment: builds mains from the first line of JSON, and solves the rest.

See `panda_mains.py`, which is the other end of the pipes.
"""

import json
import math
import sys

import pandapipes as pipes
from pandapipes.idx_branch import IdxBranch
from pandapipes.pf.pipeflow_setup import get_lookup

ZERO_C_K = 273.15
SUPPLY_BAR, LIFT_BAR = 40.0, 20.0
SECTION_M = 25
OPTIONS = {"mode": "bidirectional", "friction_model": "colebrook", "iter": 200, "use_numba": False}


def build(heat, holder):
    """The net, with a supply and a return junction for each node, and those by node."""
    water = pipes.create_constant_fluid(
        "water",
        "liquid",
        density=heat["density_kg_per_m3"],
        viscosity=heat["viscosity_pa_s"],
        heat_capacity=heat["specific_heat_j_per_kg_k"],
    )
    net = pipes.create_empty_network(fluid=water)
    nodes = dict.fromkeys(main[end] for main in heat["mains"] for end in ("from", "to"))
    hot = {node: pipes.create_junction(net, SUPPLY_BAR, 360) for node in nodes}
    cold = {node: pipes.create_junction(net, SUPPLY_BAR - LIFT_BAR, 320) for node in nodes}
    for main in heat["mains"]:
        ends = main["from"], main["to"]
        for tail, head in (map(hot.get, ends), map(cold.get, ends[::-1])):
            pipes.create_pipe_from_parameters(
                net,
                tail,
                head,
                main["length_km"],
                1e3 * main["diameter_m"],
                k_mm=main["roughness_mm"],
                u_w_per_m2k=main["loss_w_per_m_k"] / (math.pi * main["diameter_m"]),
                text_k=heat["ambient_c"] + ZERO_C_K,
                sections=math.ceil(1e3 * main["length_km"] / SECTION_M),
                in_service=main["in_service"],
                name=main["id"],
            )
    for each in heat["substations"]:
        ends = hot[each["node"]], cold[each["node"]]
        pipes.create_heat_consumer(net, *ends, qext_w=1.0, treturn_k=320, name=each["id"])
    for plant in heat["plants"]:
        ends, name = (cold[plant["node"]], hot[plant["node"]]), plant["id"]
        if name == holder:
            pipes.create_circ_pump_const_pressure(net, *ends, SUPPLY_BAR, LIFT_BAR, 360, name=name)
        else:
            pipes.create_circ_pump_const_mass_flow(net, *ends, None, 1.0, 360, "t", name=name)
    return net, hot, cold


def tables(net, *names):
    return [(net[name], net.get(f"res_{name}")) for name in names if name in net]


def put(net, given):
    """Write the plants' temperatures and flows, and the substations' loads and returns."""

    def column(table, quantity):
        return table.name.map(lambda name: given[f"{name}.{quantity}"]).astype(float)

    for table, _ in tables(net, "circ_pump_pressure", "circ_pump_mass"):
        table["t_flow_k"] = column(table, "temperature") + ZERO_C_K
    for table, _ in tables(net, "circ_pump_mass"):
        table["mdot_flow_kg_per_s"] = column(table, "flow")
    net.heat_consumer["qext_w"] = 1e6 * column(net.heat_consumer, "heat")
    net.heat_consumer["treturn_k"] = column(net.heat_consumer, "return_temperature") + ZERO_C_K


def move_setpoints(net):
    """A transient run reads `t_flow_k` only in its first step, and then keeps its own copy."""
    for name, (first, end) in get_lookup(net, "branch", "from_to").items():
        if name.startswith("circ_pump"):
            net["_pit"]["branch"][first:end, IdxBranch.TOUTINIT] = net[name].t_flow_k


def read(net, hot, cold):
    found = {}
    for table, results in tables(net, "circ_pump_pressure", "circ_pump_mass"):
        for name, row in zip(table.name, results.itertuples(), strict=True):
            found[f"{name}.temperature"] = row.t_outlet_k - ZERO_C_K
            found[f"{name}.return_temperature"] = row.t_from_k - ZERO_C_K
            found[f"{name}.flow"] = row.mdot_from_kg_per_s
            found[f"{name}.heat"] = row.qext_w / 1e6
    for name, row in zip(net.heat_consumer.name, net.res_heat_consumer.itertuples(), strict=True):
        found[f"{name}.temperature"] = row.t_from_k - ZERO_C_K
        found[f"{name}.flow"] = row.mdot_from_kg_per_s
    for name, kg_s in zip(net.pipe.name[::2], net.res_pipe.mdot_from_kg_per_s[::2], strict=True):
        found[f"{name}.flow"] = 0.0 if math.isnan(kg_s) else kg_s
    bar = net.res_junction.p_bar
    return found | {f"{n}.drop": (LIFT_BAR - bar[hot[n]] + bar[cold[n]]) / 10 for n in hot}


def main():
    net, hot, cold = build(**json.loads(sys.stdin.readline()))
    step = 0
    for line in sys.stdin:
        request = json.loads(line)
        put(net, request["given"])
        if request["seconds"] is None:
            pipes.pipeflow(net, **OPTIONS)
            step = 0
        else:
            if step:
                move_setpoints(net)
            timing = {"transient": True, "dt": request["seconds"], "simulation_time_step": step}
            pipes.pipeflow(net, **OPTIONS, **timing)
            step += 1
        if request["path"]:
            pipes.to_json(net, request["path"])
        print(json.dumps(read(net, hot, cold)), flush=True)


if __name__ == "__main__":
    main()
