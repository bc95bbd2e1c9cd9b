"""History of tags that are sampled only once an interval, just before each cycle.

Such a sample holds through the next interval, although a unit has by then moved to its new
setpoint and a temperature has moved on. Replayed as it stands, it would put them a step late.
"""

import numpy as np

from dispatcher.case.tags import catalogue
from dispatcher.memory import Memory, SamplingState
from dispatcher.snapshot import Snapshot

_WEIGHT_OF_END = {"output": 1.0, "sensor": 0.5}


def realign(snapshot: Snapshot, memory: Memory) -> tuple[Snapshot, SamplingState]:
    """An interval counts as held if its mean is exactly the newest value of the cycle before."""
    age, before = memory.steps_until(snapshot.start), memory.sampling
    history, boundary, held_steps = dict(snapshot.history), {}, {}
    for name, tag in catalogue(snapshot.case).items():
        if tag.role not in _WEIGHT_OF_END or name not in history or name not in snapshot.latest:
            continue
        values, end, steps = history[name], snapshot.latest[name], 0
        if name in before.boundary:
            if age == 0:
                end, steps = before.boundary[name], before.held_steps.get(name, 0)
            elif age == 1 and abs(values[-1] - before.boundary[name]) <= 1e-10 * abs(values[-1]):
                steps = min(before.held_steps.get(name, 0) + 1, len(values))
        boundary[name] = end
        if steps:
            held_steps[name], held = steps, values[-steps:]
            moved = held + _WEIGHT_OF_END[tag.role] * (np.append(held[1:], end) - held)
            history[name] = np.concatenate([values[:-steps], moved])
    state = SamplingState(boundary=boundary, held_steps=held_steps)
    return snapshot.model_copy(update={"history": history}), state
