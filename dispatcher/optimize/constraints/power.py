"""Balance, line ratings, N-1 and spinning reserve."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.case.behaviour import SITE
from dispatcher.case.fields import Carrier
from dispatcher.networks import graph
from dispatcher.networks.outages import outage_factors
from dispatcher.networks.power import PowerGrid, power_grid
from dispatcher.optimize.constraints.power_margins import PowerMargins, capped
from dispatcher.optimize.limits import Limits, Rank
from dispatcher.optimize.outages import OutagePairs, OutageWatch
from dispatcher.optimize.responses import Adjoint, AfterOutage, Instant, LineFlows
from dispatcher.optimize.variables import Variables
from dispatcher.plan import Notice

_TOLERANCE_MW, _ALLOWANCE_MW = 1e-4, 1e-2
_TOLERANCE, _ALLOWANCE, _NEAR = 1e-5, 1e-3, 0.03
"""Of a rating, or of an island's load. The first two serve where they are the smaller."""
_REDISPATCH_PER_MW = 30.0
"""Taking a megawatt off a line can take many times that from the units."""
_MARGIN_PER_MW = 3.0
"""A megawatt of a line's margin is worth moving so many, where its rating is worth any number."""


def through(variables: Variables, carrier: Carrier, matrix: Floats) -> Instant:
    """The response of `matrix` [point, place] @ (a carrier's injections) to the decisions."""
    places, feeds = variables.case.places(carrier), variables.feeds(carrier)
    columns = matrix[:, graph.numbers(feeds.places, graph.numbered(places))]
    adjoint = Adjoint(carrier, places, lambda weights: matrix.T @ weights)
    return Instant(feeds.series, columns, feeds.factor, adjoint)


def _line_flows(variables: Variables, grid: PowerGrid) -> Instant:
    if grid.is_small:
        return through(variables, "power", grid.ptdf)
    feeds = variables.feeds("power")
    buses = graph.numbers(feeds.places, grid.buses)
    placed = graph.matrix(1.0, buses, np.arange(len(buses)), (len(grid.buses), len(buses)))
    adjoint = Adjoint("power", tuple(grid.buses), grid.sensitivity)
    return LineFlows(feeds.series, placed, feeds.factor, adjoint, grid=grid)


def power_limits(
    variables: Variables, outages: OutageWatch, margins: PowerMargins | None = None
) -> Iterator[Limits]:
    if not variables.case.power.buses:
        return
    grid = power_grid(variables.case.power)
    yield from power_balance(variables)
    if grid.lines:
        flows, idle = _line_flows(variables, grid), grid.flows(variables.idle_injection("power"))
        yield _ratings(variables, grid, flows, idle, margins)
        if variables.case.power.n_minus_1:
            yield _ratings_after_outages(variables, grid, outages.pairs(), flows, idle, margins)
    for connection, margin in margins.connections.items() if margins else ():
        yield _exchange(variables, connection, margin)
    if variables.conditions.of(SITE, "reserve").any():
        yield from _reserve(variables)


def _in_mw(
    variables: Variables,
    names: tuple[str, ...],
    response: Instant,
    idle: Floats,
    bounds: tuple[float | Floats, float | Floats],
    rank: Rank,
    *,
    lazy: bool = True,
    margin: Floats | None = None,
) -> Limits:
    lower, upper = bounds
    size_mw = np.abs(idle).max(axis=1, keepdims=True) if rank is Rank.BALANCE else upper
    size_mw = np.where(np.asarray(size_mw) > 0, size_mw, np.inf)
    return Limits(
        network="power",
        names=names,
        unit="MW",
        response=response,
        points=np.arange(len(names)),
        base=idle,
        lower=lower,
        upper=upper,
        rank=rank,
        mwh_per_unit=variables.grid.interval_h
        * (_REDISPATCH_PER_MW if rank is Rank.NETWORK else 1.0),
        tolerance=np.minimum(_TOLERANCE_MW, _TOLERANCE * size_mw),
        lazy=lazy,
        allowance=np.minimum(_ALLOWANCE_MW, _ALLOWANCE * size_mw),
        near=_NEAR * np.where(np.isinf(size_mw), 0.0, size_mw),
        margin=None if margin is None else capped(margin, np.subtract(upper, lower)),
        margin_worth=_MARGIN_PER_MW / _REDISPATCH_PER_MW,
    )


def power_balance(variables: Variables) -> Iterator[Limits]:
    """Eq. 41 for each island: its injections sum to zero in every step."""
    if not variables.case.power.buses:
        return
    grid, loads = power_grid(variables.case.power), variables.idle_injection("power")
    members = 1.0 * (grid.island == np.arange(len(grid.island_names))[:, None])
    names = tuple(f"{bus}.balance" for bus in grid.island_names)
    response = through(variables, "power", members)
    yield _in_mw(variables, names, response, members @ loads, (0.0, 0.0), Rank.BALANCE, lazy=False)


def _ratings(
    variables: Variables,
    grid: PowerGrid,
    flows: Instant,
    idle: Floats,
    margins: PowerMargins | None,
) -> Limits:
    """Eq. 43: |PTDF · injections| ≤ rating."""
    rating = grid.rating_mw[:, None]
    margin = margins.lines if margins else None
    return _in_mw(variables, grid.tags, flows, idle, (-rating, rating), Rank.NETWORK, margin=margin)


def _exchange(variables: Variables, connection: str, margin: Floats) -> Limits:
    """−export limit ≤ import − export ≤ import limit. The decisions' own bounds see to that, but
    they have no margin that can give way."""
    series = np.array(variables.members[connection])
    signs = np.array([variables.decisions[each].sign for each in series], dtype=np.float64)
    net = Instant(series, signs[None], np.ones((len(series), variables.steps)))
    most = variables.nominal_upper[series]
    bounds = -most[signs < 0].sum(axis=0)[None], most[signs > 0].sum(axis=0)[None]
    idle = np.zeros((1, variables.steps))
    return replace(
        _in_mw(
            variables,
            (f"{connection}.power",),
            net,
            idle,
            bounds,
            Rank.NETWORK,
            margin=margin[None],
        ),
        tolerance=_TOLERANCE_MW,
        margin_worth=1 / _REDISPATCH_PER_MW,
    )


def _ratings_after_outages(
    variables: Variables,
    grid: PowerGrid,
    pairs: OutagePairs,
    flows: Instant,
    idle: Floats,
    margins: PowerMargins | None,
) -> Limits:
    """|flow + LODF × the lost line's flow| ≤ emergency rating, before any redispatch."""
    line, lost, share, names = pairs.line, pairs.lost, pairs.share, pairs.names
    rating = grid.emergency_mw[line, None]

    def sensitivity(weights: Floats) -> Floats:
        each = np.arange(len(line))
        combine = graph.matrix([0 * share + 1, share], [line, lost], each, (len(idle), len(line)))
        return grid.sensitivity(combine @ weights)

    adjoint = Adjoint("power", tuple(grid.buses), sensitivity)
    response = AfterOutage(
        flows.series,
        flows.matrix,
        flows.factor,
        adjoint,
        before=flows,
        line=line,
        lost=lost,
        share=share,
    )
    offset = idle[line] + share[:, None] * idle[lost]
    # The spread of a sum is at most the sum of the spreads.
    margin = margins.lines[line] + np.abs(share)[:, None] * margins.lines[lost] if margins else None
    return _in_mw(
        variables, names, response, offset, (-rating, rating), Rank.NETWORK, margin=margin
    )


def unsecured_outages(variables: Variables) -> Iterator[Notice]:
    if variables.case.power.n_minus_1:
        grid = power_grid(variables.case.power)
        unsecured = np.flatnonzero(outage_factors(grid).unsecured)
        if lines := tuple(grid.lines[line].id for line in unsecured):
            text = "N-1 does not cover these lines, since losing one splits the grid"
            yield Notice(kind="unsecured_outage", subjects=lines, text=text)


def _reserve(variables: Variables) -> Iterator[Limits]:
    """Σ reserve ≥ the requirement, where each unit's output + reserve stays within its limits."""
    outputs, held = np.array(variables.reserves, dtype=np.intp).reshape(-1, 2).T
    count, steps = len(held), variables.steps
    total = Instant(held, np.ones((1, count)), np.ones((count, steps)))
    required = variables.conditions.of(SITE, "reserve")
    yield _in_mw(
        variables,
        (f"{SITE}.reserve",),
        total,
        np.zeros((1, steps)),
        (required, np.inf),
        Rank.NETWORK,
        lazy=False,
    )
    for output, reserve in zip(outputs, held, strict=True):
        unit = next(unit for unit in variables.units if output in unit.series)
        faces = [face for face in unit.behaviour.faces if face.weights[0] > 0 and face.weights[1]]
        weights = np.array([np.eye(len(unit.series))[0], *(face.weights for face in faces)])
        most = np.array(
            [variables.nominal_upper[output], *(np.full(steps, f.limit) for f in faces)]
        )
        series = np.append(unit.series, reserve)
        raised = Instant(
            series, np.hstack([weights, weights[:, :1]]), np.ones((len(series), steps))
        )
        bounds = -np.inf, np.where(variables.upper[reserve] > 0, most, np.inf)
        names = (f"{unit.id}.headroom",) * len(most)
        idle = np.zeros(most.shape)
        headroom = _in_mw(variables, names, raised, idle, bounds, Rank.UNIT, lazy=False)
        yield replace(headroom, owner=unit.id)
