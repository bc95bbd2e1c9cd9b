"""Meshed power grids that can serve their load, but not in the order of merit."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from benchmarks.generator import days
from benchmarks.generator.layout import Layout, scattered
from dispatcher.arrays import Floats
from dispatcher.case import Case
from dispatcher.networks import graph

_LOOPS_PER_BUS, _LOADS_PER_BUS = 0.55, 0.8
_MEAN_LOAD_MW = 40.0
_MOST_PROFILES = 120
"""Beyond so many loads or wind farms, they share their profiles."""
_CAPACITY, _LEAST_OUTPUT = 1.45, 0.15
"""Of the peak that the thermal units serve, and of each one's own size."""
_SPARE_RATING, _SPARE_MW = 1.3, 40.0
_OUTAGE_BLOCK = 64


def meshed_grid(seed: int = 1, buses: int = 9000, horizon_h: int = 24) -> Case:
    """A meshed power grid, with a thermal unit for 12 buses and a wind farm for 40."""
    return _grid(seed, buses, horizon_h, n_minus_1=False)


def secure_grid(seed: int = 1, buses: int = 9000, horizon_h: int = 24) -> Case:
    """The same grid with N-1, whose bottlenecks bind after an outage."""
    return _grid(seed, buses, horizon_h, n_minus_1=True)


def _grid(seed: int, buses: int, horizon_h: int, *, n_minus_1: bool) -> Case:
    random = np.random.default_rng(seed)
    parts = power_system(random, buses, buses // 12 + 2, buses // 40 + 1, n_minus_1=n_minus_1)
    return Case(name="grid", timing={"horizon_s": horizon_h * 3600}, **parts)


def power_system(
    random: np.random.Generator,
    buses: int,
    units: int,
    farms: int,
    others_mw: Floats | float = 0.0,
    *,
    n_minus_1: bool = False,
) -> dict[str, Any]:
    """A case's `power`, `devices` and `profiles`. `others_mw` [bus, step] is fed in besides.

    The ratings admit a dispatch in which all units run at the same share of their size.
    """
    layout = scattered(random, buses, int(_LOOPS_PER_BUS * buses))
    loaded = np.sort(random.choice(buses, int(_LOADS_PER_BUS * buses), replace=False))
    load_mw = days.varied(random, days.POWER, min(len(loaded), _MOST_PROFILES))
    load_mw *= _MEAN_LOAD_MW * random.gamma(3.0, 1 / 3, (len(load_mw), 1))
    wind_mw = days.wind(random, min(farms, _MOST_PROFILES))
    wind_mw *= _MEAN_LOAD_MW * random.uniform(1.0, 2.2, (len(wind_mw), 1))
    windy, sited = (random.choice(buses, count, replace=False) for count in (farms, units))

    given = np.zeros((buses, len(days.DAY))) + others_mw
    given[loaded] -= load_mw[np.arange(len(loaded)) % len(load_mw)]
    peak_mw = -given.sum(axis=0).min()
    given[windy] += wind_mw[np.arange(farms) % len(wind_mw)]
    size_mw = random.lognormal(0.0, 0.5, units)
    size_mw = np.ceil(size_mw * _CAPACITY * peak_mw / size_mw.sum())
    price = np.round(random.uniform(70, 150, units), 1)

    left_mw = -given.sum(axis=0)
    even, by_merit = given.copy(), given.copy()
    even[sited] += np.outer(size_mw / size_mw.sum(), left_mw)
    by_merit[sited] += _merit_order(size_mw, price, left_mw)
    lines = _lines(layout, even, by_merit, n_minus_1)

    thermal = [
        {"kind": "thermal_unit", "id": f"unit{n}", "bus": f"bus{bus}", "max_mw": mw}
        | {"min_mw": round(_LEAST_OUTPUT * mw, 1)}
        | {"ramp_up_mw_per_h": mw / 2, "ramp_down_mw_per_h": mw / 2}
        | {"cost": {"linear": per_mwh, "quadratic": round(8 / mw, 5)}}
        for n, (bus, mw, per_mwh) in enumerate(zip(sited, size_mw, price, strict=True))
    ]
    wind = [
        {"kind": "wind", "id": f"farm{n}", "bus": f"bus{bus}"}
        | {"available_mw": f"wind{n % len(wind_mw)}"}
        for n, bus in enumerate(windy)
    ]
    loads = [
        {"id": f"load{bus}", "bus": f"bus{bus}", "power_mw": f"power{n % len(load_mw)}"}
        for n, bus in enumerate(loaded)
    ]
    network = {"buses": [{"id": f"bus{n}"} for n in range(buses)], "lines": lines, "loads": loads}
    return {
        "power": network | {"n_minus_1": n_minus_1},
        "devices": [*thermal, *wind],
        "profiles": {f"power{n}": days.profile(mw) for n, mw in enumerate(load_mw)}
        | {f"wind{n}": days.profile(mw) for n, mw in enumerate(wind_mw)},
    }


def _merit_order(size_mw: Floats, price: Floats, total_mw: Floats) -> Floats:
    """[unit, step]: every unit at its least output, and the cheapest ones making up the rest."""
    order, least = np.argsort(price), _LEAST_OUTPUT * size_mw
    room = (size_mw - least)[order, None]
    raised = np.clip(total_mw - least.sum() - (np.cumsum(room, axis=0) - room), 0.0, room)
    return least[:, None] + raised[np.argsort(order)]


def _lines(layout: Layout, even: Floats, by_merit: Floats, n_minus_1: bool) -> list[dict[str, Any]]:
    """Rated for both injections [bus, step], but for a few bottlenecks that admit only `even`.

    With `n_minus_1` that holds after any one outage.
    """
    reactance = np.round(0.03 * layout.lengths, 4)
    incidence = graph.incidence(layout.tails, layout.heads, len(even))
    weighted = sparse.diags_array(1 / reactance) @ incidence[1:].T
    factors = splu((incidence[1:] @ weighted).tocsc())

    def flows(injection: Floats) -> Floats:
        return weighted @ factors.solve(injection[1:])

    both = np.array([flows(even), flows(by_merit)])
    most = np.abs(both).max(axis=2)
    narrow = np.argsort(most[0] - most[1])[: int(np.sqrt(len(even)) / 4) + 1]
    # [dispatch, line]. It is exact for the bottlenecks, and an upper bound for the rest.
    after = most.copy()
    lines = np.arange(len(reactance))
    for lost in np.array_split(lines, len(lines) // _OUTAGE_BLOCK + 1) if n_minus_1 else ():
        lodf, own = flows(incidence[:, lost].toarray()), (lost, np.arange(len(lost)))
        lodf /= np.where(lodf[own] < 1 - 1e-7, 1 - lodf[own], np.inf)
        lodf[own] = 0.0
        for flow, before, worst in zip(both, most, after, strict=True):
            loaded = before + np.abs(lodf * before[lost]).max(axis=1)
            exact = flow[narrow, None] + lodf[narrow, :, None] * flow[lost]
            loaded[narrow] = np.abs(exact).max(axis=(1, 2))
            np.maximum(worst, loaded, out=worst)

    needed, wished = after
    rating = _SPARE_RATING * np.maximum(needed, wished) + _SPARE_MW
    rating[narrow] = np.maximum(1.1 * needed, 0.3 * needed + 0.7 * wished)[narrow]
    return [
        {"id": f"line{n}", "from": f"bus{tail}", "to": f"bus{head}"}
        | {"reactance_pu": reactance[n], "max_mw": np.ceil(rating[n] + 1)}
        for n, (tail, head) in enumerate(zip(layout.tails, layout.heads, strict=True))
    ]
