"""A cycle's result as payloads."""

from collections.abc import Mapping
from datetime import timedelta

import numpy as np
import orjson

from adapters.mqtt.payloads import CycleMessage, PlanMessage, PlannedSetpoint, SetpointMessage
from adapters.store.records import Cycle
from dispatcher.arrays import Floats


def setpoints(cycle: Cycle) -> dict[str, SetpointMessage]:
    """By setpoint key. A redispatch is valid from the moment of its snapshot."""
    snapshot, plan = cycle.snapshot, cycle.result.plan
    if plan is None or cycle.result.shadow:
        return {}
    return {
        key: SetpointMessage(
            device=setpoint.device,
            quantity=setpoint.quantity,
            value=float(setpoint.values[0]),
            unit=setpoint.unit,
            valid_from=snapshot.start + timedelta(seconds=snapshot.elapsed_s),
            valid_until=snapshot.start + snapshot.case.timing.interval,
            quality=plan.quality,
            next=setpoint.values[1:].tolist(),
            curtailed=setpoint.curtailed[0] if setpoint.curtailed else None,
        )
        for key, setpoint in plan.setpoints.items()
    }


def plan(cycle: Cycle) -> bytes | None:
    """A `PlanMessage`, encoded. NaN is written as null."""
    whole = cycle.result.plan
    if whole is None:
        return None
    shared = {name: value for name, value in whole if name in PlanMessage.model_fields}
    own = {
        "start": cycle.snapshot.start,
        "step": whole.step_s,
        "shadow": cycle.result.shadow,
        "setpoints": {
            key: PlannedSetpoint(**dict(each) | {"values": each.values.tolist()})
            for key, each in whole.setpoints.items()
        },
        "expected": {},
        "prices": {},
    }
    # orjson writes arrays as they are; as lists, a city's series are slow.
    series = {
        "expected": _rounded(whole.expected, 6),
        "prices": {carrier: _rounded(each, 3) for carrier, each in whole.prices.items()},
    }
    rest = PlanMessage.model_construct(None, **shared | own).model_dump(mode="json")
    return orjson.dumps(rest | series, option=orjson.OPT_SERIALIZE_NUMPY)


def summary(cycle: Cycle) -> CycleMessage:
    result, whole = cycle.result, cycle.result.plan
    solved = result.outcome.plan.statistics if result.outcome else None
    return CycleMessage(
        time=cycle.snapshot.start,
        quality=result.quality,
        reason=result.reason,
        cost=whole.cost if whole and np.isfinite(whole.cost) else None,
        rounds=solved.rounds if solved else 0,
        seeded=sum(solved.seeded.values()) if solved else 0,
        seconds=round(result.seconds, 4),
        violations=whole.violations if whole else (),
        notices=whole.notices if whole else (),
        stale=result.stale,
        trigger=result.trigger,
        now=result.now,
        shadow=result.shadow,
    )


def _rounded(series: Mapping[str, Floats], decimals: int) -> dict[str, Floats]:
    return dict(zip(series, np.round([*series.values()], decimals), strict=True))
