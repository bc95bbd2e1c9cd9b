"""A conventional dispatcher: steady-state network limits, and feedback on what the pipes hold."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.inputs.cycle_inputs import CycleInputs
from dispatcher.networks.gas import PA_PER_MPA
from dispatcher.optimize.constraints.devices import charge_limits, device_limits
from dispatcher.optimize.constraints.power import power_limits, through
from dispatcher.optimize.limits import Limits, Rank
from dispatcher.optimize.model import Model
from dispatcher.optimize.penalties import penalties_for
from dispatcher.optimize.responses import Instant
from dispatcher.optimize.solvers import solver_chain
from dispatcher.optimize.steady import steady_dispatch
from dispatcher.simulation.baseline import BaselineController, readings
from dispatcher.simulation.heating_curve import CurveOperator, HeatingCurve
from dispatcher.simulation.loop import Command
from dispatcher.simulation.plant import Plant
from dispatcher.simulation.steady_networks import SteadyNetwork, steady_gas
from dispatcher.simulation.thermostat import Thermostats
from dispatcher.snapshot import Snapshot

_FEEDBACK_H = 2.0
"""The time in which an error in line pack is to fall to 1/e."""
_FEEDBACK_FIRMNESS = 0.5
"""Below that of a network's limits, so that no heater boils its water to be rid of gas."""
_MWH_PER_UNIT = {"pressure": 1000.0, "gas": 10.0}
"""Puts 1 kPa on a par with 1 K when not all limits can hold."""


class SteadyState(BaselineController):
    """Plans stores and ramps over the whole horizon, but takes the pipes to have no dynamics.

    It steers line pack to the level that centres its last plan in the limits. Supply temperatures
    follow a heating curve, which in constant-flow pipes the thermostats of `plant` hold.
    """

    def __init__(self, curve: HeatingCurve | None = None, plant: Plant | None = None) -> None:
        super().__init__()
        self._x: Floats | None = None
        curve = curve or HeatingCurve()
        self._operator = CurveOperator(curve)
        self._thermostats = Thermostats(plant, curve) if plant else None

    def __call__(self, snapshot: Snapshot) -> Command:
        command = super().__call__(snapshot)
        return replace(command, setpoints=command.setpoints | self._operator.setpoints)

    def trimmed(self, inputs: CycleInputs, model: Model, x: Floats) -> Model | None:
        return self._thermostats.trimmed(model, x) if self._thermostats else None

    def learn(self, x: Floats) -> None:
        self._x = np.hstack([x[:, 1:], x[:, -1:]])

    def model(self, inputs: CycleInputs) -> Model:
        variables, tuning = inputs.variables, inputs.snapshot.tuning
        x = self._x
        if x is None or x.shape != variables.lower.shape:
            x = steady_dispatch(variables, solver_chain(tuning.solver)).x
        families = [*power_limits(variables, inputs.outages), *device_limits(variables)]
        families += self.store_limits(inputs)
        if inputs.case.gas.nodes:
            families += _gas_limits(inputs, variables.injection("gas", x))
        if inputs.case.heat.pipes:
            assert self._thermostats, "constant-flow pipes need the plant, for its thermostats"
            families += self._thermostats.limits(inputs, x)
        if inputs.case.heat.plants:
            families += self._operator.limits(inputs)
        penalties = penalties_for(variables, x)
        moves = tuning.move_penalty * penalties.move_weights(variables)
        return Model(variables, families, penalties, True, moves, step_limit=variables.at_rest())

    def store_limits(self, inputs: CycleInputs) -> Iterator[Limits]:
        for unit, store in inputs.variables.stores():
            limits = charge_limits(inputs.variables, unit, store, inputs.charges)
            is_last = np.arange(inputs.variables.steps) == inputs.variables.steps - 1
            yield limits
            at_end = np.where(is_last, store.target, -np.inf)
            yield replace(limits, lower=at_end, upper=np.array(np.inf), rank=Rank.TERMINAL)


def _gas_networks(inputs: CycleInputs, planned: Floats) -> list[SteadyNetwork]:
    """The network as it is now, and at its hardest worked, which is where limits bind."""
    tags = [f"{node}.pressure" for node in inputs.case.places("gas")]
    pressure_pa = PA_PER_MPA * readings(inputs.snapshot.latest, tags)
    peak = np.abs(planned).sum(axis=0).argmax()
    return [steady_gas(inputs.case, planned[:, step], pressure_pa) for step in (0, peak)]


def _levels(
    inputs: CycleInputs, now: SteadyNetwork, peak: SteadyNetwork, planned: Floats
) -> tuple[Floats, Floats]:
    """[reservoir]: the level that the sensors show, and the one to steer to."""
    count, empty = len(now.points), np.zeros(now.by_level.shape[1])
    unexplained = readings(inputs.snapshot.latest, now.points)
    unexplained -= now.rows(planned[:, :1], empty)[:count, 0]
    values = peak.rows(planned, empty)[:count]
    needed = peak.band - [values.min(axis=1), values.max(axis=1)]
    present, target = empty.copy(), empty.copy()
    for zone in range(len(empty)):
        inside = np.flatnonzero(now.reservoir == zone)
        shown = unexplained[inside] / now.by_level[inside, zone]
        least, most = needed[:, inside] / peak.by_level[inside, zone]
        ends = np.array([least.max(initial=-np.inf), most.min(initial=np.inf)])
        # Without limits any level will do, and without sensors it is taken to be right.
        candidates = [found for each in (ends, shown) if len(found := each[np.isfinite(each)])]
        if candidates:
            target[zone], present[zone] = candidates[0].mean(), candidates[-1].mean()
    return present, target


def _gas_limits(inputs: CycleInputs, planned: Floats) -> Iterator[Limits]:
    variables = inputs.variables
    now, network = _gas_networks(inputs, planned)
    present, target = _levels(inputs, now, network, planned)
    feeds, count = through(variables, "gas", network.by_injection), len(network.points)
    offset = network.rows(variables.idle_injection("gas"), target)
    mwh_per_surplus = network.mwh_per_level * network.level_per_h * variables.grid.interval_h

    # A gate's or compressor's series equals its station's flow.
    followers = variables.followers
    followed = [network.points.index(f"{follower.station}.gas") for follower in followers]
    response = Instant(
        np.array([*feeds.series, *(follower.series for follower in followers)], dtype=np.intp),
        np.hstack([feeds.matrix, -np.eye(len(offset))[:, followed]]),
        np.vstack([feeds.factor, np.ones((len(followers), variables.steps))]),
    )

    def family(
        names: list[str], points: list[int], band: Floats, rank: Rank, mwh_per_unit: float
    ) -> Limits:
        at, lazy = np.array(points, dtype=np.intp), rank is Rank.NETWORK
        low, high = band
        return Limits(
            network="gas",
            names=names,
            unit="",
            response=response,
            points=at,
            base=offset[at],
            lower=low,
            upper=high,
            rank=rank,
            mwh_per_unit=mwh_per_unit,
            lazy=lazy,
        )

    if followed:
        names = [f"{follower.station}.flow" for follower in followers]
        yield family(names, followed, np.zeros((2, 1)), Rank.DEFINITION, mwh_per_surplus)
    for quantity, mwh_per_unit in _MWH_PER_UNIT.items():
        points = [n for n, tag in enumerate(network.points) if tag.endswith(f".{quantity}")]
        if points := [point for point in points if point not in followed]:
            names, band = [network.points[n] for n in points], network.band[:, points, None]
            yield family(names, points, band, Rank.NETWORK, mwh_per_unit)
    if len(target):
        grid = variables.grid
        left = np.exp(-grid.interval_h * grid.edges / _FEEDBACK_H)
        surplus = np.outer(present - target, np.diff(left)) / (grid.hours * network.level_per_h)
        names = [f"gas{zone}.balance" for zone in range(len(target))]
        points = list(range(count, len(offset)))
        towards = np.array([np.minimum(surplus, 0.0), np.maximum(surplus, 0.0)])
        yield family(names, points, towards, Rank.BALANCE, mwh_per_surplus)
        names = [f"gas{zone}.feedback" for zone in range(len(target))]
        exact, firmness = np.array([surplus, surplus]), _FEEDBACK_FIRMNESS * mwh_per_surplus
        yield replace(family(names, points, exact, Rank.NETWORK, firmness), lazy=False)
