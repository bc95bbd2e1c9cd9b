"""One step of a site: its devices on one bus, and the mains that they heat.

Variables have the devices' ids, and `ID.in` is what a tank takes in or the grid takes away.
"""

from collections.abc import Iterator

import casadi as ca
import numpy as np

from benchmarks.nlp.layout import Layout
from benchmarks.nlp.mains import Mains
from benchmarks.nlp.stages import Expression, Stage
from dispatcher.arrays import Floats
from dispatcher.case import Case, Chp, GasBoiler, GridConnection, HeatPump, HeatTank
from dispatcher.case.behaviour import Conditions
from dispatcher.transient.mains import LEAST_SPREAD_K, substeps_at


def site_data(case: Case, conditions: Conditions) -> dict[str, Floats]:
    """[row, step] by name, for the site as it is drawn: hard limits, and no price on moves."""
    network, steps, zones = case.heat, conditions.grid.steps, Layout(case.heat).zones
    elements = {"site", *(each.id for each in (*case.devices, *network.plants))}
    data = {tag: v for tag, v in conditions.values.items() if tag.rpartition(".")[0] in elements}
    load_mw, return_c = (
        np.array([conditions.of(each.id, quantity) for each in network.substations])
        for quantity in ("heat", "return_temperature")
    )
    promised_c = np.array([[each.min_c or 0.0] for each in network.substations])
    most_kg_s = np.array([[each.max_kg_s or np.inf] for each in network.substations])
    needed_k = 1e6 * load_mw / (network.specific_heat_j_per_kg_k * most_kg_s)
    least_c = np.maximum(promised_c, return_c + np.maximum(needed_k, LEAST_SPREAD_K))
    data |= {
        "load_mw": load_mw,
        "return_c": return_c,
        "least_c": np.where(load_mw > 0, least_c, 0.0),
        "warmth_price": np.zeros(load_mw.shape),
        "ambient_c": conditions.of("site", "ambient"),
        "return_offset_k": np.zeros((len(network.plants), steps)),
        "pipe_heat_price": np.zeros((zones, steps)),
        "ramp_hours": np.append(np.inf, conditions.grid.hours[1:]),
        "is_last": 1.0 * (np.arange(steps) == steps - 1),
    }
    data |= dict.fromkeys(("volume", "loss", "heat_per_flow"), np.ones((zones, steps)))
    zeros = [f"{each.id}.move_price" for each in (*case.devices, *network.plants)]
    for plant in network.plants:
        data[f"{plant.id}.min_c"] = np.full(steps, plant.min_c)
        data[f"{plant.id}.max_c"] = np.full(steps, plant.max_c)
        zeros += [f"{plant.id}.{a}_{b}" for a in ("flow", "head") for b in ("margin", "price")]
    zeros += [f"{each.id}.beyond_mwh" for each in case.devices if isinstance(each, HeatTank)]
    return data | dict.fromkeys(zeros, np.zeros(steps))


def site_stages(case: Case, data: dict[str, Floats], distances_s: Floats) -> list[Stage]:
    """[step], with the dispatcher's number of sub-steps for steps that lie so far ahead.

    Raises `NotImplementedError` for a case with anything that these equations leave out.
    """
    if missing := [*_left_out(case, data)]:
        raise NotImplementedError(f"the nonlinear program has no {', '.join(missing)}")
    counts = [substeps_at(distance_s, case.timing.interval_s) for distance_s in distances_s]
    stages = {count: _Site(case, data, count).stage for count in set(counts)}
    return [stages[count] for count in counts]


def _left_out(case: Case, data: dict[str, Floats]) -> Iterator[str]:
    if case.gas.nodes or case.heat.pipes or len(case.power.buses) > 1 or case.power.loads:
        yield "networks but mains, and one bus without loads"
    for device in case.devices:
        if not isinstance(device, Chp | GasBoiler | HeatPump | HeatTank | GridConnection):
            yield device.kind
        costs = [getattr(device, name) for name in ("cost", "heat_cost") if hasattr(device, name)]
        if any(cost.points or cost.constant for cost in costs):
            yield f"cost points or constants ({device.id})"
        if np.min(data.get(f"{device.id}.running", 1)) < 1:
            yield f"schedules ({device.id})"
    for plant in case.heat.plants:
        if data[f"{plant.id}.pump_price"].min() < 0:
            yield f"negative prices for pumps ({plant.id})"
        if len(plant.pump_curve) > 1:
            flows, heads = np.transpose(plant.pump_curve)
            if (np.diff(np.diff(heads) / np.diff(flows)) > 0).any() or flows[-1] < plant.most_kg_s:
                yield f"pump curves that are not concave up to max_kg_s ({plant.id})"


class _Site:
    def __init__(self, case: Case, data: dict[str, Floats], substeps: int) -> None:
        self.stage = stage = Stage(data)
        self._hours, plants = case.timing.interval_s / 3600, case.heat.plants
        self._heat_mw = dict.fromkeys((plant.id for plant in plants), ca.SX(0))
        self._power_mw: list[ca.SX] = []
        supply_c = {}
        for plant in plants:
            band, ramp = (self._of(plant, "min_c"), self._of(plant, "max_c")), plant.ramp_k_per_h
            supply_c[plant.id] = self._setpoint(plant, plant.id, *band, 10.0, ramp, ramp)
        units = [each for each in case.devices if isinstance(each, Chp | GasBoiler | HeatPump)]
        most_mw = sum(unit.max_mw / getattr(unit, "power_to_heat", 1.0) for unit in units)
        for unit in units:
            self._unit(unit, ca.sum1(stage.data["load_mw"]) / most_mw)
        charges = {each: self._tank(each) for each in case.devices if isinstance(each, HeatTank)}
        for grid in (each for each in case.devices if isinstance(each, GridConnection)):
            self._grid(grid)
        if self._power_mw:
            stage.balance(sum(self._power_mw))

        inputs = ca.vertcat(*supply_c.values()), ca.vertcat(*self._heat_mw.values())
        mains = Mains(stage, Layout(case.heat), case.timing.interval_s, substeps, *inputs)
        return_c = dict(zip(supply_c, ca.vertsplit(mains.return_c), strict=True))
        mwh_per_m3_k = case.heat.density_kg_per_m3 * case.heat.specific_heat_j_per_kg_k / 3.6e9
        for tank, charge in charges.items():
            if tank.volume_m3:
                spread_k = supply_c[tank.plant] - return_c[tank.plant]
                excess = charge - mwh_per_m3_k * tank.volume_m3 * spread_k
                stage.require(-np.inf, excess, self._of(tank, "beyond_mwh"))

    def _of(self, device: Expression, quantity: str) -> ca.SX:
        return self.stage.data[f"{device.id}.{quantity}"]

    def _setpoint(
        self,
        device: Expression,
        name: str,
        lower: Expression,
        upper: Expression,
        scale: float,
        rise_per_h: float | None = None,
        fall_per_h: float | None = None,
        guess_share: Expression = 0.5,
    ) -> ca.SX:
        stage, hours = self.stage, self.stage.data["ramp_hours"]
        value = stage.variable(
            name, lower + guess_share * (upper - lower), scale or 1.0, lower, upper
        )
        move = value - stage.before(name)
        if rise_per_h or fall_per_h:
            stage.require(-hours * (fall_per_h or np.inf), move, hours * (rise_per_h or np.inf))
        stage.penalty += self._of(device, "move_price") * move**2
        return value

    def _unit(self, unit: Chp | GasBoiler | HeatPump, guess_share: ca.SX) -> None:
        band = unit.min_mw, unit.max_mw
        ramps = unit.ramp_up_mw_per_h, unit.ramp_down_mw_per_h
        mw = heat_mw = self._setpoint(unit, unit.id, *band, unit.max_mw, *ramps, guess_share)
        per_h = (unit.cost.quadratic * mw + unit.cost.linear) * mw
        if isinstance(unit, HeatPump):
            self._power_mw.append(-mw / self._of(unit, "cop"))
        else:
            co2_price = (unit.co2_t_per_mwh or 0.0) * self.stage.data["site.co2_price"]
            per_h += (self._of(unit, "fuel_price") + co2_price) * mw / unit.efficiency
        if isinstance(unit, Chp):
            heat_mw = mw / unit.power_to_heat
            per_h += (unit.heat_cost.quadratic * heat_mw + unit.heat_cost.linear) * heat_mw
            self._power_mw.append(mw)
        self._heat_mw[unit.plant] += heat_mw
        self.stage.costs.append(self._hours * per_h)

    def _grid(self, grid: GridConnection) -> None:
        surplus = self.stage.guessed(sum(self._power_mw, ca.SX(0)))
        most_in, most_out = self._of(grid, "max_import"), self._of(grid, "max_export")
        both = (ca.fmin(most_in + ca.fmin(surplus, 0), most_out - ca.fmax(surplus, 0))) / 2
        bought = self.stage.variable(grid.id, both - ca.fmin(surplus, 0), 10.0, 0, most_in)
        sold = self.stage.variable(f"{grid.id}.in", both + ca.fmax(surplus, 0), 10.0, 0, most_out)
        price = self._of(grid, "price")
        earned = self.stage.data.get(f"{grid.id}.export_price", price)
        self._power_mw.append(bought - sold)
        self.stage.costs.append(self._hours * (price * bought - earned * sold))

    def _tank(self, tank: HeatTank) -> ca.SX:
        """Gives its charge at the step's end."""
        stage, name, capacity = self.stage, f"{tank.id}.charge", tank.capacity_mwh
        given = self._setpoint(tank, tank.id, 0, tank.max_discharge_mw, tank.max_discharge_mw)
        taken = self._setpoint(tank, f"{tank.id}.in", 0, tank.max_charge_mw, tank.max_charge_mw)
        end_level = tank.initial_level if tank.end_level is None else tank.end_level
        least = capacity * ca.if_else(stage.data["is_last"], end_level, tank.min_level)
        charge = stage.variable(name, tank.initial_level * capacity, capacity, least, capacity)
        gained = taken * tank.charge_efficiency - given / tank.discharge_efficiency
        kept = (1 - tank.loss_per_h) ** self._hours
        stage.balance(charge - kept * stage.before(name) - self._hours * gained)
        self._heat_mw[tank.plant] += given - taken
        stage.costs.append(self._hours * tank.cost_per_mwh * given)
        return charge
