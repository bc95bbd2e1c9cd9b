"""Pressure and temperature limits (eq. 54), on whichever kernels a model brings."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dispatcher.arrays import Floats, Ints
from dispatcher.case import CityGate, Regulator
from dispatcher.case.fields import Carrier
from dispatcher.circuits.kernels import Kernels
from dispatcher.networks import graph
from dispatcher.networks.basins import gas_basins
from dispatcher.networks.gas import PA_PER_MPA, GasGrid
from dispatcher.networks.heat import J_PER_MWH, W_PER_MW, HeatGrid
from dispatcher.optimize.fleet import Fleet
from dispatcher.optimize.limits import Limits, Rank
from dispatcher.optimize.responses import Delayed, Exposure

ATMOSPHERE_MPA = 0.101325
_TOLERANCE_MPA = 1e-6
_TOLERANCE_K = 1e-4


def sources(fleet: Fleet, carrier: Carrier, places: tuple[str, ...]) -> tuple[str, ...]:
    """Those of the places where a device acts, which are all that kernels are needed for."""
    return tuple(sorted(set(fleet.feeds(carrier).places) & set(places)))


def piped(fleet: Fleet, carrier: Carrier, kernels: Kernels) -> Delayed:
    """The response of a circuit's points to the decisions."""
    feeds, index = fleet.feeds(carrier), graph.numbered(kernels.sources)
    inside = np.array([place in index for place in feeds.places], dtype=bool)
    return Delayed(
        feeds.series[inside],
        kernels.spectrum,
        kernels.length,
        graph.numbers((place for place in feeds.places if place in index), index),
        feeds.factor[inside] * fleet.acting,
        Exposure(carrier, kernels.places, kernels.sensitivity),
    )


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


def less_followers(fleet: Fleet, grid: GasGrid, response: Delayed) -> Delayed:
    """The gas response with each follower taken off its station's flow, which must leave zero."""
    points = station_points(grid)
    spectrum = np.zeros((*response.spectrum.shape[:2], len(fleet.followers)))
    for column, follower in enumerate(fleet.followers):
        spectrum[:, points[follower.station], column] = -1.0
    return with_sources(response, [follower.series for follower in fleet.followers], spectrum)


def pressure_band(grid: GasGrid) -> Floats:
    """[side, node] in MPa. A regulator also needs its inlet above its outlet."""
    nodes = grid.network.nodes
    band = np.array([(n.min_mpa or ATMOSPHERE_MPA, n.max_mpa or np.inf) for n in nodes]).T
    for station in grid.stations:
        if isinstance(station, Regulator):
            inlet = grid.nodes[station.from_]
            band[0, inlet] = max(band[0, inlet], station.outlet_mpa)
    return band


def pressure_limits(fleet: Fleet, grid: GasGrid, response: Delayed, offset: Floats) -> Limits:
    """Each node's pressure stays in its band. `offset` [gas point, step] is at zero decisions."""
    conditions, nodes = fleet.conditions, np.arange(len(grid.nodes))
    lower, upper = pressure_band(grid)[:, :, None]
    # A pressure is moved by packing the pipes or, where they are small, by shifting the flows.
    feeds, basins = fleet.feeds("gas"), gas_basins(grid)
    traffic = np.zeros((len(basins.zone), fleet.steps))
    np.add.at(
        traffic,
        basins.of[graph.numbers(feeds.places, grid.nodes)],
        np.abs(feeds.factor * fleet.nominal_upper[feeds.series]),
    )
    kg_per_mpa = max(
        basins.capacity_kg_per_pa.max() * PA_PER_MPA,
        traffic.max() * conditions.step_s / (0.2 * grid.nominal_pa.min() / PA_PER_MPA),
    )
    names = tuple(f"{node}.pressure" for node in grid.nodes)
    return Limits(
        network="gas",
        names=names,
        unit="MPa",
        response=response,
        points=nodes,
        offset=offset[nodes],
        lower=lower,
        upper=upper,
        rank=Rank.NETWORK,
        mwh_per_unit=kg_per_mpa * conditions.heating_value_mj_per_kg / 3600,
        tolerance=_TOLERANCE_MPA,
        allowance=1e-4,
    )


def station_limits(
    fleet: Fleet, grid: GasGrid, response: Delayed, offset: Floats
) -> Iterator[Limits]:
    """A follower equals its station's flow; any other station runs forwards, within its range."""
    conditions, points = fleet.conditions, station_points(grid)
    energy = conditions.heating_value_mj_per_kg * conditions.step_h
    followed = [follower.station for follower in fleet.followers]
    if followed:
        at, zero = graph.numbers(followed, points), np.zeros(1)
        names = tuple(f"{station}.flow" for station in followed)
        yield Limits(
            network="gas",
            names=names,
            unit="kg/s",
            response=response,
            points=at,
            offset=offset[at],
            lower=zero,
            upper=zero,
            rank=Rank.DEFINITION,
            mwh_per_unit=energy,
            lazy=False,
        )
    others = [s for s in grid.stations if s.id not in followed and not isinstance(s, CityGate)]
    if others:
        at = graph.numbers((station.id for station in others), points)
        most = np.array([[station.max_kg_s or np.inf] for station in others])
        names = tuple(f"{station.id}.gas" for station in others)
        yield Limits(
            network="gas",
            names=names,
            unit="kg/s",
            response=response,
            points=at,
            offset=offset[at],
            lower=np.zeros(1),
            upper=most,
            rank=Rank.NETWORK,
            mwh_per_unit=energy,
            allowance=0.01,
        )


def limited_outlets(grid: HeatGrid, zone: int) -> Ints:
    """Which of a zone's pipes have a limit."""
    return np.flatnonzero(np.isfinite(grid.band_c[:, grid.zone == zone]).any(axis=0))


def temperature_limits(
    fleet: Fleet, grid: HeatGrid, zone: int, flows: Floats, response: Delayed, offset: Floats
) -> Limits:
    """Each outlet of a zone stays in its band while water runs in it. `flows` is [pipe, step]."""
    inside = np.flatnonzero(grid.zone == zone)
    band, points = grid.band_c[:, inside], limited_outlets(grid, zone)
    moving = flows[inside[points]] != 0
    lower, upper = np.where(moving, band[:, points, None], [[[-np.inf]], [[np.inf]]])
    mwh_per_k = max(
        grid.capacity_j_per_k[inside].sum() / J_PER_MWH,
        np.abs(flows[inside]).max() * grid.specific_heat / W_PER_MW * fleet.conditions.step_h,
    )
    names = tuple(f"{grid.network.pipes[pipe].id}.temperature" for pipe in inside[points])
    return Limits(
        network="heat",
        names=names,
        unit="K",
        response=response,
        points=points,
        offset=offset[points],
        lower=lower,
        upper=upper,
        rank=Rank.COMFORT,
        mwh_per_unit=mwh_per_k,
        tolerance=_TOLERANCE_K,
        allowance=0.01,
    )
