"""The Jacobian of mains: every direction of every step in one batch (variable space projection)."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from dispatcher.arrays import Floats, Ints
from dispatcher.networks import graph
from dispatcher.networks.gas import PA_PER_MPA
from dispatcher.networks.heat import W_PER_MW
from dispatcher.optimize.responses import Adjoint, Varying
from dispatcher.optimize.variables import Variables
from dispatcher.transient.mains import MainsModel, MainsSpan
from dispatcher.transient.mains_tangent import Changes, Tangent


class Layout:
    """Which points of the response are which, and which series feed its inputs.

    The inputs are each plant's supply temperature, and then the heat that its devices give.
    """

    def __init__(self, variables: Variables, model: MainsModel) -> None:
        self.variables, self.model, grid = variables, model, model.grid
        plants = {plant.id: number for number, plant in enumerate(grid.plants)}
        sizes = len(grid.substations), *3 * [len(plants)], 1, len(grid.zone_names)
        points = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
        self.arriving, self.fed, self.head, self.surplus, self.cost, self.stored = points
        """In °C, kg/s and MPa; devices' heat less their plant's; the pumps' cost so far; MWh."""
        self.points = sum(sizes)

        self.temperature_series = np.array([variables.members[plant][0] for plant in plants])
        feeds = variables.feeds("heat")
        at_plants = [place in plants for place in feeds.places]
        fed = np.array([plants[place] for place in feeds.places if place in plants], dtype=np.intp)
        self.heat_feeds = feeds.series[at_plants], fed, feeds.factor[at_plants]
        """(series, its plant, MW per unit [step])"""

        prices = np.array([variables.conditions.of(plant, "pump_price") for plant in plants])
        efficiency = np.array([[plant.pump_efficiency] for plant in grid.plants])
        mw = 1 / (W_PER_MW * grid.network.density_kg_per_m3 * efficiency)
        self.pump_cost: Floats = prices * mw * variables.grid.hours
        """[plant, step]: for each kg/s and pascal."""

    def most_head_mpa(self, fed: Floats) -> Floats:
        """[plant, ...]: the pumps' curves at these flows; infinite for a plant without one."""
        rows = [
            np.interp(flow, *np.transpose(plant.pump_curve))
            if plant.pump_curve
            else flow * 0 + np.inf
            for plant, flow in zip(self.model.grid.plants, fed, strict=True)
        ]
        return np.array(rows)


def mains_response(layout: Layout, spans: Sequence[MainsSpan], critical: Ints) -> Varying:
    """The response along a simulation of one or more laps. Of the substations, only the
    `critical` ones have rows of their own, and the rest share one that is zero."""
    variables, model, steps = layout.variables, layout.model, layout.variables.steps
    plants, mwh_per_k = len(model.grid.plants), graph.quick(model.pipes.mwh_per_k)
    # The heat given at a plant that holds the pressure moves nothing but that plant's surplus.
    moving = np.flatnonzero(np.concatenate([np.ones(plants, dtype=bool), ~model.is_holder]))
    others = layout.points - len(layout.arriving)
    jacobian = np.zeros((1 + len(critical) + others, steps, 2 * plants, steps))
    tangent, pumps = Tangent(model), _Pumps(layout, spans[-steps:], steps * len(moving))
    for number, span in enumerate(spans):
        step, known = number % steps, min(number + 1, steps)
        pushed = np.zeros((2 * plants, known, len(moving)))
        pushed[moving, step, np.arange(len(moving))] = 1.0
        changes = tangent.follow(span, *pushed.reshape(2, plants, -1))
        if number >= len(spans) - steps:
            heads_mpa, cost = pumps.follow(step, changes)
            stored_mwh = mwh_per_k @ changes.cells_c[0]
            own = changes.arriving_c[critical], changes.fed, heads_mpa, -changes.heat_mw
            rows = np.vstack([*own, cost, stored_mwh]).reshape(-1, known, len(moving))
            jacobian[1:, step][:, moving, :known] = rows.transpose(0, 2, 1)

    row_of = np.concatenate([np.zeros(len(layout.arriving)), 1 + len(critical) + np.arange(others)])
    row_of[critical] = 1 + np.arange(len(critical))
    row_of = row_of.astype(np.intp)
    for plant, row in enumerate(row_of[layout.surplus]):
        jacobian[row, :, plants + plant] += np.eye(steps)

    series, fed, factor = layout.heat_feeds
    return Varying(
        series=np.concatenate([layout.temperature_series, series]),
        jacobian=jacobian,
        source=np.concatenate([np.arange(plants), plants + fed]),
        factor=np.vstack([np.ones((plants, steps)), factor]) * variables.grid.fraction,
        row_of=row_of,
        adjoint=Adjoint(
            "heat",
            tuple(plant.id for plant in model.grid.plants),
            partial(_by_heat, jacobian[:, :, plants:], row_of),
        ),
    )


class _Pumps:
    """How the heads and the pumps' cost follow the flows, along these spans."""

    def __init__(self, layout: Layout, spans: Sequence[MainsSpan], directions: int) -> None:
        hydraulics, flows = layout.model.hydraulics, np.array([span.flows for span in spans])
        fed = np.transpose([span.fed for span in spans])
        heads_pa, worst = hydraulics.heads_pa(flows)
        self._pa_per_flow = hydraulics.head_slopes(flows, worst)
        weight = layout.pump_cost * (heads_pa > 0)
        self._cost_per_pa, self._cost_per_fed = weight * fed.clip(0), weight * heads_pa
        # The limit on a head falls as the flow rises, which counts as the head rising.
        around = layout.most_head_mpa(fed[:, :, None] + [-0.5e-3, 0.5e-3])
        self._limit_per_fed = np.diff(np.where(np.isinf(around), 0.0, around)) / 1e-3
        self._cost = np.zeros(directions)

    def follow(self, step: int, changes: Changes) -> tuple[Floats, Floats]:
        """The changes of the heads in MPa [plant, direction], and of the cost so far."""
        heads_pa = self._pa_per_flow[:, step] @ changes.flows
        cost = self._cost[: heads_pa.shape[1]]
        cost += self._cost_per_pa[:, step] @ heads_pa + self._cost_per_fed[:, step] @ changes.fed
        return heads_pa / PA_PER_MPA - self._limit_per_fed[:, step] * changes.fed, cost


def _by_heat(jacobian: Floats, row_of: Ints, weights: Floats) -> Floats:
    """[plant, step]: how Σ weights [point, step] × points follows heat that is given at a plant."""
    by_row = np.zeros(jacobian.shape[:2])
    np.add.at(by_row, row_of, weights)
    return np.asarray(np.tensordot(by_row, jacobian, 2))
