"""A quick start for the processes that this program owns. A library caller's is left alone."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType

_UNUSED_OF_NUMPY = ("f2py", "testing")
"""NumPy imports these on first use, but SciPy asks for every name that NumPy has."""
_OBJECTS_PER_COLLECTION = 50_000
"""A case or a cycle makes tens of thousands of objects, and next to no reference cycles."""


class _OnFirstUse(ModuleType):
    """Stands in for a module until one of its names is asked for."""

    def __getattr__(self, name: str) -> object:
        return getattr(import_module(self.__name__), name)


@contextmanager
def importing() -> Iterator[None]:
    """Import within this. All that exists at its end is spared the garbage collector's visits."""
    is_fresh = "scipy" not in sys.modules
    if is_fresh:
        gc.set_threshold(_OBJECTS_PER_COLLECTION)
        numpy = import_module("numpy")
        for name in _UNUSED_OF_NUMPY:
            vars(numpy).setdefault(name, _OnFirstUse(f"numpy.{name}"))
    yield
    if is_fresh:
        gc.freeze()
