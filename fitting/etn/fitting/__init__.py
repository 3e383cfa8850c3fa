"""Fitting models to data, and searching for their shape. See docs/fitting.md."""

from etn.fitting.driver import fit
from etn.fitting.shape_search import search

__all__ = ["fit", "search"]
