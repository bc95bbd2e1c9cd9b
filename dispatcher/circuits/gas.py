"""The hydraulic circuit of a gas network (section 2.1 of the paper)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dispatcher.arrays import Complexes, Floats, Sparse
from dispatcher.circuits.circuit import Circuit, blocks, repeated
from dispatcher.networks import graph
from dispatcher.networks.gas import GRAVITY, PA_PER_MPA, GasGrid
from dispatcher.networks.gas_stations import stations_of

_SLOWEST_M_S = 0.01
_LEAST_PRESSURE = 0.2
"""Of the nominal one: the gas in a drained pipe is given a density all the same."""


@dataclass(frozen=True)
class BasePoint:
    """Where friction is linearised (eq. 2); each is [pipe].

    `speed_m_s` is the mean of |v|, which exceeds |`velocity_m_s`| where the flow changes direction.
    """

    velocity_m_s: Floats
    speed_m_s: Floats
    friction_scale: float | Floats = 1.0
    pressure_pa: Floats | None = None
    """[node], where the velocities were worked out from flows."""


def velocities(grid: GasGrid, flow_kg_s: Floats, pressure_pa: Floats) -> Floats:
    """v = m·c²/(A·p) [pipe, step], for pipe flows and node pressures [node, step]."""
    mean_pa = (pressure_pa[grid.tails] + pressure_pa[grid.heads]) / 2
    mean_pa = np.maximum(mean_pa, _LEAST_PRESSURE * grid.nominal_pa[grid.tails, None])
    return np.asarray(flow_kg_s * grid.sonic_speed**2 / (grid.area_m2[:, None] * mean_pa))


def base_point(grid: GasGrid, flow_kg_s: Floats, pressure_pa: Floats) -> BasePoint:
    velocity = velocities(grid, flow_kg_s, pressure_pa)
    return BasePoint(velocity.mean(axis=1), np.abs(velocity).mean(axis=1))


def line_constants(grid: GasGrid, base: BasePoint) -> tuple[Floats, Floats, Floats, Floats]:
    """R', L', C' and K' of eq. 6, for either direction of flow; each is [pipe]."""
    speed = np.maximum(base.speed_m_s, _SLOWEST_M_S)
    pressure_pa = grid.nominal_pa if base.pressure_pa is None else base.pressure_pa
    flow = grid.flow_at(speed, np.maximum(pressure_pa, _LEAST_PRESSURE * grid.nominal_pa))
    friction = grid.friction_at(flow) * base.friction_scale / grid.diameter_m
    source = (GRAVITY * grid.slope - friction * base.velocity_m_s * speed / 2) / grid.sonic_speed**2
    return (
        friction * speed / grid.area_m2,
        1 / grid.area_m2,
        grid.area_m2 / grid.sonic_speed**2,
        source,
    )


def pipe_admittances(grid: GasGrid, base: BasePoint, s: Complexes) -> Complexes:
    """y [2, 2, frequency, pipe]: the flows into a pipe at its two ends are y·[p_from, p_to].

    This stands for eqs. 8 to 11, whose cosh overflows on long pipes.
    """
    resistance, inductance, capacitance, source = line_constants(grid, base)
    impedance = resistance + s[:, None] * inductance
    q = np.sqrt(source**2 + 4 * impedance * s[:, None] * capacitance)
    x = q * grid.length_m / 2
    x = np.where(np.abs(x) < 1e-30, 1e-30, x)
    over_sinh = -2 * x / np.expm1(-2 * x) * 2 / grid.length_m  # q·csch(x)·eˣ
    q_coth = over_sinh * (1 + np.exp(-2 * x)) / 2
    tilt = source * grid.length_m / 2
    y = [
        [q_coth - source, -over_sinh * np.exp(tilt - x)],
        [-over_sinh * np.exp(-tilt - x), q_coth + source],
    ]
    return np.asarray(np.array(y) / (2 * impedance))


def node_admittance(grid: GasGrid, base: BasePoint, s: Complexes) -> Sparse:
    """Y of eq. 16, in kg/s per MPa, with one block for each frequency."""
    y = pipe_admittances(grid, base, s)
    nodes = np.arange(len(grid.nodes))
    header = s[:, None] * grid.header_m3 / grid.sonic_speed**2
    values = PA_PER_MPA * np.hstack([y[0, 0], y[0, 1], y[1, 0], y[1, 1], header])
    rows = np.concatenate([grid.tails, grid.tails, grid.heads, grid.heads, nodes])
    columns = np.concatenate([grid.tails, grid.heads, grid.tails, grid.heads, nodes])
    return blocks(values, rows, columns, (len(nodes), len(nodes)))


def gas_points(grid: GasGrid) -> tuple[str, ...]:
    """What is monitored: pressures in MPa, then flows through stations, then line pack in kg."""
    return (
        *(f"{node}.pressure" for node in grid.nodes),
        *(f"{station.id}.gas" for station in grid.stations),
        *(f"{zone}.line_pack" for zone in grid.zone_names),
    )


def gas_circuit(
    grid: GasGrid,
    base: BasePoint,
    s: Complexes,
    integrator: Complexes | None = None,
    moved: Sequence[str] = (),
    holding: Sequence[str] = (),
) -> Circuit:
    """The response to injections in kg/s, at frequencies other than zero.

    `integrator` [frequency] turns the flow into a zone into its line pack; it is 1/s by default.
    The boost in MPa of each `moved` station is a further place, after the nodes. That of each
    `holding` compressor is a further unknown, whose equation keeps its outlet still.
    """
    count, points = len(s), gas_points(grid)
    nodes, stations = len(grid.nodes), len(grid.stations)
    places = (*grid.nodes, *moved)

    def placed(matrix: Sparse, first: int) -> Sparse:
        return repeated(sparse.eye_array(len(points), matrix.shape[0], k=-first) @ matrix, count)

    spread, gather = grid.spread, grid.gather
    if holding:
        spread = sparse.hstack([spread, lift_of(grid, holding)], format="csr")
        gather = sparse.vstack([gather, sparse.csr_array((len(holding), nodes))], format="csr")
    admittance, balances = node_admittance(grid, base, s), repeated(gather, count)
    into_pipes = admittance @ repeated(spread, count)
    through_stations = placed(grid.station_flows, nodes)
    # Line pack is the integral of all that flows into a zone's pipes.
    integrator = 1 / s if integrator is None else integrator
    zones = nodes + stations + grid.zone
    by_inflow = through_stations + blocks(
        np.tile(integrator[:, None], nodes), zones, np.arange(nodes), (len(points), nodes)
    )
    system, output = balances @ into_pipes, placed(spread, 0) + by_inflow @ into_pipes
    if not moved and not holding:
        return Circuit(places, points, system, balances, output, -through_stations)

    # Each place's own pressures and injections, before the unknowns answer them.
    lifted = sparse.csr_array(np.hstack([np.zeros((nodes, nodes)), lift_of(grid, moved)]))
    injected = repeated(sparse.eye_array(nodes, len(places)), count)
    pushed = admittance @ repeated(lifted, count)
    outlets = stations_of(grid).outlet[graph.numbers(holding, stations_of(grid).numbers)]
    still = graph.matrix(1.0, grid.gather.shape[0] + np.arange(len(holding)), outlets, gather.shape)
    return Circuit(
        places,
        points,
        system + repeated(still @ spread, count),
        balances @ (injected - pushed) - repeated(still @ lifted, count),
        output,
        placed(lifted, 0) + by_inflow @ pushed - through_stations @ injected,
    )


def lift_of(grid: GasGrid, names: Sequence[str]) -> Floats:
    """[node, station], for these stations."""
    if not names:
        return np.zeros((len(grid.nodes), 0))
    stations = stations_of(grid)
    return stations.lift[:, graph.numbers(names, stations.numbers)]
