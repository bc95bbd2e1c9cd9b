"""The settings and the case in force, which a reload replaces."""

from collections import Counter
from dataclasses import dataclass, field

from adapters.settings.config import Config
from dispatcher.case import Case


@dataclass
class Loaded:
    """`reloads` counts those `done` and `refused`; `reload_refused` is about the last one."""

    config: Config
    case: Case
    reloads: Counter[str] = field(default_factory=Counter)
    reload_refused: bool = False
