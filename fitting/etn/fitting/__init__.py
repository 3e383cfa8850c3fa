"""Fitting models to data, and searching for their shape. See docs/fitting.md."""

from etn import _compat
from etn.fitting.driver import fit
from etn.fitting.shapes.search import search
from etn.fitting.shrinking.driver import shrink

__all__ = ["fit", "search", "shrink"]

_compat.install()
