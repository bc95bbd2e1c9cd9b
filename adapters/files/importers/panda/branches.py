"""What pandapipes' gas and heat nets have in common, across the library's versions."""

from collections.abc import Collection

from adapters.files.importers.panda.net import Net, Record

__all__ = ["diameter_m", "ends", "is_open", "junction", "shut_pipes", "valves"]

_END_COLUMNS = (
    ("from_junction", "to_junction"),
    ("return_junction", "flow_junction"),
    ("junction", "element"),
)


def junction(row: Record, column: str = "junction") -> str:
    return f"junction{row.key(column)}"


def ends(row: Record) -> dict[str, str]:
    tail, head = _end_columns(row)
    return {"id": row.id, "from": junction(row, tail), "to": junction(row, head)}


def is_open(row: Record, dead: Collection[int]) -> bool:
    """Whether anything can flow through a branch."""
    is_cut = any(row.key(column) in dead for column in _end_columns(row))
    return row.in_service and bool(row.values.get("opened", True)) and not is_cut


def diameter_m(row: Record, default: float | None = None) -> float:
    if row.optional("inner_diameter_mm") is not None:
        return row.positive("inner_diameter_mm") / 1e3
    return row.positive("diameter_m", default)


def valves(net: Net) -> list[Record]:
    """The valves between two junctions."""
    return [row for row in net.rows("valve") if row.values.get("et") != "pi"]


def shut_pipes(net: Net) -> set[int]:
    """The pipes that have a shut valve at one end."""
    on_pipes = [row for row in net.rows("valve") if row.values.get("et") == "pi"]
    return {row.key("element") for row in on_pipes if not row.values.get("opened")}


def _end_columns(row: Record) -> tuple[str, str]:
    return next((pair for pair in _END_COLUMNS if pair[0] in row.values), _END_COLUMNS[0])
