"""A pandapower net's buses, lines and loads."""

import math
from collections.abc import Iterator

from adapters.errors import InputError
from adapters.files.draft import Draft
from adapters.files.importers.panda.net import Net, Record
from adapters.files.importers.panda.transformers import as_line, windings
from adapters.files.importers.panda.units import read_units
from dispatcher.networks.graph import components

__all__ = ["read_power"]

# What pandapower writes for "no limit".
_UNLIMITED_KA = 99_999


def read_power(net: Net, draft: Draft) -> None:
    grid = _Grid(net, draft)
    for line in net.rows("line"):
        length_ohm = line.number("x_ohm_per_km") * line.number("length_km")
        parallel, most_ka = line.positive("parallel", 1), line.number("max_i_ka", _UNLIMITED_KA)
        kv = grid.kv(line, "from_bus")
        grid.add_line(
            line,
            ("from_bus", "to_bus"),
            reactance_pu=length_ohm / parallel * grid.base_mva / kv**2,
            max_mw=math.sqrt(3) * kv * most_ka * parallel if most_ka < _UNLIMITED_KA else 0,
        )
    for impedance in net.rows("impedance"):
        reactance_pu = impedance.number("xft_pu") * grid.base_mva / impedance.positive("sn_mva")
        grid.add_line(impedance, ("from_bus", "to_bus"), reactance_pu=reactance_pu)
    for switch in grid.resistive_switches:
        # pandapower splits a switch's impedance by its default ratio of R to X, which is 2.
        reactance_ohm = switch.number("z_ohm") / math.sqrt(5)
        reactance_pu = reactance_ohm * grid.base_mva / grid.kv(switch, "bus") ** 2
        grid.add_line(switch, ("bus", "element"), reactance_pu=reactance_pu)
    _read_transformers(net, grid, draft)
    for row, power_mw in _loads(net, grid):
        if power_mw:
            bus = grid.bus(row, "bus")
            draft.add("power.loads", row.place, id=row.id, bus=bus, power_mw=power_mw)
    read_units(net, draft, grid.dead, lambda row: grid.bus(row, "bus"))
    draft.note("left out resistance, magnetising current, voltage and reactive power")


class _Grid:
    """The buses, with those that closed switches join made one."""

    def __init__(self, net: Net, draft: Draft) -> None:
        self._draft = draft
        self.base_mva = draft.part("power")["base_mva"] = net.setting("sn_mva", 1.0)
        self.buses = {bus.index: bus for bus in net.rows("bus")}
        self.dead = {index for index, bus in self.buses.items() if not bus.in_service}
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
            and not self.dead & {self._row(switch, end).index for end in ("bus", "element")}
        ]
        self.resistive_switches = [each for each in couplers if each.number("z_ohm", 0) > 0]
        self._names = self._fuse([each for each in couplers if each.number("z_ohm", 0) <= 0])
        draft.note(
            "left out the open switches between buses",
            [s.id for s in switches if s.values.get("et") == "b" and not s.values.get("closed")],
        )

    def _fuse(self, couplers: list[Record]) -> dict[int, str]:
        order = {index: at for at, index in enumerate(self.buses)}
        tails, heads = ([order[each.key(end)] for each in couplers] for end in ("bus", "element"))
        firsts: dict[int, Record] = {}
        names = {
            bus.index: firsts.setdefault(group, bus).id
            for bus, group in zip(
                self.buses.values(), components(tails, heads, len(order)), strict=True
            )
        }
        for bus in firsts.values():
            self._draft.add("power.buses", bus.place, id=bus.id)
        fused = [
            f"{b.id} as {names[b.index]}" for b in self.buses.values() if names[b.index] != b.id
        ]
        self._draft.note("joined the buses that closed switches connect", fused)
        return names

    def _row(self, row: Record, column: str) -> Record:
        if row.key(column) not in self.buses:
            raise InputError(f"{row.place}, {column}: there is no bus {row.key(column)}; add it")
        return self.buses[row.key(column)]

    def bus(self, row: Record, column: str) -> str:
        return self._names[self._row(row, column).index]

    def kv(self, row: Record, column: str) -> float:
        return self._row(row, column).positive("vn_kv")

    def add_line(
        self, row: Record, columns: tuple[str, str], max_mw: float = 0, **fields: float
    ) -> None:
        tail, head = (self.bus(row, column) for column in columns)
        if tail == head:
            self._draft.note(f"left out {row.id}, whose ends a closed switch joins")
        else:
            self.add_branch(row, row.id, (tail, head), columns, max_mw, fields)

    def add_branch(
        self,
        row: Record,
        name: str,
        ends: tuple[str, str],
        columns: tuple[str, ...],
        max_mw: float,
        fields: dict[str, float],
    ) -> None:
        kind = {"line": "l", "trafo": "t", "trafo3w": "t3"}.get(row.table, "")
        is_cut = any(
            bus in self.dead or (kind, row.index, bus) in self._open
            for bus in map(row.key, columns)
        )
        share = row.number("df", 1) * (row.number("max_loading_percent", 0) or 100) / 100
        self._draft.add(
            "power.lines",
            row.place,
            id=name,
            from_=ends[0],
            to=ends[1],
            in_service=row.in_service and not is_cut,
            max_mw=round(max_mw * share, 6) or None,
            **{key: float(f"{value:.12g}") for key, value in fields.items()},
        )


def _read_transformers(net: Net, grid: _Grid, draft: Draft) -> None:
    for row in net.rows("trafo"):
        fields = as_line(row, grid.kv(row, "hv_bus"), grid.kv(row, "lv_bus"), grid.base_mva)
        rating_mw = row.number("sn_mva") * row.number("parallel", 1)
        grid.add_line(row, ("hv_bus", "lv_bus"), rating_mw, **fields)
    for row in net.rows("trafo3w"):
        star, star_kv = f"{row.id}_star", grid.kv(row, "hv_bus")
        draft.add("power.buses", row.place, id=star)
        for side, winding in windings(row).items():
            column = f"{side}_bus"
            ends = (grid.bus(row, column), star) if side == "hv" else (star, grid.bus(row, column))
            fields = as_line(winding, star_kv, grid.kv(row, column), grid.base_mva)
            rating_mw = row.number(f"sn_{side}_mva")
            grid.add_branch(row, f"{row.id}_{side}", ends, (column,), rating_mw, fields)
    tabled = ("tap_dependency_table", "tap_dependent_impedance", "tap_at_star_point")
    draft.note(
        "left out the tap tables, or moved the tap from the star point to the terminal, of",
        [
            row.id
            for row in net.rows("trafo") + net.rows("trafo3w")
            if any(map(row.values.get, tabled))
        ],
    )


def _loads(net: Net, grid: _Grid) -> Iterator[tuple[Record, float]]:
    """Everything that draws a fixed power, with what it draws at nominal voltage."""

    def live(table: str) -> list[Record]:
        return net.live(table, "bus", grid.dead)

    for row in live("motor"):
        loading = row.number("loading_percent", 100) / row.positive("efficiency_percent", 100)
        yield row, row.scaled("pn_mech_mw") * loading
    for row in live("shunt"):
        kv = grid.kv(row, "bus")
        yield (
            row,
            row.number("p_mw") * row.number("step", 1) * (kv / row.positive("vn_kv", kv)) ** 2,
        )
    for row in live("ward") + live("xward"):
        yield row, row.number("ps_mw") + row.number("pz_mw")
    for table, sign in (("asymmetric_load", 1), ("asymmetric_sgen", -1)):
        for row in live(table):
            yield row, sign * sum(row.scaled(f"p_{phase}_mw") for phase in "abc")
