"""Durations of a solve's stages. They are reported, and never steer anything."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import perf_counter


class Stopwatch:
    """Adds up seconds by stage. A stage within another is taken out of the outer one.

    `on_stage` is told the name of each stage as it begins.
    """

    def __init__(self, on_stage: Callable[[str], object] | None = None) -> None:
        self._on_stage = on_stage
        self.seconds: dict[str, float] = defaultdict(float)
        self._running: list[str] = []

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        if self._on_stage:
            self._on_stage(name)
        began = perf_counter()
        self._running.append(name)
        try:
            yield
        finally:
            elapsed = perf_counter() - began
            self.seconds[self._running.pop()] += elapsed
            if self._running:
                self.seconds[self._running[-1]] -= elapsed
