"""Equivariant Tensor Network interatomic potentials.

Names are imported on first use, because LAMMPS imports this package at every start.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from etn._version import __version__ as __version__
from etn.errors import EtnError, EtnWarning

if TYPE_CHECKING:
    from etn import algebra, analysis
    from etn.data import read
    from etn.fitting import fit, search, shrink
    from etn.learning import learn
    from etn.model import Calculator, Input, Model, Network, Shape, Swaps, load
    from etn.teaching import teacher

__all__ = [
    "Calculator",
    "EtnError",
    "EtnWarning",
    "Input",
    "Model",
    "Network",
    "Shape",
    "Swaps",
    "algebra",
    "analysis",
    "fit",
    "learn",
    "load",
    "read",
    "search",
    "shrink",
    "teacher",
]

_PACKAGES = (
    "algebra",
    "analysis",
    "cli",
    "data",
    "fitting",
    "lammps",
    "learning",
    "md",
    "model",
    "teaching",
)
_HOMES = {
    "Calculator": "etn.model",
    "Input": "etn.model",
    "Model": "etn.model",
    "Network": "etn.model",
    "Shape": "etn.model",
    "Swaps": "etn.model",
    "fit": "etn.fitting",
    "learn": "etn.learning",
    "load": "etn.model",
    "read": "etn.data",
    "search": "etn.fitting",
    "shrink": "etn.fitting",
    "teacher": "etn.teaching",
}


def __getattr__(name: str) -> Any:
    if name in _PACKAGES:
        return importlib.import_module(f"etn.{name}")
    if name in _HOMES:
        return getattr(importlib.import_module(_HOMES[name]), name)
    raise AttributeError(f"module 'etn' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
