"""Figures, counts and kinds of device as an operator would write them."""

import math
from collections.abc import Sequence

_KINDS = {"chp": "CHP", "extraction_chp": "Extraction CHP", "power_to_gas": "Power-to-gas"}
_MOST_LISTED = 6


def figure(value: float, digits: int = 4) -> str:
    """A number to about so many digits, with no exponent and no trailing zeros."""
    if not math.isfinite(value):
        return "–"
    decimals = digits - 1 - math.floor(math.log10(max(abs(value), 0.1)))
    text = f"{value:z,.{max(decimals, 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def amount(value: float, unit: str, digits: int = 4) -> str:
    """A figure with its unit. Prices have units such as `/MWh`, and ratios have `1`."""
    return figure(value, digits) + ("" if unit in ("", "1") else f"\N{NO-BREAK SPACE}{unit}")


def reading(value: float, unit: str) -> str:
    """A setpoint or a measurement, with fixed decimals so that a column of them lines up."""
    decimals = {"MPa": 3, "kg/s": 2}.get(unit, 1 if abs(value) >= 1 or abs(value) < 0.005 else 2)
    return f"{value:z,.{decimals}f}"


def counted(count: int, noun: str) -> str:
    plural = noun + ("es" if noun.endswith("s") else "s")
    return f"{count:,} {noun if count == 1 else plural}"


def duration(seconds: float) -> str:
    for size, unit in ((86_400, "days"), (3600, "h"), (60, "min")):
        if seconds >= 2 * size:
            return f"{round(seconds / size, 1 if unit == 'h' else 0):g} {unit}"
    return f"{seconds:.0f} s"


def listed(names: Sequence[str], most: int = _MOST_LISTED) -> str:
    rest = len(names) - most
    return ", ".join(names[:most]) + (f" and {rest:,} more" if rest > 0 else "")


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:]


def sentences(*texts: str | None) -> str:
    """Those that say anything, one after the other."""
    said = [sentence(text) for text in texts if text]
    ended = [text if text[-1] in ".?!" else f"{text}." for text in said[:-1]]
    return " ".join([*ended, *said[-1:]])


def kind_name(kind: str) -> str:
    return _KINDS.get(kind, sentence(kind.replace("_", " ")))
