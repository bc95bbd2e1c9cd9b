"""What makes a large gas grid quick, against dense references on small ones."""

import numpy as np
import pytest

from benchmarks.generator import gas_distribution
from dispatcher.case import Case
from dispatcher.circuits.gas import BasePoint, node_admittance
from dispatcher.circuits.mean_flow import MeanFlow, slowest_s
from dispatcher.estimation import gas_stretches
from dispatcher.mpc.cycle import run_cycle
from dispatcher.networks.gas import PA_PER_MPA, gas_grid
from dispatcher.prediction import gas as prediction
from dispatcher.transient import newton_matrix
from dispatcher.transient.gas import GasModel
from tests.support.sites import random_gas, snapshot


def at_speed(grid, m_s):
    return BasePoint(np.zeros(len(grid.pipes)), np.full(len(grid.pipes), m_s))


@pytest.mark.parametrize("drawn_kg_s", [4.0, 400.0], ids=["usual", "drained"])
def test_sparse_factors_simulate_as_the_band_does(drawn_kg_s, monkeypatch):
    random = np.random.default_rng(1)
    grid = gas_grid(Case(gas=random_gas(random, nodes=12, loops=4, stations=True)))
    injection = -drawn_kg_s * random.random(len(grid.nodes))
    spans = []
    for widest in (10**6, -1):
        monkeypatch.setattr(newton_matrix, "_WIDEST_BAND", widest)
        model = GasModel(grid)
        spans.append(model.advance(model.steady(0 * injection), injection, 7200, 12))
    band, sparse = spans

    assert band.unserved_kg_s.any() == (drawn_kg_s > 100)
    assert sparse.pressure_pa == pytest.approx(band.pressure_pa, abs=1.0)
    assert sparse.unserved_kg_s == pytest.approx(band.unserved_kg_s, abs=1e-3)


def test_the_mean_flow_and_its_adjoint_are_the_dense_inverse_of_a_held_grid():
    grid, random = gas_grid(gas_distribution(seed=1, pipes=260)), np.random.default_rng(0)
    base, nodes = at_speed(grid, 2.0), len(grid.nodes)
    admittance = node_admittance(grid, base, np.zeros(1, dtype=complex)).real.toarray()
    inverse = np.pad(np.linalg.inv(admittance[1:, 1:]), ((1, 0), (1, 0)))
    mean, values = MeanFlow(grid, base), random.normal(size=nodes)

    assert mean.respond(values)[:nodes] == pytest.approx(inverse @ values)
    assert mean.sensitivity(np.pad(values, (0, 2))) == pytest.approx(values @ inverse)
    longest_s = np.linalg.eigvals(inverse * PA_PER_MPA * grid.node_kg_per_pa).real.max()
    assert longest_s <= slowest_s(grid, base) < 2 * longest_s


def test_kernels_take_fewer_sub_steps_only_where_the_pipes_fill_quickly():
    small, large = (gas_grid(gas_distribution(seed=1, pipes=pipes)) for pipes in (40, 600))
    floating = gas_grid(Case(gas=random_gas(np.random.default_rng(1))))

    def substeps(grid, m_s):
        base = np.array([[0.0], [m_s], [1.0]]) * np.ones(len(grid.pipes))
        return prediction._kernel_substeps(grid, base.tobytes(), 900)

    assert substeps(small, 1.0) == 1
    assert 1 < substeps(large, 30.0) <= substeps(floating, 1.0) == 6


def test_stretches_learn_what_a_fit_of_every_pipe_does(monkeypatch):
    """The pipes are rougher than drawn, in one half of the grid more so, and few nodes are read."""
    whole = gas_distribution(seed=2, pipes=200, horizon_h=6).model_dump()
    whole["timing"]["history_s"] = 12 * 3600
    for load in whole["gas"]["loads"]:
        load["gas_kg_s"] = max(whole["profiles"][load["gas_kg_s"]]["values"])
    case = Case.model_validate(whole | {"devices": whole["devices"][:1]})
    grid, injection = gas_grid(case), np.zeros(201)
    for load in case.gas.loads:
        injection[grid.nodes[load.node]] = -load.gas_kg_s
    rougher = np.where(np.arange(200) < 60, 1.3, 1.1)
    true_mpa, drawn_mpa = (
        GasModel(grid, friction_scale=scale).steady(injection).pressure_pa / PA_PER_MPA
        for scale in (rougher, 1.0)
    )
    latest = {f"{load.id}.gas": load.gas_kg_s for load in case.gas.loads}
    latest |= {f"node{node}.pressure": true_mpa[node] for node in range(5, 201, 10)}

    def learnt():
        outcome = run_cycle(snapshot(case, latest))
        found = outcome.memory.estimator.parameters
        scale = np.array([found[f"{pipe.id}.friction"] for pipe in grid.pipes])
        steady_pa = GasModel(grid, friction_scale=scale).steady(injection).pressure_pa
        return scale, steady_pa / PA_PER_MPA, list(outcome.estimate.margins.values())

    _, by_pipe, margins = learnt()
    monkeypatch.setattr(gas_stretches, "_MOST_STRETCHES", 30)
    scale, by_stretch, stretched_margins = learnt()
    before = np.abs(drawn_mpa - true_mpa).max()

    assert len(np.unique(scale)) < 100
    assert np.abs(by_stretch - true_mpa).max() < 0.2 * before
    assert np.abs(by_stretch - by_pipe).max() < 0.1 * before
    assert stretched_margins == pytest.approx(margins, rel=0.1)
