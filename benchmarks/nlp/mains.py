"""One step of mains, with the temperatures and flows of every sub-step as variables.

Three corners of the model are rounded, each by √(x² + ε²) in place of |x|, which errs by ε/2 at
the corner and by ε²/(4·x) away from it. Limits keep the solution off the other corners: no plant's
flow is negative in any sub-step, and no valve is wide open at a step's mean temperature.
"""

from dataclasses import dataclass
from itertools import pairwise

import casadi as ca
import numpy as np

from benchmarks.nlp.layout import Layout, matrix, ones_at
from benchmarks.nlp.stages import Expression, Stage

_REVERSAL_M_S = 0.02
"""ε of the flow in a main that can reverse."""
_FLUSHING = 0.02
"""ε where a flow begins to replace a whole cell in a sub-step, as a share of that flow."""
_BYPASS = 0.02
"""ε where a bypass takes over from its valve, as a share of the bypass's flow."""

_SEEPAGE_PER_S = 1e-6
_BUOYANCY_PA_PER_M = 25 * 9.80665
"""Both as the dispatcher has them."""
_SCALE_K, _SCALE_MPA = 10.0, 0.1


def _larger(a: Expression, b: Expression, rounding: Expression) -> ca.SX:
    return (a + b + ca.sqrt((a - b) ** 2 + rounding**2)) / 2


def _at(values: ca.SX, rows: Expression) -> ca.SX:
    return values[[int(row) for row in rows], 0]


@dataclass(frozen=True)
class _Substep:
    cells_c: ca.SX
    rises_k: ca.SX
    junctions_c: ca.SX
    flows: ca.SX
    fed: ca.SX
    return_c: ca.SX
    """The last two are [plant]."""


class Mains:
    """Adds to a stage the mains that these supply temperatures and this heat [plant] feed, for
    a step of so many seconds in `count` sub-steps."""

    def __init__(
        self,
        stage: Stage,
        layout: Layout,
        seconds: float,
        count: int,
        supply_c: ca.SX,
        heat_mw: ca.SX,
    ) -> None:
        self._stage, self._layout, self._supply_c = stage, layout, supply_c
        network, data = layout.network, stage.data
        self._c = network.specific_heat_j_per_kg_k
        self._mw_per_flow_k = self._c / 1e6 * _at(data["heat_per_flow"], layout.plant_zone)
        self._plant_kg_s = (np.abs(layout.incidence) @ layout.kg_per_m)[layout.plant_nodes]
        """What the mains at each plant carry at 1 m/s."""
        self._guess_c = np.mean([(plant.min_c + plant.max_c) / 2 for plant in network.plants])
        cell_zone = layout.main_zone[layout.cell_main]
        self._cell_kg = layout.cell_kg * _at(data["volume"], cell_zone)
        self._cell_w_per_k = layout.cell_w_per_k * _at(data["loss"], cell_zone)

        # The last sub-step's names have no suffix, so the next step finds them whatever the count.
        suffixes, guess_mw = [*map(str, range(count - 1)), ""], stage.guessed(heat_mw)
        substeps = [self._variables(suffix, guess_mw) for suffix in suffixes]
        cells_c, rises_k, heat = stage.before("cells"), stage.before("rises"), 0
        seen_c = _at(stage.before("junctions"), layout.customer_nodes)
        for suffix, now in zip(suffixes, substeps, strict=True):
            stage.part = suffix
            drawn = self._water(now, seen_c)
            self._transport(now, cells_c, rises_k, seconds / count)
            arriving_c = _at(now.junctions_c, layout.customer_nodes)
            taken_mw = self._mw_per_flow_k * now.fed * (supply_c - now.return_c)
            stage.balance(_at(taken_mw - heat_mw, layout.others))
            # What valves draw in excess, as their water warms meanwhile, goes back to the holder.
            excess = self._by_zone(layout.customer_zone, drawn * (arriving_c - seen_c))
            excess_mw = _at(self._mw_per_flow_k, layout.holders) * excess
            heat += (_at(taken_mw, layout.holders) - excess_mw) / count
            cells_c, rises_k, seen_c = now.cells_c, now.rises_k, arriving_c
        stage.balance(heat - _at(heat_mw, layout.holders))

        def mean(name: str) -> ca.SX:
            return sum(getattr(each, name) for each in substeps) / count

        self.return_c = mean("return_c")
        self._soft("warmth", data["least_c"] - _at(mean("junctions_c"), layout.customer_nodes), 1.0)
        self._pumps(mean("flows"), mean("fed"), seconds / 3600)
        stored_mwh = self._c / 3.6e9 * self._cell_kg * cells_c
        stage.penalty -= ca.dot(_at(data["pipe_heat_price"], cell_zone), stored_mwh)

    def _variables(self, suffix: str, guess_mw: ca.SX) -> _Substep:
        """The guess is water at mid-range, which plants feed in proportion to their heat."""
        stage, layout = self._stage, self._layout
        spread_k = self._guess_c - stage.data["return_c"]
        drawn = 1e6 * stage.data["load_mw"] / (self._c * spread_k)
        together = layout.plant_zone[:, None] == layout.customer_zone
        share = guess_mw / (matrix(layout.plant_zone[:, None] == layout.plant_zone) @ guess_mw)
        fed = share * (matrix(together) @ drawn)
        flows = matrix(layout.paths) @ self._outflow(drawn, fed)
        return_c = ca.sum1(stage.data["return_c"]) / len(layout.customer_nodes)

        def temperatures(name: str, count: int, guess: Expression) -> ca.SX:
            return stage.variable(f"{name}{suffix}", guess, np.full(count, _SCALE_K))

        zone_return_c = temperatures("return", layout.zones, return_c)
        return _Substep(
            cells_c=temperatures("cells", len(layout.cell_kg), self._guess_c),
            rises_k=temperatures("rises", len(layout.cell_kg), 0.0),
            junctions_c=temperatures("junctions", layout.junctions, self._guess_c),
            flows=stage.variable(f"flows{suffix}", flows, layout.kg_per_m),
            fed=stage.variable(f"fed{suffix}", fed, self._plant_kg_s, lower=0),
            return_c=_at(zone_return_c, layout.plant_zone) + stage.data["return_offset_k"],
        )

    def _outflow(self, drawn: ca.SX, fed: ca.SX) -> ca.SX:
        """[node]"""
        layout = self._layout
        to_customers = matrix(ones_at(layout.customer_nodes, layout.nodes)) @ drawn
        return to_customers - matrix(ones_at(layout.plant_nodes, layout.nodes)) @ fed

    def _magnitude(self, flows: ca.SX) -> ca.SX:
        """|m| [main]"""
        direction, rounding = self._layout.direction, _REVERSAL_M_S * self._layout.kg_per_m
        return direction * flows + 1.0 * (direction == 0) * ca.sqrt(flows**2 + rounding**2)

    def _drop_mpa(self, flows: ca.SX) -> ca.SX:
        return (self._layout.quadratic * self._magnitude(flows) + self._layout.linear) * flows / 1e6

    def _water(self, now: _Substep, seen_c: ca.SX) -> ca.SX:
        """Gives what the valves draw, m = Q / (c·(θ − T_return)).

        Mass balances at each node, pressure around each loop, and heat in the return pipes:
        Σ m·(T_back − T_ground) = (Σ m + U·A/c)·(T − T_ground).
        """
        stage, layout, data = self._stage, self._layout, self._stage.data
        load = 1e6 * data["load_mw"] / self._c
        drawn = load / (seen_c - data["return_c"])
        for row, substation in enumerate(layout.network.substations):
            if bypass := substation.bypass_kg_s:
                drawn[row] = _larger(drawn[row], bypass, _BYPASS * bypass)
        residual = matrix(layout.incidence) @ now.flows - self._outflow(drawn, now.fed)
        stage.balance(residual / (np.abs(layout.incidence) @ layout.kg_per_m))
        stage.balance(matrix(layout.loops.T) @ self._drop_mpa(now.flows) / _SCALE_MPA)

        by_zone = self._by_zone
        brought = by_zone(layout.customer_zone, drawn * (seen_c - data["ambient_c"]) - load)
        lost_kg_s = data["loss"] * by_zone(layout.main_zone, layout.loss_w_per_k / self._c)
        warmth_k = _at(now.return_c - data["return_offset_k"], layout.holders) - data["ambient_c"]
        residual = (by_zone(layout.plant_zone, now.fed) + lost_kg_s) * warmth_k - brought
        stage.balance(residual / (_SCALE_K * self._plant_kg_s[layout.holders]))
        return drawn

    def _by_zone(self, zone: Expression, values: Expression) -> ca.SX:
        return matrix(ones_at(zone, self._layout.zones)) @ values

    def _transport(self, now: _Substep, cells_c: ca.SX, rises_k: ca.SX, seconds: float) -> None:
        """Of a flow m, min(m, M/Δt) pushes out as much of a cell's water, and the rest passes."""
        stage, layout, theta = self._stage, self._layout, now.junctions_c
        room, ambient_c = self._cell_kg / seconds, stage.data["ambient_c"]
        magnitude, gained, mixing, tilt_k = self._magnitude(now.flows), 0, 0, 0
        for sign, inlets, outlets in (
            (1, layout.cell_tails, layout.cell_heads),
            (-1, layout.cell_heads, layout.cell_tails),
        ):
            is_possible = 1.0 * (layout.direction != -sign)[layout.cell_main]
            flow = is_possible * _at(magnitude + sign * now.flows, layout.cell_main) / 2
            rounding = _FLUSHING * room
            swept = is_possible * (
                _larger(0, room, rounding) + flow - _larger(flow, room, rounding)
            )
            inlet_c, outlet_c = _at(theta, inlets), _at(theta, outlets)
            share = swept / room
            leaving_c = cells_c + sign * rises_k * (1 - share) / 2
            gained += swept * (inlet_c - leaving_c)
            tilt_k += sign * 6 * share * (1 - share) * (cells_c - inlet_c)
            tilt_k += (2 * share**3 - 3 * share) * rises_k
            surplus = swept * (leaving_c - inlet_c) + flow * (inlet_c - outlet_c)
            surplus += _SEEPAGE_PER_S * self._cell_kg * (cells_c - outlet_c)
            mixing += matrix(ones_at(outlets, layout.junctions)) @ surplus
        surplus = now.fed * (self._supply_c - _at(theta, layout.plant_nodes))
        mixing += matrix(ones_at(layout.plant_nodes, layout.junctions)) @ surplus
        ends = np.concatenate([layout.cell_tails, layout.cell_heads])
        usual_kg_s = np.bincount(ends, np.tile(layout.kg_per_m[layout.cell_main], 2)) / 2
        stage.balance(mixing / (_SCALE_K * usual_kg_s))

        kept = ca.exp(-seconds * self._cell_w_per_k / (self._c * self._cell_kg))
        end_c = ambient_c + kept * (cells_c + gained / room - ambient_c)
        stage.balance((now.cells_c - end_c) / _SCALE_K)
        stage.balance((now.rises_k - kept * (rises_k + tilt_k)) / _SCALE_K)

    def _pumps(self, flows: ca.SX, fed: ca.SX, hours: float) -> None:
        """The holder's head covers every customer's need, and its price keeps it down to that."""
        stage, layout, network = self._stage, self._layout, self._layout.network
        lost_mpa = 2 * matrix(layout.paths.T) @ self._drop_mpa(flows)
        lost_mpa -= _BUOYANCY_PA_PER_M / 1e6 * layout.height_m
        least = [each.min_differential_mpa for each in network.substations]
        least = [network.min_differential_mpa if each is None else each for each in least]
        needed_mpa = _at(lost_mpa, layout.customer_nodes) + np.array(least)
        most_mpa = stage.variable("head", 0.5, np.full(layout.zones, _SCALE_MPA), upper=10.0)
        stage.require(0, (_at(most_mpa, layout.customer_zone) - needed_mpa) / _SCALE_MPA, np.inf)
        heads_mpa = _at(most_mpa, layout.plant_zone) - _at(lost_mpa, layout.plant_nodes)

        for row, plant in enumerate(network.plants):
            power_mw = fed[row] * heads_mpa[row] / network.density_kg_per_m3 / plant.pump_efficiency
            stage.costs.append(hours * stage.data[f"{plant.id}.pump_price"] * power_mw)
            if plant.max_kg_s:
                excess = fed[row] + stage.data[f"{plant.id}.flow_margin"] - plant.max_kg_s
                self._soft(f"{plant.id}.flow", excess, self._plant_kg_s[row])
            if plant.pump_curve:
                head_mpa = heads_mpa[row] + stage.data[f"{plant.id}.head_margin"]
                lines = [
                    a[1] + (b[1] - a[1]) / (b[0] - a[0]) * (fed[row] - a[0])
                    for a, b in pairwise(plant.pump_curve)
                ]
                excess = head_mpa - ca.vertcat(plant.pump_curve[0][1], *lines)
                self._soft(f"{plant.id}.head", excess, _SCALE_MPA)

    def _soft(self, name: str, excess: ca.SX, scale: float) -> None:
        """excess ≤ slack. A slack without a price is held at zero."""
        stage, price = self._stage, self._stage.data[f"{name}_price"]
        most = ca.if_else(price > 0, np.inf, 0)
        slack = stage.variable(f"{name}_slack", 0, np.full(price.numel(), scale), 0, most)
        stage.require(-np.inf, (excess - slack) / scale, 0)
        stage.penalty += ca.dot(price, slack)
