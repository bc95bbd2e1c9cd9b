"""Circuits against closed forms, and against the time-domain models on random networks."""

import numpy as np
import pytest
from scipy.linalg import expm

from dispatcher.case import Case
from dispatcher.circuits.frequencies import Causal, Periodic
from dispatcher.circuits.gas import (
    BasePoint,
    base_point,
    gas_circuit,
    line_constants,
    pipe_admittances,
)
from dispatcher.circuits.heat import heat_circuit
from dispatcher.circuits.kernels import CausalKernels, PeriodicKernels
from dispatcher.networks.gas import gas_grid
from dispatcher.networks.heat import heat_grid
from dispatcher.transient.gas import GasModel
from dispatcher.transient.heat import HeatModel
from tests.support.sites import gas_line, heat_loop, random_gas, random_heat

STEPS = 12


def kernel_of(kernels):
    return np.fft.irfft(kernels.spectrum[:, :, 0], axis=0)[:STEPS]


@pytest.mark.parametrize("velocity", [4.0, -4.0, 0.0])
@pytest.mark.parametrize("s", [0.0, 1e-4j, 2e-3j + 1e-4])
def test_an_inclined_pipe_matches_the_exponential_of_its_equations(velocity, s):
    network = gas_line()
    network["nodes"][1]["height_m"] = 300.0
    grid = gas_grid(Case(gas=network))
    base = BasePoint(np.full(2, velocity), np.full(2, abs(velocity)))
    resistance, inductance, capacitance, source = (c[0] for c in line_constants(grid, base))
    slope = -np.array([[source, resistance + s * inductance], [s * capacitance, 0]])
    start = np.array([1e6, 3.0])
    end = expm(slope * grid.length_m[0]) @ start
    y = pipe_admittances(grid, base, np.array([s], dtype=complex))[:, :, 0, 0]
    assert y @ [start[0], end[0]] == pytest.approx([start[1], -end[1]], rel=1e-10)


def test_a_very_long_pipe_does_not_overflow():
    grid = gas_grid(Case(gas=gas_line(length_km=20_000.0, diameter_m=0.05)))
    y = pipe_admittances(grid, BasePoint(np.full(2, 20.0), np.full(2, 20.0)), np.array([0.05j]))
    assert np.isfinite(y[0, 0]).all()
    assert np.abs(y[1, 0]).max() < 1e-30


@pytest.mark.parametrize("stations", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_gas_kernels_match_the_simulation_for_a_small_step(seed, stations):
    random = np.random.default_rng(seed)
    grid = gas_grid(Case(gas=random_gas(random, stations=stations)))
    model, nodes = GasModel(grid, cell_m=1000.0), len(grid.nodes)
    injection = -random.uniform(1, 4, nodes)
    injection[0] -= injection.sum()
    start = model.steady(injection)
    place = nodes - 1 - seed

    def run(pulse):
        state, rows = start, []
        for step in range(STEPS):
            span = model.advance(
                state, injection + pulse * (step == 0) * np.eye(nodes)[place], 900, 6
            )
            state = span.state
            rows.append(
                [
                    *span.pressure_pa.mean(axis=0) / 1e6,
                    *span.station_flow_kg_s,
                    *model.line_pack_kg(state.pressure_pa),
                ]
            )
        return np.array(rows), span

    (before, span), (after, _) = run(0.0), run(0.01)
    frequencies = Causal(STEPS, 900, 6)
    base = base_point(grid, model.pipe_flows([span]), span.pressure_pa[-1][:, None])
    circuit = gas_circuit(grid, base, frequencies.s, frequencies.to_step_end)
    kernel, simulated = (
        kernel_of(CausalKernels(circuit, [f"n{place}"], frequencies)),
        (after - before) / 0.01,
    )
    zones = len(grid.zone_names)
    pressures, flows, line_packs = slice(nodes), slice(nodes, -zones), slice(-zones, None)
    for part, floor, share in ((pressures, 0, 0.02), (flows, 1.0, 0.003), (line_packs, 0, 0.003)):
        size = np.abs(simulated[:, part]).max(initial=floor)
        assert kernel[:, part] == pytest.approx(simulated[:, part], abs=share * size)


@pytest.mark.parametrize(("wall_mm", "tolerance"), [(0.0, 1e-5), (5.0, 0.004)])
@pytest.mark.parametrize("seed", range(4))
def test_heat_kernels_match_the_simulation(seed, wall_mm, tolerance):
    network = Case(heat=random_heat(np.random.default_rng(seed), wall_mm=wall_mm)).heat
    grid, flows = heat_grid(network), np.array([pipe.flow_kg_s for pipe in network.pipes])
    model = HeatModel(grid, flows, 60.0)
    state, outlets, stored = model.uniform(0.0), [], []
    for step in range(STEPS):
        span = model.advance(
            state, np.eye(len(flows))[seed] * model.kelvin_per_mw * (step == 0), 0.0, 15
        )
        state = span.state
        outlets.append(span.outlet_c.mean(axis=0))
        stored.append(model.pipe_heat_mwh(state)[0])
    frequencies = Causal(STEPS, 900, 15)
    kernel = kernel_of(
        CausalKernels(heat_circuit(grid, 0, flows, frequencies), [f"h{seed}"], frequencies)
    )
    assert kernel[:, :-1] == pytest.approx(np.array(outlets), abs=tolerance * np.max(outlets))
    assert kernel[:, -1] == pytest.approx(stored, rel=6e-4)


def test_the_periodic_heat_circuit_settles_where_losses_equal_supply():
    grid = heat_grid(Case(heat={"pipes": heat_loop()}).heat)
    circuit = heat_circuit(grid, 0, np.full(4, 200.0), Periodic(4, 900))
    heat_mw = np.outer([0.5, 0, 0, 0], np.ones(4))
    kept = np.exp(-2 * 3000 / (4200 * 200))
    source_k = 0.5e6 / (4200 * 200) / (1 - kept)
    assert PeriodicKernels(circuit, [], 4).respond(heat_mw)[0] == pytest.approx(source_k, rel=1e-10)


@pytest.mark.parametrize("causal", [True, False])
def test_sensitivities_are_the_transposed_kernels(causal):
    random = np.random.default_rng(1)
    network = Case(heat=random_heat(random)).heat
    grid, flows = heat_grid(network), np.array([pipe.flow_kg_s for pipe in network.pipes])
    frequencies = Causal(STEPS, 900, 5) if causal else Periodic(STEPS, 900)
    circuit = heat_circuit(grid, 0, flows, frequencies)
    kernels = (
        CausalKernels(circuit, ["h2"], frequencies)
        if causal
        else PeriodicKernels(circuit, ["h2"], STEPS)
    )
    weights, injection = random.normal(size=(len(circuit.points), STEPS)), random.normal(size=STEPS)
    spectrum = kernels.spectrum[:, :, 0].T * np.fft.rfft(injection, kernels.length)
    response = np.fft.irfft(spectrum, kernels.length)[:, :STEPS]
    if causal:
        weights[-1] = 0
        stepped = HeatModel(grid, flows, 180.0).sensitivity(weights, 5)
        assert stepped == pytest.approx(kernels.sensitivity(weights), abs=0.0015)
    assert kernels.sensitivity(weights)[2] @ injection == pytest.approx(
        (weights * response).sum(), rel=2e-8
    )
