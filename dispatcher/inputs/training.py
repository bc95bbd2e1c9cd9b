"""Learning the loads from a historian's export, all at once."""

from datetime import datetime

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.case import Case
from dispatcher.case.profile import DAY_S
from dispatcher.case.tags import catalogue
from dispatcher.inputs.forecasts import OUTDOOR, bridged, profile_means
from dispatcher.inputs.history import Ageing, History, Rows
from dispatcher.inputs.load_model import LoadModel, Span
from dispatcher.memory import LearntLoads

_LONGEST_S = 180 * DAY_S
"""Of anything older, forgetting would leave about a hundredth."""
_MOST_INTERVALS = 60_000
"""Bounds the work where intervals are short."""


def train(case: Case, samples: Rows, until: datetime) -> LearntLoads:
    """What cycles would have learnt from these samples, had they run up to `until`."""
    known, timing = catalogue(case), case.timing
    tags = [known[name] for name in samples.tags if name in known and known[name].kind == "load"]
    _, times_s, _, spans_s, _ = samples.table.T
    end_s, interval_s = until.timestamp(), timing.interval_s
    unsampled = int(max(end_s - (times_s + spans_s).max(initial=0.0), 0) // interval_s)
    end_s -= unsampled * interval_s
    span_s = min(end_s - times_s.min(initial=end_s), _LONGEST_S)
    steps = min(int(span_s // interval_s), _MOST_INTERVALS)
    if not tags or steps < 1:
        return LearntLoads()

    def means(name: str) -> Floats:
        history = History()
        if name in samples.tags:
            own = samples.table[samples.table[:, 0] == samples.tags.index(name)]
            history.extend(Rows(samples.tags, own))
        whole = timing.model_copy(update={"history_s": steps * interval_s})
        found = history.means(end_s, whole, Ageing(end_s, {name: 2 * interval_s}))
        return found.get(name, np.full(steps, np.nan))

    clock_s = case.profile_clock(until - (unsampled + steps) * timing.interval, steps)
    outdoor_c = case.sample(case.outdoor_c or 0.0, clock_s)
    if OUTDOOR in known and not np.isnan(measured := means(OUTDOOR)).all():
        outdoor_c = bridged(measured, outdoor_c)
    profiles = case.sample_all({tag.name: tag.default or 0.0 for tag in tags}, clock_s)
    past = Span(
        end_s - steps * interval_s, interval_s, clock_s, outdoor_c, np.array([*profiles.values()])
    )
    model = LoadModel(LearntLoads(), [*profiles], profile_means(case, tags))
    model.learn(past, np.array([means(name) for name in profiles]))
    return model.learnt()
