"""A pandapower net's buses, lines and loads."""

import math
from collections.abc import Iterator

from adapters.files.draft import Draft
from adapters.files.importers.common import mend_zero_reactances
from adapters.files.importers.panda.buses import Buses
from adapters.files.importers.panda.net import Net, Record
from adapters.files.importers.panda.transformers import as_line, windings
from adapters.files.importers.panda.units import read_units

__all__ = ["read_power"]

# What pandapower writes for "no limit".
_UNLIMITED_KA = 99_999


def read_power(net: Net, draft: Draft) -> None:
    base_mva = draft.part("power")["base_mva"] = net.setting("sn_mva", 1.0)
    buses = Buses(net, draft)
    lines = _Lines(buses, draft)
    for line in net.rows("line"):
        length_ohm = line.number("x_ohm_per_km") * line.number("length_km")
        parallel, most_ka = line.positive("parallel", 1), line.number("max_i_ka", _UNLIMITED_KA)
        kv = buses.kv(line, "from_bus")
        lines.add_line(
            line,
            ("from_bus", "to_bus"),
            reactance_pu=length_ohm / parallel * base_mva / kv**2,
            max_mw=math.sqrt(3) * kv * most_ka * parallel if most_ka < _UNLIMITED_KA else 0,
        )
    for impedance in net.rows("impedance"):
        reactance_pu = impedance.number("xft_pu") * base_mva / impedance.positive("sn_mva")
        lines.add_line(impedance, ("from_bus", "to_bus"), reactance_pu=reactance_pu)
    for switch in buses.resistive_switches:
        # pandapower splits a switch's impedance by its default ratio of R to X, which is 2.
        reactance_ohm = switch.number("z_ohm") / math.sqrt(5)
        reactance_pu = reactance_ohm * base_mva / buses.kv(switch, "bus") ** 2
        lines.add_line(switch, ("bus", "element"), reactance_pu=reactance_pu)
    _read_transformers(net, buses, lines, draft)
    mend_zero_reactances(draft)
    buses.drop_unsupplied()
    _read_dc_lines(buses, draft)
    for row, power_mw in _loads(buses):
        if power_mw:
            bus = buses.name(row, "bus")
            draft.add("power.loads", row.place, id=row.id, bus=bus, power_mw=power_mw)
    read_units(net, buses, draft)
    draft.note("left out losses, voltage and reactive power")


class _Lines:
    """Adds branches of every kind as lines."""

    def __init__(self, buses: Buses, draft: Draft) -> None:
        self._buses, self._draft = buses, draft

    def add_line(
        self, row: Record, columns: tuple[str, str], max_mw: float = 0, **fields: float
    ) -> None:
        tail, head = (self._buses.name(row, column) for column in columns)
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
        is_cut = any(self._buses.is_cut(row, column) for column in columns)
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


def _read_transformers(net: Net, buses: Buses, lines: _Lines, draft: Draft) -> None:
    base_mva = draft.part("power")["base_mva"]
    for row in net.rows("trafo"):
        fields = as_line(row, buses.kv(row, "hv_bus"), buses.kv(row, "lv_bus"), base_mva)
        rating_mw = row.number("sn_mva") * row.number("parallel", 1)
        lines.add_line(row, ("hv_bus", "lv_bus"), rating_mw, **fields)
    for row in net.rows("trafo3w"):
        star, star_kv = f"{row.id}_star", buses.kv(row, "hv_bus")
        draft.add("power.buses", row.place, id=star)
        for side, winding in windings(row).items():
            column = f"{side}_bus"
            terminal = buses.name(row, column)
            ends = (terminal, star) if side == "hv" else (star, terminal)
            fields = as_line(winding, star_kv, buses.kv(row, column), base_mva)
            rating_mw = row.number(f"sn_{side}_mva")
            lines.add_branch(row, f"{row.id}_{side}", ends, (column,), rating_mw, fields)
    tabled = ("tap_dependency_table", "tap_dependent_impedance", "tap_at_star_point")
    draft.note(
        "left out the tap tables, or moved the tap from the star point to the terminal, of",
        [
            row.id
            for row in net.rows("trafo") + net.rows("trafo3w")
            if any(map(row.values.get, tabled))
        ],
    )


def _read_dc_lines(buses: Buses, draft: Draft) -> None:
    """Each becomes a load at the end that sends, and a negative one at the end that receives."""
    rows = buses.live("dcline", "from_bus", "to_bus")
    for row in rows:
        sent = abs(row.number("p_mw"))
        received = sent * (1 - row.number("loss_percent", 0) / 100) - row.number("loss_mw", 0)
        ends = ("from", "to") if row.number("p_mw") > 0 else ("to", "from")
        for end, power_mw in zip(ends, (sent, -received), strict=True):
            bus = buses.name(row, f"{end}_bus")
            draft.add("power.loads", row.place, id=f"{row.id}_{end}", bus=bus, power_mw=power_mw)
    draft.note("took as a fixed load at either end", [row.id for row in rows])


def _loads(buses: Buses) -> Iterator[tuple[Record, float]]:
    """Everything that draws a fixed power, with what it draws at nominal voltage."""
    for row in buses.live("motor"):
        loading = row.number("loading_percent", 100) / row.positive("efficiency_percent", 100)
        yield row, row.scaled("pn_mech_mw") * loading
    for row in buses.live("shunt"):
        kv = buses.kv(row, "bus")
        yield (
            row,
            row.number("p_mw") * row.number("step", 1) * (kv / row.positive("vn_kv", kv)) ** 2,
        )
    for row in buses.live("ward") + buses.live("xward"):
        yield row, row.number("ps_mw") + row.number("pz_mw")
    for table, sign in (("asymmetric_load", 1), ("asymmetric_sgen", -1)):
        for row in buses.live(table):
            yield row, sign * sum(row.scaled(f"p_{phase}_mw") for phase in "abc")
