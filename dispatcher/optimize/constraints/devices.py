"""Devices' own constraints beyond bounds and ramps: charge, operating regions, cost kinks."""

from collections.abc import Iterator, Mapping

import numpy as np
from numpy import fft

from dispatcher.case.behaviour import Store
from dispatcher.optimize.fleet import FOLLOWER_ROOM, Fleet, Unit
from dispatcher.optimize.limits import Limits, Rank
from dispatcher.optimize.responses import Delayed, Instant

_ONLY = np.zeros(1, dtype=np.intp)
_UNBOUNDED = np.array(np.inf)


def device_limits(fleet: Fleet) -> Iterator[Limits]:
    """All but the stores', which need to know their charge."""
    yield from (_region(fleet, unit) for unit in fleet.units if unit.behaviour.faces)
    yield from _hinges(fleet)
    yield from _station_flows(fleet)


def stores(fleet: Fleet) -> Iterator[tuple[Unit, Store]]:
    return ((unit, unit.behaviour.store) for unit in fleet.units if unit.behaviour.store)


def charge_limits(fleet: Fleet, unit: Unit, store: Store, charges: Mapping[str, float]) -> Limits:
    """The charge at each step's end stays in its band: eₜ = kept·eₜ₋₁ + Δt·Σ gain × decision.

    This is a convolution like any pipe's, so the charge needs no variables of its own.
    """
    conditions, steps = fleet.conditions, fleet.steps
    kept: np.ndarray = (1 - store.loss_per_h) ** (conditions.step_h * np.arange(steps + 1))
    gains = np.array([[decision.stored_per_h] for decision in unit.behaviour.decisions])
    spectrum = fft.rfft(kept[:-1], 2 * steps)[:, None, None]
    response = Delayed(
        unit.series, spectrum, 2 * steps, 0 * unit.series, gains * conditions.step_h * fleet.acting
    )
    is_gas = store.carrier == "gas"
    return Limits(
        network="device",
        names=(f"{unit.id}.charge",),
        unit="kg" if is_gas else "MWh",
        response=response,
        points=_ONLY,
        offset=charges.get(unit.id, store.initial) * kept[None, 1:],
        lower=np.array(store.lowest),
        upper=np.array(store.highest),
        rank=Rank.UNIT,
        mwh_per_unit=conditions.heating_value_mj_per_kg / 3600 if is_gas else 1.0,
        tolerance=1e-7 * store.highest,
        lazy=False,
        allowance=1e-3 * store.highest,
    )


def _region(fleet: Fleet, unit: Unit) -> Limits:
    """A running extraction plant stays inside its polygon: weights · (power, heat) ≤ limit."""
    faces = unit.behaviour.faces
    weights = np.array([face.weights for face in faces])
    return Limits(
        network="device",
        names=(f"{unit.id}.region",) * len(faces),
        unit="MW",
        response=Instant(unit.series, weights, np.ones((len(unit.series), fleet.steps))),
        points=np.arange(len(faces)),
        offset=np.zeros((len(faces), fleet.steps)),
        lower=-_UNBOUNDED,
        # A face along an axis is a bound already.
        upper=np.where(
            unit.running & (np.abs(weights).min(axis=1, keepdims=True) > 1e-12),
            [[face.limit] for face in faces],
            np.inf,
        ),
        rank=Rank.UNIT,
        mwh_per_unit=fleet.conditions.step_h,
        lazy=False,
        allowance=1e-3,
    )


def _hinges(fleet: Fleet) -> Iterator[Limits]:
    """hinge ≥ output − knee. Its cost holds it down, so it pays for the output beyond the knee."""
    for unit in fleet.units:
        if own := [hinge for hinge in fleet.hinges if hinge[0] in unit.series]:
            series = np.array([*unit.series, *(hinge for _, hinge, _ in own)])
            weights = np.array([1.0 * (series == of) - (series == hinge) for of, hinge, _ in own])
            can_pass = np.array([fleet.upper[hinge] > 0 for _, hinge, _ in own])
            yield Limits(
                network="device",
                names=(f"{unit.id}.cost",) * len(own),
                unit="",
                response=Instant(series, weights, np.ones((len(series), fleet.steps))),
                points=np.arange(len(own)),
                offset=np.zeros(can_pass.shape),
                lower=-_UNBOUNDED,
                upper=np.where(can_pass, [[knee] for _, _, knee in own], np.inf),
                rank=Rank.DEFINITION,
                mwh_per_unit=0.0,
                lazy=False,
            )


def _station_flows(fleet: Fleet) -> Iterator[Limits]:
    """The range of a gate or powered compressor: a network limit, as the network sets the flow."""
    conditions = fleet.conditions
    for follower in fleet.followers:
        yield Limits(
            network="gas",
            names=(f"{follower.station}.gas",),
            unit="kg/s",
            response=Instant(
                np.array([follower.series]), np.ones((1, 1)), np.ones((1, fleet.steps))
            ),
            points=_ONLY,
            offset=np.zeros((1, fleet.steps)),
            lower=follower.lower,
            upper=follower.upper,
            rank=Rank.NETWORK,
            mwh_per_unit=conditions.heating_value_mj_per_kg * conditions.step_h,
            allowance=0.01 * fleet.upper[follower.series].max() / FOLLOWER_ROOM,
        )
