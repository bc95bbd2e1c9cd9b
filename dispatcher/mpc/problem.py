"""One cycle's optimal control problem, which can be simulated at any decisions and linearised."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from dispatcher.arrays import Bools, Floats
from dispatcher.inputs.cycle_inputs import CycleInputs
from dispatcher.mpc.linearisation import Simulated
from dispatcher.mpc.parameters import CONVERGENCE, TERMINAL
from dispatcher.mpc.terminal import terminal_target, terminal_value, tracking_cost
from dispatcher.mpc.tightening import Tightening, forecast_margins, present_margins
from dispatcher.mpc.warm_start import seeded_start
from dispatcher.optimize.constraints.devices import charge_limits, device_limits
from dispatcher.optimize.constraints.power import power_limits
from dispatcher.optimize.generation import Start
from dispatcher.optimize.limits import Limits
from dispatcher.optimize.model import Model
from dispatcher.optimize.penalties import penalties_for
from dispatcher.optimize.solvers import solver_chain
from dispatcher.optimize.steady import SteadyDispatch, steady_dispatch
from dispatcher.prediction.network import Linearisation, Predictor, StoredEnergy, Trajectory

_TOLERANCE = 0.05
"""Of a network's agreement: a smaller excess is not worth a row."""


class ControlProblem:
    """Minimise cost, moves, tracking and penalties, within the units' and the networks' limits."""

    def __init__(
        self, inputs: CycleInputs, networks: Sequence[Predictor], x: Floats, cold_start: float
    ) -> None:
        self.inputs, self.networks, self.variables = inputs, networks, inputs.variables
        self.baseline = Simulated(x, [network.baseline for network in networks])
        self.tightenings = [Tightening(inputs, network, cold_start) for network in networks]
        self.penalties = penalties_for(self.variables, x)
        self._tuning, variables = inputs.snapshot.tuning, self.variables
        moves = self.penalties.move_weights(variables, self.move_sizes())
        self._moves = self._tuning.move_penalty * moves
        self.is_following_on = inputs.age <= 1 and bool(inputs.memory.solution.setpoints)
        timing, start_s = inputs.case.timing, inputs.snapshot.start.timestamp()
        is_fresh = self.is_following_on and start_s % TERMINAL.repriced_s >= timing.interval_s
        self.worths = dict(inputs.memory.solution.worths) if is_fresh else {}
        """By stored energy without a target: the price of what is left at the horizon's end."""
        power = [*power_limits(variables, inputs.outages, forecast_margins(inputs, x))]
        self.power_margins = present_margins(power)
        self._linear = [*power, *device_limits(variables), *self._store_limits()]
        self._linearised: tuple[Simulated, list[Linearisation]] | None = None
        self._loosening = np.minimum(
            1 + inputs.grid.starts_s / CONVERGENCE.loosening_s, CONVERGENCE.loosest
        )

    def simulate(self, x: Floats) -> Simulated:
        return Simulated(x, [network.simulate(x) for network in self.networks])

    def linearise(self, at: Simulated) -> list[Linearisation]:
        """The integer stage and the first pass both ask for the baseline's."""
        if self._linearised is None or self._linearised[0] is not at:
            pairs = zip(self.networks, at.trajectories, strict=True)
            self._linearised = at, [network.linearise(trajectory) for network, trajectory in pairs]
        return self._linearised[1]

    def model(self, linearisations: Sequence[Linearisation], at: Simulated) -> Model:
        families = self._linear.copy()
        for number, trajectory in enumerate(at.trajectories):
            families += self._network_limits(number, linearisations[number], trajectory)
        return Model(self.variables, families, self.penalties, True, self._moves)

    def step_sizes(self) -> Floats:
        sizes = np.full(len(self.variables.decisions), np.inf)
        for network in self.networks:
            for series, size in network.step_sizes().items():
                sizes[series] = min(sizes[series], size)
        return sizes

    def move_sizes(self) -> dict[int, float]:
        return {k: mw for network in self.networks for k, mw in network.move_sizes().items()}

    def first_seeds(self, model: Model) -> tuple[list[Bools] | None, Start | None]:
        """The last cycle's active constraints."""
        inputs, duals = self.inputs, self.inputs.memory.solution.duals
        if self._tuning.seeding and duals and inputs.age < inputs.grid.intervals:
            return seeded_start(model, self.baseline.x, duals, inputs.age)
        return None, None

    @cached_property
    def _steady(self) -> SteadyDispatch:
        return steady_dispatch(self.variables, solver_chain(self._tuning.solver), is_smooth=False)

    def _worth(self, network: Predictor, stored: StoredEnergy) -> float:
        if stored.name not in self.worths:
            self.worths[stored.name] = float(self._steady.prices[network.carrier][stored.island])
        return self.worths[stored.name]

    def _network_limits(
        self, number: int, linearisation: Linearisation, trajectory: Trajectory
    ) -> Iterator[Limits]:
        network = self.networks[number]
        limits = network.limits(linearisation, trajectory)
        margins = self.tightenings[number].margins(trajectory)
        agreement = np.broadcast_to(network.errors.agreement, len(trajectory.mean))[:, None]
        for family, points in limits.states:
            yield replace(
                family,
                margin=None if margins is None else margins[:, points],
                allowance=agreement[points] * self._loosening,
                tolerance=_TOLERANCE * agreement[points],
            )
        for family in limits.others:
            yield replace(family, allowance=family.allowance * self._loosening)
        for stored in limits.stored:
            if stored.target is not None:
                yield from self._held_to_target(stored)
            else:
                price = self._worth(network, stored)
                above = network.baseline.others[stored.name][-1] + stored.half_range
                yield terminal_value(stored, self.inputs.grid, price, above)

    def _store_limits(self) -> Iterator[Limits]:
        variables = self.variables
        for unit, store in variables.stores():
            limits = charge_limits(variables, unit, store, self.inputs.charges)
            yield limits
            can_move = (variables.upper > variables.lower)[unit.series].any()
            if store.highest > store.lowest and can_move:
                charge = StoredEnergy(
                    network="device",
                    name=limits.names[0],
                    unit=limits.unit,
                    response=limits.response,
                    point=0,
                    base=limits.base[0],
                    mwh_per_unit=float(np.max(limits.mwh_per_unit)),
                    half_range=(store.highest - store.lowest) / 2,
                    target=store.target,
                    loss_per_h=store.loss_per_h,
                )
                yield from self._held_to_target(charge)

    def _held_to_target(self, stored: StoredEnergy) -> Iterator[Limits]:
        grid = self.inputs.grid
        yield terminal_target(stored, grid)
        yield from tracking_cost(stored, grid, self.penalties.typical, self._tuning.centring)
