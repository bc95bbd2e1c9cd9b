"""Saves nets into a folder, each with its library's own results. It runs in the peers' Python."""

import sys
from pathlib import Path

import pandapipes as pipes
import pandapipes.networks
import pandapower as power
import pandapower.networks
import simbench

FOLDER = Path(sys.argv[1])
CABLE = "NA2XS2Y 1x240 RM/25 12/20 kV"
SIMBENCH_STEP = 50


def save_power(name, net):
    power.rundcpp(net)
    power.to_json(net, str(FOLDER / f"{name}.json"))


def save_gas(name, net):
    pipes.pipeflow(net, friction_model="colebrook", max_iter_hyd=100, max_iter_colebrook=100)
    pipes.to_json(net, str(FOLDER / f"{name}.json"))


def feeder():
    """Four buses in a row, fed at the first."""
    net = power.create_empty_network()
    power.create_buses(net, 4, 20)
    for bus, km in enumerate((2, 5, 11)):
        power.create_line(net, bus, bus + 1, km, CABLE)
    power.create_ext_grid(net, 0)
    power.create_load(net, 1, 6)
    power.create_load(net, 2, 3)
    return net


def power_nets():
    net = feeder()
    power.create_ext_grid(net, 3, va_degree=0.4)
    save_power("two_infeeds", net)
    net.line.loc[0, "max_i_ka"] = 0.1
    save_power("overloaded", net)
    net.line.loc[0, "max_i_ka"] = 1
    power.create_poly_cost(net, 1, "ext_grid", 30)
    save_power("two_prices", net)

    net = feeder()
    power.create_gen(net, 3, 0, slack=True)
    save_power("slack_generator", net)

    net = feeder()
    limits = {"soc_percent": 50, "min_p_mw": -3, "max_p_mw": 3}
    power.create_storage(net, 3, -2.5, 10, controllable=False, **limits)
    power.create_storage(net, 2, 1, 10, **limits)
    save_power("fixed_stores", net)

    net = feeder()
    power.create_dcline(net, 0, 3, 2, 5, 0.1, 1, 1)
    power.create_dcline(net, 2, 1, -1, 2, 0, 1, 1)
    save_power("dc_lines", net)

    net = feeder()
    power.create_switch(net, 2, 1, "l", closed=False)
    save_power("dead_end", net)

    save_power("multivoltage", pandapower.networks.example_multivoltage())

    net = simbench.get_simbench_net("1-HV-mixed--1-sw")
    net.profiles = {name: table[: 7 * 96] for name, table in net.profiles.items()}
    net.profiles["renewables"].loc[3, "WP4"] = -1e-5
    sizes = {table: net[table].p_mw.copy() for table in ("load", "sgen", "storage")}
    values = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    for table in sizes:
        net[table]["p_mw"] = values[table, "p_mw"].iloc[SIMBENCH_STEP]
    power.rundcpp(net)
    for table, size in sizes.items():
        net[table]["p_mw"] = size
    power.to_json(net, str(FOLDER / "simbench.json"))


def gas_row(bar):
    """Four junctions, with a supply at the first and a pipe to a sink at the last."""
    net = pipes.create_empty_network(fluid="lgas")
    pipes.create_junctions(net, 4, bar, 288.15)
    pipes.create_ext_grid(net, 0, bar, 288.15)
    add_pipe(net, 0, 1, 0.5)
    add_pipe(net, 2, 3, 2)
    pipes.create_sink(net, 3, 0.02 * (1 + bar))
    return net


def add_pipe(net, start, end, km):
    pipes.create_pipe_from_parameters(net, start, end, km, 90, k_mm=0.007)


def gas_nets():
    net = gas_row(0.1)
    pipes.create_valve(net, 1, 2, "ju", 50, loss_coefficient=8)
    net.pipe.loc[0, "loss_coefficient"] = 20
    pipes.create_sink(net, pipes.create_junction(net, 0.1, 288.15), 1)
    save_gas("smooth", net)

    net = gas_row(3)
    pipes.create_pump(net, 1, 2, "P2")
    save_gas("pump", net)
    pipes.create_pump(net, 1, 2, "P2")
    save_gas("twin_pumps", net)

    net = gas_row(3)
    pipes.create_pressure_control(net, 1, 2, 3, 1.5)
    save_gas("remote_control", net)

    net = gas_row(3)
    pipes.create_flow_control(net, 1, 2, 0.11)
    pipes.create_ext_grid(net, 3, 2, 288.15)
    save_gas("flow_control", net)

    save_gas("schutterwald", pandapipes.networks.schutterwald_gas())


if __name__ == "__main__":
    power_nets()
    gas_nets()
