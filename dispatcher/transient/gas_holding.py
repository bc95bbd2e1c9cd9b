"""How compressors that are told an outlet pressure find their boosts."""

import numpy as np

from dispatcher.arrays import Floats, Ints
from dispatcher.networks.gas import PA_PER_MPA, GasGrid
from dispatcher.networks.gas_stations import stations_of

_MOST_SWITCHES = 12


def holding_boosts(
    grid: GasGrid, holding: Ints, outlet_pa: Floats, pressure_pa: Floats, by_boost: Floats
) -> Floats:
    """The change of boost [holding] after which each of these compressors is content.

    It holds its outlet, unless that would draw its inlet below its limit or take a ratio under 1:

        min(outlet − inlet, max(outlet − setpoint, limit − inlet)) = 0.

    Pressures are `pressure_pa` [node] + `by_boost` [node, holding] · change. Each of the three
    terms rises with the boost, and Newton's method picks among them.
    """
    stations, each = stations_of(grid), np.arange(len(holding))
    outlet, inlet = stations.outlet[holding], stations.inlet[holding]
    at_outlet, at_inlet = pressure_pa[outlet], pressure_pa[inlet]
    limit_pa = PA_PER_MPA * grid.band_mpa[0, inlet]
    terms = np.array([at_outlet - at_inlet, at_outlet - outlet_pa, limit_pa - at_inlet])
    slopes = np.array([by_boost[outlet] - by_boost[inlet], by_boost[outlet], -by_boost[inlet]])
    # No boost can protect an inlet that another station holds.
    terms[2, slopes[2, each, each] < 1e-9] = -np.inf

    change, chosen = np.zeros(len(holding)), np.ones(len(holding), dtype=np.intp)
    for _ in range(_MOST_SWITCHES):
        change = np.linalg.lstsq(slopes[chosen, each], -terms[chosen, each])[0]
        rise, excess, suction = terms + slopes @ change
        before = chosen
        chosen = np.where(rise < np.maximum(excess, suction), 0, np.where(suction > excess, 2, 1))
        if (chosen == before).all():
            break
    return change
