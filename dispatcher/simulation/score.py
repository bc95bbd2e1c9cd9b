"""What a run of the plant cost, and how well it kept its limits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from dispatcher.case import Case, GasLoad, HeatLoad, PowerLoad
from dispatcher.case.fields import CARRIER_UNITS, Carrier
from dispatcher.case.tags import conditions_from, setpoint_tags
from dispatcher.optimize.schedules import UnitState, counts_starts
from dispatcher.optimize.solvers import solver_chain
from dispatcher.optimize.steady import steady_dispatch
from dispatcher.optimize.variables import Variables
from dispatcher.simulation.plant import Interval
from dispatcher.simulation.scenario import Scenario

_PROBE = "probe.load"
_TOLERATED = {"temperature": 0.5, "pressure": 0.002, "head": 0.002}
"""In K and MPa: an interval counts as breached beyond these."""


@dataclass(frozen=True)
class Score:
    """`cost` is the sum of the three that follow it. Breaches are the worst of any point."""

    cost: float
    operating_cost: float
    imbalance_cost: float
    stored_energy_cost: float
    """What it would take to put back the gas, heat and charge that the run used up."""
    emissions_t: float
    curtailed_mwh: float
    imbalance_mwh: float
    """Shortfall and surplus, both counted as positive."""
    unserved_mwh: float
    """Gas and heat that the networks could not bring to their loads."""
    temperature_breach_k: float
    peak_temperature_breach_k: float
    pressure_breach_kpa: float
    peak_pressure_breach_kpa: float
    power_breach_mw: float
    gas_flow_breach_kg_s: float
    breached_intervals: int
    """Those with a mean more than 0.5 K or 2 kPa beyond a limit."""
    travel_mw: float
    """The sum of all moves of units that are not self-acting; gas counts by its heating value."""
    water_flow_breach_kg_s: float = 0.0
    """What the valves asked of a heat plant beyond its `max_kg_s`."""
    head_breach_kpa: float = 0.0
    """The same beyond its pump curve."""
    ramp_breach_k_per_h: float = 0.0
    """Of a heat plant's supply temperature, between the means of two intervals."""


def energy_prices(scenario: Scenario, start: datetime) -> dict[Carrier, float]:
    """What one more MWh of each carrier costs over a horizon, with the pipes left aside."""
    case = scenario.case
    series = scenario.actual(start, case.timing.horizon_steps)
    hours = case.timing.horizon_s / 3600
    running = {unit.id: UnitState(True) for unit in counts_starts(case)}

    def cost(site: Case, probe: float) -> float:
        extra = np.full(case.timing.horizon_steps, probe)
        loads = {f"{_PROBE}.{carrier}": extra for carrier in CARRIER_UNITS}
        variables = Variables(site, conditions_from(site, series | loads), states=running)
        return float(variables.cost(steady_dispatch(variables, solver_chain("auto")).x).sum())

    variables = Variables(case, conditions_from(case, series), states=running)
    base = cost(case, 0.0)
    prices = dict.fromkeys(CARRIER_UNITS, 0.0)
    for carrier in CARRIER_UNITS:
        feeds = variables.feeds(carrier)
        if feeds.places:
            sizes = np.abs(feeds.factor * variables.upper[feeds.series]).mean(axis=1)
            probe = max(0.01 * float(sizes.max()), 1e-3)
            probed = _with_load(case, carrier, feeds.places[sizes.argmax()])
            prices[carrier] = (cost(probed, probe) - base) / (probe * _mw(case, carrier) * hours)
    return prices


def _with_load(case: Case, carrier: Carrier, place: str) -> Case:
    # No id of a real load holds a dot, so this one cannot clash.
    load = {
        "power": PowerLoad.model_construct(id=_PROBE, bus=place, power_mw=0.0),
        "gas": GasLoad.model_construct(id=_PROBE, node=place, gas_kg_s=0.0),
        "heat": HeatLoad.model_construct(id=_PROBE, pipe=place, heat_mw=0.0),
    }[carrier]
    network = getattr(case, carrier)
    network = network.model_copy(update={"loads": (*network.loads, load)})
    return case.model_copy(update={carrier: network})


def _mw(case: Case, quantity: str) -> float:
    return case.gas.heating_value_mj_per_kg if quantity == "gas" else 1.0


def score(
    case: Case, before: Interval, run: Sequence[Interval], prices: Mapping[Carrier, float]
) -> Score:
    """Judge the intervals of `run`, which follow `before`."""

    def worst(quantity: str, *, peak: bool = False) -> float:
        found = (interval.peak_breaches if peak else interval.breaches for interval in run)
        amounts = (v for each in found for tag, v in each.items() if _quantity(tag) == quantity)
        return max(amounts, default=0.0)

    operating = sum(interval.cost for interval in run)
    imbalance = prices["power"] * sum(interval.imbalance_mwh for interval in run)
    stored = sum(p * (before.stored_mwh[c] - run[-1].stored_mwh[c]) for c, p in prices.items())
    steered = {device.id for device in case.devices if not device.self_acting}
    travel = sum(
        _mw(case, _quantity(tag)) * np.abs(np.diff([each.true[tag] for each in run])).sum()
        for tag in setpoint_tags(case).values()
        if tag.partition(".")[0] in steered and _quantity(tag) != "running"
    )
    return Score(
        cost=operating + imbalance + stored,
        operating_cost=operating,
        imbalance_cost=imbalance,
        stored_energy_cost=stored,
        emissions_t=sum(interval.emissions_t for interval in run),
        curtailed_mwh=sum(interval.curtailed_mwh for interval in run),
        imbalance_mwh=sum(abs(interval.imbalance_mwh) for interval in run),
        unserved_mwh=sum(interval.unserved_mwh for interval in run),
        temperature_breach_k=worst("temperature"),
        peak_temperature_breach_k=worst("temperature", peak=True),
        pressure_breach_kpa=1e3 * worst("pressure"),
        peak_pressure_breach_kpa=1e3 * worst("pressure", peak=True),
        power_breach_mw=worst("power"),
        gas_flow_breach_kg_s=worst("gas"),
        breached_intervals=sum(map(is_breached, run)),
        travel_mw=float(travel),
        water_flow_breach_kg_s=worst("flow"),
        head_breach_kpa=1e3 * worst("head"),
        ramp_breach_k_per_h=worst("ramp"),
    )


def is_breached(interval: Interval) -> bool:
    return any(v > _TOLERATED.get(_quantity(t), np.inf) for t, v in interval.breaches.items())


def _quantity(tag: str) -> str:
    return tag.partition(".")[2]
