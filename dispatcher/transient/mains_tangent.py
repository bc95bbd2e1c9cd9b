"""The derivative of a simulation of mains, carried forward for many directions at once."""

from dataclasses import dataclass

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.transient.mains import LEAST_SPREAD_K, Boundary, Draw, MainsModel, MainsSpan


@dataclass(frozen=True)
class Changes:
    """The derivatives of a `MainsSpan`'s means of the same names, each [..., direction]."""

    arriving_c: Floats
    fed: Floats
    heat_mw: Floats
    flows: Floats
    cells_c: Floats
    """At its end."""


class Tangent:
    """Follows a simulation span by span. The number of directions may grow on the way."""

    def __init__(self, model: MainsModel) -> None:
        self._model = model
        self._cells = np.zeros((2, model.pipes.cells, 0))
        self._arriving = np.zeros((len(model.grid.substations), 0))

    def follow(self, span: MainsSpan, supply: Floats, heat: Floats) -> Changes:
        """`supply` and `heat` [plant, direction] are the changes of the span's boundary."""
        model, boundary = self._model, span.boundary
        self._cells, self._arriving = (
            np.concatenate([old, np.zeros((*old.shape[:-1], supply.shape[1] - old.shape[-1]))], -1)
            for old in (self._cells, self._arriving)
        )
        arriving_sum = fed_sum = warmed_sum = flows_sum = np.zeros((1, 1))
        for seen_c, draw, passage in span.substeps:
            drawn, fed, returned = self._draw(seen_c, draw, boundary, supply, heat)
            flows = model.hydraulics.flow_changes(passage.flows, drawn, fed)
            junctions, self._cells = model.pipes.changes(passage, self._cells, flows, fed, supply)
            seen, self._arriving = self._arriving, junctions[model.grid.substation_nodes]
            spread_k = boundary.supply_c - draw.return_c
            warmed = spread_k[:, None] * fed + draw.fed[:, None] * (supply - returned)
            risen_k = passage.junctions_c[model.grid.substation_nodes] - seen_c
            warmed -= (model.to_holder * risen_k) @ drawn
            warmed -= (model.to_holder * draw.drawn) @ (self._arriving - seen)
            arriving_sum, fed_sum = arriving_sum + self._arriving, fed_sum + fed
            warmed_sum, flows_sum = warmed_sum + warmed, flows_sum + flows
        count = len(span.substeps)
        heat_mw = model.mw_per_flow_k[:, None] * warmed_sum / count
        return Changes(
            arriving_sum / count, fed_sum / count, heat_mw, flows_sum / count, self._cells
        )

    def _draw(
        self, seen_c: Floats, draw: Draw, boundary: Boundary, supply: Floats, heat: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """The derivative of `MainsModel.draw`: of `drawn`, `fed` and `return_c`."""
        model, zone = self._model, self._model.grid.plant_zone
        load, wanted = model.wanted(seen_c, boundary)
        spread_k = seen_c - boundary.return_c
        is_regulating = (draw.drawn == wanted) & (spread_k > LEAST_SPREAD_K)
        drawn_per_k = -wanted / np.maximum(spread_k, LEAST_SPREAD_K) * is_regulating
        is_short = (draw.taken < load) & ~is_regulating & (spread_k > 0)
        # What a substation gives back is drawn·θ − taken, which is then mixed with the others'.
        above_mix_k = seen_c - draw.mixed_c[model.grid.substation_zone]
        given_per_k = drawn_per_k * above_mix_k + draw.drawn * ~is_short
        mixed = (model.by_zone * given_per_k / draw.total[:, None]) @ self._arriving
        drawn = drawn_per_k[:, None] * self._arriving
        total = model.by_zone @ drawn
        k_per_kg_s = (1 - draw.kept) * (draw.mixed_c - boundary.ambient_c) / draw.total
        returned = (draw.kept[:, None] * (mixed + k_per_kg_s[:, None] * total))[zone]

        plant_k = boundary.supply_c - draw.return_c
        floored_k = np.maximum(plant_k, LEAST_SPREAD_K)
        fed = heat / (model.mw_per_flow_k * floored_k)[:, None]
        fed -= (draw.fed / floored_k * (plant_k > LEAST_SPREAD_K))[:, None] * (supply - returned)
        fed[model.holders] = 0.0
        rest = total - model.plants_by_zone @ fed
        fed[model.holders] = rest[zone[model.holders]]
        return drawn, fed, returned
