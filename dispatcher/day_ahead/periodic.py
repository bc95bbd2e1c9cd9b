"""The paper's model after variable space projection (eq. 55)."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy import fft
from scipy import linalg

from dispatcher.arrays import Floats
from dispatcher.case import Case
from dispatcher.case.behaviour import SITE, Decision
from dispatcher.case.fields import Carrier
from dispatcher.case.profile import repeating_means
from dispatcher.case.tags import catalogue, conditions_from, default_series
from dispatcher.circuits.frequencies import Periodic
from dispatcher.circuits.gas import BasePoint, MeanFlow, gas_circuit, mean_flow
from dispatcher.circuits.heat import ambient_as_heat, heat_circuit
from dispatcher.circuits.kernels import PeriodicKernels
from dispatcher.networks.gas import PA_PER_MPA, gas_grid
from dispatcher.networks.graph import firsts
from dispatcher.networks.heat import J_PER_MWH, heat_grid
from dispatcher.optimize.constraints import pipes
from dispatcher.optimize.constraints.devices import charge_limits, device_limits, stores
from dispatcher.optimize.constraints.power import power_limits, through
from dispatcher.optimize.fleet import Fleet
from dispatcher.optimize.limits import Limits, Rank
from dispatcher.optimize.model import Model
from dispatcher.optimize.pricing import pricing_of
from dispatcher.optimize.reach import serve, water_flows
from dispatcher.optimize.responses import Delayed
from dispatcher.plan import Notice

_LEVEL_PULL = 1e-3


class Day:
    """A case's dispatch day and the day before it, which together repeat for ever (eq. 47).

    Arrays over the period hold the dispatch day first. Where the day before is the same day, the
    period is just that one day.
    """

    def __init__(self, case: Case) -> None:
        self.case, self.steps = case, case.timing.horizon_steps
        clock_s = case.timing.interval_s * np.arange(self.steps, dtype=np.float64)
        series = default_series(case, clock_s)
        self.flows = water_flows(case, series)
        self.served = serve(case, series, self.flows)
        levels = _levels(case)
        self.fleet = Fleet(case, self.served.conditions, self.served.orders, levels=levels)

        earlier = {
            name: repeating_means(
                np.array(profile.history),
                profile.step_s,
                clock_s - case.timing.horizon_s,
                case.timing.interval_s,
            )
            for name, tag in catalogue(case).items()
            if isinstance(tag.default, str) and (profile := case.profiles[tag.default]).history
        }
        self.has_history = bool(earlier or case.past_setpoints)
        self.period = self.steps * (2 if self.has_history else 1)
        self.before = self.fleet
        if self.has_history:
            self.before = Fleet(case, conditions_from(case, series | earlier), levels=levels)
        self.past = self.fleet.decisions_for(
            {k: np.array(v) for k, v in case.past_setpoints.items()}
        )
        """[series, step]: decisions of the day before, where they are given."""
        self.repeats = np.ones(len(self.past), dtype=bool)
        """[series]: whether the day before equals the dispatch day."""
        self.repeats[[n for key in case.past_setpoints for n in self.fleet.members[key]]] = False

    def notices(self) -> Iterator[Notice]:
        yield from self.served.notices
        varying = zip(self.case.heat.pipes, self.flows, strict=True)
        if tags := tuple(f"{pipe.id}.flow" for pipe, flows in varying if np.ptp(flows) > 1e-6):
            text = "the day-ahead model takes these flows at their mean; the daemon follows them"
            yield Notice(kind="estimated", subjects=tags, text=text)

    def known_injection(self, carrier: Carrier) -> Floats:
        """[place, step of the period]: loads, and devices' given history."""
        today = self.fleet.injection(carrier, np.zeros_like(self.past))
        return np.hstack([today, self.before.injection(carrier, self.past)])[:, : self.period]

    def piped(self, carrier: Carrier, kernels: PeriodicKernels) -> Delayed:
        """The response to the decisions, which also act a day earlier unless history is given."""
        response = pipes.piped(self.fleet, carrier, kernels)
        if not self.has_history:
            return response
        echo = (-1.0) ** np.arange(len(response.spectrum))[:, None, None] * self.repeats[
            response.series
        ]
        spectrum = response.spectrum[:, :, response.source] * (1 + echo)
        return replace(response, spectrum=spectrum, source=np.arange(len(response.series)))


def _levels(case: Case) -> list[Decision]:
    """Each floating zone's pressure level in MPa, as a series of which only one step counts."""
    if not case.gas.nodes:
        return []
    grid, first = gas_grid(case), np.arange(case.timing.horizon_steps) == 0
    nominal_mpa = grid.nominal_pa[firsts(grid.zone)[grid.floats]] / PA_PER_MPA
    return [Decision("level", 0.0, 20 * mpa * first, sign=0) for mpa in nominal_mpa]


def _holding_levels(model: Model, base_pa: Floats) -> Model:
    """A trace of cost keeps a level that nothing else decides where friction was linearised."""
    fleet, grid = model.fleet, gas_grid(model.fleet.case)
    forms, linear = dict(model.quadratic_forms), model.extra_linear + np.zeros_like(fleet.lower)
    for series, node in zip(fleet.levels, firsts(grid.zone)[grid.floats], strict=True):
        stiffness = _LEVEL_PULL * model.cost_unit * (PA_PER_MPA / grid.nominal_pa[node]) ** 2
        forms[series] = stiffness * np.eye(fleet.steps)
        linear[series, 0] = -stiffness * base_pa[node] / PA_PER_MPA
    return replace(model, quadratic_forms=forms, extra_linear=linear)


class PeriodicModel:
    """The day's model, with friction linearised at `base`."""

    def __init__(self, day: Day, base: BasePoint | None, smoothing: float) -> None:
        self.day, self.base, fleet = day, base, day.fleet
        self._frequencies = Periodic(day.period, day.case.timing.interval_s)
        self._monitored: list[tuple[Sequence[str], Delayed, Floats]] = []
        families = [*power_limits(fleet), *device_limits(fleet), *_store_limits(fleet)]
        if base is not None:
            families += self._gas_limits(base)
        if day.case.heat.pipes:
            families += self._heat_limits()
        forms, linear = _smoothing(day, smoothing)
        self.model = Model(fleet, families, pricing_of(fleet), False, None, forms, linear)
        if base is not None and base.pressure_pa is not None:
            self.model = _holding_levels(self.model, base.pressure_pa)

    def expected(self, x: Floats) -> dict[str, Floats]:
        """Pressures, temperatures and the like, by tag."""
        return {
            name: values
            for names, response, offset in self._monitored
            for name, values in zip(names, response.apply(x) + offset, strict=True)
        }

    def _gas_limits(self, base: BasePoint) -> Iterator[Limits]:
        day, fleet, grid = self.day, self.day.fleet, gas_grid(self.day.case)
        mean = mean_flow(grid, base)
        # A period of one step has no frequency but zero, and the circuit then goes unused.
        s = self._frequencies.s[1:] if day.period > 1 else np.ones(1, dtype=complex)
        circuit = gas_circuit(grid, base, s)
        kernels = PeriodicKernels(
            circuit, pipes.sources(fleet, "gas", circuit.places), day.period, mean
        )
        points = len(circuit.points)
        offset = (
            kernels.respond(day.known_injection("gas"))[:, : day.steps] + mean.held[:points, None]
        )
        level = np.zeros((len(self._frequencies.s), points, len(fleet.levels)))
        level[0] = day.period * mean.by_level[:points]
        response = pipes.with_sources(day.piped("gas", kernels), fleet.levels, level)
        self._monitored.append((circuit.points, response, offset))
        response = pipes.less_followers(fleet, grid, response)
        yield pipes.pressure_limits(fleet, grid, response, offset)
        yield from pipes.station_limits(fleet, grid, response, offset)
        if fleet.levels:
            yield gas_sustainability(fleet, mean)

    def _heat_limits(self) -> Iterator[Limits]:
        day, fleet, grid = self.day, self.day.fleet, heat_grid(self.day.case.heat)
        flows = day.flows.mean(axis=1)
        ambient = np.concatenate(
            [part.conditions.of(SITE, "ambient") for part in (fleet, day.before)]
        )
        known = day.known_injection("heat") + ambient_as_heat(
            grid, flows, ambient[: day.period], self._frequencies
        )
        for zone in range(len(grid.zone_names)):
            inside = grid.zone == zone
            circuit = heat_circuit(grid, zone, flows, self._frequencies)
            kernels = PeriodicKernels(
                circuit, pipes.sources(fleet, "heat", circuit.places), day.period
            )
            offset = kernels.respond(known[inside])[:, : day.steps]
            offset[:-1] += ambient[: day.period].mean()
            offset[-1] += (
                ambient[: day.period].mean() * grid.capacity_j_per_k[inside].sum() / J_PER_MWH
            )
            response = day.piped("heat", kernels)
            self._monitored.append((circuit.points, response, offset))
            yield pipes.temperature_limits(fleet, grid, zone, day.flows, response, offset)
        yield heat_sustainability(fleet)


def _over_the_day(fleet: Fleet, value: float) -> Floats:
    """A bound that holds in the last step alone."""
    return np.where(np.arange(fleet.steps) == fleet.steps - 1, 0.0, value)


def gas_sustainability(fleet: Fleet, mean: MeanFlow) -> Limits:
    """Eq. 42 for each floating zone: over the day, supply meets demand and compressor fuel."""
    grid, zones = gas_grid(fleet.case), len(fleet.levels)
    weights = -mean.by_injection[-zones:]
    response = through(fleet, "gas", weights)
    # Gas that circles through a compressor burns fuel in proportion to the pressure level.
    response = replace(
        response,
        series=np.concatenate([response.series, fleet.levels]),
        matrix=np.hstack([response.matrix, -mean.by_level[-zones:]]),
        factor=np.vstack([response.factor, np.full((zones, fleet.steps), fleet.steps)]),
    )
    offset = weights @ fleet.injection("gas", np.zeros_like(fleet.lower)) - mean.held[-zones:, None]
    names = [
        f"{name}.supply"
        for name, floats in zip(grid.zone_names, grid.floats, strict=True)
        if floats
    ]
    energy = fleet.conditions.heating_value_mj_per_kg * fleet.conditions.step_h * fleet.steps
    return Limits(
        network="gas",
        names=names,
        unit="kg/s",
        response=response,
        points=np.arange(zones),
        offset=offset,
        lower=_over_the_day(fleet, -np.inf),
        upper=_over_the_day(fleet, np.inf),
        rank=Rank.NETWORK,
        mwh_per_unit=energy,
        lazy=False,
        span=fleet.steps,
    )


def heat_sustainability(fleet: Fleet) -> Limits:
    """Eq. 42 for each heat zone: over the day, supply is at least demand."""
    grid = heat_grid(fleet.case.heat)
    zones = np.arange(len(grid.zone_names))
    members = 1.0 * (grid.zone == zones[:, None])
    offset = members @ fleet.injection("heat", np.zeros_like(fleet.lower))
    return Limits(
        network="heat",
        names=[f"{name}.supply" for name in grid.zone_names],
        unit="MW",
        response=through(fleet, "heat", members),
        points=zones,
        offset=offset,
        lower=_over_the_day(fleet, -np.inf),
        upper=np.array(np.inf),
        rank=Rank.NETWORK,
        mwh_per_unit=fleet.conditions.step_h * fleet.steps,
        lazy=False,
        span=fleet.steps,
    )


def _store_limits(fleet: Fleet) -> Iterator[Limits]:
    """Each store stays in its band, and ends the day at its end level or above."""
    for unit, store in stores(fleet):
        lower = np.full(fleet.steps, store.lowest)
        lower[-1] = store.target
        yield replace(charge_limits(fleet, unit, store, {}), lower=lower)


def smoothed_flows(fleet: Fleet) -> Mapping[int, float]:
    """By series: the gas flow or else the heat in one unit of it, which is what eq. 49 smooths."""
    feeds = [fleet.feeds("heat"), fleet.feeds("gas")]
    return {
        int(n): float(f[0]) for feed in feeds for n, f in zip(feed.series, feed.factor, strict=True)
    }


def _smoothing(day: Day, epsilon: float) -> tuple[dict[int, Floats], Floats]:
    """W₂ of eq. 49, ε·Σ κ·|phasor κ|² over both days, as a circulant form in the decisions."""
    forms: dict[int, Floats] = {}
    linear = np.zeros_like(day.past)
    if not epsilon:
        return forms, linear
    steps = day.steps
    # A phasor is 2/N of the DFT (eq. 33); the last harmonic has half that, and no mirror image.
    weights = 2.0 * epsilon * np.arange(steps + 1) / steps
    weights[-1] /= 2
    whole = linalg.circulant(fft.irfft(weights, 2 * steps))
    own, across = whole[:steps, :steps], whole[:steps, steps:]
    for series, size in smoothed_flows(day.fleet).items():
        forms[series] = size**2 * (2 * (own + across) if day.repeats[series] else own)
        linear[series] = size**2 * across @ day.past[series]
    return forms, linear
