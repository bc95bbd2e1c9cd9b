"""Balance, line ratings, N-1 and spinning reserve."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from dispatcher.arrays import Floats, Ints
from dispatcher.case.behaviour import SITE
from dispatcher.case.fields import Carrier
from dispatcher.networks import graph
from dispatcher.networks.power import PowerGrid, power_grid
from dispatcher.optimize.fleet import Fleet
from dispatcher.optimize.limits import Limits, Rank
from dispatcher.optimize.responses import AfterOutage, Exposure, Instant
from dispatcher.plan import Notice

_TOLERANCE_MW = 1e-4
_ALLOWANCE_MW = 1e-2
_REDISPATCH_PER_MW = 30.0
"""Taking a megawatt off a line can take many times that from the units."""
_LEAST_LODF = 1e-6


def through(fleet: Fleet, carrier: Carrier, matrix: Floats) -> Instant:
    """The response of `matrix` [point, place] @ (a carrier's injections) to the decisions."""
    places, feeds = fleet.case.places(carrier), fleet.feeds(carrier)
    columns = matrix[:, graph.numbers(feeds.places, graph.numbered(places))]
    exposure = Exposure(carrier, places, lambda weights: matrix.T @ weights)
    return Instant(feeds.series, columns, feeds.factor, exposure)


def power_limits(fleet: Fleet) -> Iterator[Limits]:
    if not fleet.case.power.buses:
        return
    grid = power_grid(fleet.case.power)
    loads = fleet.injection("power", np.zeros_like(fleet.lower))
    yield _balance(fleet, grid, loads)
    if grid.lines:
        flows, idle = through(fleet, "power", grid.ptdf), grid.flows(loads)
        yield _ratings(fleet, grid, flows, idle)
        if fleet.case.power.n_minus_1:
            yield _ratings_after_outages(fleet, grid, flows, idle)
    if fleet.conditions.of(SITE, "reserve").any():
        yield from _reserve(fleet)


def _in_mw(
    fleet: Fleet,
    names: tuple[str, ...],
    response: Instant,
    offset: Floats,
    bounds: tuple[float | Floats, float | Floats],
    rank: Rank,
    *,
    lazy: bool = True,
) -> Limits:
    lower, upper = map(np.asarray, bounds)
    return Limits(
        network="power",
        names=names,
        unit="MW",
        response=response,
        points=np.arange(len(names)),
        offset=offset,
        lower=lower,
        upper=upper,
        rank=rank,
        mwh_per_unit=fleet.conditions.step_h
        * (_REDISPATCH_PER_MW if rank is Rank.NETWORK else 1.0),
        tolerance=_TOLERANCE_MW,
        lazy=lazy,
        allowance=_ALLOWANCE_MW,
    )


def _balance(fleet: Fleet, grid: PowerGrid, loads: Floats) -> Limits:
    """Eq. 41 for each island: its injections sum to zero in every step."""
    members = 1.0 * (grid.island == np.arange(len(grid.island_names))[:, None])
    names = tuple(f"{bus}.balance" for bus in grid.island_names)
    response = through(fleet, "power", members)
    return _in_mw(fleet, names, response, members @ loads, (0.0, 0.0), Rank.BALANCE, lazy=False)


def _ratings(fleet: Fleet, grid: PowerGrid, flows: Instant, idle: Floats) -> Limits:
    """Eq. 43: |PTDF · injections| ≤ rating."""
    rating = np.array([[line.max_mw or np.inf] for line in grid.lines])
    names = tuple(f"{line.id}.power" for line in grid.lines)
    return _in_mw(fleet, names, flows, idle, (-rating, rating), Rank.NETWORK)


@lru_cache(maxsize=2)
def _outage_pairs(grid: PowerGrid) -> tuple[Ints, Ints, Floats, tuple[str, ...]]:
    """Each rated line with each outage that moves it: line, lost line, rating and name."""
    rating = np.array([line.emergency_mw or line.max_mw or np.inf for line in grid.lines])
    line, lost = np.nonzero((np.abs(grid.lodf) > _LEAST_LODF) & np.isfinite(rating)[:, None])
    ids = [line.id for line in grid.lines]
    names = tuple(f"{ids[a]}.power_after_{ids[b]}" for a, b in zip(line, lost, strict=True))
    return line, lost, rating[line, None], names


def _ratings_after_outages(fleet: Fleet, grid: PowerGrid, flows: Instant, idle: Floats) -> Limits:
    """|flow + LODF × the lost line's flow| ≤ emergency rating, before any redispatch."""
    line, lost, rating, names = _outage_pairs(grid)
    share = grid.lodf[line, lost]

    def sensitivity(weights: Floats) -> Floats:
        pairs = np.arange(len(line))
        combine = graph.matrix([0 * share + 1, share], [line, lost], pairs, (len(idle), len(line)))
        return np.asarray(grid.ptdf.T @ (combine @ weights))

    exposure = Exposure("power", tuple(grid.buses), sensitivity)
    response = AfterOutage(
        flows.series, flows.matrix, flows.factor, exposure, line=line, lost=lost, share=share
    )
    offset = idle[line] + share[:, None] * idle[lost]
    return _in_mw(fleet, names, response, offset, (-rating, rating), Rank.NETWORK)


def unsecured_outages(fleet: Fleet) -> Iterator[Notice]:
    if fleet.case.power.n_minus_1:
        grid = power_grid(fleet.case.power)
        if lines := tuple(grid.lines[line].id for line in np.flatnonzero(grid.bridges)):
            text = "N-1 does not cover these lines, since losing one splits the grid"
            yield Notice(kind="unsecured_outage", subjects=lines, text=text)


def _reserve(fleet: Fleet) -> Iterator[Limits]:
    """Σ reserve ≥ the requirement, where each unit's output + reserve stays within its limits."""
    outputs, held = np.array(fleet.reserves, dtype=np.intp).reshape(-1, 2).T
    count, steps = len(held), fleet.steps
    total = Instant(held, np.ones((1, count)), np.ones((count, steps)))
    required = fleet.conditions.of(SITE, "reserve")
    yield _in_mw(
        fleet,
        (f"{SITE}.reserve",),
        total,
        np.zeros((1, steps)),
        (required, np.inf),
        Rank.NETWORK,
        lazy=False,
    )
    for output, reserve in zip(outputs, held, strict=True):
        unit = next(unit for unit in fleet.units if output in unit.series)
        faces = [face for face in unit.behaviour.faces if face.weights[0] > 0 and face.weights[1]]
        weights = np.array([np.eye(len(unit.series))[0], *(face.weights for face in faces)])
        most = np.array([fleet.nominal_upper[output], *(np.full(steps, f.limit) for f in faces)])
        series = np.append(unit.series, reserve)
        raised = Instant(
            series, np.hstack([weights, weights[:, :1]]), np.ones((len(series), steps))
        )
        bounds = -np.inf, np.where(fleet.upper[reserve] > 0, most, np.inf)
        names = (f"{unit.id}.headroom",) * len(most)
        yield _in_mw(fleet, names, raised, np.zeros(most.shape), bounds, Rank.UNIT, lazy=False)
