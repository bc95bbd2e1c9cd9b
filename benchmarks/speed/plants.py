"""Simulated plants that have been running for a day, kept on disk, and what can befall them."""

import hashlib
import os
import pickle
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path

import dispatcher
from adapters.files import load_case
from dispatcher.case import GasWell
from dispatcher.case.devices.base import Scheduled
from dispatcher.case.fields import Branch
from dispatcher.networks import graph
from dispatcher.simulation.foresight import spun_up
from dispatcher.simulation.imperfections import Imperfections
from dispatcher.simulation.plant import Plant
from dispatcher.simulation.scenario import Scenario

_START = datetime(2026, 1, 12, tzinfo=UTC)
_PLANT_PACKAGES = ("case", "networks", "simulation", "transient")
"""A plant is made of their classes, so a kept one is stale once they change."""

_MOST_ASTRAY_S = 6 * 3600
_FAR = {"temperature": 15.0, "pressure": 0.2}
"""How far beyond a limit is far, in K and MPa."""
_TOO_LITTLE_GAS = 0.6
"""The share of their setpoints that the wells give in a plant that runs astray."""


def running_plant(path: str, is_exact: bool, cache: str) -> Plant:
    """Spinning a plant up takes longer than the cycles that are timed on it, so it is kept."""
    case = load_case(path)
    flaws = Imperfections() if is_exact else Imperfections.realistic()
    digest = hashlib.sha256((case.model_dump_json() + flaws.model_dump_json()).encode())
    for package in _PLANT_PACKAGES:
        for source in sorted((Path(dispatcher.__file__).parent / package).rglob("*.py")):
            digest.update(source.read_bytes())
    kept = Path(cache, f"{digest.hexdigest()[:16]}.pickle")
    if not kept.exists():
        kept.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        draft = kept.with_suffix(f".{os.getpid()}")
        draft.write_bytes(pickle.dumps(spun_up(Scenario(case, flaws), _START), protocol=5))
        draft.replace(kept)
    return pickle.loads(kept.read_bytes())


def worst_breaches(breaches: Mapping[str, float]) -> dict[str, float]:
    """By quantity, in K and MPa."""
    return {
        quantity: max((v for tag, v in breaches.items() if tag.endswith(quantity)), default=0.0)
        for quantity in _FAR
    }


def _run_astray(plant: Plant) -> str:
    """Heat at full output and give too little gas, each until its network is far outside."""
    usual, devices = dict(plant.setpoints), plant.case.devices
    heaters = (d for d in devices if getattr(d, "pipe", None) and isinstance(d, Scheduled))
    heating = {d.id: d.outputs()[0].highest for d in heaters}
    starving = {d.id: _TOO_LITTLE_GAS * usual[d.id] for d in devices if isinstance(d, GasWell)}
    faults, worst = {"temperature": heating, "pressure": starving}, dict.fromkeys(_FAR, 0.0)
    for _ in range(_MOST_ASTRAY_S // plant.case.timing.interval_s):
        wrong = {k: v for q, own in faults.items() if worst[q] < _FAR[q] for k, v in own.items()}
        if not wrong:
            break
        worst = worst_breaches(plant.advance(usual | wrong).breaches)
    return f"{worst['temperature']:.0f} K and {1e3 * worst['pressure']:.0f} kPa beyond"


def _trip(plant: Plant) -> str:
    """The unit with the largest output in MW stops, and the daemon learns it from its meter."""
    units = (d for d in plant.case.devices if isinstance(d, Scheduled))
    outputs_mw = {d.id: plant.setpoints[d.id] for d in units if d.outputs()[0].unit == "MW"}
    largest = max(outputs_mw, key=outputs_mw.__getitem__)
    plant.tripped.add(largest)
    return f"{largest}, at {outputs_mw[largest]:.0f} MW"


def _switch(plant: Plant) -> str:
    """Open the busiest line and the widest gas pipe, of those whose loss cuts nobody off."""
    flows_mw = plant.past[-1].true
    lines = sorted(plant.case.power.lines, key=lambda line: -abs(flows_mw[f"{line.id}.power"]))
    pipes = sorted(plant.case.gas.pipes, key=lambda pipe: -pipe.diameter_m)
    opened = [name for each in (lines, pipes) if (name := next(_in_loops(each), None))]
    for name in opened:
        plant.switch(name, in_service=False)
    return " and ".join(opened) or "nothing lies in a loop"


def _in_loops(branches: Sequence[Branch]) -> Iterator[str]:
    live = [branch for branch in branches if branch.in_service]
    ends = graph.numbered({end: None for branch in live for end in (branch.from_, branch.to)})
    for lost in live:
        left = [branch for branch in live if branch is not lost]
        part = graph.components(
            [ends[b.from_] for b in left], [ends[b.to] for b in left], len(ends)
        )
        if part[ends[lost.from_]] == part[ends[lost.to]]:
            yield lost.id


TROUBLES: Mapping[str, Callable[[Plant], str]] = {
    "Far outside the limits": _run_astray,
    "Trip of the largest unit": _trip,
    "Switching": _switch,
}
"""Each befalls a plant, and says how."""
