"""Pressure and temperature limits (eq. 54), on whichever kernels a model brings."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.case import CityGate
from dispatcher.case.behaviour import SITE
from dispatcher.case.fields import Carrier
from dispatcher.circuits.kernels import Kernels
from dispatcher.networks import graph
from dispatcher.networks.basins import gas_basins
from dispatcher.networks.gas import PA_PER_MPA, GasGrid
from dispatcher.networks.heat import J_PER_MWH, W_PER_MW, HeatGrid
from dispatcher.optimize.constraints.devices import FLOW_ALLOWANCE, station_scale_kg_s
from dispatcher.optimize.limits import Limits, Rank
from dispatcher.optimize.responses import Adjoint, Delayed
from dispatcher.optimize.variables import Variables
from dispatcher.timegrid import TimeGrid

_PRESSURE_TOLERANCE, _PRESSURE_ALLOWANCE, _PRESSURE_NEAR = 1e-6, 1e-4, 4e-3
"""Of the gauge pressure."""
_TOLERANCE_K, _ALLOWANCE_K, _NEAR_K = 1e-4, 0.01, 1.0
_FIRMER_ABOVE = 20.0
"""No pipe is to be pressed or heated beyond its rating in order to serve a far customer."""
_USUAL_DROP = 0.2
"""Of the gauge pressure: about what friction takes of it at full flow."""


def sources(variables: Variables, carrier: Carrier, places: tuple[str, ...]) -> tuple[str, ...]:
    """Those of the places where a device acts, which are all that kernels are needed for."""
    return tuple(sorted(set(variables.feeds(carrier).places) & set(places)))


def through_kernels(
    variables: Variables,
    carrier: Carrier,
    kernels: Kernels,
    sensitivity: Callable[[Floats], Floats] | None = None,
) -> Delayed:
    """The response of a circuit's points to the decisions (eqs. 52 and 53).

    `sensitivity` stands in for the kernels' own adjoint.
    """
    feeds, index = variables.feeds(carrier), graph.numbered(kernels.sources)
    inside = np.array([place in index for place in feeds.places], dtype=bool)
    return Delayed(
        variables.grid,
        feeds.series[inside],
        kernels.spectrum,
        kernels.length,
        graph.numbers((place for place in feeds.places if place in index), index),
        feeds.factor[inside] * variables.grid.fraction,
        Adjoint(
            carrier,
            kernels.places,
            partial(_on_steps, sensitivity or kernels.sensitivity, variables.grid),
        ),
        ends=sum(point.endswith((".line_pack", ".pipe_heat")) for point in kernels.points),
    )


def _on_steps(sensitivity: Callable[[Floats], Floats], grid: TimeGrid, weights: Floats) -> Floats:
    """An adjoint that works on intervals, for weights [point, step]."""
    return grid.means(sensitivity(grid.held(weights / grid.counts))) * grid.counts


def with_sources(response: Delayed, series: list[int], spectrum: np.ndarray) -> Delayed:
    """The response with further series, each its own source in `spectrum`."""
    if not series:
        return response
    return replace(
        response,
        series=np.concatenate([response.series, series]),
        spectrum=np.concatenate([response.spectrum, spectrum], axis=2),
        source=np.concatenate(
            [response.source, response.spectrum.shape[2] + np.arange(len(series))]
        ),
        factor=np.vstack([response.factor, np.ones((len(series), response.factor.shape[1]))]),
    )


def station_points(grid: GasGrid) -> dict[str, int]:
    return {station.id: len(grid.nodes) + n for n, station in enumerate(grid.stations)}


def less_followers(variables: Variables, grid: GasGrid, response: Delayed) -> Delayed:
    """The gas response with each follower taken off its station's flow, which must leave zero."""
    points = station_points(grid)
    spectrum = np.zeros((*response.spectrum.shape[:2], len(variables.followers)))
    for column, follower in enumerate(variables.followers):
        spectrum[:, points[follower.station], column] = -1.0
    return with_sources(response, [follower.series for follower in variables.followers], spectrum)


def mwh_per_mpa(variables: Variables, grid: GasGrid) -> Floats:
    """[node, 1]: roughly the gas that moves its pressure for an interval."""
    gauge_mpa = grid.gauge_pa[:, None] / PA_PER_MPA
    # A pressure is moved by packing the pipes or, where they are small, by shifting the flows.
    basins = gas_basins(grid)
    packed_kg = PA_PER_MPA * basins.capacity_kg_per_pa[basins.of, None]
    share = np.bincount(basins.of, np.abs(variables.demand("gas")).max(axis=1))[basins.of, None]
    traffic_kg_s = np.where(share > 0, 2 * share, variables.gas_throughput_kg_s)
    shifted_kg = traffic_kg_s * variables.grid.interval_s / (_USUAL_DROP * gauge_mpa)
    mwh_per_kg = variables.conditions.heating_value_mj_per_kg / 3600
    return np.asarray(np.maximum(packed_kg, shifted_kg) * mwh_per_kg)


def pressure_limits(
    variables: Variables, grid: GasGrid, response: Delayed, values: Floats, around: Floats | None
) -> Limits:
    """Each node's pressure stays in its band. `values` [gas point, step] are those at `around`."""
    nodes, gauge_mpa = np.arange(len(grid.nodes)), grid.gauge_pa[:, None] / PA_PER_MPA
    return Limits(
        network="gas",
        names=tuple(f"{node}.pressure" for node in grid.nodes),
        unit="MPa",
        response=response,
        points=nodes,
        base=values[nodes],
        around=around,
        lower=grid.band_mpa[0, :, None],
        upper=grid.band_mpa[1, :, None],
        rank=Rank.NETWORK,
        mwh_per_unit=mwh_per_mpa(variables, grid),
        firmer_above=_FIRMER_ABOVE,
        tolerance=_PRESSURE_TOLERANCE * gauge_mpa,
        allowance=_PRESSURE_ALLOWANCE * gauge_mpa,
        near=_PRESSURE_NEAR * gauge_mpa,
    )


def station_limits(
    variables: Variables, grid: GasGrid, response: Delayed, values: Floats, around: Floats | None
) -> Iterator[Limits]:
    """A follower equals its station's flow; any other station runs forwards, within its range."""
    points = station_points(grid)
    most = {station.id: station.max_kg_s or np.inf for station in grid.stations}

    def family(stations: list[str], quantity: str, rank: Rank) -> Limits:
        at = graph.numbers(stations, points)
        scale = np.array([[station_scale_kg_s(variables, most[name])] for name in stations])
        return Limits(
            network="gas",
            names=tuple(f"{station}.{quantity}" for station in stations),
            unit="kg/s",
            response=response,
            points=at,
            base=values[at],
            around=around,
            lower=0.0,
            upper=0.0 if rank is Rank.DEFINITION else np.array([[most[s]] for s in stations]),
            rank=rank,
            mwh_per_unit=variables.conditions.mw_per_unit("gas") * variables.grid.interval_h,
            tolerance=1e-6 * scale,
            allowance=FLOW_ALLOWANCE * scale,
            lazy=rank is not Rank.DEFINITION,
        )

    if followed := [follower.station for follower in variables.followers]:
        equal = family(followed, "flow", Rank.DEFINITION)
        if around is not None:
            series = [follower.series for follower in variables.followers]
            equal = replace(equal, base=equal.base - around[series])
        yield equal
    others = [s.id for s in grid.stations if s.id not in followed and not isinstance(s, CityGate)]
    if others:
        yield family(others, "gas", Rank.NETWORK)


def outlet_band(variables: Variables, grid: HeatGrid) -> Floats:
    """[side, pipe]: the case's limits, and at a load the coldest water that it can give back."""
    coldest, _ = grid.possible_c(variables.conditions.of(SITE, "ambient").max())
    band, is_load = grid.band_c.copy(), variables.demand("heat")[: len(grid.pipes)].any(axis=1)
    band[0, is_load] = np.maximum(band[0, is_load], coldest)
    return band


def temperature_limits(
    variables: Variables,
    grid: HeatGrid,
    zone: int,
    flows: Floats,
    response: Delayed,
    values: Floats,
    around: Floats | None,
) -> Limits:
    """Each outlet of a zone stays in its band while water runs in it.

    `flows` is [pipe, step], and `values` [pipe of the zone, step] are the outlets at `around`.
    """
    inside = np.flatnonzero(grid.zone == zone)
    band = outlet_band(variables, grid)[:, inside]
    points = np.flatnonzero(np.isfinite(band).any(axis=0))
    moving = flows[inside[points]] != 0
    lower, upper = np.where(moving, band[:, points, None], [[[-np.inf]], [[np.inf]]])
    mwh_per_k = max(
        grid.capacity_j_per_k[inside].sum() / J_PER_MWH,
        np.abs(flows[inside]).max() * grid.specific_heat / W_PER_MW * variables.grid.interval_h,
    )
    return Limits(
        network="heat",
        names=tuple(f"{grid.network.pipes[pipe].id}.temperature" for pipe in inside[points]),
        unit="K",
        response=response,
        points=points,
        base=values[points],
        around=around,
        lower=lower,
        upper=upper,
        rank=Rank.COMFORT,
        mwh_per_unit=mwh_per_k,
        firmer_above=_FIRMER_ABOVE,
        tolerance=_TOLERANCE_K,
        allowance=_ALLOWANCE_K,
        near=_NEAR_K,
    )
