"""The import paths that version 0.1 had in this package, each leading to its new home."""

from __future__ import annotations

import importlib
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType

_PACKAGE = "etn.fitting"

# A module whose names now lie in several places lists them all.
HOMES = {
    "alternating": ["optimisers.alternating"],
    "coordinates": ["objective.coordinates", "objective.centring", "objective.whitening"],
    "dataset": ["training_set.dataset"],
    "descent": ["optimisers.descent"],
    "front": ["shapes.front"],
    "gauss_newton": ["optimisers.gauss_newton"],
    "growth": ["optimisers.growth"],
    "guards": ["_first_guards", "objective.guards"],
    "inputs": ["training_set.inputs"],
    "references": ["training_set.references"],
    "safeguards": ["_first_guards", "finishing.grade", "training_set.limits"],
    "samples": ["training_set.samples", "training_set.splitting"],
    "shape_search": ["shapes.search"],
    "start": ["optimisers.start"],
    "survey": ["training_set.geometry", "training_set.moments"],
}
_NOW_PACKAGES = {"objective": ["loss", "rows"], "optimisers": ["steps"]}


class _Finder:
    """Is asked last, for the modules that have no file any more."""

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package, _, module = name.rpartition(".")
        return ModuleSpec(name, self) if package == _PACKAGE and module in HOMES else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        homes = [
            importlib.import_module(f"{_PACKAGE}.{home}")
            for home in HOMES[module.__name__.rpartition(".")[2]]
        ]
        if len(homes) == 1:
            sys.modules[module.__name__] = homes[0]
            return
        for home in reversed(homes):
            vars(module).update({k: v for k, v in vars(home).items() if not k.startswith("__")})


def install() -> None:
    """Make the old paths importable, once the package has imported its modules.

    Two modules have become packages, and these get their names back.
    """
    sys.meta_path.append(_Finder())
    for package, homes in _NOW_PACKAGES.items():
        for home in homes:
            names = vars(importlib.import_module(f"{_PACKAGE}.{package}.{home}"))
            own = vars(sys.modules[f"{_PACKAGE}.{package}"])
            own.update({k: v for k, v in names.items() if k[0] != "_" and k not in own})
