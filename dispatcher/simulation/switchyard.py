"""The simulated plant's power flow, and who takes up what the setpoints leave unbalanced."""

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.case import GridConnection
from dispatcher.networks.power import power_grid
from dispatcher.optimize.variables import Variables
from dispatcher.simulation.pipework import Trace


def settle(variables: Variables, x: Floats) -> tuple[float, list[Trace]]:
    """Balance each island, changing `x` [series, 1]. Returns the MW still short, and the flows.

    An island's grid connections take its imbalance, even beyond their limits. Without one the
    imbalance is only recorded, and flows as if the producers' governors had shared it.
    """
    case = variables.case
    grid = power_grid(case.power)
    short = -np.bincount(grid.island, variables.injection("power", x)[:, 0])
    ties = [
        (unit, grid.island[grid.buses[device.bus]])
        for unit, device in zip(variables.units, case.devices, strict=False)
        if isinstance(device, GridConnection) and variables.running[unit.id][0]
    ]
    count = np.bincount([island for _, island in ties], minlength=len(short))
    traces = []
    for unit, island in ties:
        buying, selling = unit.series
        net = x[buying, 0] - x[selling, 0] + short[island] / count[island]
        x[buying], x[selling] = max(net, 0.0), max(-net, 0.0)
        band = variables.nominal_upper[[selling, buying]] * [[-1.0], [1.0]]
        traces.append(Trace([f"{unit.id}.power"], np.array([[net]]), band))
    short[count > 0] = 0.0

    injection = variables.injection("power", x)[:, 0]
    produced = np.maximum(injection, 1e-12)
    injection += (short / np.bincount(grid.island, produced))[grid.island] * produced
    band = np.array([-grid.rating_mw, grid.rating_mw])
    traces.append(Trace([*grid.tags], grid.flows(injection[:, None]).T, band))
    return float(short.sum()), traces
