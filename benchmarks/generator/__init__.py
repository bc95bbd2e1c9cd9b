"""Seeded sites of any size, so that the benchmarks need no reference data.

Each is a plain `Case`. `python -m benchmarks.generator` writes one as case files.
"""

from collections.abc import Callable, Mapping

from benchmarks.generator.cities import city
from benchmarks.generator.gas import gas_distribution
from benchmarks.generator.power import meshed_grid, secure_grid
from benchmarks.generator.towns import town
from dispatcher.case import Case

__all__ = ["KINDS", "city", "gas_distribution", "generated", "meshed_grid", "secure_grid", "town"]

KINDS: Mapping[str, Callable[..., Case]] = {
    "city": city,
    "grid": meshed_grid,
    "secure": secure_grid,
    "gas": gas_distribution,
    "town": town,
}
"""Each takes a seed and then a size."""


def generated(name: str) -> Case:
    """The site of a name such as `grid-9000-seed1`: its kind, its size and its seed."""
    kind, size, seed = name.split("-")
    return KINDS[kind](int(seed.removeprefix("seed")), int(size))
