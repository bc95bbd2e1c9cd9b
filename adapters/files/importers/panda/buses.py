"""A pandapower net's buses, and what its switches connect."""

from adapters.errors import InputError
from adapters.files.draft import Draft
from adapters.files.importers.common import islands
from adapters.files.importers.panda.net import Net, Record
from dispatcher.networks.graph import components

__all__ = ["Buses"]

_SWITCHED = {"line": "l", "trafo": "t", "trafo3w": "t3"}
"""How a switch names the table of its element."""


class Buses:
    """The buses, with those that closed switches join made one."""

    def __init__(self, net: Net, draft: Draft) -> None:
        self._net, self._draft = net, draft
        self._rows = {bus.index: bus for bus in net.rows("bus")}
        self._dead = {index for index, bus in self._rows.items() if not bus.in_service}
        switches = net.rows("switch")
        self._open = {
            (str(switch.values.get("et")), switch.key("element"), switch.key("bus"))
            for switch in switches
            if not switch.values.get("closed")
        }
        couplers = [
            switch
            for switch in switches
            if switch.values.get("et") == "b"
            and switch.values.get("closed")
            and not self._dead & {self._row(switch, end).index for end in ("bus", "element")}
        ]
        self.resistive_switches = [each for each in couplers if each.number("z_ohm", 0) > 0]
        self._names = self._fuse([each for each in couplers if each.number("z_ohm", 0) <= 0])
        self._unsupplied: set[int] = set()
        draft.note(
            "left out the open switches between buses",
            [s.id for s in switches if s.values.get("et") == "b" and not s.values.get("closed")],
        )

    def _fuse(self, couplers: list[Record]) -> dict[int, str]:
        order = {index: at for at, index in enumerate(self._rows)}
        tails, heads = ([order[each.key(end)] for each in couplers] for end in ("bus", "element"))
        firsts: dict[int, Record] = {}
        names = {
            bus.index: firsts.setdefault(group, bus).id
            for bus, group in zip(
                self._rows.values(), components(tails, heads, len(order)), strict=True
            )
        }
        for bus in firsts.values():
            self._draft.add("power.buses", bus.place, id=bus.id)
        fused = [
            f"{b.id} as {names[b.index]}" for b in self._rows.values() if names[b.index] != b.id
        ]
        self._draft.note("joined the buses that closed switches connect", fused)
        return names

    def _row(self, row: Record, column: str) -> Record:
        if row.key(column) not in self._rows:
            raise InputError(f"{row.place}, {column}: there is no bus {row.key(column)}; add it")
        return self._rows[row.key(column)]

    def name(self, row: Record, column: str = "bus") -> str:
        return self._names[self._row(row, column).index]

    def kv(self, row: Record, column: str) -> float:
        return self._row(row, column).positive("vn_kv")

    def is_cut(self, branch: Record, column: str) -> bool:
        """Whether this end of a branch is at an open switch, or at a bus that is out of service."""
        bus = branch.key(column)
        return bus in self._dead or (_SWITCHED.get(branch.table), branch.index, bus) in self._open

    def islands(self) -> dict[str, int]:
        """The island of each bus, by the lines that the draft has so far."""
        power = self._draft.part("power")
        return islands(power.get("buses", []), power.get("lines", []))

    def drop_unsupplied(self) -> None:
        """Leave out what stands on islands that nothing can balance, as a power flow does."""
        island = self.islands()
        supplies = self._net.rows("ext_grid") + self._net.rows("gen")
        others = self._net.rows("sgen") + self._net.rows("storage")
        supplies += [row for row in others if row.values.get("controllable")]
        live = [row for row in supplies if row.in_service and row.key("bus") not in self._dead]
        if not (supplied := {island[self.name(row)] for row in live}):
            self._draft.note("has no ext_grid or gen in service; add what supplies it")
            return
        self._unsupplied = {at for at, name in self._names.items() if island[name] not in supplied}
        self._draft.note(
            "took as out of service the buses that no ext_grid or gen reaches",
            [self._rows[at].id for at in sorted(self._unsupplied - self._dead)],
        )

    def live(self, table: str, *columns: str) -> list[Record]:
        """The rows that are in service, on buses that are. The column is `bus` unless given."""
        return self._net.live(table, columns or ["bus"], self._dead | self._unsupplied)
