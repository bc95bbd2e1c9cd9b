"""A pandapipes net's junctions. Its pressures are in bar above the atmosphere's."""

import math

from adapters.files.importers.common import ATMOSPHERE_MPA
from adapters.files.importers.panda.net import Net, Record

__all__ = ["Junctions"]


class Junctions:
    """Which are out of service, and how high each lies."""

    def __init__(self, net: Net) -> None:
        rows = net.rows("junction")
        self.dead = {row.index for row in rows if not row.in_service}
        self._height_m = {row.index: row.number("height_m", 0) for row in rows}

    def absolute_mpa(self, row: Record, pressure: str, at: str) -> float:
        """The pressure in one column of a row, at the junction in another."""
        height_m = self._height_m.get(row.key(at), 0.0)
        # The standard atmosphere, as pandapipes takes it.
        atmosphere_mpa = ATMOSPHERE_MPA * math.pow(max(1 - 0.0065 * height_m / 288.15, 0), 5.255)
        return round(row.number(pressure) / 10 + atmosphere_mpa, 9)
