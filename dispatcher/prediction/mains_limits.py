"""The constraints on mains: customers' temperatures, pumps, each plant's heat, and its tanks."""

from collections.abc import Iterator, Mapping
from dataclasses import fields, replace

import numpy as np

from dispatcher.arrays import Bools, Floats, Ints
from dispatcher.case import HeatTank
from dispatcher.networks.heat import J_PER_MWH, W_PER_MW
from dispatcher.networks.mains import heat_zones
from dispatcher.optimize.constraints.devices import charge_limits
from dispatcher.optimize.limits import Limits, Rank
from dispatcher.optimize.responses import Instant, Response, Varying
from dispatcher.optimize.variables import Variables
from dispatcher.prediction.mains_jacobian import Layout
from dispatcher.prediction.network import ErrorBudget, NetworkLimits, StoredEnergy
from dispatcher.prediction.parameters import MAINS
from dispatcher.transient.mains import LEAST_SPREAD_K, MainsModel

_FIRMER_THAN_PUMPS = 30.0
"""Heat that no device gives must never be what keeps a flow or a temperature within its limit."""
_USUAL_SPREAD_K = 40.0
_FAR_K = 200.0
"""No supply pipe gets this much warmer than it is."""


class MainsLimits:
    """`load_mw` and `return_c` are [substation, step]. A periodic day has no horizon's end."""

    def __init__(
        self,
        variables: Variables,
        model: MainsModel,
        layout: Layout,
        load_mw: Floats,
        return_c: Floats,
        charges: Mapping[str, float],
        is_periodic: bool,
    ) -> None:
        self._variables, self._model, self._layout = variables, model, layout
        self._grid, self._charges, self._is_periodic = model.grid, charges, is_periodic
        grid, spread_k = model.grid, np.full(len(load_mw), _USUAL_SPREAD_K)
        self.usual_kg_s = np.maximum(grid.usual_kg_s(load_mw.mean(axis=1), spread_k), 1e-3)
        """[zone]"""
        self._peak_mw = np.maximum((model.by_zone @ load_mw).max(axis=1), 1e-3)[
            grid.plant_zone, None
        ]

        # A valve that is wide open serves its load only if T ≥ T_return + Q / (c·m_max).
        promised = np.array([[-np.inf if s.min_c is None else s.min_c] for s in grid.substations])
        needed_k = W_PER_MW * load_mw / (grid.specific_heat * model.most_kg_s.clip(1e-9)[:, None])
        least_c = np.maximum(
            promised.reshape(-1, 1), return_c + np.maximum(needed_k, LEAST_SPREAD_K)
        )
        self._least_c = np.where(load_mw > 0, least_c, -np.inf)
        self._baseline = np.zeros(0)
        self._tail: Limits | None = None

    def settle(self, baseline: Floats) -> None:
        """Fix what must not move from pass to pass, from the baseline's values."""
        self._baseline = baseline

    def monitored(self, values: Floats) -> tuple[Floats, ErrorBudget, list[str]]:
        """For the estimate's points: the band now [side, point], what is small, and the units."""
        layout, plants = self._layout, self._grid.plants
        most_kg_s = np.array([plant.most_kg_s for plant in plants])
        most_mpa = layout.most_head_mpa(values[layout.fed, 0])
        lower = np.pad(self._least_c[:, 0], (0, 2 * len(plants)), constant_values=-np.inf)
        upper = np.concatenate([np.full(len(layout.arriving), np.inf), most_kg_s, most_mpa])
        flow_kg_s = np.minimum(most_kg_s, 2 * self.usual_kg_s[self._grid.plant_zone])
        # A head goes with the square of the flow, so its relative error is twice the flow's.
        sizes = np.concatenate([flow_kg_s, 2 * values[layout.head].max(axis=1).clip(1e-3)])
        errors = {
            each.name: np.concatenate(
                [
                    np.full(len(layout.arriving), getattr(MAINS.temperature_errors, each.name)),
                    sizes * getattr(MAINS.flow_errors, each.name),
                ]
            )
            for each in fields(ErrorBudget)
        }
        units = ["K"] * len(layout.arriving) + ["kg/s"] * len(plants) + ["MPa"] * len(plants)
        return np.array([lower, upper]), ErrorBudget(**errors), units

    def critical_substations(self, values: Floats) -> Ints:
        """Those that come nearest to their limit, in any step or over the whole horizon."""
        room_k = values[self._layout.arriving] - self._least_c
        overall = np.argsort(room_k.min(axis=1), kind="stable")[: MAINS.most_critical]
        return np.union1d(overall, np.argsort(room_k, axis=0, kind="stable")[:2])

    def at(
        self, response: Response, values: Floats, states: Mapping[str, Floats], x: Floats
    ) -> NetworkLimits:
        assert isinstance(response, Varying)
        layout, grid, hours = self._layout, self._grid, self._variables.grid.interval_h
        plants, holders = np.arange(len(grid.plants)), self._model.holders

        def family(points: Ints, names: list[str], unit: str, mwh_per_unit: Floats) -> Limits:
            return Limits(
                network="heat",
                names=names,
                unit=unit,
                response=response,
                points=points,
                base=values[points],
                around=x,
                rank=Rank.NETWORK,
                mwh_per_unit=mwh_per_unit,
            )

        def of_plants(points: Ints, chosen: Ints, name: str, unit: str, mwh: Floats) -> Limits:
            names = [f"{grid.plants[plant].id}.{name}" for plant in chosen]
            return family(points[chosen], names, unit, mwh[chosen])

        names = [f"{substation.id}.temperature" for substation in grid.substations]
        mwh_per_k = self._mwh_per_k()
        temperatures = replace(
            family(layout.arriving, names, "K", mwh_per_k[grid.substation_zone, None]),
            lower=self._least_c,
            rank=Rank.COMFORT,
            near=MAINS.near_k,
            controllable=self._is_warmed(response),
        )
        # More flow is avoided by a warmer supply: dm/m = −dT/spread.
        mwh_per_kg_s = (mwh_per_k * _USUAL_SPREAD_K / self.usual_kg_s)[grid.plant_zone, None]
        fed = of_plants(layout.fed, plants, "flow", "kg/s", mwh_per_kg_s)
        most_kg_s, usual_kg_s = (
            [[p.most_kg_s] for p in grid.plants],
            self.usual_kg_s[grid.plant_zone, None],
        )
        usual_mpa = self._baseline[layout.head].max(axis=1, keepdims=True).clip(1e-3)
        heads = of_plants(layout.head, plants, "head", "MPa", mwh_per_kg_s * usual_kg_s / usual_mpa)
        monitored = [
            temperatures,
            replace(fed, upper=np.array(most_kg_s), near=MAINS.near * usual_kg_s),
            replace(
                heads, upper=layout.most_head_mpa(values[layout.fed]), near=MAINS.near * usual_mpa
            ),
        ]

        steps_stored = (
            mwh_per_k * J_PER_MWH / (grid.specific_heat * self.usual_kg_s * 3600 * hours)
        )[grid.plant_zone, None]
        agreement = MAINS.flow_errors.agreement
        forwards = replace(
            fed, lower=0.0, allowance=agreement * usual_kg_s, tolerance=1e-5 * usual_kg_s
        )
        mwh_per_mw = _FIRMER_THAN_PUMPS * hours * np.ones((len(plants), 1))
        balance = replace(
            of_plants(layout.surplus, holders, "supply", "MW", mwh_per_mw * steps_stored),
            lower=0.0,
            upper=0.0,
            lazy=False,
            tolerance=1e-6 * self._peak_mw[holders],
            allowance=agreement * self._peak_mw[holders],
        )
        others = [forwards, balance, *self._tank_limits(states)]
        if layout.pump_cost.any():
            others.append(
                self._pump_cost(family(layout.cost, ["site.pump_cost"], "", np.zeros((1, 1))))
            )
        stored = []
        if not self._is_periodic:
            self._tail = self._tail or self._beyond_horizon(response, x)
            others.append(self._tail)
            stored = list(self._pipe_heat(response, values, x))
        return NetworkLimits([(each, each.points) for each in monitored], others, stored)

    def _mwh_per_k(self) -> Floats:
        """[zone]: the heat that warms its pipes by a kelvin, or its flow for an interval."""
        passing = self._grid.specific_heat * self.usual_kg_s * self._variables.grid.interval_s
        return np.asarray(np.maximum(self._model.pipes.mwh_per_k.sum(axis=1), passing / J_PER_MWH))

    def _by_supply(self, response: Varying) -> Floats:
        """[substation, step, step of the decision]: K for each K of all plants' supply."""
        own = response.jacobian[: 1 + response.row_of[self._layout.arriving].max(initial=0)]
        return np.asarray(own[:, :, : len(self._grid.plants)].sum(axis=2))

    def _is_warmed(self, response: Varying) -> Bools:
        """[substation, step]: whether water that is yet to leave a plant has reached it."""
        reached = self._by_supply(response).sum(axis=2) > MAINS.least_effect
        return np.asarray(reached[response.row_of[self._layout.arriving]])

    def _pump_cost(self, so_far: Limits) -> Limits:
        """The pumps' whole cost, as the excess over a bound that it never gets down to."""
        baseline = self._baseline[self._layout.cost[0]]
        never = baseline[-1] - 2 * np.abs(np.diff(baseline, prepend=0)).sum()
        is_last = np.arange(self._variables.steps) == self._variables.steps - 1
        upper = np.where(is_last, never, np.inf)
        return replace(
            so_far, upper=upper, rank=Rank.TERMINAL, price=1.0, allowance=np.inf, lazy=False
        )

    def _pipe_heat(self, response: Varying, values: Floats, x: Floats) -> Iterator[StoredEnergy]:
        grid, layout = self._grid, self._layout
        zones = heat_zones(self._variables.case)[len(self._variables.case.heat.pipes) :]
        for plant in self._model.holders:
            zone = grid.plant_zone[plant]
            yield StoredEnergy(
                network="heat",
                name=f"{grid.zone_names[zone]}.pipe_heat",
                unit="MWh",
                response=response,
                point=int(layout.stored[zone]),
                base=values[layout.stored[zone]],
                around=x,
                mwh_per_unit=1.0,
                half_range=_FAR_K / 2 * float(self._mwh_per_k()[zone]),
                island=int(zones[plant]),
            )

    def _beyond_horizon(self, response: Varying, x: Floats) -> Limits:
        """Water that arrives only after the horizon must leave as warm as the customers need.

        That is the baseline's mean supply, less the room that its worst customer has on average.
        """
        grid, layout, time = self._grid, self._layout, self._variables.grid
        rows = response.row_of[layout.arriving]
        is_limited = np.isfinite(self._least_c).all(axis=1) & (rows > 0)
        seen = (self._by_supply(response).transpose(0, 2, 1) @ time.hours / time.hours)[rows]
        room_k = (self._baseline[layout.arriving] - self._least_c).mean(axis=1)
        least_c = np.full((len(grid.plants), time.steps), -np.inf)
        for plant, zone in enumerate(grid.plant_zone):
            if (own := is_limited & (grid.substation_zone == zone)).any():
                worst = np.flatnonzero(own)[room_k[own].argmin()]
                is_unseen = np.logical_and.accumulate(seen[worst, ::-1] < 0.5)[::-1]
                needed_c = x[layout.temperature_series[plant]].mean() - room_k[worst]
                least_c[plant, is_unseen] = min(needed_c, grid.plants[plant].max_c)
        count = len(grid.plants)
        return Limits(
            network="heat",
            names=[f"{plant.id}.temperature" for plant in grid.plants],
            unit="K",
            response=Instant(layout.temperature_series, np.eye(count), np.ones(least_c.shape)),
            points=np.arange(count),
            base=np.zeros(least_c.shape),
            lower=least_c,
            rank=Rank.TERMINAL,
            mwh_per_unit=self._mwh_per_k()[grid.plant_zone, None],
            allowance=np.inf,
            lazy=False,
        )

    def _tank_limits(self, others: Mapping[str, Floats]) -> Iterator[Limits]:
        """charge ≤ V·ρ·c·(supply − return). What a tank holds beyond that now may stay in it."""
        variables, network = self._variables, self._grid.network
        for unit, store in variables.stores():
            tank = next(device for device in variables.case.devices if device.id == unit.id)
            if not isinstance(tank, HeatTank) or not tank.volume_m3 or not tank.plant:
                continue
            mwh_per_k = (
                tank.volume_m3 * network.density_kg_per_m3 * self._grid.specific_heat / J_PER_MWH
            )
            charge, series = (
                charge_limits(variables, unit, store, self._charges),
                variables.members[tank.plant][0],
            )
            assert isinstance(charge.response, Varying)
            return_c = others[f"{tank.plant}.return_temperature"]
            held_mwh = mwh_per_k * (variables.initial[series] - return_c[0])
            beyond_mwh = np.fmax(self._charges.get(unit.id, store.initial) - held_mwh, 0.0)
            by_supply = -mwh_per_k * np.eye(variables.steps)[None, :, None]
            response = Varying(
                series=np.append(unit.series, series),
                jacobian=np.concatenate([charge.response.jacobian, by_supply], axis=2),
                source=np.append(charge.response.source, 1),
                factor=np.vstack([charge.response.factor, np.ones(variables.steps)]),
            )
            yield replace(
                charge,
                names=(f"{unit.id}.water",),
                response=response,
                lower=-np.inf,
                upper=beyond_mwh - mwh_per_k * return_c,
                rank=Rank.COMFORT,
                allowance=MAINS.least_unserved * store.highest,
                near=MAINS.near * store.highest,
                lazy=True,
            )
