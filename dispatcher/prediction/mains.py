"""Mains over the horizon: simulated with the valves in the loop, and differentiated along that.

Supply temperatures are the decisions. Flows, heads, heat and what arrives at the customers are
responses, whose Jacobian is lower triangular and varies in time.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dispatcher.arrays import Bools, Floats
from dispatcher.case.behaviour import SITE
from dispatcher.case.profile import DAY_S
from dispatcher.estimation.mains import MainsEstimate
from dispatcher.estimation.state import recent_mean
from dispatcher.networks.gas import PA_PER_MPA
from dispatcher.networks.heat import W_PER_MW
from dispatcher.networks.mains import mains_grid
from dispatcher.optimize.variables import Variables
from dispatcher.prediction.mains_jacobian import Layout, mains_response
from dispatcher.prediction.mains_limits import MainsLimits
from dispatcher.prediction.network import (
    Linearisation,
    NetworkLimits,
    Predictor,
    Trajectory,
    means_and_swings,
)
from dispatcher.prediction.parameters import MAINS
from dispatcher.timegrid import TimeGrid
from dispatcher.transient.mains import Boundary, MainsModel, MainsSpan


@dataclass(frozen=True, kw_only=True)
class MainsTrajectory(Trajectory):
    spans: list[MainsSpan]
    """Of all laps."""
    values: Floats
    """[point of the `Layout`, step]"""


class MainsPredictor(Predictor):
    """With `laps` above 1 the horizon repeats so often, and the last lap is the one that counts."""

    carrier = "heat"

    def __init__(
        self,
        variables: Variables,
        estimate: MainsEstimate,
        charges: Mapping[str, float],
        x: Floats,
        laps: int = 1,
    ) -> None:
        self._variables, self._estimate, self._laps = variables, estimate, laps
        self._grid = grid = mains_grid(variables.case.heat)
        first, plants = len(variables.case.heat.pipes), len(grid.plants)
        self._plant_rows = slice(first, first + plants)
        self.places = variables.case.places("heat")[first:]
        self.zone_of_place = np.concatenate([grid.plant_zone, grid.substation_zone])
        self.is_closed = np.ones(len(grid.zone_names), dtype=bool)
        self.estimate = estimate.report
        self.model = MainsModel(grid, grid.pressure_holders(self._can_heat()), estimate.parameters)
        self._layout = Layout(variables, self.model)

        conditions = variables.conditions
        self._load_mw = variables.demand("heat")[first + plants :] * estimate.load_factor[:, None]
        returns = [conditions.of(each.id, "return_temperature") for each in grid.substations]
        self._return_c = np.reshape(returns, self._load_mw.shape) + estimate.return_shift_k[:, None]
        self._return_offset_k = self._return_offsets()
        self._limits = MainsLimits(
            variables, self.model, self._layout, self._load_mw, self._return_c, charges, laps > 1
        )
        self.baseline = baseline = self.simulate(x)
        self._limits.settle(baseline.values)
        self.band, self.errors, self.units = self._limits.monitored(baseline.values)

    def simulate(self, x: Floats) -> MainsTrajectory:
        variables, model, time = self._variables, self.model, self._variables.grid
        means = variables.step_means(x)
        given_mw = variables.injection("heat", means)[self._plant_rows]
        supply_c = means[self._layout.temperature_series]
        ambient_c = variables.conditions.of(SITE, "ambient")
        boundaries = [
            Boundary(
                load_mw=self._load_mw[:, step],
                return_c=self._return_c[:, step],
                supply_c=supply_c[:, step],
                heat_mw=given_mw[:, step],
                return_offset_k=self._return_offset_k[:, step],
                ambient_c=float(ambient_c[step]),
            )
            for step in range(time.steps)
        ]
        state, spans = self._estimate.state, []
        # In a day that repeats, no step is further off than another.
        distances_s = time.starts_s * (self._laps == 1)
        for step in self._laps * list(range(time.steps)):
            spans.append(
                model.advance(state, boundaries[step], time.seconds[step], distances_s[step])
            )
            state = spans[-1].state
        return self._trajectory(x, spans, given_mw)

    def linearise(self, trajectory: Trajectory) -> Linearisation:
        assert isinstance(trajectory, MainsTrajectory)
        critical = self._limits.critical_substations(trajectory.values)
        return Linearisation([mains_response(self._layout, trajectory.spans, critical)])

    def limits(self, linearisation: Linearisation, trajectory: Trajectory) -> NetworkLimits:
        assert isinstance(trajectory, MainsTrajectory)
        (response,) = linearisation.responses
        return self._limits.at(response, trajectory.values, trajectory.others, trajectory.x)

    def step_sizes(self) -> dict[int, float]:
        """A plant's heat enters linearly where it holds the pressure, and needs no limit there."""
        layout, grid = self._layout, self._grid
        sizes = dict.fromkeys(layout.temperature_series.tolist(), MAINS.step_k)
        peak_mw = np.maximum((self.model.by_zone @ self._load_mw).max(axis=1), 1e-3)
        for series, plant, factor in zip(*layout.heat_feeds, strict=True):
            if not self.model.is_holder[plant]:
                sizes[int(series)] = (
                    MAINS.step * peak_mw[grid.plant_zone[plant]] / abs(factor).max()
                )
        return sizes

    def move_sizes(self) -> dict[int, float]:
        """A kelvin of supply temperature is worth c·m in MW."""
        total_kg_s = self._limits.usual_kg_s[self._grid.plant_zone]
        mw_per_k = self._grid.specific_heat / W_PER_MW * total_kg_s
        return dict(zip(self._layout.temperature_series.tolist(), mw_per_k.tolist(), strict=True))

    def _can_heat(self) -> Bools:
        """[plant]: whether any unit there can give heat now. A store alone does not last."""
        variables, feeds = self._variables, self._variables.feeds("heat")
        able = {
            place
            for series, place, factor in zip(feeds.series, feeds.places, feeds.factor, strict=True)
            if factor[0] * variables.nominal_upper[series, 0] > 0
            and not variables.decisions[series].stored_per_h
        }
        return np.array([plant.id in able for plant in self._grid.plants])

    def _return_offsets(self) -> Floats:
        """[plant, step]: the day before's residuals in part, and the latest one as it fades."""
        time, past_k = self._variables.grid, self._estimate.return_residual_k
        day, daily_k = round(DAY_S / time.interval_s), np.zeros((len(past_k), time.intervals))
        if past_k.shape[1] >= day:
            yesterday_k = np.nan_to_num(past_k[:, -day:])[:, np.arange(time.intervals) % day]
            daily_k = MAINS.share_of_yesterday * yesterday_k
        daily_k = time.means(daily_k)
        latest_k = recent_mean(past_k, 1) - daily_k[:, 0]
        fading = np.exp(-(time.starts_s + time.seconds / 2) / MAINS.return_fading_s)
        return np.asarray(daily_k + np.outer(latest_k, fading))

    def _trajectory(self, x: Floats, spans: list[MainsSpan], given_mw: Floats) -> MainsTrajectory:
        grid, layout, time = self._grid, self._layout, self._variables.grid
        last = spans[-time.steps :]

        def each_step(name: str) -> Floats:
            return np.transpose([getattr(span, name) for span in last])

        arriving_c, swings = means_and_swings([span.arriving_c for span in last], time)
        pumped = [np.array([draw.fed for _, draw, _ in span.substeps]) for span in last]
        (fed, surges), plants = means_and_swings(pumped, time), len(grid.plants)
        heads_pa, _ = self.model.hydraulics.heads_pa(each_step("flows").T)
        stored_mwh = self.model.pipes.mwh_per_k @ np.transpose([s.state.cells_c[0] for s in last])
        cost = (layout.pump_cost * fed.clip(0) * heads_pa.clip(0)).sum(axis=0)
        mean = np.vstack(
            [arriving_c + self._estimate.offset_k[:, None], fed, heads_pa / PA_PER_MPA]
        )
        values = np.vstack([mean, given_mw - each_step("heat_mw"), np.cumsum(cost), stored_mwh])

        others = dict(zip(self.estimate.reservoirs, stored_mwh, strict=True))
        for elements, quantity, rows in (
            (grid.plants, "heat", given_mw),
            (grid.plants, "return_temperature", each_step("return_c")),
            (grid.substations, "flow", each_step("drawn")),
        ):
            others |= zip((f"{each.id}.{quantity}" for each in elements), rows, strict=True)
        swings = np.concatenate([swings, surges, np.zeros(surges.shape)], axis=1)
        swings = np.pad(swings, ((0, 0), (0, 0), (0, time.steps - swings.shape[2])))
        swings[0, : len(arriving_c), 1:-1] += _filled_in_k(arriving_c, time)
        unserved_mw = self._unserved_mw(each_step("served_mw"), fed)
        return MainsTrajectory(
            x=x,
            mean=mean,
            swings=swings,
            others=others,
            unserved=np.pad(unserved_mw, ((plants, 0), (0, 0))),
            cost=cost,
            spans=spans,
            values=values,
        )

    def _unserved_mw(self, served_mw: Floats, fed: Floats) -> Floats:
        """[substation, step]: behind valves that are wide open, or pumps that cannot keep up."""
        grid, model = self._grid, self.model
        most = np.array([[plant.most_kg_s] for plant in grid.plants])
        total = np.maximum(model.plants_by_zone @ fed, 1e-9)
        pumped = 1 - model.plants_by_zone @ np.maximum(fed - most, 0.0) / total
        short_mw = self._load_mw - served_mw * pumped[grid.substation_zone]
        is_short = short_mw > MAINS.least_unserved * self._load_mw
        return np.asarray(short_mw * is_short / self._estimate.load_factor[:, None])


def _filled_in_k(celsius: Floats, time: TimeGrid) -> Floats:
    """[point, inner step]: how much deeper a trough really is. A blur σ adds σ²/2 · T″."""
    middles_s = time.starts_s + time.seconds / 2
    bending = np.diff(np.diff(celsius) / np.diff(middles_s)) / time.seconds[1:-1]
    return np.asarray(MAINS.blur_s**2 / 2 * np.maximum(bending, 0.0))
