"""Fitting models to data, and searching for their shape. See docs/fitting.md."""

import importlib
from types import ModuleType

from etn.fitting import _moved
from etn.fitting.driver import fit
from etn.fitting.shapes.search import search
from etn.fitting.shrinking.driver import shrink

__all__ = ["fit", "search", "shrink"]

_moved.install()


def __getattr__(name: str) -> ModuleType:
    if name in _moved.HOMES:
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
