"""Each gas pipe's friction, from what the pressure sensors read against each other."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from dispatcher.arrays import Floats, Ints
from dispatcher.estimation.gas_replay import GasReplay
from dispatcher.estimation.parameters import GAS
from dispatcher.networks import graph
from dispatcher.networks.gas import GasGrid

_LEAST_PRESSURE = 0.2
"""Of the nominal one, so that a drained pipe's drop stays finite."""
_CREEP_M_S = 0.1
"""A pipe at a standstill is given the resistance of this velocity, so that it has one."""


def fit_friction(
    grid: GasGrid, replay: GasReplay, log_friction: Floats, skipped: int, noise_pa: Floats
) -> tuple[Floats, Floats]:
    """One Gauss-Newton step on θ, the log of each pipe's friction factor, and each node's standard
    error in Pa after it. The replay's first `skipped` steps are left out.

    It minimises Σ ((r − J·Δθ)/σ)² + θᵀ·Π·θ, for the sensors' residuals r and
    the prior Π. More friction in a pipe acts like a pressure source in it the size of its drop d,
    so J = E·diag(d), where E is how the nodes follow such sources in a steady state.
    """
    if not len(grid.pipes) or not grid.spread.shape[1]:
        return log_friction, np.zeros(len(grid.nodes))
    flow, residual = replay.flow_kg_s[:, skipped:], replay.residual_pa[:, skipped:]
    ends_pa = (replay.pressure_pa[grid.tails] + replay.pressure_pa[grid.heads])[:, skipped:]
    ends_pa = np.maximum(ends_pa, 2 * _LEAST_PRESSURE * grid.nominal_pa[grid.tails, None])
    usual_kg_s = np.abs(flow).mean(axis=1) + grid.flow_at(_CREEP_M_S, grid.nominal_pa)
    resistance = grid.resistance_at(usual_kg_s) * np.exp(log_friction)
    drop = resistance[:, None] * flow * np.abs(flow) / ends_pa

    used = np.isfinite(residual).any(axis=1)
    sensed, residual = replay.sensed[used], residual[used] / noise_pa[replay.sensed[used], None]
    effect = _effect_of_sources(grid, ends_pa.mean(axis=1) / (2 * resistance * usual_kg_s), sensed)
    seen, prior = effect[sensed] / noise_pa[sensed, None], _prior(grid)
    weighted = seen.T * np.isfinite(residual).mean(axis=1)
    information = prior + (weighted @ seen) * (drop @ drop.T)
    pull = ((seen.T @ np.nan_to_num(residual)) * drop).sum(axis=1) - prior @ log_friction
    factor = linalg.cholesky(information, lower=True, check_finite=False)

    typical_drop = np.sqrt((drop**2).mean(axis=1)) * np.where(drop.sum(axis=1) < 0, -1, 1)
    errors = linalg.solve_triangular(
        factor, (effect * typical_drop).T, lower=True, check_finite=False
    )
    return log_friction + linalg.cho_solve((factor, True), pull), np.linalg.norm(errors, axis=0)


def _effect_of_sources(grid: GasGrid, conductance: Floats, sensed: Ints) -> Floats:
    """E [node, pipe], less what a floating zone's sensors share: the replay took that out."""
    nodes = len(grid.nodes)
    incidence = graph.incidence(grid.tails, grid.heads, nodes)
    pushed = grid.gather @ incidence @ sparse.diags_array(conductance)
    laplacian = pushed @ incidence.T @ grid.spread
    laplacian += 1e-9 * conductance.min() * sparse.eye_array(laplacian.shape[0])
    effect = grid.spread @ splu(laplacian.tocsc()).solve(pushed.toarray())

    anchors = np.isin(np.arange(nodes), sensed) | ~np.isin(grid.zone, grid.zone[sensed])
    weights = anchors * grid.floats[grid.zone] / np.bincount(grid.zone, anchors)[grid.zone]
    level = graph.matrix(weights, grid.zone, np.arange(nodes), (len(grid.floats), nodes)) @ effect
    return np.asarray(effect - level[grid.zone])


def _prior(grid: GasGrid) -> Floats:
    """Π [pipe, pipe]: the inverse of a covariance that is part each zone's and part each pipe's."""
    zone = grid.zone[grid.tails]
    common, own = GAS.zone_friction_spread**2, GAS.pipe_friction_spread**2
    shared = common / (own + common * np.bincount(zone)[zone])
    return np.asarray((np.eye(len(zone)) - (zone[:, None] == zone) * shared) / own)
