"""A simulated site: devices that follow setpoints, in networks that obey their physics."""

from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.case.behaviour import SITE, Order
from dispatcher.case.devices import Renewable, Storage
from dispatcher.case.fields import Carrier
from dispatcher.case.pressures import outlet_of, set_mpa
from dispatcher.case.tags import setpoint_tags
from dispatcher.networks.topology import find_supplied, water_flows
from dispatcher.optimize.pressures import told_settings
from dispatcher.optimize.report import unserved_loads
from dispatcher.optimize.schedules import UnitState, initial_states
from dispatcher.optimize.solvers import solver_chain
from dispatcher.optimize.steady import steady_dispatch
from dispatcher.optimize.variables import Variables
from dispatcher.simulation.imperfections import Instruments
from dispatcher.simulation.mains.fitting import mains_fitted
from dispatcher.simulation.mains.meters import MainsSpan
from dispatcher.simulation.mains.network import MainsPipework
from dispatcher.simulation.pipework import GasPipework, HeatPipework, Trace
from dispatcher.simulation.scenario import Scenario
from dispatcher.simulation.switchyard import settle


@dataclass(frozen=True)
class Interval:
    """What happened in one span of time. Mappings are by tag, in the tag's unit."""

    start: datetime
    seconds: float
    true: dict[str, float]
    """Means of every tag and of `<zone>.line_pack` and `<zone>.pipe_heat`; charges at the end."""
    measured: dict[str, float]
    """What the instruments made of them."""
    extremes: dict[str, tuple[float, float]]
    """The lowest and highest instantaneous value of each network quantity that is not steady."""
    breaches: dict[str, float]
    """How far a mean lay beyond a limit, where it did."""
    peak_breaches: dict[str, float]
    """The same for instantaneous values."""
    cost: float
    emissions_t: float
    curtailed_mwh: float
    imbalance_mwh: float
    """Power that was short (or, if negative, left over) with no grid connection to take it."""
    unserved_mwh: float
    """Gas and heat that the networks could not bring to their loads."""
    stored_mwh: dict[Carrier, float]
    """At the end, in pipes and stores together."""

    @property
    def end(self) -> datetime:
        return self.start + timedelta(seconds=self.seconds)


class Plant:
    """Begins at `start`, steady and without a past; `spun_up` gives one that has been running.

    Add a device's id to `tripped` and it gives nothing; add it to `stuck` and it ignores setpoints.
    A heat plant's id in `tripped` trips all of its devices.
    """

    def __init__(self, scenario: Scenario, start: datetime) -> None:
        self.scenario, self.now = scenario, start.astimezone(UTC)
        self.case = case = scenario.imperfections.as_built(scenario.case)
        """As built and as switched, which the daemon's case is not."""
        self.tripped: set[str] = set()
        self.stuck: set[str] = set()
        self.silent: set[str] = set()
        """The tags whose instruments have failed, and report nothing."""
        self.in_service: dict[str, bool] = {}
        self.past: deque[Interval] = deque(maxlen=case.timing.history_steps)
        self._instruments = Instruments(
            scenario.tags,
            scenario.varying,
            scenario.imperfections,
            mains_fitted(scenario.case, scenario.imperfections),
        )
        self._tag_of = setpoint_tags(case)
        stated = initial_states(case, float(case.profile_clock(self.now, 1)[0]))
        self._was_on = {unit: state.is_on for unit, state in stated.items()}
        self.setpoints = {f"{unit}.running": float(is_on) for unit, is_on in self._was_on.items()}

        series = self._series()
        variables, flows = self._variables(series)
        x = steady_dispatch(variables, solver_chain("auto")).x
        for each in variables.pressures:
            x[each.pressure] = set_mpa(each.station)
        self.setpoints = {key: float(values[0]) for key, values in variables.setpoints(x).items()}
        """By setpoint key: what each device is working to."""
        self.charges = {unit.id: store.initial for unit, store in variables.stores()}
        """By store, in MWh or kg."""
        self._gas = None
        if case.gas.nodes:
            settings = told_settings(variables, x).at(0)
            self._gas = GasPipework(case, variables.injection("gas", x)[:, 0], settings)
        self._heat = None
        if case.heat.pipes:
            heat_mw = variables.injection("heat", x)[: len(flows), 0]
            self._heat = HeatPipework(case, heat_mw, flows, _air(variables))
        self._mains = None
        if case.heat.plants:
            self._mains = MainsPipework(variables, x, series, self.charges)
            self.setpoints |= _by_tag((p.id for p in case.heat.plants), self._mains.held_c)

    def switch(self, branch: str, *, in_service: bool) -> None:
        """Open or close a line, valve, pipe or main."""
        self.in_service[branch] = in_service
        self.case = self.case.switched({branch: in_service})
        for pipework in (self._gas, self._heat, self._mains):
            if pipework:
                pipework.switch(self.case)

    def set_charge(self, store: Storage, charge: float) -> None:
        """Have the last interval end with this charge, in MWh or kg."""
        mwh = self.case.gas.heating_value_mj_per_kg / 3600 if store.carrier == "gas" else 1.0
        stored = dict(self.past[-1].stored_mwh)
        stored[store.carrier] += mwh * (charge - self.charges[store.id])
        self.charges[store.id], self.past[-1] = charge, replace(self.past[-1], stored_mwh=stored)

    @property
    def pipe_heat_mwh(self) -> Floats:
        """[zone]: what the constant-flow pipes hold now, counted from 0 °C."""
        return self._heat.zone_heat_mwh if self._heat else np.zeros(0)

    def coming_outlets_c(self, trials: Iterable[Floats]) -> list[Floats]:
        """For each trial of the heaters' MW [pipe], the next interval's outlets [sub-step, pipe].

        A plant's own thermostat learns as much while the interval runs. Nothing moves on.
        """
        assert self._heat
        variables, flows = self._variables(self._series())
        load_mw = variables.demand("heat")[: len(flows), 0]
        span = flows, _air(variables), self.case.timing.interval_s
        return [self._heat.coming_outlets_c(heat_mw - load_mw, *span) for heat_mw in trials]

    def advance(self, setpoints: Mapping[str, float], seconds: float | None = None) -> Interval:
        """Run for an interval, or a part of one. A device without a setpoint keeps its last."""
        interval_s = self.case.timing.interval_s
        seconds = seconds or interval_s
        for key, tag in self._tag_of.items():
            if key in setpoints and tag.partition(".")[0] not in self.stuck:
                self.setpoints[key] = setpoints[key]
        series = self._series()
        variables, flows = self._variables(series)
        x = variables.from_setpoints(
            {key: np.array([value]) for key, value in self.setpoints.items()}
        )
        x = np.clip(x, np.minimum(variables.nominal_lower, 0.0), variables.nominal_upper)
        self._was_on = {unit: bool(variables.on[unit][0]) for unit in self._was_on}
        # The heat plants go first, since what they trim is stored, burnt and fed to the grid.
        mains = MainsSpan()
        if self._mains:
            mains = self._mains.advance(variables, x, series, self.charges, self.stuck, seconds)
        self._charge(variables, x, seconds / 3600)
        short_mw, traces = self._flow(variables, x, flows, seconds)

        true = dict.fromkeys(self.scenario.tags, 0.0)
        true |= {tag: float(values[0]) for tag, values in variables.conditions.values.items()}
        true |= _by_tag((f"{pipe.id}.flow" for pipe in self.case.heat.pipes), flows)
        true |= {
            self._tag_of[key]: float(value[0]) for key, value in variables.setpoints(x).items()
        }
        true |= {f"{device}.charge": charge for device, charge in self.charges.items()}
        unserved_mw = self._cut_loads(variables, true) + mains.unserved_mw
        extremes: dict[str, tuple[float, float]] = {}
        breaches, peak_breaches = dict(mains.breaches), dict(mains.peak_breaches)
        for trace in (*traces, *mains.traces):
            means = trace.values.mean(axis=0)
            lowest, highest = trace.values.min(axis=0), trace.values.max(axis=0)
            true |= _by_tag(trace.tags, means)
            if len(trace.values) > 1:
                pairs = zip(lowest.tolist(), highest.tolist(), strict=True)
                extremes |= dict(zip(trace.tags, pairs, strict=True))
            breaches |= _beyond(trace, means, means)
            peak_breaches |= _beyond(trace, lowest, highest)
        for station in self.case.gas_stations():
            true[f"{station.id}.pressure"] = true[f"{outlet_of(station)}.pressure"]
        renewables = (d.id for d in self.case.devices if isinstance(d, Renewable))
        curtailed_mw = sum(true[f"{name}.available"] - true[f"{name}.power"] for name in renewables)
        running_cost = variables.running_cost(x)[0] * seconds / interval_s + mains.pump_cost
        measured = self._instruments.read(true)
        for tag in self.silent:
            measured.pop(tag, None)
        interval = Interval(
            start=self.now,
            seconds=seconds,
            true=true,
            measured=measured,
            extremes=extremes,
            breaches=breaches,
            peak_breaches=peak_breaches,
            cost=float(running_cost + variables.switching_cost()[0]),
            emissions_t=float(variables.emissions_t(x)[0]) * seconds / interval_s,
            curtailed_mwh=curtailed_mw * seconds / 3600,
            imbalance_mwh=short_mw * seconds / 3600,
            unserved_mwh=unserved_mw * seconds / 3600,
            stored_mwh=self._stored_mwh(variables),
        )
        self.now = interval.end
        self.past.append(interval)
        return interval

    def _series(self) -> dict[str, Floats]:
        """Every series in the present interval [1]."""
        into_s = self.now.timestamp() % self.case.timing.interval_s
        return self.scenario.actual(self.now - timedelta(seconds=into_s), 1)

    def _variables(self, series: Mapping[str, Floats]) -> tuple[Variables, Floats]:
        """The devices under these conditions, and the water flows."""
        flows = water_flows(self.case, series, self.scenario.varying)
        supplied = find_supplied(self.case, series, flows)
        out = self.tripped | {d.id for name in self.tripped for d in self.case.devices_at(name)}
        trips = (Order(device, "", "out", 0.0, np.ones(1, dtype=bool)) for device in out)
        states = {
            unit: UnitState(was_on, decided=np.array([self.setpoints[f"{unit}.running"] >= 0.5]))
            if f"{unit}.running" in self.setpoints
            else UnitState(was_on)
            for unit, was_on in self._was_on.items()
        }
        orders = (*supplied.orders, *trips)
        return Variables(self.case, supplied.conditions, orders, states=states), flows.ravel()

    def _charge(self, variables: Variables, x: Floats, hours: float) -> None:
        """Fill and empty the stores, cutting `x` back where one is full or empty."""
        for unit, store in variables.stores():
            gain_per_h = unit.behaviour.gain_per_h(x[unit.series, 0])
            self.charges[unit.id], share = store.after(self.charges[unit.id], gain_per_h, hours)
            x[unit.series] *= share

    def _cut_loads(self, variables: Variables, true: dict[str, float]) -> float:
        """Take what the networks could not bring off the loads' values. Returns it in MW."""
        short: dict[Carrier, Floats] = {}
        if self._gas:
            short["gas"] = self._gas.unserved_kg_s
        if self._heat:
            short["heat"] = self._heat.unserved_mw
        total_mw = 0.0
        for carrier, amounts in short.items():
            places = self.case.places(carrier)[: len(amounts)]
            for load in unserved_loads(variables, carrier, places, amounts[:, None]):
                if load.limit in true:
                    true[load.limit] -= load.amount
            total_mw += amounts.clip(0).sum() * variables.conditions.mw_per_unit(carrier)
        return total_mw

    def _flow(
        self, variables: Variables, x: Floats, flows: Floats, seconds: float
    ) -> tuple[float, list[Trace]]:
        """Run the networks, and set those of `x` that they decide. Returns the MW short too."""
        short_mw, traces = 0.0, []
        if self._gas:
            pressures, stations, pack = self._gas.advance(
                variables.injection("gas", x)[:, 0], seconds, told_settings(variables, x).at(0)
            )
            traces += [pressures, stations, pack]
            for each in variables.pressures:
                if each.work is not None:
                    x[each.work] = self._gas.extra_work_mw[each.number]
            for follower in variables.followers:
                x[follower.series] = stations.values[
                    0, stations.tags.index(f"{follower.station}.gas")
                ]
        if self._heat:
            heat_mw = variables.injection("heat", x)[: len(flows), 0]
            traces += self._heat.advance(heat_mw, flows, _air(variables), seconds)
        if self.case.power.buses:
            short_mw, lines = settle(variables, x)
            traces += lines
        return short_mw, traces

    def _stored_mwh(self, variables: Variables) -> dict[Carrier, float]:
        stored: dict[Carrier, float] = {
            "power": 0.0,
            "gas": self._gas.line_pack_kg if self._gas else 0.0,
            "heat": sum(pipework.heat_mwh for pipework in (self._heat, self._mains) if pipework),
        }
        for unit, store in variables.stores():
            stored[store.carrier] += self.charges[unit.id]
        stored["gas"] *= self.case.gas.heating_value_mj_per_kg / 3600
        return stored


def _air(variables: Variables) -> float:
    return float(variables.conditions.of(SITE, "ambient")[0])


def _by_tag(tags: Iterable[str], values: Floats) -> dict[str, float]:
    return dict(zip(tags, values.tolist(), strict=True))


def _beyond(trace: Trace, lowest: Floats, highest: Floats) -> dict[str, float]:
    excess = np.maximum(trace.band[0] - lowest, highest - trace.band[1])
    return {trace.tags[n]: float(excess[n]) for n in np.flatnonzero(excess > 1e-9)}
