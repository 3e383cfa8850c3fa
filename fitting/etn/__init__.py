"""Equivariant Tensor Network interatomic potentials.

Names are imported on first use, because LAMMPS imports this package at every start.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from etn.errors import EtnError, EtnWarning

if TYPE_CHECKING:
    from etn import algebra
    from etn.data import read
    from etn.fitting import fit, search
    from etn.model import Calculator, Input, Model, Network, Shape, load

__version__ = "0.1.0"
__all__ = [
    "Calculator",
    "EtnError",
    "EtnWarning",
    "Input",
    "Model",
    "Network",
    "Shape",
    "algebra",
    "fit",
    "load",
    "read",
    "search",
]

_HOMES = {
    "Calculator": "etn.model",
    "Input": "etn.model",
    "Model": "etn.model",
    "Network": "etn.model",
    "Shape": "etn.model",
    "fit": "etn.fitting",
    "load": "etn.model",
    "read": "etn.data",
    "search": "etn.fitting",
}


def __getattr__(name: str) -> Any:
    if name == "algebra":
        return importlib.import_module("etn.algebra")
    if name in _HOMES:
        return getattr(importlib.import_module(_HOMES[name]), name)
    raise AttributeError(f"module 'etn' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
