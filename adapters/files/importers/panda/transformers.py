"""pandapower's transformers as lines with a reactance, a tap ratio and a phase shift."""

import cmath
import math
from dataclasses import replace

from adapters.errors import InputError
from adapters.files.importers.panda.net import Record

__all__ = ["as_line", "windings"]

_PAIRS = {"hv": ("hv", "mv"), "mv": ("mv", "lv"), "lv": ("hv", "lv")}
"""The two windings between which each of a three-winding transformer's voltages is measured."""


def as_line(row: Record, hv_bus_kv: float, lv_bus_kv: float, base_mva: float) -> dict[str, float]:
    """The fields of the line that stands for a two-winding transformer."""
    kv = {side: row.positive(f"vn_{side}_kv") for side in ("hv", "lv")}
    shift_deg = row.number("shift_degree", 0)
    for changer in ("tap", "tap2"):
        if (side := str(row.values.get(f"{changer}_side"))) in kv:
            turns, turned_deg = _tap(row, changer)
            kv[side] *= turns
            shift_deg += turned_deg if side == "hv" else -turned_deg
    rating_mva = row.positive("sn_mva") * row.positive("parallel", 1)
    own_pu = _series_reactance_pu(row) * base_mva / rating_mva
    return {
        "reactance_pu": own_pu * (kv["lv"] / lv_bus_kv) ** 2,
        "tap_ratio": kv["hv"] / kv["lv"] * lv_bus_kv / hv_bus_kv,
        "shift_deg": shift_deg,
    }


def windings(row: Record) -> dict[str, Record]:
    """The three two-winding transformers, joined in a star, that stand for a three-winding one."""
    per_mva = {
        name: _reactance_percent(row, f"_{name}") / min(row.positive(f"sn_{s}_mva") for s in pair)
        for name, pair in _PAIRS.items()
    }
    found = {}
    for side in _PAIRS:
        share = sum(x if side in _PAIRS[name] else -x for name, x in per_mva.items()) / 2
        values = row.values | {
            "sn_mva": 1.0,
            "vk_percent": share,
            "i0_percent": 0.0,
            "pfe_kw": 0.0,
            "vn_lv_kv": row.positive(f"vn_{side}_kv"),
            "shift_degree": row.number(f"shift_{side}_degree", 0),
            "tap_side": ("hv" if side == "hv" else "lv") * (row.values.get("tap_side") == side),
        }
        found[side] = replace(row, values=values)
    return found


def _series_reactance_pu(row: Record) -> float:
    """On its own rating. With the magnetising branch y midway, z acts as z + z²·y/4."""
    z = complex(row.number("vkr_percent", 0), _reactance_percent(row, "")) / 100
    iron = row.number("pfe_kw", 0) / 1e3 / row.positive("sn_mva")
    magnetising = math.sqrt(max((row.number("i0_percent", 0) / 100) ** 2 - iron**2, 0))
    return (z + z * z * complex(iron, -magnetising) / 4).imag


def _reactance_percent(row: Record, winding: str) -> float:
    whole, real = row.number(f"vk{winding}_percent"), row.number(f"vkr{winding}_percent", 0)
    if abs(real) > abs(whole):
        raise InputError(f"{row.place}: vkr{winding}_percent is above vk{winding}_percent; mend it")
    return math.copysign(math.sqrt(whole**2 - real**2), whole)


def _tap(row: Record, changer: str) -> tuple[float, float]:
    """The factor by which a tap changer scales its side's voltage, and the degrees it adds."""
    # Before version 3, a flag told the ideal phase shifter from the others.
    older = "Ideal" if row.values.get(f"{changer}_phase_shifter") else "Ratio"
    kind = row.values.get(f"{changer}_changer_type", older)
    neutral = row.optional(f"{changer}_neutral")
    if neutral is None or kind not in ("Ratio", "Symmetrical", "Ideal"):
        return 1.0, 0.0
    steps = row.number(f"{changer}_pos", neutral) - neutral
    boost = steps * row.number(f"{changer}_step_percent", 0) / 100
    step_deg = row.number(f"{changer}_step_degree", 0)
    if kind == "Ideal":
        return 1.0, steps * step_deg or 2 * math.degrees(cmath.asin(boost / 2).real)
    turns, angle = cmath.polar(1 + cmath.rect(boost, math.radians(step_deg)))
    return turns, math.degrees(angle)
