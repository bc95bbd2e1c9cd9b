"""The case as it is switched and operated."""

from datetime import datetime

from dispatcher.case import Case, CityGate
from dispatcher.case.devices.gas_sources import ShutGate
from dispatcher.case.gas_links import gates, group_nodes
from dispatcher.memory import Memory, SwitchingState
from dispatcher.snapshot import Snapshot


def as_operated(snapshot: Snapshot) -> tuple[Case, tuple[str, ...]]:
    """The case after switching and orders, and the stations that this leaves without a job."""
    case = _with_gates_shut(snapshot.case.switched(snapshot.in_service), snapshot)
    idle: list[str] = []

    def conflicts(case: Case) -> int:
        return len(group_nodes(case.gas, gates(case))[1])

    if snapshot.in_service and (count := conflicts(case)):
        for station in (*case.gas.compressors, *case.gas.regulators):
            if conflicts(without := case.switched({station.id: False})) < count:
                case, count = without, conflicts(without)
                idle.append(station.id)
    return case, tuple(idle)


def switching_state(case: Case, memory: Memory | None, start: datetime) -> SwitchingState:
    """Which pipes and links are out of service, and since when that has been so."""
    branches = (*case.gas.pipes, *case.gas.links, *case.heat.pipes, *case.heat.mains)
    out = tuple(branch.id for branch in branches if not branch.in_service)
    if memory and memory.switching.out_of_service == out:
        return memory.switching
    return SwitchingState(out_of_service=out, switched_at=start if memory else None)


def _with_gates_shut(case: Case, snapshot: Snapshot) -> Case:
    """A gate that is out holds no pressure; it is then a well that is out."""
    now = snapshot.start.timestamp() + snapshot.elapsed_s
    out = {
        control.device
        for control in snapshot.controls
        if control.action == "out"
        and (control.start is None or control.start < snapshot.start + case.timing.interval)
        and (control.end is None or control.end.timestamp() > now)
    }
    if not any(gate.id in out for gate in gates(case)):
        return case
    devices = tuple(
        ShutGate(**device.model_dump(exclude={"kind"}))
        if isinstance(device, CityGate) and device.id in out
        else device
        for device in case.devices
    )
    return case.model_copy(update={"devices": devices})
