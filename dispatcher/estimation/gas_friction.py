"""Each gas pipe's friction, from what the pressure sensors read against each other."""

from functools import partial

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from dispatcher.arrays import Bools, Floats, Ints, Sparse
from dispatcher.estimation.gas_errors import CREEP_M_S, LEAST_PRESSURE
from dispatcher.estimation.gas_replay import GasReplay
from dispatcher.estimation.gas_stretches import Stretches
from dispatcher.estimation.parameters import ESTIMATION, GAS
from dispatcher.networks import graph
from dispatcher.networks.gas import GasGrid
from dispatcher.networks.gas_stations import stations_of


def fit_friction(
    grid: GasGrid,
    replay: GasReplay,
    log_friction: Floats,
    skipped: int,
    noise_pa: Floats,
    is_holding: Bools,
    free_s: float,
) -> tuple[Floats, Floats]:
    """One Gauss-Newton step on θ, the log of each pipe's friction factor, and each node's standard
    error in Pa after it. The replay's first `skipped` steps are left out.

    It minimises Σ ((r − J·Δθ)/σ)² + θᵀ·Π·θ, for the sensors' residuals r and
    the prior Π. More friction in a pipe acts like a pressure source in it the size of its drop d,
    so J = E·diag(d), where E is how the nodes follow such sources in a steady state. A held zone
    whose replay has run free of corrections for only `free_s` has had just so long to follow them.
    All pipes of a stretch take the same step.
    """
    if not len(grid.pipes) or not grid.spread.shape[1]:
        return log_friction, np.zeros(len(grid.nodes))
    flow, residual = replay.flow_kg_s[:, skipped:], replay.residual_pa[:, skipped:]
    ends_pa = (replay.pressure_pa[grid.tails] + replay.pressure_pa[grid.heads])[:, skipped:]
    ends_pa = np.maximum(ends_pa, 2 * LEAST_PRESSURE * grid.nominal_pa[grid.tails, None])
    usual_kg_s = np.abs(flow).mean(axis=1) + grid.flow_at(CREEP_M_S, grid.nominal_pa)
    resistance = grid.resistance_at(usual_kg_s) * np.exp(log_friction)
    # In a held zone, errors pass on in p², so they grow as the pressure falls.
    share = np.maximum(
        replay.pressure_pa[:, skipped:].mean(axis=1) / grid.nominal_pa, LEAST_PRESSURE
    )
    slope = np.where(grid.floats[grid.zone], 1.0, share)
    ends_pa /= (slope[grid.tails] + slope[grid.heads])[:, None] / 2
    stretches = Stretches(grid, resistance[:, None] * flow * np.abs(flow) / ends_pa)
    shapes = stretches.shapes

    used = np.isfinite(residual).any(axis=1)
    sensed, residual = replay.sensed[used], residual[used]
    # A residual that wanders has other causes than friction, and counts for less.
    noise_pa = np.hypot(noise_pa[sensed], np.nanstd(residual, axis=1))[:, None]
    residual = residual / noise_pa
    conductance = ends_pa.mean(axis=1) / (2 * resistance * usual_kg_s)
    effects = partial(
        _effect_of_sources, grid, stretches.sources, conductance, slope, sensed, is_holding
    )
    prior, prior_pull = _prior(grid, stretches, log_friction)
    is_seen = np.isfinite(residual).mean(axis=1)

    def factorised(seen: Floats) -> Floats:
        information = prior + ((seen.T * is_seen) @ seen) * (shapes @ shapes.T)
        return np.asarray(linalg.cholesky(information, lower=True, check_finite=False))

    # What feeds a compressor that holds its outlet may have no steady state.
    effect = effects(free_s if is_holding.any() else np.inf)
    seen = effect[sensed] / noise_pa
    factor = factorised(seen)
    errors = linalg.solve_triangular(factor, effect.T, lower=True, check_finite=False)
    if free_s < ESTIMATION.settled_s and not is_holding.any() and not grid.floats.all():
        seen = effects(free_s)[sensed] / noise_pa
        factor = factorised(seen)
    pull = ((seen.T @ np.nan_to_num(residual)) * shapes).sum(axis=1) - prior_pull
    step = linalg.cho_solve((factor, True), pull)
    return log_friction + step[stretches.of], np.linalg.norm(errors, axis=0)


def _effect_of_sources(
    grid: GasGrid,
    sources: Sparse,
    conductance: Floats,
    slope: Floats,
    sensed: Ints,
    is_holding: Bools,
    free_s: float,
) -> Floats:
    """E·`sources` [node, stretch], less what a floating zone's sensors share: the replay took that
    out."""
    nodes = len(grid.nodes)
    incidence = graph.incidence(grid.tails, grid.heads, nodes)
    pushed = grid.gather @ incidence @ sparse.diags_array(conductance)
    spread, by_pressure = grid.spread, pushed @ incidence.T @ sparse.diags_array(slope)
    is_timed = ~grid.floats[grid.zone] | is_holding.any()
    by_pressure += grid.gather @ sparse.diags_array(is_timed * grid.node_kg_per_pa / free_s)
    if is_holding.any():
        # Each such boost is a further unknown, whose equation keeps its outlet still.
        stations, count = stations_of(grid), int(is_holding.sum())
        spread = sparse.hstack([spread, stations.lift[:, is_holding]], format="csr")
        still = graph.matrix(1.0, np.arange(count), stations.outlet[is_holding], (count, nodes))
        by_pressure = sparse.vstack([by_pressure, still])
        pushed = sparse.vstack([pushed, sparse.csr_array((count, len(conductance)))])
    laplacian = by_pressure @ spread
    laplacian += 1e-9 * conductance.min() * sparse.eye_array(laplacian.shape[0])
    effect = spread @ splu(laplacian.tocsc()).solve((pushed @ sources).toarray())

    anchors = np.isin(np.arange(nodes), sensed) | ~np.isin(grid.zone, grid.zone[sensed])
    weights = anchors * grid.floats[grid.zone] / np.bincount(grid.zone, anchors)[grid.zone]
    level = graph.matrix(weights, grid.zone, np.arange(nodes), (len(grid.floats), nodes)) @ effect
    return np.asarray(effect - level[grid.zone])


def _prior(grid: GasGrid, stretches: Stretches, log_friction: Floats) -> tuple[Floats, Floats]:
    """Π [stretch, stretch], and Π·θ [stretch] for the mean θ of each stretch's pipes.

    Π is the inverse of a covariance that is part each zone's and part each pipe's.
    """
    zone, counts = grid.zone[grid.tails[graph.firsts(stretches.of)]], stretches.counts
    common, own = GAS.zone_friction_spread**2, GAS.pipe_friction_spread**2
    shared = common / (own + common * np.bincount(zone, counts)[zone])
    prior = (np.diag(counts) - (zone[:, None] == zone) * shared * np.outer(counts, counts)) / own
    return prior, prior @ (np.bincount(stretches.of, log_friction) / np.bincount(stretches.of))
