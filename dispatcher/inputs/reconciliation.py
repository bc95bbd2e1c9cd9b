"""Meters check each other: one that the others outvote is named, and replaced by their value."""

from dataclasses import dataclass

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.case import Case
from dispatcher.inputs.jury import Jury
from dispatcher.inputs.meters import Meters
from dispatcher.memory import Memory, MeterState
from dispatcher.plan import Notice
from dispatcher.snapshot import Snapshot


@dataclass(frozen=True)
class Reconciled:
    snapshot: Snapshot
    """With the outliers replaced, now and in the history."""
    state: MeterState
    notices: tuple[Notice, ...]


def reconcile_meters(snapshot: Snapshot, case: Case, memory: Memory) -> Reconciled:
    """`case` is as it is switched. Each interval is judged once, and its verdict remembered."""
    meters = Meters(snapshot, case, memory)
    if np.isnan(meters.readings).all():
        return Reconciled(snapshot, MeterState(), ())
    jury = Jury(snapshot, case, memory, meters)
    jury.judge()
    history, latest, replaced = dict(snapshot.history), dict(snapshot.latest), {}
    for meter in np.flatnonzero(jury.is_replaced.any(axis=1)):
        tag, values = meters.tags[meter], jury.values[meter]
        replaced[tag] = np.where(jury.is_replaced[meter], values, np.nan)
        if tag in history:
            history[tag] = values[:-1]
        if tag in latest:
            latest[tag] = float(values[-1])

    def by_tag(values: Floats) -> dict[str, float]:
        pairs = zip(meters.tags, values.tolist(), strict=True)
        return {tag: value for tag, value in pairs if value == value}

    state = MeterState(
        readings=by_tag(meters.readings[:, -1]),
        forecasts=by_tag(meters.forecast[:, -1]),
        earlier_forecasts=by_tag(meters.forecast[:, -2]),
        replaced=replaced,
        doubted_s=by_tag(np.where(jury.is_doubted, jury.doubted_s, np.nan)),
    )
    cleaned = snapshot.model_copy(update={"history": history, "latest": latest})
    return Reconciled(cleaned, state, tuple(jury.notices()))
