"""Builds the pandapower and pandapipes files beside it, each with its library's own results.

Run it in an environment of its own, because both libraries hold back pandas and SciPy:

    python -m venv /tmp/panda && /tmp/panda/bin/pip install ".[pandapower]"
    /tmp/panda/bin/python tests/files/data/make_panda_nets.py
"""

from pathlib import Path

import pandapipes as pipes
import pandapower as power

HERE = Path(__file__).parent


def save(library, net, name):
    net.std_types = {}  # Most of the file, and never read.
    library.to_json(net, str(HERE / name))


def power_net():
    """A meshed grid with every kind of branch, so that each one's reactance shapes the flows."""
    net = power.create_empty_network(sn_mva=10)
    a, b, c, fused = power.create_buses(net, 4, 110)
    d, e = power.create_buses(net, 2, 20)
    low = power.create_bus(net, 10)
    dead = power.create_bus(net, 20, in_service=False)
    power.create_ext_grid(net, a, min_p_mw=-50, max_p_mw=200)
    power.create_switch(net, c, fused, "b")
    overhead = "149-AL1/24-ST1A 110.0"
    power.create_line(net, a, b, 30, overhead, parallel=2, max_loading_percent=80)
    power.create_line(net, b, c, 20, overhead)
    power.create_line(net, a, fused, 45, overhead)
    power.create_switch(net, a, power.create_line(net, a, c, 10, overhead), "l", closed=False)
    power.create_line(net, d, e, 6, "NA2XS2Y 1x240 RM/25 12/20 kV")
    power.create_line(net, e, dead, 1, "NA2XS2Y 1x240 RM/25 12/20 kV")
    power.create_impedance(net, a, c, 0.01, 0.2, 100)
    taps = {"tap_neutral": 0, "tap_min": -9, "tap_max": 9, "tap_step_percent": 1.5}
    ratio = {"tap_changer_type": "Ratio", **taps}
    power.create_transformer_from_parameters(
        net, b, d, 40, 115, 21, 0.3, 12, 0, 0, 150, "lv", tap_pos=3, tap_step_degree=20, **ratio
    )
    power.create_transformer_from_parameters(
        net, a, b, 100, 110, 110, 0.2, 15, 0, 0, 0, "hv",
        tap_neutral=0, tap_pos=-2, tap_step_degree=0.5, tap_changer_type="Ideal",
    )  # fmt: skip
    power.create_transformer3w_from_parameters(
        net, c, e, low, 110, 20, 10, 63, 40, 25, 10, 11, 14, 0.3, 0.3, 0.3, 0, 0, 150, 150,
        tap_side="hv", tap_pos=-2, **ratio,
    )  # fmt: skip
    power.create_load(net, fused, 30)
    power.create_load(net, d, 24, scaling=0.5)
    power.create_load(net, low, 6)
    power.create_load(net, e, 99, in_service=False)
    power.create_load(net, dead, 5)
    power.create_shunt(net, b, q_mvar=1, p_mw=0.5)
    power.create_ward(net, b, 1, 0, 2, 0)
    power.create_motor(net, e, 1.8, 0.9, efficiency_percent=90)
    power.create_sgen(net, e, 4, type="PV")
    power.create_sgen(net, d, 1.5)
    power.create_storage(net, d, 0, 8, soc_percent=25, min_p_mw=-2, max_p_mw=3)
    power.create_dcline(net, a, b, 0, 0, 0, 1, 1)
    cheap = power.create_gen(net, b, 20, min_p_mw=0, max_p_mw=20, controllable=True)
    stepped = power.create_gen(net, c, 10, min_p_mw=0, max_p_mw=30, controllable=True)
    power.create_poly_cost(net, 0, "ext_grid", 50)
    power.create_poly_cost(net, cheap, "gen", 20, cp0_eur=7, cp2_eur_per_mw2=0.1)
    power.create_pwl_cost(net, stepped, "gen", [[0, 10, 30], [10, 30, 70]])
    power.rundcpp(net)
    save(power, net, "power.json")


def gas_net():
    net = pipes.create_empty_network(fluid="hgas")
    j = [pipes.create_junction(net, 15, 283.15, height_m=h) for h in (0, 40, 10, 10, 10, 10, 0, 0)]
    pipes.create_ext_grid(net, j[0], 16, 283.15)
    for start, end, km, mm in ((0, 1, 12, 300), (1, 2, 8, 200), (0, 2, 25, 250), (3, 4, 15, 200)):
        pipes.create_pipe_from_parameters(net, j[start], j[end], km, mm, k_mm=0.1)
    pipes.create_pipe_from_parameters(net, j[5], j[6], 2, 150, k_mm=0.1, loss_coefficient=30)
    pipes.create_compressor(net, j[2], j[3], 1.2)
    pipes.create_pressure_control(net, j[4], j[5], j[5], 4)
    pipes.create_valve(net, j[1], j[7], "ju", 200)
    pipes.create_valve(net, j[0], j[4], "ju", 200, opened=False)
    pipes.create_sink(net, j[7], 1.5)
    pipes.create_sink(net, j[4], 2.0, scaling=0.5)
    pipes.create_sink(net, j[6], 0.4)
    pipes.create_source(net, j[2], 0.2)
    pipes.pipeflow(net)
    save(pipes, net, "gas.json")


def heat_net():
    net = pipes.create_empty_network(fluid="water")
    j = pipes.create_junctions(net, 7, 5, 350)
    pipes.create_circ_pump_const_pressure(net, j[5], j[0], 6, 3, t_flow_k=363.15)
    for start, end, km in ((0, 1, 1.5), (1, 2, 0.8), (4, 3, 0.8), (4, 5, 1.5)):
        pipes.create_pipe_from_parameters(
            net, j[start], j[end], km, 150, u_w_per_m2k=2, text_k=281.15, sections=20
        )
    pipes.create_heat_consumer(net, j[1], j[4], qext_w=1.0e6, controlled_mdot_kg_per_s=8)
    pipes.create_flow_control(net, j[2], j[6], 5)
    pipes.create_heat_exchanger(net, j[6], j[3], 0.5e6, 100)
    pipes.pipeflow(net, mode="sequential")
    save(pipes, net, "heat.json")


if __name__ == "__main__":
    power_net()
    gas_net()
    heat_net()
