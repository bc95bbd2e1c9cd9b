"""The time-domain models against measurements and another simulator. `-rP` shows the figures."""

import json

import numpy as np
import pytest

from dispatcher.case import Case, HeatNetwork
from dispatcher.networks.gas import gas_grid
from dispatcher.networks.heat import HeatGrid
from dispatcher.transient.gas import GasModel
from dispatcher.transient.heat import HeatModel
from tests.support.needs import reference

KELVIN = 273.15
LIEGE_RMSE_K = {
    "150801": 0.55,
    "151202": 0.74,
    "151204_1": 0.38,
    "151204_2": 0.35,
    "151204_4": 0.65,
    "160104_2": 0.44,
    "160118_1": 0.70,
}
PONGAU_RMSE_K = {"2": (1.75, 1.75), "3": (1.6, 1.6), "4": (8.7, 3.25)}
"""By point: whenever water flows, and after an hour of flow."""


def columns(name):
    return np.genfromtxt(reference(name), delimiter=",", names=True)


def rmse(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


def water_pipe(start, end, length_m, diameter_m, **fields):
    ends = {"id": end, "from": start, "to": end}
    return ends | {"length_km": length_m / 1e3, "diameter_m": diameter_m, "flow_kg_s": 1, **fields}


@pytest.mark.parametrize("run", LIEGE_RMSE_K)
def test_liege_rig(run):
    data = columns(f"heat-pipes/PipeDataULg{run}.csv")
    wall = {"wall_mm": 1e3 * (0.0603 - 0.05248) / 2, "wall_j_per_m3_k": 7800 * 480}
    pipe = water_pipe("in", "out", 39, 0.05248, loss_w_per_m_k=0.462, **wall)
    step_s = 1.0
    model = HeatModel(HeatGrid(HeatNetwork(pipes=[pipe])), data["m_kg_s"][:1], step_s)
    assert np.ptp(data["m_kg_s"]) == 0

    times = np.arange(data["time_s"][0], data["time_s"][-1], step_s) + step_s / 2
    state, outlet = model.uniform(data["T_water_out_C"][0]), []
    for inlet_c in np.interp(times, data["time_s"], data["T_water_in_C"]):
        span = model.advance(state, np.zeros(1), 18.0, 1, inlet_c)
        state = span.state
        outlet.append(span.outlet_c[0, 0])

    error = rmse(np.interp(data["time_s"], times, outlet) - data["T_water_out_C"])
    print(f"Liège {run}: RMSE {error:.2f} K")
    assert error <= LIEGE_RMSE_K[run]


def test_pongau_network():
    data = columns("heat-pipes/PipeDataAIT151218.csv")
    wall = {"wall_mm": 3.2, "wall_j_per_m3_k": 8000 * 500}
    mains = [("1", "A", 20), ("A", "B", 115), ("B", "C", 20)]
    services = [("C", "2", 76), ("C", "3", 38), ("B", "4", 29)]
    pipes = [water_pipe(*pipe, 0.0825, loss_w_per_m_k=1 / 4.76, **wall) for pipe in mains]
    pipes += [water_pipe(*pipe, 0.0273, loss_w_per_m_k=1 / 5.07, **wall) for pipe in services]
    grid = HeatGrid(HeatNetwork(pipes=pipes))
    m1, m2, m3, m4 = (data[f"m{point}_kg_s"] for point in "1234")
    flows = np.array([m1, m2 + m3 + m4, m2 + m3, m2, m3, m4])
    drive = np.array([data["T1_K"], data["T_outdoor_K"]]) - KELVIN

    state, outlets = None, []
    for row in range(len(data) - 1):
        # Each row is a reading at an instant, so a step runs at the mean of its two ends.
        model = HeatModel(grid, flows[:, row : row + 2].mean(axis=1), 30.0)
        inlet_c, ambient_c = drive[:, row : row + 2].mean(axis=1)
        span = model.advance(state or model.uniform(inlet_c), np.zeros(6), ambient_c, 30, inlet_c)
        state = span.state
        outlets.append(span.outlet_c[-1, 3:] + KELVIN)

    for point, computed in zip("234", np.transpose(outlets), strict=True):
        measured, flows = data[f"T{point}_K"][1:], data[f"m{point}_kg_s"][1:] > 0.001
        counted = flows & (data["time_s"][1:] >= 10_000)
        # Point 4 often stands still, and a reading each 15 minutes cannot time its restarts.
        settled = counted & (np.convolve(flows, np.ones(5))[: len(flows)] == 5)
        error, without_pipes = computed - measured, data["T1_K"][1:] - measured
        print(
            f"Pongau point {point}: RMSE {rmse(error[counted]):.2f} K, "
            f"{rmse(error[settled]):.2f} K after an hour of flow, "
            f"{rmse(without_pipes[counted]):.1f} K without a pipe model"
        )
        assert rmse(error[counted]) <= PONGAU_RMSE_K[point][0]
        assert rmse(error[settled]) <= PONGAU_RMSE_K[point][1]
        assert rmse(error[counted]) < rmse(without_pipes[counted])
        assert rmse(error[settled]) < rmse(without_pipes[settled]) / 3


@pytest.mark.parametrize(
    ("cell_m", "step_s", "most_kpa"), [(1000, 30, 3.6), (4000, 120, 8.0)], ids=["plant", "daemon"]
)
def test_yamal_pipeline(cell_m, step_s, most_kpa):
    data = columns("yamal/reference.csv")
    pipe = {"id": "pipe", "from": "in", "to": "out", "length_km": 122, "diameter_m": 1.422}
    gate = {"id": "gate", "kind": "city_gate", "gas_node": "in", "pressure_mpa": 8.4}
    case = Case(
        gas={
            "temperature_c": 285.11 - KELVIN,
            "nodes": [{"id": "in"}, {"id": "out"}],
            "pipes": [pipe | {"friction": 0.03}],
        },
        devices=[gate | {"max_kg_s": 1000}],
    )
    model = GasModel(gas_grid(case), cell_m)
    ends_s = np.arange(step_s, 86_401, step_s)
    state, outlet = model.steady(np.array([0.0, -400.0])), []
    for offtake in np.interp((ends_s - step_s / 2) / 3600, [6, 7, 15, 16], [400, 600, 600, 400]):
        state = model.advance(state, np.array([0.0, -offtake]), step_s, 1).state
        outlet.append(state.pressure_pa[1])

    errors = np.interp(data["time_s"], ends_s, outlet) - data["outlet_pressure_pa"]
    worst_kpa = np.abs(errors[data["time_s"] > 5 * 3600]).max() / 1e3
    print(f"Yamal, {cell_m} m and {step_s} s: at most {worst_kpa:.1f} kPa off after hour five")
    assert worst_kpa <= most_kpa


def test_gaslib_40_steady():
    network, bounds, solution = (
        json.loads(reference(f"gaslib-40-steady/{name}.json").read_text())
        for name in ("network", "bc_steady", "steady_solution")
    )

    def branch(element):
        return {"id": element["name"], "from": element["fr_node"], "to": element["to_node"]}

    ((slack, slack_pa),) = bounds["boundary_pslack"].items()
    gate = {"id": "gate", "kind": "city_gate", "gas_node": slack, "pressure_mpa": slack_pa / 1e6}
    case = Case(
        gas={
            "temperature_c": 288.71 - KELVIN,
            "nodes": [{"id": node} for node in network["nodes"]],
            "pipes": [
                branch(pipe)
                | {"length_km": pipe["length"] / 1e3, "diameter_m": pipe["diameter"]}
                | {"friction": pipe["friction_factor"]}
                for pipe in network["pipes"].values()
            ],
            "compressors": [
                branch(compressor) | {"ratio": bounds["boundary_compressor"][number]["value"]}
                for number, compressor in network["compressors"].items()
            ],
        },
        devices=[gate | {"max_kg_s": 1000}],
    )
    grid = gas_grid(case)
    injection = np.array([-bounds["boundary_nonslack_flow"].get(node, 0.0) for node in grid.nodes])
    found = GasModel(grid).steady(injection).pressure_pa[: len(grid.nodes)]

    worst = np.abs(found / [solution["nodal_pressure"][node] for node in grid.nodes] - 1).max()
    print(f"GasLib-40: pressures at most {100 * worst:.4f} % off")
    assert worst <= 2e-5
