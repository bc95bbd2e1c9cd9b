"""The stretch of history that is replayed, with its boundary data made whole."""

from collections.abc import Iterable, Iterator
from datetime import datetime

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.case.fields import Carrier
from dispatcher.case.tags import catalogue, conditions_from
from dispatcher.errors import NoDataError
from dispatcher.inputs.cycle_inputs import Outlook
from dispatcher.inputs.forecasts import bridged, measured
from dispatcher.optimize.fleet import Fleet
from dispatcher.optimize.reach import serve, water_flows
from dispatcher.plan import Notice

_BLIND_AFTER_S = 3600
_WARM = 0.9
_SETTLING_S = 6 * 3600


def require_data(outlook: Outlook) -> None:
    """Planning on the profile alone would command real units from a guess."""
    snapshot, timing = outlook.snapshot, outlook.case.timing
    recent = -max(_BLIND_AFTER_S // timing.interval_s, 1)
    arrived = snapshot.latest.keys() | snapshot.history.keys()
    if not any(
        name in snapshot.latest or not np.isnan(snapshot.history[name][recent:]).all()
        for name, tag in catalogue(outlook.case).items()
        if name in arrived and tag.role in ("output", "load")
    ):
        raise NoDataError(
            "no load or output was measured in the last hour; check the feed of measurements"
        )


class Window:
    """The history from the first measurement, or from the last switching of a pipe, up to now.

    `planned` [series] stands in for an output that has never been measured or commanded.
    """

    def __init__(self, outlook: Outlook, planned: Floats) -> None:
        self._outlook, case, memory = outlook, outlook.case, outlook.memory
        self.case, self.step_s, total = case, case.timing.interval_s, case.timing.history_steps
        boundary = [*outlook.tags.values(), *(tag for _, tag, _ in case.loads())]
        known = [
            ~np.isnan(v) for tag in boundary if (v := measured(outlook.snapshot, tag)) is not None
        ]
        seen = np.mean(known, axis=0) >= 0.5 if known else np.zeros(total, dtype=bool)

        self.out_of_service = tuple(
            b.id for b in (*case.gas.pipes, *case.gas.links, *case.heat.pipes) if not b.in_service
        )
        self.switched_at: datetime | None = memory.switched_at if memory else None
        if memory and memory.out_of_service != self.out_of_service:
            self.switched_at = outlook.snapshot.start
        self.is_just_switched = self.switched_at == outlook.snapshot.start
        if self.switched_at:
            since = (outlook.snapshot.start - self.switched_at) // case.timing.interval
            seen[: max(total - max(since, 1), 0)] = False
        self.coverage = float(seen.mean())
        self.begin = int(seen.argmax()) if seen.any() else total - 1
        self.steps = total - self.begin
        self.coldness = max(
            0.0, 1 - self.coverage * case.timing.history_s / min(_SETTLING_S, case.timing.history_s)
        )
        """1 without any history, and 0 once the pipes' initial state has stopped mattering."""

        self.unmeasured: dict[str, Floats] = {}
        """Outputs with gaps, as they were filled."""
        first = outlook.fleet.setpoints(planned[:, None])
        outputs = {
            key: self._output(key, tag, first[key][0])[self.begin :]
            for key, tag in outlook.tags.items()
        }
        series = {tag: values[self.begin :] for tag, values in outlook.series.past.items()}
        self.flows = water_flows(case, series, outlook.metered)
        served = serve(case, series, self.flows) if self.out_of_service else None
        self.fleet = Fleet(case, served.conditions if served else conditions_from(case, series))
        for order in served.orders if served else ():
            for key in (key for key in outputs if key.partition(".")[0] == order.device):
                outputs[key] = outputs[key] * ~order.during
        self._x = self.fleet.decisions_for(outputs)
        self.start = outlook.snapshot.start - self.steps * case.timing.interval
        self.profiles = memory.profiles if memory else {}
        self.parameters = memory.parameters if memory else {}

    def _output(self, key: str, tag: str, planned: float) -> Floats:
        outlook, total = self._outlook, self.case.timing.history_steps
        values = measured(outlook.snapshot, tag)
        if values is not None and not np.isnan(values).any():
            return values
        assumed = np.full(total, np.nan)
        earlier = outlook.memory.outputs.get(key) if outlook.memory else None
        if earlier is not None and len(earlier) == total and outlook.age < total:
            assumed[: total - outlook.age] = earlier[outlook.age :]
        assumed[-1] = outlook.snapshot.commanded.get(key, assumed[-1])
        values = assumed if values is None else np.where(np.isnan(values), assumed, values)
        values = (
            np.full(total, planned) if np.isnan(values).all() else bridged(values, np.zeros(total))
        )
        self.unmeasured[key] = values
        return values

    def injection(self, carrier: Carrier) -> Floats:
        """[place, step]"""
        return self.fleet.injection(carrier, self._x)

    def sensors(self, tags: Iterable[str]) -> Floats:
        """[tag, step], NaN where not measured."""
        nothing = np.full(self.steps, np.nan)
        values = (measured(self._outlook.snapshot, tag) for tag in tags)
        return np.array([nothing if v is None else v[self.begin :] for v in values])

    def levels_at_first(self, reservoirs: Iterable[str]) -> Floats:
        """The last cycle's mean pressure or temperature of each zone when the window begins."""
        memory, at = self._outlook.memory, self.begin + self._outlook.age
        series = (memory.levels.get(tag, ()) if memory else () for tag in reservoirs)
        length = self.case.timing.history_steps + 1
        return np.array([values[at] if at < length == len(values) else np.nan for values in series])

    def last_expected(self, tags: Iterable[str]) -> Floats:
        """What the last plan expected of each tag in its first step; NaN if nothing."""
        predicted = self._outlook.memory.predicted if self._outlook.memory else {}
        return np.array([predicted[tag][0] if tag in predicted else np.nan for tag in tags])

    def padded(self, values: Floats) -> Floats:
        """[..., step] with NaN for the history before the window."""
        return np.concatenate([np.full((*values.shape[:-1], self.begin), np.nan), values], axis=-1)

    def notices(self) -> Iterator[Notice]:
        if self.coverage < _WARM:
            text = f"warming up: {self.coverage:.0%} of the history is known"
            yield Notice(
                kind="warming_up",
                subjects=(),
                text=text + ", so margins are wider" * (self.coldness > 0),
            )
