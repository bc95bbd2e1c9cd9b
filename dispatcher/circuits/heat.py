"""The thermal circuit of a heat network (section 2.2 of the paper)."""

import numpy as np
from numpy import fft
from scipy import sparse

from dispatcher.arrays import Complexes, Floats
from dispatcher.circuits.circuit import Circuit, blocks, repeated
from dispatcher.circuits.frequencies import Causal, Periodic
from dispatcher.networks.heat import J_PER_MWH, STAGNANT_KG_S, W_PER_MW, HeatGrid


def transmission(
    grid: HeatGrid, flows: Floats, frequencies: Periodic | Causal, loss_scale: float | Floats = 1.0
) -> Complexes:
    """φ of eq. 25 [frequency, pipe]: a delay, the loss, and the wall behind its film."""
    flow = np.maximum(np.abs(flows), STAGNANT_KG_S)
    exponent = grid.loss_w_per_k * loss_scale / (grid.specific_heat * flow)
    phi = frequencies.delay(grid.water_kg / flow) * np.exp(-exponent)
    if grid.wall_j_per_k.any():
        wall = frequencies.s[:, None] * grid.wall_j_per_k
        phi *= np.exp(-wall / (1 + wall / grid.film_w_per_k(flows)) / (grid.specific_heat * flow))
    return np.asarray(phi * (np.abs(flows) > STAGNANT_KG_S))


def _leak_per_s(grid: HeatGrid, loss_scale: float | Floats = 1.0) -> Floats:
    return np.asarray(np.maximum(grid.loss_w_per_k * loss_scale / grid.capacity_j_per_k, 1e-12))


def ambient_as_heat(
    grid: HeatGrid, flows: Floats, ambient_c: Floats, frequencies: Periodic
) -> Floats:
    """Heat at each outlet in MW [pipe, step] that stands for the ambient's swings."""
    leak = _leak_per_s(grid)
    gained = (1 - transmission(grid, flows, frequencies)) * leak / (frequencies.s[:, None] + leak)
    swing = fft.rfft(ambient_c - ambient_c.mean())[:, None]
    rise_k = fft.irfft(gained * swing, frequencies.steps, axis=0).T
    return np.asarray(rise_k * grid.specific_heat * np.abs(flows)[:, None] / W_PER_MW)


def heat_circuit(
    grid: HeatGrid,
    zone: int,
    flows: Floats,
    frequencies: Periodic | Causal,
    loss_scale: float | Floats = 1.0,
) -> Circuit:
    """One zone's response to heat in MW: outlet temperatures in K, then its pipe heat in MWh.

    This is eq. 30 written for the temperatures of the nodes, of which there are fewer than pipes.
    In the causal form, pipe heat is that at each step's end.
    """
    inside = np.flatnonzero(grid.zone == zone)
    part = grid.part(inside)
    flows, loss_scale = flows[inside], np.broadcast_to(loss_scale, len(grid.pipes))[inside]
    to_nodes, to_inlets = part.mixing(flows)
    inlet, outlets = to_inlets.tocoo().col, to_nodes.tocoo()
    count, pipes, nodes = len(frequencies.s), np.arange(len(inside)), part.nodes
    phi = transmission(part, flows, frequencies, loss_scale)

    # A pipe holds what has entered and not left, less what it has lost since.
    carried = part.specific_heat * np.abs(flows) / J_PER_MWH
    holds = carried * (1 - phi) / (frequencies.s[:, None] + _leak_per_s(part, loss_scale))
    if isinstance(frequencies, Causal):
        holds *= 1 + frequencies.lead_s * frequencies.s[:, None]

    fed = blocks(
        phi[:, outlets.col] * outlets.data, outlets.row, inlet[outlets.col], (len(nodes),) * 2
    )
    warming = part.kelvin_per_mw(flows)
    names = tuple(part.pipes)
    return Circuit(
        places=names,
        points=(*(f"{name}.temperature" for name in names), f"{grid.zone_names[zone]}.pipe_heat"),
        system=sparse.eye_array(count * len(nodes), format="csr") - fed,
        drive=repeated(to_nodes @ sparse.diags_array(warming), count),
        output=blocks(
            np.hstack([phi, holds]),
            np.concatenate([pipes, 0 * pipes + len(pipes)]),
            np.tile(inlet, 2),
            (len(pipes) + 1, len(nodes)),
        ),
        direct=blocks(np.tile(warming, (count, 1)), pipes, pipes, (len(pipes) + 1, len(pipes))),
    )
