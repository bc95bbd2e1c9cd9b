"""How much each store holds now."""

from collections.abc import Mapping

import numpy as np

from dispatcher.case.behaviour import Conditions
from dispatcher.inputs.forecasts import measured
from dispatcher.memory import Memory
from dispatcher.snapshot import Snapshot


def present_charges(
    snapshot: Snapshot, memory: Memory, conditions: Conditions, outputs: Mapping[str, float]
) -> tuple[dict[str, float], list[str]]:
    """By store: the last known charge, carried to now at its present flow.

    Also gives the tags of those whose charge was not measured.
    """
    charges, guessed, age = {}, [], memory.steps_until(snapshot.start)
    for device in snapshot.case.devices:
        behaviour, tag = device.under(conditions), f"{device.id}.charge"
        if behaviour.store is None:
            continue
        history, age_s = measured(snapshot, tag), 0.0
        if history is not None and not np.isnan(history[-1]):
            charge = snapshot.latest.get(tag, history[-1])
            # A newest value that is the last interval's mean is half an interval old.
            if tag in snapshot.history and np.isclose(charge, snapshot.history[tag][-1], 1e-12):
                age_s = conditions.grid.interval_s / 2 + snapshot.elapsed_s
        else:
            guessed.append(tag)
            charge = behaviour.store.initial if history is None else history[~np.isnan(history)][-1]
            if (planned := memory.solution.charges.get(tag)) is not None:
                charge = planned[min(age, len(planned) - 1)]
                age_s = snapshot.elapsed_s - memory.elapsed_s * (age == 0)
        net = np.nan_to_num(outputs.get(device.id, 0.0))
        flows = np.maximum([decision.sign * net for decision in behaviour.decisions], 0.0)
        charges[device.id] = float(charge + behaviour.gain_per_h(flows) * age_s / 3600)
    return charges, guessed
