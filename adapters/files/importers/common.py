"""What the formats that hold a network and no series have in common."""

import re

from adapters.files.draft import Draft

__all__ = ["ATMOSPHERE_MPA", "FUEL_PRICE_PER_MWH", "ZERO_C_K", "as_id", "make_one_hour"]

ATMOSPHERE_MPA = 0.101325
ZERO_C_K = 273.15
FUEL_PRICE_PER_MWH = 30.0
"""Assumed where a format has no prices, so that a dispatch has something to minimise."""


def make_one_hour(draft: Draft) -> None:
    """A case without series is one hour at constant load."""
    draft.part("timing").update(interval_s=3600, history_s=3600, horizon_s=3600)


def as_id(name: str) -> str:
    """A name without the characters that cannot stand in a topic or a tag."""
    return re.sub(r"[+#/.\s]+", "_", name.strip())
