"""Long work shows on a terminal that it goes on. Redirected output gets none of it."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

_QUIET_S = 1.0
"""Work that is over sooner shows nothing."""
_REDRAW_S = 0.25


@dataclass
class Progress:
    """What is shown. The work changes it as it goes."""

    title: str
    done: int = 0
    total: int | None = None

    def reached(self, done: int, total: int) -> None:
        self.done, self.total = done, total


@contextmanager
def showing(title: str) -> Iterator[Progress]:
    """A line on stderr with the title, a clock and, once there is a total, a bar.

    A thread of its own draws it, so that the clock also runs while the work reports nothing.
    """
    progress, over = Progress(title), threading.Event()
    if not (sys.stderr and sys.stderr.isatty()):
        yield progress
        return
    drawing = threading.Thread(target=_draw, args=(progress, over), daemon=True)
    drawing.start()
    try:
        yield progress
    finally:
        over.set()
        drawing.join()


def _draw(progress: Progress, over: threading.Event) -> None:
    if over.wait(_QUIET_S):
        return
    from tqdm import tqdm

    with tqdm(desc=progress.title, leave=False, bar_format="{desc}", dynamic_ncols=True) as line:
        line.start_t -= _QUIET_S
        while not over.is_set():
            line.desc, line.n, line.total = progress.title, progress.done, progress.total
            bar = "{l_bar}{bar}| {n}/{total} [{elapsed}<{remaining}]"
            line.bar_format = bar if progress.total else "{desc} [{elapsed}]"
            line.refresh()
            over.wait(_REDRAW_S)
