"""Optimise around a baseline, simulate the result, and repeat while the two disagree."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.inputs.cycle_inputs import Outlook
from dispatcher.mpc.terminal import Reservoir, reservoir_limits
from dispatcher.mpc.warm_start import seeded_start
from dispatcher.optimize.constraints.devices import charge_limits, device_limits, stores
from dispatcher.optimize.constraints.power import power_limits
from dispatcher.optimize.generation import Optimum, Strategy, generate
from dispatcher.optimize.limits import Limits, Rank, excess
from dispatcher.optimize.model import Model
from dispatcher.optimize.pricing import Pricing, move_weights, pricing_of
from dispatcher.optimize.report import find_violations
from dispatcher.optimize.solvers import solver_chain
from dispatcher.plan import Network, Violation
from dispatcher.prediction.network import PipedNetwork, Prediction
from dispatcher.stopwatch import Stopwatch

_MOST_PASSES = 5
_INSISTENCE = 100.0


@dataclass(frozen=True)
class Refined:
    model: Model
    optimum: Optimum
    """Its counts cover all passes."""
    predictions: list[Prediction]
    """Each piped network, simulated under the optimum."""
    violations: list[Violation]
    """Judged by that simulation, and not by the model that was solved."""
    seeded: Counter[Network]


def refine(
    outlook: Outlook, networks: Sequence[PipedNetwork], baseline: Floats, stopwatch: Stopwatch
) -> Refined:
    fleet, tuning = outlook.fleet, outlook.snapshot.tuning
    pricing, strategy = pricing_of(fleet), Strategy(solver_chain(tuning.solver))
    fixed = [*power_limits(fleet), *device_limits(fleet), *_store_limits(outlook, pricing)]

    def families_at(predictions: Sequence[Prediction]) -> list[Limits]:
        families = fixed.copy()
        for network, prediction in zip(networks, predictions, strict=True):
            for item in network.constraints(prediction):
                families += (
                    reservoir_limits(item, pricing, fleet.conditions.step_h, tuning.centring)
                    if isinstance(item, Reservoir)
                    else [item]
                )
        return families

    moves = tuning.move_penalty * move_weights(fleet, pricing)
    model = Model(
        fleet, families_at([network.baseline for network in networks]), pricing, True, moves
    )
    seeds, start = None, None
    seeded: Counter[Network] = Counter()
    if tuning.seeding and outlook.memory and outlook.memory.duals and outlook.age < fleet.steps:
        seeds, start = seeded_start(model, baseline, outlook.memory.duals, outlook.age)
        strategy = strategy.following_on()
        for family, rows in zip(model.families, seeds, strict=True):
            seeded[family.network] += int(rows.sum())

    rounds, added = 0, Counter[Network]()
    for passes_left in reversed(range(_MOST_PASSES)):
        optimum = generate(model, strategy, stopwatch, seeds, start)
        rounds, added = rounds + optimum.rounds, added + optimum.added
        x = fleet.feasible(optimum.x)
        with stopwatch.stage("verify"):
            predictions = [network.predict(x) for network in networks]
            verified = families_at(predictions)
            violations = find_violations(verified, x)
            must_insist = model.pricing.insistence == 1 and _is_out_of_rank(verified, violations)
            if not passes_left or not (must_insist or _disagree(model.families, verified, x)):
                break
        insistence = _INSISTENCE if must_insist else model.pricing.insistence
        model = replace(model, families=verified, pricing=replace(pricing, insistence=insistence))
        seeds = [
            rows & np.isfinite(f.targets) for rows, f in zip(optimum.chosen, verified, strict=True)
        ]
        start, strategy = optimum.as_start(), strategy.following_on()
    # What gave way in the model is reported even where the simulation is allowed to differ more.
    strict = [replace(f, allowance=np.min(f.allowance)) if f.names else f for f in model.families]
    violations += find_violations(strict, x)
    return Refined(
        model, replace(optimum, x=x, rounds=rounds, added=added), predictions, violations, seeded
    )


def _store_limits(outlook: Outlook, pricing: Pricing) -> Iterator[Limits]:
    fleet = outlook.fleet
    for unit, store in stores(fleet):
        limits = charge_limits(fleet, unit, store, outlook.charges)
        yield limits
        if store.highest > store.lowest and (fleet.upper > fleet.lower)[unit.series].any():
            reservoir = Reservoir(
                network="device",
                name=limits.names[0],
                unit=limits.unit,
                response=limits.response,
                point=0,
                offset=limits.offset[0],
                target=store.target,
                half_range=(store.highest - store.lowest) / 2,
                mwh_per_unit=limits.mwh_per_unit,
                loss_per_h=store.loss_per_h,
            )
            yield from reservoir_limits(
                reservoir, pricing, fleet.conditions.step_h, outlook.snapshot.tuning.centring
            )


def _disagree(solved: Sequence[Limits], verified: Sequence[Limits], x: Floats) -> bool:
    """Whether the simulation passes any limit by clearly more than the linear model let it."""
    return any(
        (
            excess(new.values(x), new.targets) - np.maximum(excess(old.values(x), old.targets), 0)
            > new.allowance + new.tolerance
        ).any()
        for old, new in zip(solved, verified, strict=True)
        if old is not new and old.rank is not Rank.PULL
    )


def _is_out_of_rank(families: Sequence[Limits], violations: Sequence[Violation]) -> bool:
    """Whether limits of several ranks give way together.

    Very many violations of one rank can outweigh a firmer rank, so that is worth a second try.
    """
    names = {violation.limit for violation in violations}
    ranks = {family.rank for family in families if names and not names.isdisjoint(family.names)}
    return len(ranks - {Rank.PULL, Rank.HORIZON_END, Rank.DEFINITION}) > 1
