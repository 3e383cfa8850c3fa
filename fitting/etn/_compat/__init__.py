"""All that serves only earlier releases: their import paths, their names and their checkpoints.

Nothing else in the package needs these modules, and each is imported when an old name is used.
"""

from __future__ import annotations

import importlib
import sys
from functools import partial
from importlib.machinery import ModuleSpec
from operator import attrgetter
from types import ModuleType
from typing import Any

# For a module of an earlier release, the modules that have its names now. Paths start at `etn`.
_OLD = "_compat.fitting"
_FITTING = {
    "alternating": ["optimisers.alternating"],
    "checkpoint": [_OLD, "pipeline.checkpoint"],
    "coordinates": ["objective.coordinates", "objective.centring", "objective.whitening"],
    "dataset": ["_compat.guards", "training_set.dataset"],
    "descent": [_OLD, "optimisers.descent"],
    "driver": [_OLD, "settings"],
    "front": ["shapes.front", _OLD],
    "gauss_newton": ["optimisers.gauss_newton", "optimisers.metric"],
    "growth": ["optimisers.growth"],
    "guards": ["_compat.guards", "objective.guards"],
    "inputs": ["training_set.inputs"],
    "objective": ["objective.loss", "objective.rows"],
    "optimisers": ["optimisers.steps"],
    "presets": [_OLD],
    "problem": [_OLD, "training_set.collection"],
    "references": ["training_set.references"],
    "report": [_OLD, "pipeline.report"],
    "safeguards": ["_compat.guards", "finishing.grade", "training_set.limits"],
    "samples": ["training_set.samples", "training_set.splitting"],
    "settings": [_OLD],
    "shape_search": ["shapes.search"],
    "shapes.front": [_OLD],
    "start": ["optimisers.start"],
    "survey": ["training_set.geometry", "training_set.moments"],
}
HOMES: dict[str, list[str]] = {
    f"fitting.{old}": [home if home.startswith("_") else f"fitting.{home}" for home in homes]
    for old, homes in _FITTING.items()
} | {
    "analysis": [],
    "analysis.checking": ["md.known"],
    "analysis.crystals": ["_compat.analysis", "properties.crystals", "properties.mechanics"],
    "analysis.dynamics": ["_compat.analysis", "md.protocols", "md.watching"],
    "data.formats.outcar": ["_compat.helpers"],
    "fitting": [],
    "model.model": ["model.arrays", "model.content"],
    "model.nodes": ["_compat.helpers"],
}


def adapter(name: str) -> ModuleType:
    """One of this package's modules."""
    return importlib.import_module(f"{__name__}.{name}")


def rename_members(model: type) -> None:
    """Let the class `Model` answer to the private names that its members had in version 0.1."""
    names = {"_add": "add_structure", "_lists": "neighbour_lists", "_with": "with_arrays"}
    for name in "lone_network", "parameters", "potential", "species", "without_inputs":
        names[f"_{name}"] = name
    for old, new in names.items():
        setattr(model, old, property(attrgetter(new)))


def install() -> None:
    """Make the old paths importable, and give the modules that are loaded their old names back."""
    if _Finder not in sys.meta_path:
        sys.meta_path.append(_Finder)
    for old in HOMES:
        if module := sys.modules.get(f"etn.{old}"):
            _Finder.exec_module(module)


def _find(old: str, name: str) -> Any:
    if f"{old}.{name}" in HOMES:
        return importlib.import_module(f"etn.{old}.{name}")
    homes = [] if name.startswith("_") and name != "__all__" else HOMES[old]
    found = {
        key: value
        for home in reversed(homes)
        for key, value in vars(importlib.import_module(f"etn.{home}")).items()
    }
    if name == "__all__" and not hasattr(sys.modules[f"etn.{old}"], "__file__"):
        return [key for key in found if not key.startswith("_")]
    if name not in found:
        raise AttributeError(f"module 'etn.{old}' has no attribute {name!r}")
    return found[name]


class _Finder:
    """Is asked last, for the modules that have no file any more."""

    @classmethod
    def find_spec(cls, name: str, *_: object) -> ModuleSpec | None:
        is_old = name.startswith("etn.") and name.removeprefix("etn.") in HOMES
        return ModuleSpec(name, cls) if is_old else None  # type: ignore[arg-type]

    @staticmethod
    def create_module(spec: ModuleSpec) -> None:
        return None

    @staticmethod
    def exec_module(module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(_find, module.__name__.removeprefix("etn."))
