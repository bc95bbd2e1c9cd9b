"""Units that burn fuel to make power, with or without heat."""

from collections.abc import Iterator
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from dispatcher.case.behaviour import Behaviour, Conditions, Decision, Face, Injection
from dispatcher.case.devices.base import (
    Cost,
    Efficiency,
    Fuelled,
    Heating,
    Output,
    Ranged,
    Scheduled,
    unlimited_if_none,
)
from dispatcher.case.fields import Id, NonNegative, Positive


class _Generator(Fuelled, Scheduled):
    bus: Id
    reserve_mw: NonNegative | None = None
    """The most spinning reserve it can hold; one interval's ramp if not given."""

    def _reserve(self, conditions: Conditions) -> float:
        if self.reserve_mw is not None:
            return self.reserve_mw
        return unlimited_if_none(self.ramp_up_mw_per_h) * conditions.grid.interval_h

    def _generating(self, conditions: Conditions, power: Decision) -> Behaviour:
        return Behaviour(
            (self._burning(power, conditions),),
            self._schedule(conditions),
            reserve_mw=self._reserve(conditions),
        )


class _Condensing(_Generator, Ranged):
    quantity: ClassVar[str] = "power"

    def behaviour(self, conditions: Conditions) -> Behaviour:
        return self._generating(conditions, self._output(Injection("power", self.bus, 1.0)))


class ThermalUnit(_Condensing):
    """A power plant on fuel from outside the networks, such as coal."""

    kind: Literal["thermal_unit"] = "thermal_unit"


class GasUnit(_Condensing):
    """A power plant on gas from the network."""

    kind: Literal["gas_unit"] = "gas_unit"
    gas_node: Id
    efficiency: Efficiency


class Chp(Heating, _Generator, Ranged):
    """A back-pressure plant, whose heat is in fixed proportion to its power (eq. 39)."""

    quantity: ClassVar[str] = "power"

    kind: Literal["chp"] = "chp"
    power_to_heat: Positive
    heat_cost: Cost = Field(default_factory=Cost)

    def behaviour(self, conditions: Conditions) -> Behaviour:
        heat = 1 / self.power_to_heat
        power = self._output(
            Injection("power", self.bus, 1.0), Injection("heat", self.heat_place, heat)
        )
        return self._generating(conditions, self.heat_cost.added_to(power, heat))


class ExtractionChp(Heating, _Generator):
    """A plant that chooses power and heat separately, inside a convex polygon."""

    kind: Literal["extraction_chp"] = "extraction_chp"
    corners_mw: Annotated[tuple[tuple[NonNegative, NonNegative], ...], Field(min_length=3)]
    """[power, heat] at each corner, in any order."""
    power_loss_per_heat: NonNegative = 0.15
    """Power given up for each MW of heat at constant fuel."""
    heat_ramp_mw_per_h: Positive | None = None
    heat_cost: Cost = Field(default_factory=Cost)

    @property
    def entry_mw(self) -> tuple[float, ...]:
        return min(self.corners_mw)

    def outputs(self) -> tuple[Output, ...]:
        power, heat = np.max(self.corners_mw, axis=0)
        return Output("power", "MW", 0, float(power)), Output("heat", "MW", 0, float(heat))

    def problems(self) -> Iterator[tuple[str, str]]:
        yield from super().problems()
        corners = np.array(self.corners_mw)
        if np.linalg.matrix_rank(corners - corners[0]) < 2:
            yield "corners_mw", "the corners lie on one line; describe the unit as kind 'chp'"
        elif any((corners @ face.weights > face.limit + 1e-6).any() for face in self._faces()):
            yield "corners_mw", "the polygon is not convex; leave out the corner that dents it"

    def _faces(self) -> tuple[Face, ...]:
        corners = np.unique(self.corners_mw, axis=0)
        power, heat = (corners - corners.mean(axis=0)).T
        corners = corners[np.argsort(np.arctan2(heat, power))]
        edges = np.roll(corners, -1, axis=0) - corners
        outward = edges[:, ::-1] * [1, -1] / np.linalg.norm(edges, axis=1, keepdims=True)
        return tuple(
            Face(tuple(normal.tolist()), float(normal @ corner))
            for normal, corner in zip(outward, corners, strict=True)
        )

    def behaviour(self, conditions: Conditions) -> Behaviour:
        low, high = np.min(self.corners_mw, axis=0), np.max(self.corners_mw, axis=0)
        power = self._main("power", low[0], high[0], Injection("power", self.bus, 1.0))
        ramp = unlimited_if_none(self.heat_ramp_mw_per_h)
        into_pipe = (Injection("heat", self.heat_place, 1.0),)
        heat = Decision("heat", low[1], high[1], into_pipe, 1, ramp, ramp)
        return Behaviour(
            (
                self._burning(power, conditions),
                self._burning(self.heat_cost.added_to(heat), conditions, self.power_loss_per_heat),
            ),
            self._schedule(conditions),
            faces=self._faces(),
            reserve_mw=self._reserve(conditions),
        )
