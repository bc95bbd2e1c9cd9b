"""History of tags that are sampled only once an interval, just before each cycle.

Such a sample holds through the next interval, although a unit has by then moved to its new
setpoint and a temperature has moved on. Replayed as it stands, it would put them a step late.
"""

from dataclasses import dataclass

import numpy as np

from dispatcher.case.tags import catalogue
from dispatcher.memory import Memory
from dispatcher.snapshot import Snapshot

_WEIGHT_OF_END = {"output": 1.0, "sensor": 0.5}


@dataclass(frozen=True)
class Realigned:
    snapshot: Snapshot
    boundary: dict[str, float]
    held_steps: dict[str, int]


def realign(snapshot: Snapshot, memory: Memory | None) -> Realigned:
    """An interval counts as held if its mean is exactly the newest value of the cycle before."""
    age = memory.steps_until(snapshot.start) if memory else -1
    history, boundary, held_steps = dict(snapshot.history), {}, {}
    for name, tag in catalogue(snapshot.case).items():
        if tag.role not in _WEIGHT_OF_END or name not in history or name not in snapshot.latest:
            continue
        values, end, steps = history[name], snapshot.latest[name], 0
        if memory and name in memory.boundary:
            if age == 0:
                end, steps = memory.boundary[name], memory.held_steps.get(name, 0)
            elif age == 1 and abs(values[-1] - memory.boundary[name]) <= 1e-10 * abs(values[-1]):
                steps = min(memory.held_steps.get(name, 0) + 1, len(values))
        boundary[name] = end
        if steps:
            held_steps[name], held = steps, values[-steps:]
            moved = held + _WEIGHT_OF_END[tag.role] * (np.append(held[1:], end) - held)
            history[name] = np.concatenate([values[:-steps], moved])
    return Realigned(snapshot.model_copy(update={"history": history}), boundary, held_steps)
