"""Devices' own constraints beyond bounds and ramps: charge, operating regions, cost kinks."""

from collections.abc import Iterator, Mapping

import numpy as np

from dispatcher.case.behaviour import Store
from dispatcher.case.decisions import Unit
from dispatcher.optimize.limits import Limits, Rank
from dispatcher.optimize.responses import Instant, Varying
from dispatcher.optimize.variables import Variables

_ONLY = np.zeros(1, dtype=np.intp)
_CHARGE_ALLOWANCE = 1e-3
"""Of the capacity."""
FLOW_ALLOWANCE = 2e-3
"""Of the gas that a station can be expected to carry."""


def device_limits(variables: Variables) -> Iterator[Limits]:
    """All but the stores', which need to know their charge."""
    yield from (_region(variables, unit) for unit in variables.units if unit.behaviour.faces)
    yield from _hinges(variables)
    yield from _deviations(variables)
    yield from _station_flows(variables)


def charge_limits(
    variables: Variables, unit: Unit, store: Store, charges: Mapping[str, float]
) -> Limits:
    """The charge at each step's end stays in its band: eₜ = kept·eₜ₋₁ + Δtₜ·Σ gain × decision.

    The recursion is written out in the decisions, so the charge needs no variables of its own.
    """
    hours = variables.grid.hours * variables.grid.fraction
    ends_h = np.cumsum(hours)
    since_h = ends_h[:, None] - ends_h
    carried = store.kept(np.maximum(since_h, 0.0)) * (since_h >= 0) * hours
    gains = np.array([[decision.stored_per_h] for decision in unit.behaviour.decisions])
    is_gas = store.carrier == "gas"
    return Limits(
        network="device",
        names=(f"{unit.id}.charge",),
        unit="kg" if is_gas else "MWh",
        response=Varying(
            unit.series, carried[None, :, None], 0 * unit.series, gains * np.ones(len(hours))
        ),
        points=_ONLY,
        base=charges.get(unit.id, store.initial) * store.kept(ends_h)[None],
        lower=store.lowest,
        upper=store.highest,
        rank=Rank.UNIT,
        mwh_per_unit=variables.conditions.heating_value_mj_per_kg / 3600 if is_gas else 1.0,
        tolerance=1e-7 * store.highest,
        allowance=_CHARGE_ALLOWANCE * store.highest,
        lazy=False,
    )


def station_scale_kg_s(variables: Variables, most_kg_s: float) -> float:
    """The flow that a station can be expected to carry. Its own maximum may be made up."""
    throughput = variables.gas_throughput_kg_s
    return min(throughput, most_kg_s or throughput)


def _region(variables: Variables, unit: Unit) -> Limits:
    """A running extraction plant stays inside its polygon: weights · (power, heat) ≤ limit."""
    faces = unit.behaviour.faces
    weights = np.array([face.weights for face in faces])
    return Limits(
        network="device",
        names=(f"{unit.id}.region",) * len(faces),
        unit="MW",
        response=Instant(unit.series, weights, np.ones((len(unit.series), variables.steps))),
        points=np.arange(len(faces)),
        base=np.zeros((len(faces), variables.steps)),
        # A face along an axis is a bound already.
        upper=np.where(
            variables.running[unit.id] & (np.abs(weights).min(axis=1, keepdims=True) > 1e-12),
            [[face.limit] for face in faces],
            np.inf,
        ),
        rank=Rank.UNIT,
        mwh_per_unit=variables.grid.interval_h,
        lazy=False,
        allowance=1e-3,
        owner=unit.id,
    )


def _hinges(variables: Variables) -> Iterator[Limits]:
    """hinge ≥ output − knee. Its cost holds it down, so it pays for the output beyond the knee."""
    for unit in variables.units:
        if own := [hinge for hinge in variables.hinges if hinge[0] in unit.series]:
            series = np.array([*unit.series, *(hinge for _, hinge, _ in own)])
            weights = np.array([1.0 * (series == of) - (series == hinge) for of, hinge, _ in own])
            can_pass = np.array([variables.upper[hinge] > 0 for _, hinge, _ in own])
            yield Limits(
                network="device",
                names=(f"{unit.id}.cost",) * len(own),
                unit="",
                response=Instant(series, weights, np.ones((len(series), variables.steps))),
                points=np.arange(len(own)),
                base=np.zeros(can_pass.shape),
                upper=np.where(can_pass, [[knee] for _, _, knee in own], np.inf),
                rank=Rank.DEFINITION,
                mwh_per_unit=0.0,
                lazy=False,
                owner=unit.id,
            )


def _deviations(variables: Variables) -> Iterator[Limits]:
    """deviation ≥ ±(imports − exports − position). Its price holds it down to the distance."""
    for unit, deviation in variables.deviations:
        assert unit.behaviour.position is not None
        weights = np.array([[1.0, -1.0, -1.0], [-1.0, 1.0, -1.0]])
        series = np.append(unit.series, deviation)
        yield Limits(
            network="device",
            names=(f"{unit.id}.deviation",) * 2,
            unit="MW",
            response=Instant(series, weights, np.ones((3, variables.steps))),
            points=np.arange(2),
            base=np.zeros((2, variables.steps)),
            upper=np.where(
                variables.upper[deviation] > 0, weights[:, :1] * unit.behaviour.position.mw, np.inf
            ),
            rank=Rank.DEFINITION,
            mwh_per_unit=0.0,
            lazy=False,
        )


def _station_flows(variables: Variables) -> Iterator[Limits]:
    """The range of a gate or powered compressor: a network limit, as the network sets the flow."""
    conditions = variables.conditions
    for follower in variables.followers:
        scale = station_scale_kg_s(variables, follower.upper.max())
        yield Limits(
            network="gas",
            names=(f"{follower.station}.gas",),
            unit="kg/s",
            response=Instant(
                np.array([follower.series]), np.ones((1, 1)), np.ones((1, variables.steps))
            ),
            points=_ONLY,
            base=np.zeros((1, variables.steps)),
            lower=follower.lower,
            upper=follower.upper,
            rank=Rank.NETWORK,
            mwh_per_unit=conditions.heating_value_mj_per_kg * variables.grid.interval_h,
            tolerance=1e-6 * scale,
            allowance=FLOW_ALLOWANCE * scale,
        )
